"""min leakage, over tables π(z | memory, y), with limits on distortion, cost and the mean."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from testbed.arrays import Floats, Indices
from testbed.designs.problem import Problem
from testbed.mappings.flat import Schedule
from testbed.mappings.mapping import Channel, Mapping
from testbed.model.receiver import allowed_releases
from testbed.model.system import ModelSystem
from testbed.simulation.control import along
from testbed.simulation.engine import Runs, released_trials, run_model

_ENDLESS_STEPS = 128
_MOST_MEMORIES, _MOST_ENTRIES = 64, 2**20


class Batch(NamedTuple):
    """Runs of the loop. Each array ends in [step, run]."""

    runs: Runs
    distortions: Floats
    costs: Floats  # infinite once a run has diverged
    shifts: Floats  # [sensor, step, run]: the release less the quantized reading


@dataclass(frozen=True, eq=False)
class LoopProgram:
    """Tables are [channel, memory, input, release]. The last memory is that of the first step.

    The memory is the last reading and release, or the release alone, or nothing: as much as fits.
    """

    problem: Problem
    system: ModelSystem
    most_memories: int | None

    @cached_property
    def schedule(self) -> Schedule:
        phases = len(self.problem.step_starts)
        return (
            Schedule.of(phases + 1, 2)
            if self.problem.windows.endless
            else Schedule.of(phases, None)
        )

    @property
    def steps(self) -> int:
        return self.problem.windows.length(_ENDLESS_STEPS)

    @cached_property
    def next_memory(self) -> Indices:
        """[input, release]"""
        truth, size = self.problem.released_cells, self.problem.quantizer.size
        room = _MOST_ENTRIES // (self.schedule.channels * len(truth) * size)
        room = min(room, self.most_memories or _MOST_MEMORIES)
        memories = next(count for count in (size**2, size, 1) if count <= max(room, 1))
        following: Indices = (truth[:, None] * size + np.arange(size)) % memories
        return following

    @cached_property
    def allowed(self) -> NDArray[np.bool_]:
        """[input, release]: whether it keeps the alarms."""
        return allowed_releases(self.problem.quantizer)[self.problem.released_cells]

    def tables(self, matrices: Floats) -> Floats:
        """Those that ignore their memory, from `matrices[channel or 1, cell, release]`."""
        shape = (self.schedule.channels, self.next_memory.max() + 2, *self.next_memory.shape)
        return np.broadcast_to(matrices[:, None, self.problem.released_cells], shape).copy()

    @cached_property
    def identity(self) -> Floats:
        return self.tables(np.eye(self.problem.quantizer.size)[None])

    def mapping(self, tables: Floats) -> Mapping:
        following = np.broadcast_to(self.next_memory, tables.shape[1:])
        later = (Channel(table[:-1], following[:-1]) for table in tables[1:])
        return self.problem.mapping([Channel(tables[0, -1:], following[-1:]), *later], 2)

    def batches(self, mapping: Mapping, steps: int, runs: int, purpose: str) -> Iterator[Batch]:
        quantizer, system = self.problem.quantizer, self.system
        for batch in run_model(system, mapping, steps, runs, 0, f"loop design: {purpose}"):
            seen = released_trials(system.sensor_quantizer, batch.trials)
            shifts = np.array(
                [v.take(seen.released) - v.take(seen.quantized) for v in quantizer.levels.T]
            )
            if system.cost:
                costs = along(system.cost, system, batch.trials)[:, 0]
            else:  # The controller is taken to be there to hold the readings steady.
                apart = seen.readings - seen.readings.mean(axis=2, keepdims=True)
                costs = np.einsum("s,ksr->kr", quantizer.weights, apart**2)
            costs[batch.trials.states[:, -1] > 0] = np.inf
            yield Batch(batch, np.tensordot(quantizer.weights, shifts**2, 1), costs, shifts)

    def by_window(self, by_step: Floats) -> Floats:
        """The sums over each window's steps, along the first axis."""
        sums: Floats = sliding_window_view(by_step, self.problem.horizon, axis=0).sum(axis=-1)
        return sums
