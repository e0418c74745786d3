"""Gradient-boosted trees, which on a log look for shapes in time and consult the latent chains."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from adversaries.calibration import pooled
from adversaries.learning import classifiers
from adversaries.learning.learners import Learner
from adversaries.log_target import LogTarget
from adversaries.model_based.latent import Latent
from adversaries.protocol import Examples, Needs, Predictor, Target
from testbed.arrays import Floats, Indices
from testbed.inference.chain_smoother import TooLargeError
from testbed.inference.features import reach, shapes
from testbed.inference.spells import mean_spells
from testbed.simulation.replay import Release


@dataclass(frozen=True)
class Boosting(Learner):
    """Trees find an appliance's programme, and a chain sees through noise, so it pools the two.

    That does better than giving the trees the chain's posterior as a feature: the chain was fitted
    to their training rows, and they would trust it too far.
    """

    @property
    def needs(self) -> Needs:
        return Needs(whole_releases=True, latent_chains=True)

    def prepare(
        self, target: Target, training: Examples, tuning: Examples, random: np.random.Generator
    ) -> Predictor:
        if not isinstance(target, LogTarget):
            return super().prepare(target, training, tuning, random)
        # The examples from one spell are much alike, and a leaf should not rest on just one spell.
        per_row = len(training) / len(target.train)
        learner = Learner(
            partial(classifiers.slow_boosting, per_row * mean_spells(target.secrets).min())
        )
        features = partial(target.read, _shapes)
        trees = learner.learn(features, len(target.law.pmf), training, tuning, random)
        if target.view == "window":  # There is little noise to see through.
            return trees
        try:
            chain = Latent().prepare(target, training, tuning, random)
        except TooLargeError:
            return trees
        return pooled(trees, chain, tuning, target.blind_guess)


def _shapes(log: LogTarget, release: Release, steps: Indices) -> Floats:
    return shapes(log.sight(release, steps), reach(log.secrets))
