"""Adversaries by name, and users' own objects as adversaries."""

from typing import Any, cast

from adversaries.learning import classifiers
from adversaries.learning.learners import Learner, classifier_learner
from adversaries.model_based.bayes import Bayes
from adversaries.model_based.hmm import Hmm
from adversaries.model_based.kalman import Kalman
from adversaries.protocol import Adversary, Knowledge, Needs
from testbed.errors import InputError

LEARNERS = {
    "logistic": Learner(classifiers.logistic),
    "boosting": Learner(classifiers.boosting),
    "mlp": Learner(classifiers.mlp),
    "knn": Learner(classifiers.knn),
}
NAMES = ("bayes", "kalman", "hmm", *LEARNERS)
_USUAL = ("bayes", "logistic", "hmm")


def built_in(name: str, particles: int = Bayes.particles) -> Adversary:
    """One of our adversaries."""
    known: dict[str, Adversary] = {"bayes": Bayes(particles), "kalman": Kalman(), "hmm": Hmm()}
    return {**known, **LEARNERS}[name]


def usual_adversaries(offered: Knowledge) -> list[str]:
    """Those of a scenario that names none, if its source offers this."""
    return [name for name in _USUAL if Needs.of(built_in(name)).met_by(offered)]


def as_adversary(custom: Any) -> Adversary:
    """An `Adversary` or a classifier, or a class or function that makes one with no arguments."""
    if isinstance(custom, type) or not (hasattr(custom, "prepare") or hasattr(custom, "fit")):
        custom = custom() if callable(custom) else custom
    if hasattr(custom, "prepare"):
        return cast(Adversary, custom)
    if hasattr(custom, "fit"):
        return classifier_learner(custom)
    raise InputError(f"a {type(custom).__name__} has no prepare method, and is no classifier.")
