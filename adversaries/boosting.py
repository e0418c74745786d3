"""Gradient-boosted trees, which on a log look for shapes in time and consult the latent chains."""

from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from adversaries.calibration import pooled
from adversaries.learning import classifiers
from adversaries.learning.learners import Learner
from adversaries.log_target import LogTarget
from adversaries.model_based.latent import latent_predictor
from adversaries.protocol import Examples, Needs, Predictor, Target
from testbed.arrays import Floats, Indices
from testbed.inference.chain_smoother import TooLargeError
from testbed.inference.features import reach, shapes
from testbed.inference.rhythms import rhythms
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
        spell = mean_spells(target.secrets).min() * len(training) / len(target.train)
        learner = Learner(partial(classifiers.slow_boosting, spell), standardises=False)
        lesson = (len(target.law.pmf), training, tuning, random)
        predict = learner.learn(partial(target.read, _shapes), *lesson)
        if target.train.groups is not None:  # Boosted trees soon learn a few recordings by heart.
            forest = Learner(classifiers.forest, standardises=False)
            second = forest.learn(partial(target.read, _rhythms), *lesson)
            predict = pooled(predict, second, tuning, target.blind_guess)
        if target.view != "window":  # One window leaves a chain little to see through.
            with suppress(TooLargeError):
                chain = latent_predictor(target, tuning)
                predict = pooled(predict, chain, tuning, target.blind_guess)
        return target.when_scored(predict, tuning)


def _rhythms(log: LogTarget, release: Release, steps: Indices) -> Floats:
    return rhythms(log.sight(release, steps))


def _shapes(log: LogTarget, release: Release, steps: Indices) -> Floats:
    sight = log.sight(release, steps)
    found = shapes(sight, reach(log.secrets))
    return found if release.groups is None else np.hstack([found, rhythms(sight)])
