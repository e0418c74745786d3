"""The scikit-learn models behind the built-in learners.

Each function yields fitted candidates, from which the tuning examples pick one. Secrets are
numbered from 0 without gaps, and every secret in `tuning` occurs in `training`.
"""

from collections.abc import Iterator
from copy import deepcopy
from typing import Any

import numpy as np
from sklearn.ensemble import ExtraTreesClassifier, HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline

from adversaries.learning.features import Indicators, Relevance
from adversaries.protocol import Examples

_MOST_TREES = 2400
_MOST_EPOCHS = 200
_PATIENCE = 3
_FOREST_TREES, _EXAMPLES_PER_TREE = 60, 2500


def logistic(training: Examples, tuning: Examples, seed: int) -> Iterator[Any]:
    """Multinomial logistic regression."""
    model = make_pipeline(Indicators(), LogisticRegression(C=0.2, tol=5e-4, max_iter=200))
    yield model.fit(training.observations, training.secrets)


def boosting(training: Examples, tuning: Examples, seed: int) -> Iterator[Any]:
    """Gradient-boosted trees, stopped when the tuning loss no longer falls."""
    yield _trees(
        training,
        tuning,
        seed,
        learning_rate=0.15,
        min_samples_leaf=40,
        n_iter_no_change=_PATIENCE + 2,
    )


def slow_boosting(spell: float, training: Examples, tuning: Examples, seed: int) -> Iterator[Any]:
    """The same for a series in which a `spell` of so many examples are much alike.

    No leaf rests on one spell alone, and each split sees only some of the many similar features.
    """
    leaf = max(min(2 * spell, len(training) / 50), min(40, len(training) / 10), 1)
    yield _trees(
        training,
        tuning,
        seed,
        learning_rate=0.1,
        min_samples_leaf=int(leaf),
        n_iter_no_change=20,
        max_features=0.3,
        max_bins=63,
    )


def _trees(training: Examples, tuning: Examples, seed: int, **settings: float) -> Any:
    model = HistGradientBoostingClassifier(
        max_iter=max(_MOST_TREES // int(training.secrets.max() + 1), 5),
        max_leaf_nodes=12,
        l2_regularization=10.0,
        early_stopping=True,
        random_state=seed,
        **settings,
    )
    return model.fit(
        training.observations, training.secrets, X_val=tuning.observations, y_val=tuning.secrets
    )


def random_trees(examples: int, seed: int) -> Any:
    """Extremely randomised trees, not yet fitted. Of many `examples`, each tree sees a sample."""
    sample = _EXAMPLES_PER_TREE if examples > 2 * _EXAMPLES_PER_TREE else None
    return ExtraTreesClassifier(
        _FOREST_TREES,
        min_samples_leaf=3,
        bootstrap=bool(sample),
        max_samples=sample,
        random_state=seed,
    )


def forest(training: Examples, tuning: Examples, seed: int) -> Iterator[Any]:
    """The `random_trees`."""
    yield random_trees(len(training), seed).fit(training.observations, training.secrets)


def mlp(training: Examples, tuning: Examples, seed: int) -> Iterator[Any]:
    """A network with one hidden layer, at the epoch of least tuning loss."""
    indicators = Indicators().fit(training.observations)
    features, held_back = map(indicators.transform, (training.observations, tuning.observations))
    secrets = np.arange(training.secrets.max() + 1)
    network = MLPClassifier(
        (64,),
        batch_size=int(np.clip(len(training) // 50, min(len(training), 32), 1024)),
        learning_rate_init=3e-3,
        alpha=1e-2,
        random_state=np.random.RandomState(seed),
    )
    best, least, waited = network, np.inf, 0
    for _ in range(_MOST_EPOCHS):
        network.partial_fit(features, training.secrets, classes=secrets)
        right = network.predict_proba(held_back)[np.arange(len(tuning)), tuning.secrets]
        loss = -np.log(right + 1e-9).mean()
        waited = 0 if loss < least - 3e-4 else waited + 1
        if loss < least:
            best, least = deepcopy(network), loss
        if waited >= _PATIENCE:
            break
    yield make_pipeline(indicators, best)


def knn(training: Examples, tuning: Examples, seed: int) -> Iterator[Any]:
    """Nearest neighbours, in three numbers around the root of the number of examples."""
    for share in (1 / 4, 1, 2):
        neighbours = int(np.clip(share * len(training) ** 0.5, 1, len(training)))
        model = make_pipeline(Relevance(), KNeighborsClassifier(neighbours))
        yield model.fit(training.observations, training.secrets)
