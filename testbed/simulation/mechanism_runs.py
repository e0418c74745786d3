"""A mechanism on a log's rows, and the readings on which one is probed."""

from dataclasses import replace

import numpy as np

from testbed.arrays import Indices
from testbed.laws.counting import Recording
from testbed.mappings.live import MISSING
from testbed.mappings.mechanisms.mechanism import Mechanised, Running
from testbed.mappings.mechanisms.probes import PROBED_STEPS, PROBED_TRIALS, why_no_ceiling
from testbed.model.system import ModelSystem, System
from testbed.numerics.random_streams import random_stream
from testbed.simulation.engine import simulate

_PROBED_ROWS = 32


def replayed_cells(
    recording: Recording, mapping: Mechanised, random: np.random.Generator, count: int
) -> Indices:
    """[replay, step]: the replays are its batch. It is not stepped on a row that is missing."""
    shown = recording.stream[:, mapping.shown]
    cells = np.full((count, len(shown)), MISSING, np.int32)
    for part in recording.parts:
        running, rows, ages = (
            Running(mapping, random, count),
            shown[part],
            np.flatnonzero(np.isfinite(shown[part]).all(axis=1)),
        )
        values = np.empty((len(ages), count, len(mapping.quantizer.axes)))
        for place, age in enumerate(ages.tolist()):
            values[place] = running.values(age + 1, rows[age : age + 1].repeat(count, axis=0))
        cells[:, part.start + ages] = mapping.quantizer.encode(values).T
    return cells


def as_released(recording: Recording, mapping: Mechanised, seed: int) -> Recording:
    """The log whose readings are one release of this one, for a chain to be fitted to."""
    (cells,) = replayed_cells(recording, mapping, random_stream(seed, "chain's replay"), 1)
    # A level need not lie in its own cell, but an edge does.
    inner = [np.append(axis.edges, np.finfo(float).max) for axis in mapping.quantizer.axes]
    places = np.unravel_index(np.maximum(cells, 0), mapping.quantizer.shape)
    stream = np.column_stack([edges[at] for edges, at in zip(inner, places, strict=True)])
    stream[cells == MISSING] = np.nan
    return replace(recording, readings=stream[recording.steps], stream=stream)


def probed_on_model(system: System | ModelSystem, mapping: Mechanised, steps: int) -> str:
    """`why_no_ceiling`, on the readings of its own loop."""
    (runs,) = simulate(system, mapping, min(steps, PROBED_STEPS), PROBED_TRIALS, 0, "probe")
    readings = runs.readings[:, mapping.shown]
    return why_no_ceiling(mapping, readings.swapaxes(1, 2))


def probed_on_log(recording: Recording, mapping: Mechanised) -> str:
    """The same, on stretches from all over the log."""
    rows = recording.stream[recording.steps][:, mapping.shown]
    starts = np.linspace(0, len(rows), PROBED_TRIALS, endpoint=False).astype(int)
    return why_no_ceiling(mapping, rows[(np.arange(_PROBED_ROWS)[:, None] + starts) % len(rows)])
