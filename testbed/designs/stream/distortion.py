"""What a policy spends at each step, exactly, on the chain of readings; and its gradient."""

import numpy as np

from testbed.arrays import Floats, Indices
from testbed.numerics.compiled import compiled


@compiled
def flows(moves: Floats, tables: Indices, policy: Floats) -> Floats:
    """The chance that each entry of the policy is used. It has the policy's shape."""
    steps, histories, levels, contexts = policy.shape
    used, present = np.empty_like(policy), np.empty(contexts, np.float32)
    mass = np.zeros((histories, contexts), np.float32)
    mass[0, 0] = 1
    for step in range(steps):
        following = np.zeros_like(mass)
        for history in range(histories):
            read(moves[tables[step]], mass[history], present)
            for level in range(levels):
                after = following[(history * levels + level) % histories]
                for context in range(contexts):
                    flow = present[context] * policy[step, history, level, context]
                    used[step, history, level, context] = flow
                    after[context] += flow
        mass = following
    return used


@compiled
def costs_to_go(
    moves: Floats, tables: Indices, policy: Floats, costs: Floats, prices: Floats
) -> Floats:
    """For each entry, the expected Σ price · cost from its step on, less a constant for each step.

    `costs` is [release, context], and `prices` is [step].
    """
    steps, histories, levels, contexts = policy.shape
    values, present = np.empty_like(policy), np.empty(contexts, np.float32)
    ahead = np.zeros((histories, contexts), np.float32)
    for step in range(steps - 1, -1, -1):
        before, price = np.empty_like(ahead), np.float32(prices[step])
        for history in range(histories):
            present.fill(0)
            for level in range(levels):
                after = ahead[(history * levels + level) % histories]
                for context in range(contexts):
                    value = price * costs[level, context] + after[context]
                    values[step, history, level, context] = value
                    present[context] += value * policy[step, history, level, context]
            expect(moves[tables[step]], present, before[history])
        ahead = before - before.min()
    return values


@compiled
def read(move: Floats, before: Floats, after: Floats) -> None:
    """From the masses of one step's contexts to the next's, with `move[oldest, since, next]`."""
    levels, kept, _ = move.shape
    after.fill(0)
    for oldest in range(levels):
        for since in range(kept):
            mass = before[oldest * kept + since]
            for reading in range(levels):
                after[since * levels + reading] += mass * move[oldest, since, reading]


@compiled
def expect(move: Floats, after: Floats, before: Floats) -> None:
    """The transpose of `read`: from values of the next contexts to their means."""
    levels, kept, _ = move.shape
    for oldest in range(levels):
        for since in range(kept):
            total = np.float32(0)
            for reading in range(levels):
                total += move[oldest, since, reading] * after[since * levels + reading]
            before[oldest * kept + since] = total
