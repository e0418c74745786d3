"""Guessing one column of a log: learners, the choice among them, and their calibration.

Evidence is log p(class | features) − log p(class). Each fifth of the training log serves in turn
for tuning, since a log has too few recordings to calibrate on a single fifth.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import softmax
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from adversaries.learning.classifiers import random_trees
from testbed.arrays import Floats, Indices

_FLOOR = 0.05
"""Of a class's prior: added to its probability, so that no one window can rule it out."""
_SHARPEST = 8.0


def _logistic(examples: int, seed: int) -> Any:
    return make_pipeline(StandardScaler(), LogisticRegression(C=0.02, tol=1e-3))


LEARNERS: dict[str, Callable[[int, int], Any]] = {"forest": random_trees, "logistic": _logistic}


class Lesson(NamedTuple):
    """Training windows, each in several replays."""

    features: Floats  # [window, replay, feature]
    classes: Indices  # [window]
    folds: Indices  # [window]: the fifth that it is in

    def evidence(self, learner: str, features: Floats, count: int, seed: int) -> Floats:
        """[window, replay, class]: what a learner that is taught these makes of other `features`.

        It is taught each window once, and the replays take turns.
        """
        evidence = np.zeros((*features.shape[:2], count))
        known, sizes = np.unique(self.classes, return_counts=True)
        turns = np.arange(len(self.classes))
        taught = self.features[turns, turns % self.features.shape[1]]
        if len(known) < 2 or (taught == taught[0]).all():
            return evidence
        with warnings.catch_warnings():
            # Tuning rows judge a fit, not its optimiser or the number of its classes.
            warnings.simplefilter("ignore", ConvergenceWarning)
            warnings.filterwarnings("ignore", "The number of unique classes")
            model = LEARNERS[learner](len(taught), seed).fit(taught, self.classes)
        chances = model.predict_proba(features.reshape(-1, features.shape[2]))
        ratios = (chances * sizes.sum() / sizes + _FLOOR) / (1 + _FLOOR)
        evidence[..., known] = np.log(ratios).reshape(*features.shape[:2], -1)
        return evidence

    def tuning_evidence(self, learner: str, count: int, seed: int) -> Floats:
        """[window, replay, class]: for each window, from a learner that never saw its fold."""
        evidence = np.zeros((*self.features.shape[:2], count))
        for fold in np.unique(self.folds):
            aside = self.folds == fold
            rest = Lesson(*(field[~aside] for field in self))
            evidence[aside] = rest.evidence(learner, self.features[aside], count, seed)
        return evidence


@dataclass(frozen=True)
class Confidence:
    """(1 − caution) · p + caution · prior, where p ∝ prior · exp(sharpness · evidence)."""

    sharpness: float
    caution: float
    loss: float = 0.0  # the mean log loss in tuning

    @classmethod
    def tuned(cls, evidence: Floats, classes: Indices, draws: int) -> "Confidence":
        """The least loss on `evidence[unit, replay, class]`, from so many independent `draws`.

        By the rule of succession, a learner that was never wrong is still trusted only so far.
        """
        prior = np.bincount(classes, minlength=evidence.shape[2]) / len(classes)
        least = 1 / (draws + 2)

        def at(caution: float) -> "Confidence":
            def loss(sharpness: float) -> float:
                chances = cls(sharpness, caution).posterior(evidence, prior)
                return float(-np.log(chances[np.arange(len(classes)), :, classes]).mean())

            best = minimize_scalar(loss, bounds=(0, _SHARPEST), options={"xatol": 0.01})
            return cls(float(best.x), caution, float(best.fun))

        return min(map(at, np.geomspace(least, max(least, 0.5), 4)), key=lambda fit: fit.loss)

    def posterior(self, evidence: Floats, prior: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            sharpened: Floats = softmax(np.log(prior) + self.sharpness * evidence, axis=-1)
        return (1 - self.caution) * sharpened + self.caution * prior
