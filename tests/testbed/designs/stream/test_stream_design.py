"""What a stream design promises, judged on fresh trials or on exact laws of a whole run."""

from dataclasses import replace
from math import inf

import numpy as np
import plain
import pytest
from examples import grid, scalar_system
from hypothesis import given, settings
from scipy.optimize import minimize

from testbed import (
    Baseline,
    Causal,
    InputError,
    Problem,
    Stream,
    System,
    invariants,
    make_problem,
    simulate,
    strategies,
)
from testbed.designs.runs import Finite
from testbed.progress import listening

STEPS, HORIZON = 5, 2
QUICK = Stream(memory=1, iterations=80)


def silence(problem):
    return max(problem.laws[k].silence_distortion(problem.quantizer) for k in problem.starts)


def fresh_errors(system, mapping, steps, trials):
    """[step, trial]: the squared errors."""
    distances = mapping.quantizer.squared_distances
    batches = simulate(system, mapping, steps, trials, seed=7)
    return np.hstack([distances[each.quantized, each.released] for each in batches])


def exact_judge(system):
    """The problem, and a function for the mean over windows of what a whole run leaks."""
    laws = [plain.grid_law(system, [k, k + 1], STEPS) for k in range(1, STEPS)]

    def bits(design):
        released = (plain.released_law(law, design.mapping, STEPS) for law in laws)
        return np.mean([plain.bits(each) for each in released])

    return make_problem(system, STEPS, HORIZON), bits


@pytest.fixture(scope="module")
def scalar():
    return exact_judge(scalar_system())


