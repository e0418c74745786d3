"""Counts, steps and tables that the public functions of the library cannot use as they are."""

from math import inf, log2, nan

import numpy as np
import pytest
from hypothesis import given, settings

import adversaries
import testbed
from testbed import InputError, strategies

MATRICES = {"A": -0.5, "C": 1, "private": 1, "process_covariance": 1, "sensor_covariance": 1}
MATRICES |= {"initial_mean": 0, "initial_covariance": 1}
PLANT = testbed.make_plant(**MATRICES)
SIGN = testbed.Quantizer((testbed.make_axis([0], [-1, 1]),))
SYSTEM = testbed.System(PLANT, SIGN, SIGN)
MAPPING = testbed.Mapping(SIGN, (testbed.Channel.memoryless(np.eye(2)),) * 2)


@pytest.fixture(scope="module")
def law():
    return testbed.integrate_window(SYSTEM, 1, 1)


@pytest.mark.parametrize("length", [-1, 0, nan, inf, "1"])
def test_a_sample_time_must_be_finite_and_above_zero(length):
    with pytest.raises(InputError, match=r"sample_time is .* above 0"):
        testbed.make_plant(**MATRICES, sample_time=length)


@pytest.mark.parametrize("bad", [0, -1, 1.5])
def test_a_count_or_a_step_must_be_a_whole_number_from_one(law, bad):
    target = adversaries.Target(SYSTEM, MAPPING, law, 1, 2, "window")
    for name, call in [
        ("step", lambda: MAPPING.channel(bad)),
        ("step", lambda: PLANT.drive(bad)),
        ("steps", lambda: MAPPING.covers(bad - 1)),
        ("start", lambda: testbed.deploy(MAPPING, law, bad)),
        ("start", lambda: testbed.integrate_window(SYSTEM, bad, 1)),
        ("steps", lambda: testbed.make_problem(SYSTEM, bad, 1)),
        ("horizon", lambda: testbed.make_problem(SYSTEM, 2, bad)),
        ("horizon", lambda: testbed.observer_sensitivity(PLANT, np.eye(1), bad)),
        ("steps", lambda: next(testbed.simulate(SYSTEM, MAPPING, bad, 1, 0))),
        ("trials", lambda: next(testbed.simulate(SYSTEM, MAPPING, 1, bad, 0))),
        ("trials", lambda: adversaries.attack_stream(adversaries.Bayes(), target, bad, 0)),
        ("trials", lambda: adversaries.certify(SYSTEM, MAPPING, 2, 1, trials=bad)),
    ]:
        with pytest.raises(InputError, match=name):
            call()


@pytest.mark.parametrize("start", [3, 99])
def test_a_window_past_the_mappings_end_is_refused(law, start):
    with pytest.raises(InputError, match=f"has 2 steps, so no step {start}"):
        testbed.deploy(MAPPING, law, start)


def test_a_table_of_counts_has_the_information_of_its_frequencies():
    expected = 1 + 0.1 * log2(0.1) + 0.9 * log2(0.9)
    assert testbed.mutual_information(np.array([[45, 5], [5, 45]])) == pytest.approx(expected)


@pytest.mark.parametrize("table", [[[0, 0]], [[2, -1], [1, 1]], [[nan, 1]], [[inf, 1]], [0.5, 0.5]])
def test_a_table_that_is_no_law_is_refused(table):
    with pytest.raises(InputError, match="joint"):
        testbed.mutual_information(np.array(table))


def test_drawing_a_case_does_not_warn_of_its_coarse_laws(monkeypatch, caplog):
    monkeypatch.setattr(testbed.WindowLaw, "doubt", "its leakage is known only to within 1.")

    @settings(max_examples=1, database=None, deadline=None)
    @given(strategies.cases())
    def draw(case):
        assert case.problem.laws[1].doubt

    draw()
    assert not caplog.text
    testbed.integrate_window(SYSTEM, 1, 1)
    assert "known only to within" in caplog.text
