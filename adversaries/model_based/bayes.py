"""The paper's adversary: it knows the model and the mapping, and computes the posterior."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np

from adversaries.log_target import LogTarget
from adversaries.model_based.smc.kalman_proposal import FixedPointProposal
from adversaries.model_based.smc.proposal import Proposal, Segment
from adversaries.model_based.smc.sampled_proposal import SampledProposal
from adversaries.model_based.smc.sweep import Sweep
from adversaries.protocol import Examples, Knowledge, Needs, Predictor, Target
from adversaries.scoring import trial_bits
from testbed.arrays import Floats, Indices
from testbed.mappings.deployment import deploy
from testbed.mappings.guided import as_read
from testbed.mappings.settling import settled_deployments
from testbed.model.quantizer import sequence_index
from testbed.model.system import System, in_loop
from testbed.numerics.intervals import Moments, margin
from testbed.simulation.replay import Release

_SHORT_LAG = 16
"""Up to this many steps past the window, the smoother keeps enough distinct histories."""
_MOST_TUNING_TRIALS = 2000


class LogReading(NamedTuple):
    """What `Bayes.read_log` returns. `observe` gives posteriors, so nothing is left to learn."""

    observe: Callable[[Release, Indices], Floats]  # [window, secret], given their first steps
    prepare: Callable[..., Predictor] = lambda *_: np.asarray
    needs_examples: bool = False


@dataclass(frozen=True)
class Bayes:
    """The adversary that knows the plant and the mapping, and applies Bayes' rule.

    Where it sees one window and `testbed.deploy` gives that window's probabilities, it is exact,
    and no adversary does better. Elsewhere it uses a particle smoother. Pass an instance to
    `attack_stream`.

    Attributes:
        particles: The size of the smoother. Its shortfall in bits falls about in proportion to 1 /
            `particles`.
    """

    particles: int = 256
    learns: ClassVar[bool] = False
    needs: ClassVar[Needs] = Needs(Knowledge.MODEL | Knowledge.WINDOW_LAW, whole_releases=True)

    def prepare(
        self, target: Target, training: Examples, tuning: Examples, random: np.random.Generator
    ) -> Predictor:
        """Build the function that gives each secret's probability, given the release.

        Args:
            target: The `Target`, with the model and the mapping.
            training: `Examples` that it does not learn from.
            tuning: `Examples` on which it chooses how far past the window to read.
            random: The NumPy generator for the particles.

        Returns:
            A function from observations to probabilities, as `Adversary` describes.

        Raises:
            InputError: The smoother is needed, and the target has no model.
        """
        if isinstance(target, LogTarget) and target.view == "window":
            observe = self.read_log(target, tuning).observe
            return partial(target.read, lambda _, release, steps: observe(release, steps))
        if target.seen == target.window and not in_loop(target.system):
            deployed = deploy(target.mapping, target.law, target.start)
            if deployed is not None:
                counted = len(training) + len(tuning) if target.system is None else 1e300
                return _exact(deployed.pmf, target.law.levels, 1 / (target.law.runs or counted))
        system, mapping = as_read(target.model(), target.mapping)
        proposal: Proposal
        if isinstance(system, System):
            proposal = FixedPointProposal(system, mapping, target.window, target.seen)
        else:
            priors = np.tile(target.law.prior, (target.start, 1))
            proposal = SampledProposal(system, mapping, target.seen, target.law.horizon, priors)
        smoother = partial(_smoothed, target, proposal, int(self.particles), random)
        stop = _last_useful_step(target, tuning[:_MOST_TUNING_TRIALS], smoother)
        return lambda observations: smoother([stop], observations)[0]

    def read_log(self, target: LogTarget, tuning: Examples) -> LogReading:
        """Prepare to attack one window at a time of a recorded log. `prepare` calls this itself.

        It applies Bayes' rule to the law that was counted from the log, once the mapping's memory
        has settled. Where that cannot be computed, it guesses blindly.

        Args:
            target: The training log, with its counted law and the mapping.
            tuning: `Examples` that are set aside for tuning, which it does not use.

        Returns:
            A record whose `observe` turns a released log into guesses.
        """
        law, doubt = target.law, 1 / len(target.train.window_starts(target.law.horizon))
        deployed = settled_deployments(target.mapping, law)

        def observe(release: Release, steps: Indices) -> Floats:
            cells = release.around(steps, range(law.horizon))
            places = release.ages(steps) % len(deployed)
            found = np.tile(law.prior, (len(steps), 1))
            for place, each in enumerate(deployed):
                if each is not None:
                    here = places == place
                    found[here] = _exact(each.pmf, law.levels, doubt)(cells[here])
            return found

        return LogReading(observe)


def _smoothed(
    target: Target,
    proposal: Proposal,
    particles: int,
    random: np.random.Generator,
    stops: list[int],
    observations: Indices,
) -> Floats:
    """[stop, trial, secret]: the posteriors after each of the steps `stops`, by a free sweep."""
    segments = [Segment(target.window[:1], range(proposal.steps[0], stop + 1)) for stop in stops]
    sampled = isinstance(proposal, SampledProposal)  # It needs its ancestors.
    sweep = Sweep(proposal, segments, particles, random, threshold=0.5 if sampled else np.inf)
    released = np.pad(observations.T.astype(np.int32), ((target.seen.start - 1, 0), (0, 0)))
    chunks = np.split(released, range(sweep.chunk, len(observations), sweep.chunk), axis=1)
    return np.concatenate([list(sweep.free(chunk.copy(order="C"))) for chunk in chunks], axis=1)


def _last_useful_step(
    target: Target, tuning: Examples, smoother: Callable[[list[int], Indices], Floats]
) -> int:
    """How far past the window to read.

    Each resampling thins the particles' guesses about the window, so reading very far can
    lose more than it finds. Lags that double are tried on the tuning trials, and the longest
    that is not clearly worse than the best is kept.
    """
    end, last = target.window[-1], target.seen[-1]
    if last - end <= _SHORT_LAG:
        return last
    lags = 2 ** np.arange(1, (last - end - 1).bit_length())
    stops = [*(end + lags).tolist(), last]
    posteriors = smoother(stops, tuning.observations)
    bits = np.array([trial_bits(q, tuning.secrets, target.law.prior) for q in posteriors])
    loss = Moments.of(bits[bits.mean(axis=1).argmax()] - bits)
    return int(stops[np.flatnonzero(loss.mean <= margin() * loss.standard_error)[-1]])


def _exact(joint: Floats, levels: int, doubt: float) -> Predictor:
    """`doubt` is the prior's weight in each posterior: one window's, if the law was counted."""
    table = joint.T + doubt * joint.sum(axis=1)
    table /= table.sum(axis=1, keepdims=True)
    return lambda observations: table[sequence_index(observations, levels)]
