"""The window laws of a model that can only be stepped: counted from its runs, with their error."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from testbed.arrays import Floats, Indices
from testbed.laws.window_law import WindowLaw, released_law
from testbed.mappings.mapping import Mapping, unchanged
from testbed.model.guides import released_cells, split
from testbed.model.system import ModelSystem, System
from testbed.numerics.compiled import compiled
from testbed.numerics.intervals import margin
from testbed.simulation.engine import no_states, run_model

_STEPS_IN_ALL = 2**23
_FEWEST_RUNS, _MOST_RUNS = 2**14, 2**19


def law_runs(steps: int) -> int:
    """From how many runs of this length a law is counted, unless more are asked for."""
    return int(np.clip(_STEPS_IN_ALL // steps, _FEWEST_RUNS, _MOST_RUNS))


def no_mapping(system: System | ModelSystem) -> Mapping:
    return unchanged(split(system.sensor_quantizer)[0])


def counted_laws(
    system: ModelSystem,
    mapping: Mapping,
    starts: Iterable[int],
    horizon: int,
    runs: int,
    guided: bool = True,
) -> dict[int, WindowLaw]:
    """By start, with this mapping in the loop. No seed of a study changes them."""
    sensors, starts = system.sensor_quantizer, sorted(starts)
    cells = np.arange(sensors.size) if guided else released_cells(sensors)
    sensors = sensors if guided else split(sensors)[0]
    counts = _counts(system, mapping, starts, horizon, runs, cells)
    # A settled plant's runs start among so many, and are no more independent than those.
    runs = min(runs, system.start_runs)
    laws = (released_law(WindowLaw(c / c.sum(), horizon, sensors.size), sensors) for c in counts)
    return {start: _with_errors(law, runs) for start, law in zip(starts, laws, strict=True)}


def counted_priors(
    system: ModelSystem, mapping: Mapping, windows: int, horizon: int, runs: int
) -> Floats:
    """[window, secret]. One run is spread over all secrets, so that none is impossible."""
    starts, alike = list(range(1, windows + 1)), np.zeros(system.sensor_quantizer.size, int)
    counts = _counts(system, mapping, starts, horizon, runs, alike)[..., 0]
    priors: Floats = (counts + 1 / counts.shape[1]) / (runs + 1)
    return priors


def _counts(
    system: ModelSystem,
    mapping: Mapping,
    starts: list[int],
    horizon: int,
    runs: int,
    cells: Indices,
) -> Floats:
    """[start, private sequence, quantized sequence]. A reading is counted as `cells[its cell]`."""
    levels = int(cells.max()) + 1
    secrets, steps = system.private_quantizer.size, starts[-1] + horizon - 1
    counts = np.zeros((len(starts), secrets**horizon, levels**horizon))
    for batch in run_model(system, mapping, steps, runs, 0, "laws", no_states):
        seen = (batch.trials.private, cells.astype(np.int32).take(batch.trials.quantized))
        _count(counts, np.array(starts), horizon, *seen, secrets, levels)
    return counts


@compiled
def _count(
    counts: Floats,
    starts: Indices,
    horizon: int,
    private: Indices,
    quantized: Indices,
    secrets: int,
    levels: int,
) -> None:
    for window, start in enumerate(starts):
        for run in range(private.shape[1]):
            secret = readings = 0
            for step in range(start - 1, start - 1 + horizon):
                secret = secret * secrets + private[step, run]
                readings = readings * levels + quantized[step, run]
            counts[window, secret, readings] += 1


def _with_errors(law: WindowLaw, runs: int) -> WindowLaw:
    """The expected L1 error; and for the leakage, its 95% margin and Miller and Madow's bias."""
    secrets, readings = np.nonzero(law.pmf)
    chances = law.pmf[secrets, readings]
    bits = np.log2(chances / law.prior[secrets] / law.pmf.sum(axis=0)[readings])
    spread = np.sqrt(chances @ (bits - law.raw_bits) ** 2 / runs)
    bias = len(chances) / (2 * runs * np.log(2))
    return replace(
        law,
        error=float(np.sqrt(2 * chances * (1 - chances) / (np.pi * runs)).sum()),
        bits_error=float(margin() * spread + bias),
        guided=law.guided and _with_errors(law.guided, runs),
        runs=runs,
    )
