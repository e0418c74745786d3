"""Whether a mapping is a blackout in all but name, judged by what it sends.

It is one if it spends nearly all its distortion in long runs of one level, and if luck decides
where: the readings that it changes in one release go out in long unchanged runs in another. A
mapping that always hides the same readings, such as the peaks, is therefore not one.
"""

import numpy as np
from numpy.typing import NDArray

from testbed.arrays import Floats, Indices
from testbed.inference.spells import mean_spells
from testbed.laws.counting import Recording
from testbed.mappings.guided import reading
from testbed.mappings.mapping import Mapping
from testbed.model.quantizer import Quantizer
from testbed.model.system import ModelSystem, System
from testbed.numerics.random_streams import random_stream
from testbed.simulation.engine import BATCH, released_trials, simulate
from testbed.simulation.replay import released_rows

_RELEASES, _STEPS_IN_ALL = 8, 2**15
SHORTEST_RUN = 8
_NEARLY_ALL = 0.9
_AS_OFTEN = 0.5
"""Of the share of the time for which a blackout of the same cost sends the truth."""


def like_a_blackout(
    quantized: Indices, private: Indices, released: Indices, distances: Floats
) -> bool:
    """From the cells [run, step] of some readings and secrets, and `released[release, run, step]`.

    A long run lasts for at least a mean spell of the secret's briefest value. `distances` is
    [quantized, released].
    """
    long = max(mean_spells(private.ravel()).min(), SHORTEST_RUN)
    costs, exposed, dark = np.zeros(quantized.shape), np.zeros(quantized.shape), 0.0
    for cells in released:
        spent, unchanged = distances[quantized, cells], cells == quantized
        costs += spent
        dark += spent[_in_long_runs(cells, long)].sum()
        exposed += unchanged & _in_long_runs(unchanged, long)
    if not dark > _NEARLY_ALL * costs.sum():
        return False
    silence = (np.bincount(quantized.ravel(), minlength=len(distances)) @ distances).min()
    lit = 1 - costs.sum() / len(released) / silence if silence else 0.0
    return bool(np.average(exposed, weights=costs) / len(released) > _AS_OFTEN * max(lit, 0))


def runs_like_a_blackout(
    system: System | ModelSystem, mapping: Mapping, steps: int, seed: int
) -> bool:
    """`like_a_blackout`, on simulated runs of a plant."""
    trials = min(-(-_STEPS_IN_ALL // steps), BATCH)
    (runs,) = simulate(system, mapping, steps, trials, seed, "screening")
    mapping = reading(system.sensor_quantizer, mapping)
    sent = mapping.release(np.tile(runs.quantized, _RELEASES), random_stream(seed, "screening"))
    released = sent.T.reshape(_RELEASES, trials, steps)
    quantized = released_trials(system.sensor_quantizer, runs).quantized
    return like_a_blackout(
        quantized.T, runs.private.T, released, mapping.quantizer.squared_distances
    )


def replays_like_a_blackout(
    recording: Recording, private: Quantizer, mapping: Mapping, seed: int
) -> bool:
    """Whether the mapping is a blackout in all but name on these rows."""
    released = np.array(list(released_rows(recording, mapping, random_stream(seed, "replay"))))
    quantized = mapping.quantizer.encode(recording.readings)
    secrets, distances = (
        private.encode(recording.private_outputs),
        mapping.quantizer.squared_distances,
    )
    return like_a_blackout(quantized[None], secrets[None], released[:, None], distances)


def _in_long_runs(values: Indices | NDArray[np.bool_], long: float) -> NDArray[np.bool_]:
    """[run, step]: whether it is one of at least `long` equal values in a row."""
    begins = np.ones(values.shape, bool)
    begins[:, 1:] = values[:, 1:] != values[:, :-1]
    numbers = np.cumsum(begins).reshape(values.shape)
    return np.asarray(np.bincount(numbers.ravel())[numbers] >= long)
