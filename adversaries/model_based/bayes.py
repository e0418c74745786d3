"""The paper's adversary: it knows the model and the mapping, and computes the posterior."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from adversaries.log_reading import LogTarget, Reading, Tuning
from adversaries.model_based.particle_filter import ParticleFilter
from adversaries.protocol import Examples, Predictor, Target
from adversaries.scoring import trial_bits
from testbed.arrays import Floats, Indices
from testbed.mappings.deployment import deploy
from testbed.mappings.settling import settled_deployments
from testbed.model.quantizer import sequence_index
from testbed.numerics.intervals import Moments, margin
from testbed.simulation.replay import Release

_SHORT_LAG = 16
"""Up to this many steps past the window, the smoother keeps enough distinct histories."""
_MOST_TUNING_TRIALS = 2000


@dataclass(frozen=True)
class Bayes:
    """The exact posterior where the window law gives it, and a particle smoother elsewhere.

    The smoother's shortfall in bits falls about in proportion to 1 / `particles`.
    """

    particles: int = 256
    learns: ClassVar[bool] = False

    def prepare(
        self, target: Target, training: Examples, tuning: Examples, random: np.random.Generator
    ) -> Predictor:
        if target.seen == target.window:
            deployed = deploy(target.mapping, target.law, target.start)
            if deployed is not None:
                counted = len(training) + len(tuning) if target.system is None else 1e300
                return _exact(deployed.pmf, target.law.levels, 1 / counted)
        stop = self._last_useful_step(target, tuning[:_MOST_TUNING_TRIALS], random)
        smoother = ParticleFilter(target, self.particles, [stop])
        return lambda observations: smoother.posteriors(observations, random)[0]

    def read_log(self, target: LogTarget, tuning: Tuning) -> Reading:
        """The window view alone: the posterior by the counted law, once the mapping has settled."""
        law, doubt = target.law, 1 / len(target.train.window_starts(target.law.horizon))
        deployed = settled_deployments(target.mapping, law)

        def observe(release: Release, steps: Indices) -> Floats:
            cells, places = release.around(steps, range(law.horizon)), steps % len(deployed)
            found = np.tile(law.prior, (len(steps), 1))
            for place, each in enumerate(deployed):
                if each is not None:
                    here = places == place
                    found[here] = _exact(each.pmf, law.levels, doubt)(cells[here])
            return found

        return Reading(observe, lambda *_: np.asarray, needs_examples=False)

    def _last_useful_step(
        self, target: Target, tuning: Examples, random: np.random.Generator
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
        posteriors = ParticleFilter(target, self.particles, stops).posteriors(
            tuning.observations, random
        )
        bits = np.array([trial_bits(each, tuning.secrets, target.law.prior) for each in posteriors])
        loss = Moments.of(bits[bits.mean(axis=1).argmax()] - bits)
        return int(stops[np.flatnonzero(loss.mean <= margin() * loss.standard_error)[-1]])


def _exact(joint: Floats, levels: int, doubt: float) -> Predictor:
    """`doubt` is the prior's weight in each posterior: one window's, if the law was counted."""
    table = joint.T + doubt * joint.sum(axis=1)
    table /= table.sum(axis=1, keepdims=True)
    return lambda observations: table[sequence_index(observations, levels)]
