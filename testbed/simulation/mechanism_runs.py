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
_MOST_DELAY, _CLEARLY_MORE = 4096, 0.02
"""The second is a share of a sensor's variance."""


def replayed_cells(
    recording: Recording, mapping: Mechanised, random: np.random.Generator, count: int
) -> Indices:
    """[replay, step]: the replays are its batch. It is not stepped on a row that is missing."""
    shown = recording.stream[:, mapping.shown]
    cells = np.full((count, len(shown)), MISSING, np.int32)
    for part in recording.parts:
        running, rows = Running(mapping, random, count), shown[part]
        ages = np.flatnonzero(np.isfinite(rows).all(axis=1))
        values = np.empty((len(ages), count, len(mapping.quantizer.axes)))
        for place, age in enumerate(ages.tolist()):
            values[place] = running.values(age + 1, rows[age : age + 1].repeat(count, axis=0))
        cells[:, part.start + ages] = mapping.quantizer.encode(values).T
    return cells


def delay(recording: Recording, mapping: Mechanised, seed: int) -> int:
    """The steps by which its release lags the readings, as their cross-correlation shows.

    An attack that knows a table finds this for itself. One on a mechanism must be told.
    """
    return _lag(recording, mapping, _one_release(recording, mapping, seed))


def _one_release(recording: Recording, mapping: Mechanised, seed: int) -> Indices:
    cells: Indices = replayed_cells(recording, mapping, random_stream(seed, "chain's replay"), 1)[0]
    return cells


def _lag(recording: Recording, mapping: Mechanised, cells: Indices) -> int:
    lags = min(len(cells) // len(recording.parts) // 4, _MOST_DELAY) + 1
    shared, steps = np.zeros(lags), recording.steps[cells[recording.steps] != MISSING]
    read = recording.readings[np.isin(recording.steps, steps)]
    for pair in zip(mapping.quantizer.levels[cells[steps]].T, read.T, strict=True):
        series = np.zeros((2, len(cells)))
        series[:, steps] = [(x - x.mean()) / (np.sqrt(len(x)) * x.std() or 1) for x in pair]
        spectra = np.fft.rfft(series, len(cells) + lags)
        shared += np.fft.irfft(spectra[0] * spectra[1].conj(), len(cells) + lags)[:lags] ** 2
    return int(shared.argmax()) if shared.max() > shared[0] + _CLEARLY_MORE else 0


def advanced(cells: Indices, recording: Recording, steps: int) -> Indices:
    """A release with its delay undone. The last steps of each recording are then missing."""
    moved = np.full_like(cells, MISSING)
    for part in recording.parts:
        moved[part][: len(cells[part][steps:])] = cells[part][steps:]
    return moved


def as_released(recording: Recording, mapping: Mechanised, seed: int) -> Recording:
    """The log whose readings are one release of this one, for a chain to be fitted to."""
    cells = _one_release(recording, mapping, seed)
    early = advanced(cells, recording, _lag(recording, mapping, cells))
    cells = np.where(early == MISSING, cells, early)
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
