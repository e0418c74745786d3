"""Units, overloads, copies and columns: what must not move a learner's score, and what is said."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from examples import log_scenario, recording, scalar_system
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.naive_bayes import CategoricalNB, GaussianNB, MultinomialNB
from sklearn.neighbors import KNeighborsClassifier

import scenarios
from adversaries import Examples, Target, attack_stream
from adversaries.learning.learners import classifier_learner
from adversaries.registry import LEARNERS
from scenarios.recordings.copies import copied_rows
from testbed import InputError, identity, make_problem, read_results
from testbed.mappings.mapping import Channel, Mapping

EVERY_LEARNER = LEARNERS | {"own": classifier_learner(KNeighborsClassifier(15))}


def sample(rows, seed, columns=1, share=0.5):
    """x0 is a unit normal about twice the secret, and the other columns are noise."""
    random = np.random.default_rng(seed)
    secret = (random.random(rows) < share).astype(int)
    table = pd.DataFrame(random.normal(size=(rows, columns))).add_prefix("x")
    return table.assign(x0=table["x0"] + 2 * secret, secret=secret).round(3)


def true_bits(test):
    """What the exact posterior scores on these very rows."""
    share, secret = test["secret"].mean(), test["secret"]
    one = expit(2 * test["x0"] - 2 + np.log(share / (1 - share)))
    return np.log2(np.where(secret, one / share, (1 - one) / (1 - share))).mean()


def learned_bits(name, features, secrets):
    """Trained on the first half of the rows, and scored on the last quarter."""
    examples, half, last = Examples(features, secrets), len(secrets) // 2, len(secrets) * 3 // 4
    random = np.random.default_rng(0)
    predict = EVERY_LEARNER[name].fit(2, examples[:half], examples[half:last], random)
    return (
        1 + np.log2(predict(features[last:])[np.arange(len(secrets) - last), secrets[last:]]).mean()
    )


@pytest.fixture
def attack(command):
    def run(train, test, *flags):
        train.to_csv("train.csv", index=False)
        test.to_csv("test.csv", index=False)
        files = ["--train", "train.csv", "--test", "test.csv", "--secret", "secret", "--out", "out"]
        done = command("attack", *files, "--adversary", "logistic", "--jobs", 1, *flags)
        done.bits = None if done.returncode else read_results("out").attacks["bits"].item()
        return done

    return run


@pytest.mark.parametrize("name", EVERY_LEARNER)
@settings(max_examples=5)
@given(
    powers=st.tuples(*[st.integers(-290, 290)] * 2),
    signs=st.tuples(*[st.sampled_from([-1, 1])] * 2),
    offsets=st.tuples(*[st.floats(-1e9, 1e9)] * 2),
    constant=st.floats(-1e300, 1e300, allow_subnormal=False),
    later=st.floats(allow_nan=False, allow_infinity=False),
    place=st.integers(0, 2),
)
def test_no_score_depends_on_a_unit_an_offset_or_a_constant_column(
    name, powers, signs, offsets, constant, later, place
):
    random = np.random.default_rng(1)
    secrets = random.integers(2, size=400)
    plain = random.normal(size=(400, 2)) + np.outer(secrets, [2, 0])
    idle = np.where(np.arange(400) < 200, constant * (1 + 2.0**-52 * secrets), later)
    changed = np.insert((plain + offsets) * signs * 10.0 ** np.array(powers), place, idle, axis=1)
    expected = learned_bits(name, plain, secrets)
    assert expected > 0.2
    assert learned_bits(name, changed, secrets) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("name", EVERY_LEARNER)
@pytest.mark.parametrize("rows", [[3], [900], [3, 600, 900]], ids=["training", "scoring", "all"])
def test_an_overload_costs_no_more_than_its_own_rows(name, rows):
    table = sample(1000, 1)
    features, secrets = table[["x0"]].to_numpy() / 1000, table["secret"].to_numpy()
    expected = learned_bits(name, features, secrets)
    features[rows, 0] = [9.9e37, -1.7e308, 1.7e308][: len(rows)]
    assert learned_bits(name, features, secrets) == pytest.approx(expected, abs=0.05)


def test_an_overload_is_named_by_its_row_and_column(attack):
    test = sample(400, 2)
    test.loc[40, "x0"] = 9.9e37
    done = attack(sample(400, 1), test)
    assert "test.csv: row 42, column 'x0': 9.9e+37 is far from" in done.stderr
    assert done.bits == pytest.approx(true_bits(sample(400, 2)), abs=0.06)


@pytest.mark.parametrize("classifier", [GaussianNB(), LinearDiscriminantAnalysis()], ids=type)
def test_a_classifier_scores_nothing_against_a_silent_mapping(classifier):
    problem = make_problem(scalar_system(), 3, 2)
    size = problem.quantizer.size
    silent = Mapping(problem.quantizer, (Channel.memoryless(np.eye(size)[[0] * size]),), 1)
    target = Target(scalar_system(), silent, problem.laws[1], 1, 3, "whole")
    assert attack_stream(classifier, target, 300, 1).bits == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("classifier", [CategoricalNB(), MultinomialNB()], ids=type)
def test_a_classifier_of_counts_is_given_no_negative_feature(classifier):
    problem = make_problem(scalar_system(), 3, 2)
    target = Target(scalar_system(), identity(problem).mapping, problem.laws[1], 1, 3, "window")
    assert -0.02 < attack_stream(classifier, target, 2000, 1).bits < problem.laws[1].raw_bits + 0.05


@pytest.mark.parametrize("copies", [25, 400])
@pytest.mark.parametrize(
    "saved",
    [
        lambda rows: rows,
        lambda rows: rows.round(1),
        lambda rows: rows.astype(np.float32).astype(float),
        lambda rows: np.trunc(rows * 100) / 100,
    ],
    ids=["exact", "rounded", "single", "cut"],
)
def test_shuffled_copies_are_counted_however_they_were_saved(saved, copies):
    train = sample(800, 1, columns=6)
    test = pd.concat([train.sample(copies, random_state=0), sample(800 - copies, 2, columns=6)])
    test = saved(test.sample(frac=1, random_state=0))
    assert copied_rows(train.to_numpy(), test.to_numpy(), None) == pytest.approx(copies, rel=0.1)


@pytest.mark.parametrize("columns", [1, 2, 6])
@pytest.mark.parametrize("decimals", [-1, 0, 1, 3])
def test_rows_that_repeat_by_nature_are_no_copies(columns, decimals):
    for seed in range(5):
        rows = sample(1200, seed, columns).round(decimals).assign(s=sample(1200, seed)["secret"])
        for split in (100, 600, 1100):
            assert copied_rows(rows[:split].to_numpy(), rows[split:].to_numpy(), None) == 0


def test_a_shuffled_table_of_common_rows_is_a_copy_and_a_balanced_experiment_is_not():
    random, train = np.random.default_rng(0), sample(600, 1).to_numpy()
    assert copied_rows(train, random.permutation(train).round(1), None) == 600
    balanced = np.tile(np.arange(20.0), (2, 10)).T
    assert copied_rows(random.permutation(balanced), random.permutation(balanced), None) == 0


def test_copies_that_were_numbered_anew_are_refused_with_their_count(attack):
    train = sample(200, 1, columns=3)
    test = pd.concat([sample(100, 2, columns=3), train[150:50:-1]])
    done = attack(train.assign(row=range(200)), test.assign(row=range(200, 400)))
    assert done.returncode == 2
    assert "train.csv and test.csv: train and test share 100 rows" in done.stderr


def test_a_stretch_of_an_undated_training_log_is_found_in_the_test_log(tmp_path):
    train, other = (recording(3000, seed).drop(columns="time") for seed in (1, 2))
    assert len(scenarios.load(log_scenario(tmp_path, train, other)).source.logs.test) == 3000
    test = pd.concat([other[:500], train[1000:1600], other[500:900]])
    with pytest.raises(InputError, match=r"share (59|60)\d rows"):
        scenarios.load(log_scenario(tmp_path, train, test))


def test_a_duration_is_an_observation_and_a_time_is_named_as_left_out(attack):
    train, test = sample(400, 1), sample(400, 2)
    plain = attack(train, test)
    assert "Columns used: x0\nColumns left out: none" in plain.stdout
    assert plain.bits == pytest.approx(true_bits(test), abs=0.05)

    duration = attack(*(each.rename(columns={"x0": "time_ms"}) for each in (train, test)))
    assert "Columns used: time_ms\n" in duration.stdout
    assert duration.bits == plain.bits

    timed = attack(*(each.assign(time_ms=np.arange(400) * 20) for each in (train, test)))
    assert "Columns used: x0\nColumns left out: time_ms (the time)" in timed.stdout
    assert "Left out: time_ms (the time)" in Path("out/report.html").read_text("utf-8")


@pytest.mark.parametrize("order", [["Date", "Time", "x0"], ["Time", "x0", "Date"]])
def test_a_date_and_a_time_of_day_are_one_time(attack, order):
    times = pd.date_range("2024-03-01", periods=800, freq="7min")
    table = sample(800, 1).assign(Date=times.strftime("%d/%m/%Y"), Time=times.strftime("%X"))
    table = table[[*order, "secret"]]
    done = attack(table[:400], table[400:])
    assert "Columns used: x0\n" in done.stdout
    assert done.stdout.count("(the time)") == 2
    assert done.bits == pytest.approx(true_bits(table[400:]), abs=0.05)


def test_a_row_number_and_a_constant_are_warned_of(attack):
    table = sample(400, 1).assign(id=np.random.default_rng(0).permutation(400), supply=14.62)
    warnings = attack(table[:200], table[200:]).stderr
    assert "column 'id' looks like a row number" in warnings
    assert "column 'supply' is constant" in warnings
    assert "x0" not in warnings


def test_a_shift_in_the_shares_is_said_and_neither_fails_a_learner_nor_passes_for_leakage(attack):
    train, test = sample(2000, 1, columns=2, share=0.9), sample(2000, 2, columns=2, share=0.1)
    done = attack(train, test)
    assert "the classes' shares differ between the files" in done.stderr
    assert "failed" not in done.stdout
    assert done.bits == pytest.approx(true_bits(test), abs=0.04)
    assert attack(train, test, "--observe", "x1").bits == pytest.approx(0, abs=0.005)


def attacked(tmp_path, train, test, *learners):
    return scenarios.attack(train, test, "secret", tmp_path / "out", adversaries=learners, jobs=1)


@pytest.mark.parametrize("form", ["alone", "sorted", "one a day", "many a day", "before the time"])
def test_a_duration_that_is_written_like_a_time_of_day_is_observed(tmp_path, form):
    def written(table):
        clock = pd.to_datetime(3600 + 100 * table["x0"], unit="s").dt.strftime("%H:%M:%S.%f")
        times = pd.date_range("2024", periods=len(table), freq="1D" if "one" in form else "17min")
        table = table.assign(x0=clock)
        if form in {"alone", "sorted"}:
            return table.sort_values("x0") if form == "sorted" else table
        table.insert(0, "day", times.date)
        return table.assign(clock=times.time) if form == "before the time" else table

    train, test = sample(1500, 1), sample(1000, 2)
    results = attacked(tmp_path, written(train), written(test), "logistic")
    assert results.attacks["bits"][0] == pytest.approx(true_bits(test), abs=0.02)
    assert results.manifest["scenarios"][0]["table"]["observations"] == ["x0"]


@pytest.mark.parametrize("in_training", [0, 6])
def test_a_class_that_training_hardly_has_leaves_the_others_scores_alone(tmp_path, in_training):
    def with_third(table, rows):
        """Its observations are like anyone's, so they say nothing of it."""
        return table.assign(secret=np.where(table.index % 97 < rows, 2, table["secret"]))

    train, test = sample(2000, 1), with_third(sample(1500, 2), 10)
    train.loc[np.arange(in_training) * 310 + 130, "secret"] = 2
    results = attacked(tmp_path, train, test, "logistic", "knn")
    known = test[test["secret"] < 2]
    expected = true_bits(known) * len(known) / len(test)
    assert results.attacks["bits"].tolist() == pytest.approx([expected] * 2, abs=0.04)
    assert "'2' is 0." in results.manifest["scenarios"][0]["warnings"][-1]
