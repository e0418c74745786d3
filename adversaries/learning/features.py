"""What the learners see of a released stream, and how each kind of model is shown it."""

from typing import Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin

from adversaries.log_target import LogTarget
from adversaries.protocol import Target
from testbed.arrays import Floats, Indices
from testbed.inference.features import NEAR, span_means
from testbed.simulation.replay import Release

_MOST_BINS = 16


def observed_features(target: Target, observations: Indices) -> Floats:
    """[trial, feature], from a plant's runs or a log's replays."""
    if isinstance(target, LogTarget):
        return target.read(_span_means, observations)
    return stream_features(target, observations)


def stream_features(target: Target, observations: Indices) -> Floats:
    """[trial, feature]: the levels near the window, and their means over spans that double.

    So the number of features grows only with the logarithm of the run's length.
    """
    steps, window = np.array(target.seen), target.window
    offset = steps - np.clip(steps, window.start - NEAR, window[-1] + NEAR)
    span = np.sign(offset) * np.floor(np.log2(np.abs(offset) + 1))
    group = np.where(offset == 0, steps, np.where(offset < 0, 0, steps[-1]) + span)
    members = group == np.unique(group)[:, None]
    averages = members / members.sum(axis=1, keepdims=True)
    return np.hstack(
        [each[observations] @ averages.T for each in target.mapping.quantizer.levels.T]
    )


def _span_means(log: LogTarget, release: Release, steps: Indices) -> Floats:
    return span_means(log.sight(release, steps), len(log.train))


class Indicators(TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Each feature standardised, and beside it a 0 or 1 for each of its values or quantile bins.

    Noise that wraps around the alphabet is far from linear in the level, and this lets a linear
    model follow it.
    """

    def fit(self, features: Floats, secrets: Indices | None = None) -> Self:
        self.mean_, deviations = features.mean(axis=0), features.std(axis=0)
        self.scale_ = np.where(deviations > 0, deviations, 1)
        self.edges_ = [_edges(column) for column in features.T]
        return self

    def transform(self, features: Floats) -> Floats:
        columns = [(features - self.mean_) / self.scale_ / 2]
        for column, edges in zip(features.T, self.edges_, strict=True):
            columns.append(np.eye(len(edges) + 1, dtype=np.float32)[np.searchsorted(edges, column)])
        return np.hstack(columns, dtype=np.float32)


def _edges(column: Floats) -> Floats:
    values = np.unique(column)
    if len(values) <= _MOST_BINS:
        return (values[:-1] + values[1:]) / 2
    return np.unique(np.quantile(column, np.arange(1, 8) / 8))


class Bins(TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Each feature as the number of its value or quantile bin, from 0."""

    def fit(self, features: Floats, secrets: Indices | None = None) -> Self:
        self.edges_ = [_edges(column) for column in features.T]
        return self

    def transform(self, features: Floats) -> Indices:
        return np.column_stack(list(map(np.searchsorted, self.edges_, features.T)))


class Relevance(TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Each feature standardised, then scaled by the share of its spread that the secret explains.

    Without it, the many steps that say little would decide who counts as a neighbour.
    """

    def fit(self, features: Floats, secrets: Indices) -> Self:
        centred = features - features.mean(axis=0)
        sums = np.array([np.bincount(secrets, column) for column in centred.T])
        between = (sums**2 / np.maximum(np.bincount(secrets), 1)).sum(axis=1)
        total = (centred**2).sum(axis=0)
        total[total == 0] = np.inf
        self.scale_: Floats = np.sqrt((between / total + 1e-3) / total * len(secrets))
        return self

    def transform(self, features: Floats) -> Floats:
        return features * self.scale_
