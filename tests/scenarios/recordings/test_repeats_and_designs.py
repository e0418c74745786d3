"""Repeats, balanced experiments and sorted tables: which are copies, and what they score."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from adversaries import Examples
from adversaries.learning.units import Standardiser
from adversaries.registry import LEARNERS
from adversaries.table_attack import attack_table
from scenarios.recordings.attacked import as_they_stand
from scenarios.recordings.copies import copied_rows, doubtful_rows
from testbed.io.reading import read_table


@pytest.fixture
def random():
    return np.random.default_rng(0)


def sample(random, rows, columns=3):
    """The secret, a unit normal about twice the secret, and noise."""
    secret, readings = random.integers(2, size=rows), random.normal(size=(rows, columns))
    readings[:, 0] += 2 * secret
    return np.column_stack([secret, readings])


def copies(train, test):
    return copied_rows(train, test, None, secret=0)


REPEATS = {
    "once": lambda rows, random: rows,
    "held": lambda rows, random: rows.repeat(6, axis=0),
    "held unevenly": lambda rows, random: rows.repeat(random.integers(1, 12, len(rows)), axis=0),
    "shuffled": lambda rows, random: random.permutation(rows.repeat(6, axis=0)),
}


@pytest.mark.parametrize("in_test", REPEATS)
@pytest.mark.parametrize("in_train", REPEATS)
@pytest.mark.parametrize(("columns", "decimals"), [(1, 15), (3, 15), (3, 2)])
def test_repeats_within_a_table_hide_no_copy(random, in_train, in_test, columns, decimals):
    rows, others = (sample(random, size, columns).round(decimals) for size in (600, 300))
    train = REPEATS[in_train](rows, random)
    test = REPEATS[in_test](random.permutation(rows)[:300], random)
    if in_train == in_test == "shuffled":  # As a source with 600 possible rows would give.
        assert doubtful_rows(train, test) == len(test)
    else:
        assert copies(train, test) == len(test)
    honest = REPEATS[in_test](others, random)
    assert copies(train, honest) == doubtful_rows(train, honest) == 0


def test_a_new_id_or_run_number_hides_no_copy(random):
    rows = sample(random, 600, 1)
    train, test, honest = (
        np.column_stack([each, random.integers(10**6, size=600), np.full(600, run)])
        for run, each in enumerate([rows, random.permutation(rows), sample(random, 600, 1)])
    )
    assert copies(train, test) == 600
    assert copies(train, honest) == 0


@pytest.mark.parametrize("counts", [(4, 1), (1, 4), (1, 1), (2, 2), (3, 3), (8, 2)])
@pytest.mark.parametrize("noise", [0, 0.4, 1])
@pytest.mark.parametrize("lost", [0, 5])
def test_a_balanced_experiment_is_no_copy(random, counts, noise, lost):
    def measured(each):
        secret = random.permutation(np.arange(256).repeat(each))[lost:]
        weight = np.array([int(byte).bit_count() for byte in secret])
        return np.column_stack([secret, (weight + noise * random.normal(size=len(secret))).round()])

    for _ in range(5):
        train, test = map(measured, counts)
        assert copies(train, test) == doubtful_rows(train, test) == 0


@pytest.mark.parametrize("each", [1, 4])
def test_a_shuffled_copy_of_a_balanced_experiment_is_one(random, each):
    train = np.column_stack([np.arange(256).repeat(each), random.normal(size=256 * each)])
    assert copies(train, random.permutation(train)) == len(train)


@pytest.mark.parametrize("levels", [8, 64, 500])
@pytest.mark.parametrize("order", ["drawn", "sorted"])
def test_levels_with_many_digits_repeat_by_nature(random, levels, order):
    codebook = sample(random, levels, 1)
    for sizes in [(2000, 100), (100, 2000), (2000, 2000)]:
        tables = [codebook[random.integers(levels, size=size)] for size in sizes]
        if order == "sorted":
            tables = [each[np.lexsort(each.T[::-1])] for each in tables]
        assert copies(*tables) == 0


@pytest.mark.parametrize("period", [2, 7])
def test_a_cycle_is_doubted_and_the_same_table_twice_is_refused(period):
    train = np.column_stack([np.arange(400.0) % period] * 2)
    assert copies(train, train[:100]) == copies(train[:300], train) == 0
    assert doubtful_rows(train, train[:100]) == 100
    assert copies(train, train) == 400


@pytest.mark.parametrize(
    ("values", "observed", "warned"),
    [
        (lambda secret, random: 10 + 5 * secret, True, True),
        (lambda secret, random: np.sort(random.normal(100, 10, 600)), True, True),
        (lambda secret, random: np.sort(random.uniform(10, 20, 600)), False, True),
        (lambda secret, random: random.normal(2e9, 1e8, 600), True, False),
        (lambda secret, random: random.normal(2e12, 1e11, 600), False, True),
        (lambda secret, random: 20 * np.arange(600), False, False),
    ],
    ids=["grouped", "sorted", "sorted and flat", "like epoch seconds", "like dates", "clock"],
)
def test_a_duration_in_order_is_never_dropped_in_silence(
    tmp_path, random, values, observed, warned
):
    paths, secret = [tmp_path / "train.csv", tmp_path / "test.csv"], np.arange(600) // 300
    for path in paths:
        table = pd.DataFrame({"secret": secret, "time_ms": values(secret, random), "z": 1})
        table.to_csv(path, index=False)
    read = as_they_stand(list(map(read_table, paths)), "secret", ())
    assert ("time_ms" in read.columns.observed, bool(read.warnings)) == (observed, warned)


@pytest.mark.parametrize("offset", [1.7e15, -1.7e15, 2.0**53 - 100])
@pytest.mark.parametrize("values", [5, 40])
def test_whole_numbers_keep_their_differences_at_any_exact_offset(random, offset, values):
    plain = random.integers(values, size=(201, 1)).astype(float)
    moved = plain + offset
    assert Standardiser.of(moved)(moved) == pytest.approx(Standardiser.of(plain)(plain), abs=1e-9)


@pytest.mark.parametrize("name", ["knn", "boosting"])
@pytest.mark.parametrize("repeats", ["held", "held unevenly", "shuffled"])
def test_repeated_training_rows_score_about_what_they_do_once(random, name, repeats):
    rows, test = sample(random, 600), sample(random, 600)
    one = expit(2 * test[:, 1] - 2)
    truth = 1 + np.log2(np.where(test[:, 0], one, 1 - one)).mean()

    def bits(train):
        examples = (Examples(each[:, 1:], each[:, 0].astype(int)) for each in (train, test))
        return attack_table(LEARNERS[name], *examples, 2, False, 0).bits

    assert bits(rows) - 0.1 < bits(REPEATS[repeats](rows, random)) < truth + 0.03


def test_a_season_that_passes_through_the_readings_of_an_earlier_one_is_no_copy():
    spring = np.column_stack([np.arange(2000) // 500 % 2, np.linspace(5, 25, 2000).round(2)])
    autumn, times = spring[:0:-1], 1.7e9 + 60 * np.arange(3999.0)
    assert copied_rows(spring, autumn, None) == len(autumn)
    assert copied_rows(spring, autumn, np.split(times, [2000])) == 0
    assert copied_rows(spring, spring, [times[:2000], times[:2000] + 1e6]) == len(spring)
