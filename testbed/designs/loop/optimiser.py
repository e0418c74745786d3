"""∇ I[S; Z] = E[∇ log π · log q(S | Z) / p(S)], where q is the posterior, in a loop as elsewhere.

An eavesdropper that keeps learning stands in for q. The distortion, the cost of control and the
mean enter at the prices of an augmented Lagrangian, and are those of the loop itself.
"""

from typing import NamedTuple

import numpy as np

from testbed.arrays import Floats
from testbed.designs.blackout import mean_spell
from testbed.designs.loop.eavesdropper import Eavesdropper
from testbed.designs.loop.program import Batch, LoopProgram
from testbed.numerics.adam import SharedAdam
from testbed.progress import report_progress
from testbed.simulation.engine import BATCH

_SAMPLES, _FEWEST_RUNS = 2**16, 128
_SHARES = {(0,): 1.0, (0, 1): 0.5, (0, 2): 0.5, (1,): 0.3}
"""Of the rate, by the axes along which a step is the same: the channel, memory and input."""
_RATE, _LEAST_LOGIT = 0.06, -14.0
_WARM_UP = 10
_STIFFNESS, _DRIFT, _SMOOTHING = 2.0, 0.05, 0.2
_MOST_COST = 20
"""In `cost_unit`s. A step is charged no more, or one run that diverges would drown the rest."""
_HORIZONS = (6, 20)
"""A release answers for about the secret's mean spell on either side of it, within these."""


class Limits(NamedTuple):
    budget: float
    cost: float
    cost_unit: float  # an excess that counts as much as one of the whole budget
    tolerances: Floats  # [sensor]: of the mean
    spreads: Floats  # [sensor]: of the readings


def optimised(program: LoopProgram, limits: Limits, start: Floats, iterations: int) -> Floats:
    """The tables after so many steps from `start`. They keep the limits only roughly."""
    problem, steps = program.problem, program.steps
    runs = int(np.clip(_SAMPLES // steps, _FEWEST_RUNS, BATCH))
    logits, eavesdropper = np.log(start + 1e-300), Eavesdropper(problem)
    adam, discount = SharedAdam(logits, _SHARES), 1 - 1 / np.clip(mean_spell(problem), *_HORIZONS)
    prices, bits = _Prices(program, limits), 0.0
    tables = _normalised(logits, program)
    for step in range(1 - _WARM_UP, iterations + 1):
        (batch,) = program.batches(program.mapping(tables), steps, runs, f"iteration {step}")
        leaked = eavesdropper.bits(batch.runs.trials.released, batch.runs.trials.private)
        bits += (leaked.mean() - bits) / np.clip(step, 1, 10)
        if step < 1:
            continue
        leaked = np.pad(leaked, ((0, steps - len(leaked)), (0, 0))) / (max(bits, 0) + 0.02)
        # A release changes what is learned of earlier secrets too, but no earlier cost.
        returns = _discounted((leaked + prices.charged(batch))[::-1], discount)[::-1]
        returns += _discounted(leaked, discount) - leaked
        rate = _RATE * min(step / 5, 1, 2 * (1 - step / iterations) + 0.05)
        adam.descend(_gradient(program, tables, batch, returns), rate)
        tables = _normalised(logits, program)
        report_progress(step / iterations)
    return tables


class _Prices:
    def __init__(self, program: LoopProgram, limits: Limits) -> None:
        self._program, self._limits = program, limits
        self._windows = np.full(program.steps - program.problem.horizon + 1, 0.1)
        self._cost, self._dearer, self._shifts = 0.0, 0.0, np.zeros(len(limits.tolerances))

    def charged(self, batch: Batch) -> Floats:
        """[step, run]: what each step pays. The prices then move."""
        program, limits = self._program, self._limits
        over = np.minimum(program.by_window(batch.distortions.mean(axis=1)) / limits.budget - 1, 1)
        by_window = np.maximum(self._windows + _STIFFNESS * over, 0)
        self._windows = np.maximum(self._windows + _DRIFT * over, 0)
        by_step = np.convolve(by_window, np.ones(program.problem.horizon))
        priced = by_step[:, None] * batch.distortions / limits.budget

        costs = (batch.costs - limits.cost) / limits.cost_unit
        # A cost may be rare and huge, so its price follows a running mean.
        self._dearer += _SMOOTHING * (min(costs.mean(), 1) - self._dearer)
        priced += max(self._cost + _STIFFNESS * self._dearer, 0) * np.minimum(costs, _MOST_COST)
        self._cost = max(self._cost + _DRIFT * self._dearer, 0)

        shifts, room = (
            batch.shifts / limits.spreads[:, None, None],
            limits.tolerances / limits.spreads,
        )
        pushes = self._shifts + 10 * _STIFFNESS * shifts.mean(axis=(1, 2))
        pushes -= np.clip(pushes, *np.outer([-1, 1], 10 * _STIFFNESS * room))
        self._shifts += _DRIFT * (pushes - self._shifts)
        charges: Floats = priced + np.tensordot(pushes, shifts, 1)
        return charges


def _gradient(program: LoopProgram, tables: Floats, batch: Batch, returns: Floats) -> Floats:
    """By the logits. From each return is taken what could be foreseen before its release."""
    trials, (steps, runs) = batch.runs.trials, returns.shape
    memories = batch.runs.memories[:-1].copy()
    memories[0] = tables.shape[1] - 1
    returns = returns - returns.mean(axis=1, keepdims=True)
    rows = (memories * tables.shape[2] + trials.quantized).ravel()
    seen = rows * (trials.private.max() + 1) + trials.private.ravel()
    usual = np.bincount(seen, returns.ravel()) / (np.bincount(seen) + 10)
    channels = np.repeat(program.schedule.channel(np.arange(steps)), runs)
    places = (channels * tables[0, ..., 0].size + rows) * tables.shape[3] + trials.released.ravel()
    sums = np.bincount(places, returns.ravel() - usual[seen], tables.size).reshape(tables.shape)
    gradient: Floats = (sums - tables * sums.sum(axis=3, keepdims=True)) / returns.size
    return gradient


def _discounted(values: Floats, discount: float) -> Floats:
    """Each row plus the earlier ones, discounted."""
    sums = values.copy()
    for step in range(1, len(sums)):
        sums[step] += discount * sums[step - 1]
    return sums


def _normalised(logits: Floats, program: LoopProgram) -> Floats:
    """The tables, in which no release breaks an alarm. `logits` are kept in range, in place."""
    logits -= logits.max(axis=3, keepdims=True, where=program.allowed, initial=-np.inf)
    tables: Floats = np.exp(np.clip(logits, _LEAST_LOGIT, 0, out=logits)) * program.allowed
    tables /= tables.sum(axis=3, keepdims=True)
    return tables
