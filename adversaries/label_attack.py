"""What a release of a log still shows of each private and each useful column.

It uses nothing of a mapping but its quantizer and what it releases.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, Self

import numpy as np

from adversaries.learning.label_guessers import LEARNERS, Confidence, Lesson
from adversaries.scoring import trial_bits, unseen_bits
from testbed.arrays import Floats, Indices
from testbed.inference.features import Sight
from testbed.inference.rhythms import SIDES, rhythms
from testbed.interrupts import interruptible
from testbed.laws.counting import Recording
from testbed.laws.information import entropy
from testbed.mappings.mapping import Mapping
from testbed.numerics.holdout import EVERY, PARTS
from testbed.numerics.intervals import (
    clustered_error,
    margin,
    replayed_error,
    share_interval,
)
from testbed.numerics.random_streams import random_stream
from testbed.simulation.replay import replay_often

_REPLAYS = 4
_TRAINING_WINDOWS, _SCORED_WINDOWS = 2500, 8000


class Label(NamedTuple):
    """A column to guess."""

    name: str
    role: Literal["private", "useful"]
    train: Indices  # [row]: its class
    test: Indices


class LabelScore(NamedTuple):
    """A row of the `labels` table, after its keys."""

    label: str
    role: str
    unit: str
    adversary: str
    units: int
    bits: float
    bits_low: float
    bits_high: float
    accuracy: float
    accuracy_low: float
    accuracy_high: float
    prior_accuracy: float


@dataclass(frozen=True, eq=False)
class _Windows:
    """Some windows of a log, as several releases show them. A window's class is its first row's."""

    log: Recording
    rows: Indices
    features: Floats  # [window, replay, feature]

    @classmethod
    def of(
        cls,
        log: Recording,
        mapping: Mapping,
        horizon: int,
        sides: Sequence[int],
        most: int,
        random: np.random.Generator,
    ) -> Self:
        rows = _thinned(log, log.window_starts(horizon), most, random)
        releases = list(replay_often(log, mapping, random, _REPLAYS))
        if all(np.array_equal(release.cells, releases[0].cells) for release in releases):
            releases = releases[:1]
        sights = (Sight(mapping, each, log.steps[rows], horizon, "whole") for each in releases)
        return cls(log, rows, np.stack([rhythms(sight, sides) for sight in sights], axis=1))

    @cached_property
    def recordings(self) -> Indices | None:
        """[window]: its recording, numbered without gaps."""
        if self.log.groups is None:
            return None
        return np.unique(self.log.row_groups[self.rows], return_inverse=True)[1]

    def constant(self, classes: Indices) -> bool:
        """Whether there are recordings, and `classes[row]` changes in none of them."""
        within = np.diff(self.log.row_groups) == 0
        return self.log.groups is not None and not np.diff(classes)[within].any()

    def draws(self, classes: Indices) -> int:
        """How many independent looks they give at `classes[row]`: recordings, or else spells."""
        if self.recordings is None:
            return int(np.count_nonzero(np.diff(classes[self.rows]))) + 1
        return int(self.recordings[-1]) + 1

    def folds(self, classes: Indices) -> Indices:
        """[window]: long parts from all over, or recordings that are dealt class by class."""
        if self.recordings is None or self.draws(classes) < EVERY:
            return np.arange(len(self.rows)) * PARTS // len(self.rows) % EVERY
        order = np.argsort(classes[self.rows[self._firsts]], kind="stable")
        return np.argsort(order)[self.recordings] % EVERY

    def by(self, unit: str, evidence: Floats, classes: Indices) -> tuple[Floats, Indices]:
        """Each unit's evidence and class. A recording has the mean evidence of its windows."""
        if unit == "window":
            return evidence, classes[self.rows]
        sizes = np.diff(self._firsts, append=len(self.rows))
        pooled = np.add.reduceat(evidence, self._firsts) / sizes[:, None, None]
        return pooled, classes[self.rows[self._firsts]]

    @property
    def _firsts(self) -> Indices:
        """[recording]: its first window."""
        assert self.recordings is not None
        return np.flatnonzero(np.diff(self.recordings, prepend=-1))


def attack_labels(
    train: Recording,
    test: Recording,
    mapping: Mapping,
    labels: Sequence[Label],
    horizon: int,
    seed: int,
) -> list[LabelScore]:
    """Learn each label from releases of `train`, and guess it from releases of `test`."""
    # In one long series, a span that is longer than a tuning part would tell the date.
    room = len(train) / PARTS if train.groups is None else np.inf
    sides = [0, *(side for side in SIDES if 2 * side <= room)]
    taught, scored = (
        _Windows.of(log, mapping, horizon, sides, most, random_stream(seed, "labels", purpose))
        for log, most, purpose in (
            (train, _TRAINING_WINDOWS, "training"),
            (test, _SCORED_WINDOWS, "scoring"),
        )
    )
    state = int(random_stream(seed, "labels", "learners").integers(2**31))
    with interruptible():
        return [score for label in labels for score in _guessed(label, taught, scored, state)]


def _thinned(log: Recording, rows: Indices, most: int, random: np.random.Generator) -> Indices:
    """About `most` of them at random, and one at least from each recording."""
    shuffled = random.permutation(rows)
    one_each = np.unique(log.row_groups[shuffled], return_index=True)[1]
    return np.union1d(shuffled[:most], shuffled[one_each])


def _guessed(label: Label, taught: _Windows, scored: _Windows, seed: int) -> Iterator[LabelScore]:
    count = int(max(label.train.max(), label.test.max())) + 1
    lesson = Lesson(taught.features, label.train[taught.rows], taught.folds(label.train))
    tuning = {name: lesson.tuning_evidence(name, count, seed) for name in LEARNERS}
    evidence: dict[str, Floats] = {}
    constant = taught.constant(label.train) and scored.constant(label.test)
    for unit in ["window", "recording"] if constant else ["window"]:
        fits = {
            name: Confidence.tuned(*taught.by(unit, found, label.train), taught.draws(label.train))
            for name, found in tuning.items()
        }
        best = min(fits, key=lambda name: fits[name].loss)
        if best not in evidence:
            evidence[best] = lesson.evidence(best, scored.features, count, seed)
        found, truth = scored.by(unit, evidence[best], label.test)
        # As in every attack on a log, the blind guess and the adversary know the held-back shares.
        prior = np.bincount(truth, minlength=count) / len(truth)
        chances = fits[best].posterior(found, prior)
        clusters = scored.recordings if unit == "window" else np.arange(len(truth))
        measures = _measures(chances, truth, prior, clusters, scored.draws(label.test))
        yield LabelScore(label.name, label.role, unit, best, len(truth), *measures)


def _measures(
    chances: Floats, truth: Indices, prior: Floats, clusters: Indices | None, draws: int
) -> tuple[float, ...]:
    """The bits and the accuracy of `chances[unit, replay, class]`, with their ends; and chance."""

    def error(samples: Floats) -> float:
        if clusters is None:
            return replayed_error(samples)
        return clustered_error(samples.mean(axis=1), clusters)

    bits = np.column_stack([trial_bits(each, truth, prior) for each in chances.swapaxes(0, 1)])
    right = (chances.argmax(axis=2) == truth[:, None]).astype(float)
    mean, accuracy = float(bits.mean()), float(right.mean())
    half = margin() * max(error(bits), unseen_bits(len(truth) if clusters is None else draws))
    ends = share_interval(accuracy, error(right), draws)
    high = max(min(mean + half, entropy(prior)), mean)
    return mean, mean - half, high, accuracy, *ends, float(prior.max())
