"""What replays of a log give on average, from one forward pass of the memory's law.

The rows are fixed, so the memory is a Markov chain, and a sum over the rows has exact moments.
"""

import numpy as np
from numpy.typing import NDArray

from testbed.arrays import Floats, Indices
from testbed.laws.counting import Recording
from testbed.mappings.flat import FlatMapping
from testbed.mappings.live import LiveMapping
from testbed.mappings.mapping import Mapping, flat_form
from testbed.numerics.compiled import compiled
from testbed.numerics.intervals import Moments
from testbed.simulation.reception import ExpectedReception

_MOST_IN_A_STEP, _MOST_IN_ALL = 4096, 10**9
"""Outcomes, over all memories. A pass is quick enough if it is within either."""
_NEGLIGIBLE = 1e-100
"""A memory's chance. Arithmetic on one that fades until it underflows is slow."""
_NO_ROW = -1


def expected_release(
    recording: Recording, mapping: Mapping
) -> tuple[Floats, ExpectedReception] | None:
    """Each row's expected distortion, and the reception. None if the memory is too large."""
    flat, quantizer = flat_form(mapping), mapping.quantizer
    work = int(flat.memories.max()) * flat.outcomes.chance.shape[2]
    if work > _MOST_IN_A_STEP and work * len(recording.stream) > _MOST_IN_ALL:
        return None
    shown = _Shown(mapping)
    shown.release_cells(recording.stream)
    quantized = np.full(len(recording.stream), _NO_ROW)
    quantized[recording.steps] = quantizer.encode(recording.readings)
    fresh = recording.ages(np.arange(len(recording.stream))) == 0
    costs, counts, total, variance = _forward(
        flat, shown.inputs, quantized, fresh, quantizer.levels, quantizer.squared_distances
    )
    shift = Moments.of(total[:, None] / len(recording))
    deviation = np.sqrt(np.maximum(variance, 0)) / len(recording)
    return costs[recording.steps], ExpectedReception(counts, shift, deviation)


class _Shown(LiveMapping):
    """Draws nothing, and keeps what the mapping is shown, with the stand-ins for missing rows."""

    def _take(self, cells: Indices) -> None:
        self.inputs = cells.copy()


@compiled
def _forward(
    flat: FlatMapping,
    inputs: Indices,
    quantized: Indices,
    fresh: NDArray[np.bool_],
    levels: Floats,
    distances: Floats,
) -> tuple[Floats, Floats, Floats, Floats]:
    """The expected costs [step] and counts, and the mean and variance [sensor] of S = Σ (z − y).

    Beside the memory's law it carries E[(S − E S) 1{m}], which gives a step's covariance with
    all the steps before it. At a `fresh` step the mapping starts again.
    """
    chance, _, next_memory, branches = flat.outcomes
    (cells, sensors), memories = levels.shape, flat.memories.max()
    costs, counts = np.zeros(len(inputs)), np.zeros((cells, cells))
    total, variance = np.zeros(sensors), np.zeros(sensors)
    law, next_law = np.zeros(memories), np.zeros(memories)
    excess, next_excess = np.zeros((sensors, memories)), np.zeros((sensors, memories))
    sent, moves = np.zeros(cells), np.zeros(cells)
    channel = 0
    for step in range(len(inputs)):
        if fresh[step]:
            law[:], excess[:] = 0.0, 0.0
            law[0], channel = 1.0, 0
        shown, read, first = inputs[step], quantized[step], flat.first_rows[channel]
        next_law[:], next_excess[:], sent[:] = 0.0, 0.0, 0.0
        for memory in range(flat.memories[channel]):
            if law[memory] > _NEGLIGIBLE:
                for cell in range(cells):
                    for outcome in range(cell * branches, (cell + 1) * branches):
                        share = law[memory] * chance[first + memory, shown, outcome]
                        next_law[next_memory[first + memory, shown, outcome]] += share
                        sent[cell] += share
        mass = sent.sum()  # It is 1 but for rounding, which must not build up.
        sent /= mass
        next_law /= mass
        if read != _NO_ROW:
            for cell in range(cells):
                counts[read, cell] += sent[cell]
                costs[step] += sent[cell] * distances[read, cell]
        for sensor in range(sensors):
            mean = 0.0
            for cell in range(cells):
                moves[cell] = (
                    0.0 if read == _NO_ROW else levels[cell, sensor] - levels[read, sensor]
                )
                mean += sent[cell] * moves[cell]
            total[sensor] += mean
            for memory in range(flat.memories[channel]):
                if law[memory] > _NEGLIGIBLE:
                    before = excess[sensor, memory]
                    for cell in range(cells):
                        move, reach = moves[cell] - mean, 0.0
                        after = before + law[memory] * move
                        for outcome in range(cell * branches, (cell + 1) * branches):
                            share = chance[first + memory, shown, outcome]
                            following = next_memory[first + memory, shown, outcome]
                            next_excess[sensor, following] += share * after
                            reach += share
                        variance[sensor] += reach * move * (before + after)
        law, next_law, excess, next_excess = next_law, law, next_excess, excess
        channel = channel + 1 if channel + 1 < flat.schedule.channels else flat.schedule.lead
    return costs, counts, total, variance
