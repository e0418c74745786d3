"""`stream` in a loop, judged on runs and by bounds that played no part in its design."""

import numpy as np
import pytest

import scenarios
from adversaries import certify
from testbed import Baseline, Stream, make_problem, simulate
from testbed.designs.loop.optimiser import _gradient
from testbed.designs.loop.program import LoopProgram

STEPS = 8
LEVELS = {"edges": [-1.5, 0, 1.5], "levels": [-2.2, -0.75, 0.75, 2.2]}


def wells(sensors=(LEVELS,), **changes):
    equations = {
        "states": ["x"],
        "inputs": {"u": "-0.3 * z1"},
        "next": ["0.5 * x + 0.8 * tanh(2 * x) + u"],
        "sensors": ["x"] * len(sensors),
        "private": ["x"],
        "process_covariance": 0.36,
        "sensor_covariance": [1, 0][: len(sensors)],
        "initial_mean": 0,
        "initial_covariance": 1,
    }
    keys = {"steps": STEPS, "horizon": 1, "budgets": ["50%"], "equations": equations}
    keys |= {"controller": {"cost": "x^2"}, "mapping": [{"kind": "stream"}]}
    keys |= {"sensor_quantizer": list(sensors), "private_quantizer": [{"edges": [0]}]}
    scenario = scenarios.load(keys, changes)
    return scenario.system, make_problem(scenario.system, STEPS, 1), scenario.budgets[0]


def runs(system, mapping, steps=STEPS, trials=40_000):
    """The states, the quantized readings and the releases, each [step, run]."""
    batches = list(simulate(system, mapping, steps, trials, seed=9))
    levels = np.array(LEVELS["levels"])
    return (
        np.hstack([batch.states[:, 0] for batch in batches]),
        levels[np.searchsorted(LEVELS["edges"], np.hstack([b.readings[:, 0] for b in batches]))],
        levels[np.hstack([batch.released for batch in batches])],
    )


def assert_keeps(budget, quantized, released):
    spent = (released - quantized) ** 2
    assert (spent.mean(axis=1) - 3 * spent.std(axis=1) / len(spent.T) ** 0.5).max() <= budget


@pytest.fixture(autouse=True)
def short_calibration(monkeypatch):
    monkeypatch.setattr("testbed.designs.loop.designer._MEASURED_STEPS", 2**18)
    monkeypatch.setattr("testbed.designs.loop.designer._JUDGED_STEPS", 2**15)


def test_it_leaks_less_than_the_best_noise_within_its_budget_and_at_no_higher_cost():
    system, problem, budget = wells()
    ours, noise = (
        k(problem, budget).mapping for k in (Stream(iterations=120), Baseline("gaussian"))
    )
    states, quantized, released = runs(system, ours)
    assert_keeps(budget, quantized, released)
    assert (states**2).mean() <= 1.01 * (runs(system, noise)[0] ** 2).mean()
    found, rival = (certify(system, m, STEPS, 1, trials=1000).iloc[-1] for m in (ours, noise))
    assert found.ceiling_bits_high < rival.floor_bits_low


def test_a_guide_an_alarm_and_a_mean_are_kept_in_the_loop():
    needs = LEVELS | {"alarm_above": 1.5, "mean_tolerance": 0.03}
    system, problem, budget = wells([needs, {"edges": [0], "released": False}])
    mapping = Stream(iterations=40)(problem, budget).mapping
    _, quantized, released = runs(system, mapping)
    assert_keeps(budget, quantized, released)
    assert np.array_equal(quantized > 1.5, released > 1.5)
    assert abs((released - quantized).mean()) <= 0.03
    assert (released != quantized).mean() > 0.1


def test_a_settled_loop_keeps_its_budget_long_after_the_mapping_is_put_in():
    system, problem, budget = wells(period=1)
    mapping = Stream(iterations=5, states=4)(problem, budget).mapping
    assert len(mapping.channel(1000).probability) <= 4
    _, quantized, released = runs(system, mapping, 700, 2000)
    assert 0.5 * budget < ((released - quantized)[600:] ** 2).mean() <= budget


def test_the_score_function_gives_the_gradient_that_differences_on_the_same_noise_do():
    system, problem, _ = wells()
    program, random = LoopProgram(problem, system, None), np.random.default_rng(0)
    logits = random.normal(size=program.identity.shape)
    direction = (
        np.broadcast_to(problem.quantizer.levels[:, 0], logits.shape) * np.c_[[-1, -1, 1, 1]]
    )

    def batches(shift):
        tables = np.exp(logits + shift * direction)
        tables /= tables.sum(axis=3, keepdims=True)
        return tables, list(program.batches(program.mapping(tables), STEPS, 2**16, "test"))

    tables, found = batches(0)
    later = (np.cumsum(batch.costs[::-1], axis=0)[::-1] for batch in found)
    slopes = [
        (_gradient(program, tables, b, r) * direction).sum()
        for b, r in zip(found, later, strict=True)
    ]
    up, down = (np.mean([batch.costs for batch in batches(shift)[1]]) for shift in (0.1, -0.1))
    assert np.mean(slopes) == pytest.approx((up - down) / 0.2, rel=0.1)
