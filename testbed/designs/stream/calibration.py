"""The surrogate is only a model, so the budget is met on trials of the true source."""

from dataclasses import dataclass

import numpy as np

from testbed.arrays import Floats, Indices
from testbed.designs.problem import Problem
from testbed.designs.stream.policy import as_mapping, memoryless
from testbed.designs.stream.program import StreamProgram
from testbed.designs.trials import Sample
from testbed.mappings.deployed_values import deployed_values
from testbed.model.quantizer import sequence_index
from testbed.numerics.compiled import compiled
from testbed.numerics.intervals import margin
from testbed.numerics.random_streams import random_stream

_QUICK_TRIALS = 2**14
_JUDGING_STEPS = 2**16
_MOST_ROUNDS = 40
_SPARE = 5e-4
_BEYOND_DOUBT = 5
"""Standard errors."""


@dataclass(frozen=True, eq=False)
class Calibration:
    """A program with a sample of its true source. With no sample, the surrogate stands in."""

    program: StreamProgram
    problem: Problem
    sample: Sample | None

    def spending(self, tables: Floats, closely: bool) -> Floats:
        """[window]: the share of the budget that is spent, roughly or else as `most_spending`."""
        return self.most_spending(tables) if closely else self._spending(tables, _QUICK_TRIALS)[0]

    def most_spending(self, tables: Floats) -> Floats:
        """[window]: what it spends at most, in all windows at once, but for a small chance."""
        mean, error = self._spending(tables, None)
        bound = mean + margin(2 * len(mean)) * error
        # Where the window law settles the distortion, it is by that value that we are judged.
        mapping = as_mapping(tables, self.program.quantizer, self.program.course)
        laws = {k: self.problem.laws[k] for k in self.problem.starts}
        for start, each in deployed_values(mapping, laws, 0).windows.items():
            bound[start - 1] = max(bound[start - 1], each.distortion / self.program.budget)
        return bound

    def overspends(self, tables: Floats) -> bool:
        """Whether the trials show, beyond doubt, that some window is over the budget."""
        if self.sample is None:
            return False
        mean, error = self._spending(tables, None)
        return bool((mean - _BEYOND_DOUBT * error).max() > 1 + _SPARE)

    def within_budget(self, tables: Floats) -> tuple[Floats, Floats]:
        """The tables, with the true level sent more often where they overspend; and their cost."""
        course, horizon = self.program.course, self.program.horizon
        same = memoryless(np.eye(self.program.quantizer.size)[None], self.program.histories)
        kept = np.ones((len(tables), 1, 1, 1), np.float32)
        for attempt in range(_MOST_ROUNDS):
            mixed = kept * tables + (1 - kept) * same
            if (spent := self.most_spending(mixed)).max() <= 1:
                break
            # Memory makes the cost fall less than in proportion, so later rounds cut deeper.
            excess = np.pad(
                np.where(spent > 1, spent + _SPARE * 2**attempt, 1), horizon - 1, constant_values=1
            )
            by_step = np.lib.stride_tricks.sliding_window_view(excess, horizon).max(axis=1)
            cuts = np.ones(len(tables))
            np.maximum.at(cuts, course.channels, by_step)
            kept /= cuts[:, None, None, None].astype(np.float32)
        return mixed, spent

    def leakage(self, tables: Floats) -> float:
        """What the surrogate's posterior learns on the true source: a lower bound, for choosing."""
        program, policy = self.program, self.program.course.by_step(tables)
        policy = policy + np.float32(1e-9)
        trials = max(_JUDGING_STEPS // len(policy), 512)
        if self.sample is None:
            return float(program.leakage.bits(policy, trials, random_stream(0, "judging")).mean())
        private = self.sample.private[:, :trials]
        windows = np.lib.stride_tricks.sliding_window_view(private, program.horizon, axis=0)
        secrets = sequence_index(windows, self.problem.laws[1].private_levels)
        sent = np.empty(private.shape, np.int32)
        quantized = self.sample.quantized[:, : private.shape[1]]  # Fewer trials have secrets.
        _run(policy, program.costs, quantized, 1, _draws(), sent)
        return float(program.leakage.scores(policy, sent, secrets).mean())

    def _spending(self, tables: Floats, trials: int | None) -> tuple[Floats, Floats]:
        """[window]: the mean share of the budget, and its standard error."""
        program, policy = self.program, self.program.course.by_step(tables)
        if self.sample is None:
            spent = program.spent(program.flows(policy))
            return spent, np.zeros_like(spent)
        quantized, nowhere = self.sample.quantized[:, :trials], np.empty((0, 0), np.int32)
        mean, variance = _run(policy, program.costs, quantized, program.horizon, _draws(), nowhere)
        return mean, np.sqrt(variance / quantized.shape[1])


def _draws() -> np.random.Generator:
    return random_stream(0, "stream calibration")


@compiled
def _run(
    policy: Floats,
    costs: Floats,
    quantized: Indices,
    horizon: int,
    random: np.random.Generator,
    sent: Indices,
) -> tuple[Floats, Floats]:
    """Release the trials, into `sent` if it has room. Returns each window's mean cost and variance.

    A step's cost is averaged over its own release, which takes that much noise out.
    """
    (steps, histories, levels, contexts), trials = policy.shape, quantized.shape[1]
    context, history = np.zeros(trials, np.uint32), np.zeros(trials, np.uint32)
    recent = np.zeros((horizon, trials), np.float32)
    mean, variance = np.empty(steps - horizon + 1), np.empty(steps - horizon + 1)
    shifted = (np.arange(contexts) * levels % contexts).astype(np.uint32)
    latest = (np.arange(histories * levels) % histories).astype(np.uint32)
    for step in range(steps):
        table, cost = policy[step], recent[step % horizon]
        expected = (table * costs).sum(axis=1)
        for trial in range(trials):
            seen, past = shifted[context[trial]] + quantized[step, trial], history[trial]
            level, left = 0, random.random()
            for each in range(levels - 1):
                left -= table[past, each, seen]
                level += left >= 0
            context[trial], history[trial] = seen, latest[past * levels + level]
            cost[trial] = expected[past, seen]
            if len(sent):
                sent[step, trial] = past * levels + level
        if step >= horizon - 1:
            spent = recent.sum(axis=0).astype(np.float64)
            mean[step - horizon + 1], variance[step - horizon + 1] = spent.mean(), spent.var()
    return mean, variance
