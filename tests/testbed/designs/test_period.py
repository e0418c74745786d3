"""On a settled plant every kind repeats for ever, and keeps its promises across the join."""

from math import lcm

import numpy as np
import pytest
from examples import scalar_system

from testbed import (
    Additive,
    Baseline,
    Causal,
    Stream,
    deploy,
    integrate_window,
    invariants,
    make_problem,
    simulate,
    strategies,
)

DAY, HORIZON, BUDGET = np.array([[0.9], [0.2], [-1.0], [-0.3], [0.0]]), 2, 0.4
SETTLED = scalar_system(B=1, input=DAY, period=5)
LONG = scalar_system(B=1, input=np.tile(DAY, (40, 1)), initial_mean=3)
LATER = 100


@pytest.fixture(scope="module")
def problem():
    return make_problem(SETTLED, 12, HORIZON)


@pytest.mark.parametrize("kind", [Additive("sliding"), Additive("block"), Causal()], ids=str)
def test_what_is_promised_is_deployed_in_the_middle_of_a_long_run(kind, problem):
    design = kind(problem, BUDGET)
    in_blocks = kind.schedule == "block"
    assert list(design.promises) == list(range(1, 11, 2) if in_blocks else range(1, 6))
    for start, promise in design.promises.items():
        law = integrate_window(LONG, LATER + start, HORIZON)
        deployed = deploy(design.mapping, law, LATER + start)
        assert promise.converged
        assert deployed.bits == pytest.approx(promise.bits, abs=3e-4)
        assert deployed.distortion == pytest.approx(BUDGET, abs=3e-4)


@pytest.mark.parametrize(("period", "horizon"), [(1, 2), (2, 3), (3, 2), (4, 1)])
def test_sliding_round_a_cycle_agrees_with_cvxpy(period, horizon):
    system = scalar_system([0.1], B=1, input=DAY[:period], period=period)
    problem = make_problem(system, 6, horizon)
    ours, theirs = (
        np.mean([p.bits for p in Additive("sliding", solver=s)(problem, 0.3).promises.values()])
        for s in ("interior-point", "cvxpy")
    )
    assert ours == pytest.approx(theirs, abs=2e-4)


def test_a_spell_is_limited_across_the_join_only_if_that_is_asked_for(problem):
    def chances(**keys):
        mapping = Additive("sliding", **keys)(problem, BUDGET / 2).mapping
        quiet = [mapping.channel(step).probability[0, 0, 0] for step in range(1, 220)]
        return [np.prod(quiet[first : first + 199]) for first in range(1, 12)]

    assert max(chances(longest_spell=200)) <= 1e-6
    assert chances() == chances(longest_spell=np.inf)


@pytest.mark.parametrize("kind", [Stream(1, iterations=60), Baseline("dropout")], ids=str)
def test_the_budget_holds_in_every_window_from_the_start_up_on(kind, problem):
    mapping, trials = kind(problem, BUDGET).mapping, 20_000
    assert len(mapping.channels) - mapping.repeat_from + 1 == 5
    distances = mapping.quantizer.squared_distances
    batches = simulate(SETTLED, mapping, 150, trials, seed=7)
    errors = np.hstack([distances[each.quantized, each.released] for each in batches])
    windows = errors[:-1] + errors[1:]
    assert (windows.mean(axis=1) - 4.5 * windows.std(axis=1) / trials**0.5).max() <= BUDGET
    by_phase = windows[49:].reshape(-1, 5, trials).mean(axis=(0, 2))
    assert 0.9 * BUDGET < by_phase.mean() <= by_phase.max() < 1.005 * BUDGET


@pytest.mark.parametrize("kind", [Additive("sliding"), Causal(), Baseline("laplace")], ids=str)
def test_it_passes_every_check(kind, problem):
    case = strategies.Case(SETTLED, problem, lcm(5, HORIZON) + HORIZON, BUDGET, 0)
    invariants.check_all(kind, case)