@settings(max_examples=settings().max_examples // 5)
@given(strategies.cases())
def test_it_passes_every_check(case):
    invariants.check_all(Stream(iterations=8), case)


AWKWARD = {
    "constant secret": {"private_edges": (50.0,)},
    "constant reading": {"sensor_edges": (40.0, 50.0)},
    "rare reading": {"sensor_edges": (3.5,)},
    "frozen state": {"A": 1, "process_covariance": 0, "sensor_covariance": 0},
    "known start": {"initial_covariance": 0, "sensor_covariance": 0},
}


@pytest.mark.parametrize("share", [1e-12, 0.5, 1 - 1e-9])
@pytest.mark.parametrize("name", AWKWARD)
def test_it_passes_every_check_on_awkward_plants_at_extreme_budgets(name, share):
    system = scalar_system(**AWKWARD[name])
    problem = make_problem(system, 3, 2, tolerance=6e-3)
    case = strategies.Case(system, problem, 3, share * silence(problem), 0)
    invariants.check_all(Stream(memory=1, iterations=8), case)


def test_it_finds_the_best_of_all_causal_mappings_of_two_bits():
    system, budget = scalar_system(sensor_edges=(0.3,)), 0.15
    problem = make_problem(system, 2, 1)
    laws = [plain.grid_law(system, [k], 2) for k in (1, 2)]
    readings, bits = laws[0].sum(axis=0), np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
    dropout = plain.channel_matrix(Baseline("dropout")(problem, budget).mapping, 2)

    def channel(ones):
        """From the chances of sending 1: given y1, and then given y1, y2 and z1."""
        first, second = ones[:2], ones[2:].reshape(2, 2, 2)
        tables = (np.stack([1 - each, each], axis=-1) for each in (first, second))
        return np.einsum("ac,abcd->abcd", *tables).reshape(4, 4)

    def leakage(matrix):
        return np.mean([plain.bits(law @ matrix) for law in laws])

    def slack(matrix):
        spent = np.einsum("y,yz,yzk->k", readings, matrix, bits[:, None] != bits)
        return np.array([*(budget - spent), readings @ (dropout - matrix).diagonal()])

    searches = [
        minimize(
            lambda x: leakage(channel(x)),
            start,
            method="SLSQP",
            bounds=[(1e-9, 1 - 1e-9)] * 10,
            constraints={"type": "ineq", "fun": lambda x: slack(channel(x))},
        )
        for start in np.random.default_rng(0).random((20, 10))
    ]
    best = min(each.fun for each in searches if each.success)
    found = plain.channel_matrix(Stream(memory=1)(problem, budget).mapping, 2)
    assert leakage(dropout) > 1.1 * best
    assert leakage(found) == pytest.approx(best, rel=0.05)
    assert slack(found)[:2].min() >= 0


def test_a_budget_of_zero_changes_nothing(scalar):
    mapping = Stream()(scalar[0], 0).mapping
    assert np.array_equal(plain.channel_matrix(mapping, 3), np.eye(27))


@pytest.mark.parametrize("share", [1 + 1e-9, inf])
def test_enough_budget_sends_one_fixed_sequence(scalar, share):
    mapping = Stream()(scalar[0], share * silence(scalar[0])).mapping
    assert (plain.channel_matrix(mapping, 3)[:, 13] == 1).all()


def test_leakage_falls_as_the_budget_rises_and_stays_below_dropout(scalar):
    problem, bits = scalar
    budgets = silence(problem) * np.array([0.05, 0.5, 0.9, 0.99])
    found = np.array([bits(QUICK(problem, each)) for each in budgets])
    dropout = np.array([bits(Baseline("dropout")(problem, each)) for each in budgets])
    assert (np.diff(found) < 0).all()
    assert (found <= dropout + 1e-3).all()
    assert found[1] < 0.9 * dropout[1]


def test_it_is_no_worse_than_causal_where_steps_are_independent():
    # With two levels, causal leaves runs unchanged no more often than dropout, as a rival must.
    problem, bits = exact_judge(scalar_system((0.3,), A=0, process_covariance=1))
    budget = silence(problem) / 2
    assert bits(QUICK(problem, budget)) <= bits(Causal()(problem, budget)) + 1e-3


@pytest.fixture(scope="module")
def reactor_errors(reactor, reactor_problem):
    """At a quarter of silence, as shares of the budget."""
    budget = silence(reactor_problem) / 4
    mapping = Stream(iterations=80)(reactor_problem, budget).mapping
    return fresh_errors(reactor, mapping, 27, 100_000) / budget


def test_the_reactor_keeps_its_budget_in_every_window_and_uses_it(reactor_errors):
    spent = reactor_errors[:-2] + reactor_errors[1:-1] + reactor_errors[2:]
    assert (spent.mean(axis=1) <= 1 + 3 * spent.std(axis=1) / spent.shape[1] ** 0.5).all()
    assert spent.mean() > 0.9


def test_under_one_percent_of_the_reactors_runs_go_out_unchanged(reactor_errors):
    assert (reactor_errors == 0).all(axis=0).mean() < 0.01


def test_the_budget_holds_on_a_plant_that_the_laws_describe_badly(scalar):
    system = scalar_system(sensor_covariance=4)
    problem = replace(scalar[0], trials=make_problem(system, STEPS, HORIZON).trials)
    design = QUICK(problem, 0.4)
    errors = fresh_errors(system, design.mapping, STEPS, 100_000)
    spent = errors[1:] + errors[:-1]
    assert (spent.mean(axis=1) <= 0.4 + 3 * spent.std(axis=1) / spent.shape[1] ** 0.5).all()


def test_a_problem_without_trials_warns(scalar, caplog):
    problem, kind = scalar[0], Stream(memory=1, iterations=2)
    assert not kind.warnings(kind(problem, 0.4), problem)
    assert "surrogate" not in caplog.text
    bare = Problem(problem.quantizer, problem.laws, STEPS)
    assert "may overspend" in kind.warnings(kind(bare, 0.4), bare)[0]
    assert "calibrated on its surrogate" in caplog.text


def test_it_shows_its_progress(scalar):
    shares = []
    with listening(shares.append):
        Stream(memory=1, iterations=20)(scalar[0], 0.4)
    assert shares == sorted(set(shares))
    assert shares[0] <= 0.1
    assert 0.8 <= shares[-1] <= 1


@pytest.mark.parametrize(("levels", "horizon"), [(8, 4), (16, 3)])
def test_it_accepts_long_horizons_and_many_levels(levels, horizon):
    Stream().check_run(levels, 2, Finite(27, horizon))


@pytest.mark.parametrize(
    ("kind", "levels", "windows", "message"),
    [
        (Stream(memory=2), 16, Finite(27, 3), "Reduce memory or the quantizers' levels"),
        (Stream(), 2, Finite(27, 20), "Reduce horizon or the quantizers' levels"),
        (Stream(), 4, Finite(10**6, 3), "Reduce steps"),
        (Stream(memory=-1), 4, Finite(27, 3), "memory is -1"),
        (Stream(iterations=0), 4, Finite(27, 3), "iterations is 0"),
    ],
)
def test_a_refusal_names_the_key_to_change(kind, levels, windows, message):
    with pytest.raises(InputError, match=message):
        kind.check_run(levels, 2, windows)


def test_a_design_is_refused_before_any_law_or_trial_is_asked_for():
    system = System(scalar_system().plant, grid(np.linspace(-2, 2, 15)), grid([0.0]))
    problem = replace(make_problem(system, 2, 1), longer_laws=pytest.fail, trials=pytest.fail)
    with pytest.raises(InputError, match="Reduce memory"):
        Stream(memory=2)(problem, 1)


def test_leakage_goes_on_falling_just_short_of_silence():
    slow = scalar_system(A=0.97, process_covariance=0.06, sensor_covariance=0.01)
    problem, bits = exact_judge(slow)
    found = [bits(Stream(memory=1)(problem, share * silence(problem))) for share in (0.8, 0.9)]
    assert found[1] < found[0]
