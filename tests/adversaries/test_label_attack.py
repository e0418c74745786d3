"""Guessing a log's private and useful columns: the features, the pooling and the intervals."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import binom, binomtest, entropy, sem, t

from adversaries.boosting import Boosting
from adversaries.label_attack import Label, attack_labels
from adversaries.learning import classifiers
from adversaries.log_attack import attack_log
from adversaries.log_target import LogTarget, tuning_rows
from testbed import Channel, Mapping
from testbed.inference.baum_welch import fit_latent_chains
from testbed.inference.features import Sight
from testbed.inference.rhythms import rhythms
from testbed.laws.counting import Recording, count_window_law
from testbed.model.quantizer import Axis, Quantizer
from testbed.numerics.intervals import clustered_error, margin, share_interval
from testbed.simulation.replay import Release

BIT = Quantizer((Axis(np.array([0.5]), np.array([0.0, 1.0])),))
IDENTITY = Mapping(BIT, (Channel.memoryless(np.eye(2)),), repeat_from=1)


def scores(bits, classes, grouped=True):
    """By unit, from `bits[recording, step]`. The first half of the recordings is for training."""
    logs, labels = [], []
    halves = np.split(np.broadcast_to(classes, bits.shape), 2)
    for own, known in zip(np.split(bits, 2), halves, strict=True):
        groups, stream = np.indices(own.shape)[0].ravel(), own.reshape(-1, 1).astype(float)
        rows = (stream, 0 * stream, groups * grouped, stream, np.arange(own.size))
        logs.append(Recording(*rows, groups=groups if grouped else None))
        labels.append(known.ravel())
    found = attack_labels(*logs, IDENTITY, [Label("who", "private", *labels)], 1, 0)
    return {score.unit: score for score in found}


def sight(cells, groups, steps, view="whole"):
    release = Release(cells[0] * 3 + cells[1], np.zeros(len(groups), bool), groups)
    mapping = SimpleNamespace(quantizer=SimpleNamespace(shape=(3, 3)))
    return Sight(mapping, release, np.array(steps), 1, view)


def test_the_features_are_numpys_statistics_of_the_span():
    cells = np.random.default_rng(0).integers(3, size=(2, 60))
    (found,) = rhythms(sight(cells, np.arange(60) // 30, [35]), [8])
    x, y = cells[:, 30:44]
    lagged = np.cov(x[:-2], x[2:], bias=True)[0, 1] / x.var()
    assert found[:3] == pytest.approx([x.mean(), x.std(), np.mean(x == 0)])
    assert found[[7, -4]] == pytest.approx([lagged, np.corrcoef(x, y)[0, 1]], abs=1e-6)


@pytest.mark.parametrize(
    ("view", "seen"), [("whole", slice(30, 60)), ("past", slice(30, 41)), ("window", slice(40, 41))]
)
def test_no_feature_looks_beyond_its_recording_or_its_view(view, seen):
    cells, others = np.random.default_rng(0).integers(3, size=(2, 2, 90))
    others[:, seen] = cells[:, seen]
    first, second = (rhythms(sight(c, np.arange(90) // 30, [40], view)) for c in (cells, others))
    assert np.array_equal(first, second)


def test_a_rhythm_is_named_though_every_level_is_as_common():
    classes = np.arange(40)[:, None] % 2
    steps = np.arange(24) + np.random.default_rng(0).integers(12, size=(40, 1))
    found = scores(steps // (2 + classes) % 2, classes)["recording"]
    assert (found.units, found.accuracy, found.prior_accuracy) == (20, 1, 0.5)
    assert found.accuracy_low == pytest.approx(binomtest(20, 20).proportion_ci(method="wilson").low)
    assert 0.9 < found.bits < 1


def test_pooled_evidence_comes_near_the_information_in_a_whole_recording():
    classes = np.arange(400)[:, None] % 2
    bits = np.random.default_rng(0).random((400, 12)) < 0.35 + 0.3 * classes
    laws = binom.pmf(np.arange(13), 12, np.array([[0.35], [0.65]]))
    found = scores(bits, classes)["recording"]
    assert 0 < found.bits_low < entropy(laws.mean(axis=0), base=2) - entropy(laws[0], base=2)
    assert found.accuracy_low < laws.max(axis=0).sum() / 2 < found.accuracy_high


@pytest.mark.parametrize("seed", range(3))
def test_labels_that_are_shuffled_among_distinct_recordings_give_chance(seed):
    random = np.random.default_rng(seed)
    bits = random.random((60, 15)) < random.random((60, 1))
    classes = np.concatenate([random.permutation(30) % 3 for _ in range(2)])[:, None]
    for found in scores(bits, classes).values():
        assert found.bits_low < 0 < found.bits_high
        assert found.accuracy_low < 1 / 3 < found.accuracy_high
        assert found.accuracy_high - found.accuracy_low > 0.15  # Of 30 draws, and not of 450.


@pytest.mark.parametrize("grouped", [True, False])
def test_a_label_that_changes_has_only_windows(grouped):
    classes = np.random.default_rng(0).integers(2, size=(10, 80))
    (found,) = scores(classes, classes, grouped).values()
    assert (found.unit, found.units, found.accuracy) == ("window", 400, 1)


def test_equal_clusters_have_students_interval_of_their_means():
    samples = np.random.default_rng(0).normal(size=(7, 5))
    error = clustered_error(samples.ravel(), np.arange(35) // 5)
    assert margin() * error == pytest.approx(t.ppf(0.975, 6) * sem(samples.mean(axis=1)))


def test_independent_trials_have_wilsons_interval():
    ends = share_interval(0.3, np.sqrt(0.3 * 0.7 / 40), 5)
    assert ends == pytest.approx(tuple(binomtest(12, 40).proportion_ci(method="wilson")))


def test_boosting_finds_a_rhythm_in_a_log_of_recordings():
    groups, step = np.divmod(np.arange(20 * 48), 48)
    secrets = (groups % 2)[:, None].astype(float)
    stream = (step // (2 + groups % 2) % 2)[:, None].astype(float)
    log = Recording(stream, secrets, groups, stream, np.arange(len(step)), groups=groups)
    train, test = log.of_recordings(groups < 14), log.of_recordings(groups >= 14)
    law = count_window_law(train, BIT, BIT, 1)
    chains = fit_latent_chains(train, BIT, BIT, tuning_rows(train, 1), 0)
    target = LogTarget(None, IDENTITY, law, 1, len(train), "window", train, BIT, chains)
    boosting = Boosting(classifiers.boosting)
    assert attack_log(boosting, target, test, 300, 0).bits < 0.01
    assert attack_log(boosting, replace(target, view="past"), test, 300, 0).bits > 0.5


def test_a_near_miss_proves_no_more_than_a_perfect_score():
    assert share_interval(0.9995, 0.0005, 20)[0] == pytest.approx(share_interval(1, 0, 20)[0])
