"""A finished certificate: its bounds with their intervals, as rows of a table."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import log
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri, ndtr

from adversaries.certificates.endless import UNTOLD_BITS
from adversaries.certificates.estimates import ACCURACY, CEILING, FLOOR, Effort, Estimates
from adversaries.certificates.experiment import Experiment, entropies
from adversaries.certificates.tightening import wanted_gap
from testbed.arrays import Floats
from testbed.model.system import ModelSystem
from testbed.numerics.intervals import margin
from testbed.results.verdicts import LimitVerdict

_NAMES = {FLOOR: "floor_bits", CEILING: "ceiling_bits", ACCURACY: "ceiling_accuracy"}


class Bounds(NamedTuple):
    """Each is [quantity, window], and the last window is the mean, after any start-up."""

    value: Floats
    low: Floats
    high: Floats


@dataclass(frozen=True, eq=False)
class Certificate:
    experiment: Experiment
    effort: Effort
    estimates: Estimates
    gap: float | None = None  # as asked for

    @property
    def gap_found(self) -> float:
        """From the mean floor to the mean ceiling. No floor counts as below 0."""
        return float(self.estimates.gap.mean[0] + min(self.estimates.moments.mean[FLOOR, -1], 0))

    @property
    def gap_wanted(self) -> float:
        return wanted_gap(self.gap, self.estimates)

    @property
    def tight(self) -> bool:
        return self.gap_found <= self.gap_wanted and not self.effort.hopeless

    @property
    def starved(self) -> float:
        """The share of runs in which no free particle could give the release."""
        return self.estimates.deaths / self.estimates.moments.count

    @property
    def doubt(self) -> str:
        """Why it may not cover all of a stream that has no end; empty if it does."""
        endless, system = self.experiment.endless, self.experiment.system
        if isinstance(system, ModelSystem) and system.period and not self.experiment.silent:
            return (
                f"covers only the {len(self.experiment.priors):,} windows of a run of "
                f"{self.experiment.steps:,} steps, and a longer stream may leak more. Raise steps "
                "to cover more: only tables on a linear plant with no loop are certified for ever."
            )
        if not endless or not endless.doubt or self.experiment.silent:
            return ""
        return (
            f"covers only {len(self.experiment.priors):,} windows, and later ones may leak more. "
            f"That is because {endless.doubt}."
        )

    def bounds(self, errors: float) -> Bounds:
        """Intervals of so many standard errors, widened for what the trials are too few to show.

        A trial's value is skewed: mostly small, and now and then large. So each side is Wilson's
        interval for jumps as large as the largest that was seen, and is at least as wide as one
        surprise that did not occur at all could make it.
        """
        estimates, priors = self.estimates, self.experiment.priors
        mean, trials = estimates.moments.mean, estimates.moments.count
        unseen = _unseen(priors, -log(ndtr(-errors)) / trials, self.experiment.start_up)

        def half_width(jump: Floats) -> Floats:
            lean = errors**2 * jump / (2 * trials)
            width = lean + np.hypot(errors * estimates.moments.standard_error, lean)
            widened: Floats = np.maximum(width, unseen)
            return np.zeros_like(widened) if self.experiment.silent else widened

        # Nothing leaks less than nothing or more than the secret's entropy.
        least, most = np.zeros_like(mean), np.ones_like(mean)
        least[ACCURACY] = self._with_mean(priors.max(axis=1))
        most[[FLOOR, CEILING]] = self._with_mean(self.experiment.most_bits)
        ends = (
            mean - half_width(mean - estimates.lowest) - self._prior_allowance(errors),
            mean + half_width(estimates.highest - mean) + self._allowance(),
        )
        return Bounds(*(np.clip(values, least, most) for values in (mean, *ends)))

    def rows(self, limit: float | None) -> Iterator[dict[str, Any]]:
        """A row for each window, and one with no start for their mean and the worst of them."""
        windows, single = len(self.experiment.priors), self.bounds(margin())
        joint = self.bounds(margin(windows))  # These hold for all windows at once.
        verdicts = [
            LimitVerdict.of(*ends, limit)
            for ends in zip(joint.low[FLOOR, :-1], joint.high[CEILING, :-1], strict=True)
        ]
        if limit is not None and self.doubt:
            verdicts.append(LimitVerdict.OPEN)  # for the windows after the last
        blind = self._with_mean(self.experiment.priors.max(axis=1))

        def row(window: int) -> dict[str, Any]:
            return {
                f"{name}{suffix}": float(values[quantity, window])
                for quantity, name in _NAMES.items()
                for suffix, values in zip(("", "_low", "_high"), single, strict=True)
            } | {
                "prior_accuracy": float(blind[window]),
                "particles": self.effort.particles,
                "trials": self.estimates.moments.count,
                "tight": self.tight,
                "reach": self.effort.reach,
                "start_up": self.experiment.start_up if self.experiment.endless else None,
                "starved": self.starved,
            }

        for window in range(windows):
            yield {"start": window + 1, "verdict": verdicts[window].value} | row(window)
        worst = {
            f"worst_bits{suffix}": float(values[CEILING, :-1].max())
            for suffix, values in zip(("", "_low", "_high"), joint, strict=True)
        }
        yield (
            row(-1)
            | worst
            | {
                "start": None,
                "verdict": next(found.value for found in LimitVerdict if found in verdicts),
                "worst_start": int(joint.value[CEILING, :-1].argmax()) + 1,
            }
        )

    def _allowance(self) -> Floats:
        """[quantity, 1]: what a later window of an endless stream may add to the one it is like."""
        allowance, endless = np.zeros((3, 1)), self.experiment.endless
        if endless and not self.experiment.silent:
            most = np.log2(self.experiment.priors.shape[1])
            allowance[CEILING], allowance[ACCURACY] = endless.slip * most, endless.slip
            allowance[CEILING] += 2 * UNTOLD_BITS
        return allowance

    def _prior_allowance(self, errors: float) -> float:
        """A counted prior raises both bounds by its divergence from the true one, a χ² / 2n."""
        if self.experiment.silent:
            return 0.0
        divergence = chdtri(self.experiment.priors.shape[1] - 1, ndtr(-errors)) / 2
        return float(np.nan_to_num(divergence) / self.experiment.prior_runs / log(2))

    def _with_mean(self, values: Floats) -> Floats:
        return np.append(values, values[self.experiment.start_up :].mean())


def _unseen(priors: Floats, chance: float, start_up: int) -> Floats:
    """[quantity, window]: the most that an event of this chance could add to a mean.

    At worst it gives away a window's rarest secrets. For the mean over windows it is taken to give
    away, in every window, a secret as surprising as the usual one that is not the likeliest.
    """
    rarest = np.sort(priors, axis=1)
    taken = np.diff(np.minimum(rarest.cumsum(axis=1), chance), axis=1, prepend=0)
    bits = (taken * -np.log2(np.maximum(rarest, 1e-300))).sum(axis=1)
    usual = entropies(priors) * chance / np.maximum(1 - rarest[:, -1], chance)
    unseen = np.full((3, len(priors) + 1), chance)
    unseen[[FLOOR, CEILING]] = np.append(bits, np.minimum(usual, bits)[start_up:].mean())
    return unseen
