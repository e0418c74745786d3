"""Adversaries that know nothing but examples."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.special import softmax
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.utils import get_tags

from adversaries.calibration import calibrated
from adversaries.learning.features import Bins, observed_features
from adversaries.learning.units import Standardiser
from adversaries.protocol import Examples, Needs, Predictor, Target, checked_probabilities
from testbed.arrays import Floats, Indices


@dataclass(frozen=True)
class Learner:
    """Trains candidate classifiers, calibrates each, and keeps the best on the tuning examples."""

    candidates: Callable[[Examples, Examples, int], Iterator[Any]]
    fixed_width: bool = False  # whether its features on a log are the same whatever the log
    standardises: bool = True  # Trees can do without, on features that are our own.

    @property
    def needs(self) -> Needs:
        return Needs(whole_releases=not self.fixed_width)

    def prepare(
        self, target: Target, training: Examples, tuning: Examples, random: np.random.Generator
    ) -> Predictor:
        if (training.observations == training.observations[:1]).all():  # A silent mapping.
            return partial(_blind, target.law.prior)
        features = partial(observed_features, target)
        return self.learn(features, len(target.law.pmf), training, tuning, random)

    def learn(
        self,
        features: Callable[[Indices], Floats],
        secrets: int,
        training: Examples,
        tuning: Examples,
        random: np.random.Generator,
    ) -> Predictor:
        """`fit`, on the `features` of each observation."""
        training, tuning = (
            Examples(features(e.observations), e.secrets) for e in (training, tuning)
        )
        predict = self.fit(secrets, training, tuning, random)
        return lambda observations: predict(features(observations))

    def fit(
        self, secrets: int, training: Examples, tuning: Examples, random: np.random.Generator
    ) -> Predictor:
        """A predictor of `secrets` possible secrets, from examples with numeric features.

        No candidate sees a column's unit or offset, or a column that is constant in `training`.
        """
        base, features = blind_guess(training, secrets), training.observations
        scales = Standardiser.of(features) if self.standardises else None
        standard: Callable[[Floats], Floats] = scales or np.asarray
        varies = scales.scales if scales else (features != features[:1]).any()
        known = np.unique(training.secrets)
        familiar = np.flatnonzero(np.isin(tuning.secrets, known))
        if len(known) < 2 or not len(familiar) or not varies:
            return partial(_blind, base)
        training, tuning = (
            Examples(standard(e.observations), e.secrets) for e in (training, tuning)
        )

        def renumbered(examples: Examples) -> Examples:
            return Examples(examples.observations, np.searchsorted(known, examples.secrets))

        with warnings.catch_warnings():
            # Held-back examples judge a fit, not its optimiser or the number of its classes.
            warnings.simplefilter("ignore", ConvergenceWarning)
            warnings.filterwarnings("ignore", "The number of unique classes")
            seed = int(random.integers(2**31))
            models = self.candidates(renumbered(training), renumbered(tuning[familiar]), seed)
            fits = [calibrated(partial(_widened, m, known, secrets), tuning, base) for m in models]
        best = min(fits, key=lambda fit: fit.loss)
        return lambda features: best.predict(standard(features))


def blind_guess(training: Examples, secrets: int) -> Floats:
    """[secret]: its share in training. Those never seen share about the mass of those seen once."""
    counts = np.bincount(training.secrets, minlength=secrets)
    unseen = (counts == 0) * ((counts == 1).sum() + 0.5) / max((counts == 0).sum(), 1)
    shares: Floats = (counts + unseen) / (counts + unseen).sum()
    return shares


def _blind(guess: Floats, observations: Floats) -> Floats:
    return np.tile(guess, (len(observations), 1))


def classifier_learner(classifier: Any) -> Learner:
    """A learner from any scikit-learn classifier, which is cloned and never changed."""
    return Learner(partial(_fitted_clone, classifier), fixed_width=True)


def _fitted_clone(
    classifier: Any, training: Examples, tuning: Examples, seed: int
) -> Iterator[Any]:
    model = clone(classifier, safe=False)
    settings = model.get_params() if hasattr(model, "get_params") else {}
    for name, value in settings.items():
        if name.endswith("random_state") and value is None:
            model.set_params(**{name: seed})
    if _needs_counts(model):
        model = make_pipeline(Bins(), model)
    model.fit(training.observations, training.secrets)
    yield model


def _needs_counts(model: Any) -> bool:
    """Whether it refuses negative features, as the naive Bayes models of counts do."""
    first = model.steps[0][1] if isinstance(model, Pipeline) else model
    return isinstance(first, BaseEstimator) and get_tags(first).input_tags.positive_only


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
