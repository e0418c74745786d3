"""Adversaries that know nothing but examples."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.special import softmax
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from adversaries.calibration import calibrated
from adversaries.features import stream_features
from adversaries.protocol import Examples, Predictor, Target, checked_probabilities
from testbed.arrays import Floats, Indices


@dataclass(frozen=True)
class Learner:
    """Trains candidate classifiers, calibrates each, and keeps the best on the tuning examples."""

    candidates: Callable[[Examples, Examples, int], Iterator[Any]]

    def prepare(
        self, target: Target, training: Examples, tuning: Examples, random: np.random.Generator
    ) -> Predictor:
        features = partial(stream_features, target)
        training, tuning = (
            Examples(features(e.observations), e.secrets) for e in (training, tuning)
        )
        predict = self.fit(len(target.law.pmf), training, tuning, random)
        return lambda observations: predict(features(observations))

    def fit(
        self, secrets: int, training: Examples, tuning: Examples, random: np.random.Generator
    ) -> Predictor:
        """A predictor of `secrets` possible secrets, from examples with numeric features."""
        counts = np.bincount(training.secrets, minlength=secrets)
        known = np.flatnonzero(counts)
        # The secrets that never occurred share about the mass of those that occurred once.
        unseen = (counts == 0) * ((counts == 1).sum() + 0.5) / max(secrets - len(known), 1)
        base = (counts + unseen) / (counts + unseen).sum()
        familiar = tuning[np.flatnonzero(counts[tuning.secrets])]
        if len(known) < 2 or not len(familiar):
            return lambda features: np.tile(base, (len(features), 1))

        def renumbered(examples: Examples) -> Examples:
            return Examples(examples.observations, np.searchsorted(known, examples.secrets))

        with warnings.catch_warnings():
            # Held-back examples judge a fit, not its optimiser or the number of its classes.
            warnings.simplefilter("ignore", ConvergenceWarning)
            warnings.filterwarnings("ignore", "The number of unique classes")
            seed = int(random.integers(2**31))
            models = self.candidates(renumbered(training), renumbered(familiar), seed)
            fits = [calibrated(partial(_widened, m, known, secrets), tuning, base) for m in models]
        return min(fits, key=lambda fit: fit.loss).predict


def classifier_learner(classifier: Any) -> Learner:
    """A learner from any scikit-learn classifier, which is cloned and never changed."""
    return Learner(partial(_fitted_clone, classifier))


def _fitted_clone(
    classifier: Any, training: Examples, tuning: Examples, seed: int
) -> Iterator[Any]:
    model = clone(classifier, safe=False)
    settings = model.get_params() if hasattr(model, "get_params") else {}
    for name, value in settings.items():
        if name.endswith("random_state") and value is None:
            model.set_params(**{name: seed})
    model.fit(training.observations, training.secrets)
    yield model


def _widened(model: Any, known: Indices, secrets: int, features: Floats) -> Floats:
    """The model's probabilities, in the columns of the secrets that it was trained on."""
    if hasattr(model, "predict_proba"):
        answer = model.predict_proba(features)
    elif hasattr(model, "decision_function"):
        margins = model.decision_function(features)
        answer = softmax(np.outer(margins, [-1, 1]) if margins.ndim == 1 else margins, axis=1)
    else:
        answer = np.eye(len(known))[model.predict(features)]
    probabilities = np.zeros((len(features), secrets))
    probabilities[:, known] = checked_probabilities(answer, len(features), len(known))
    return probabilities
