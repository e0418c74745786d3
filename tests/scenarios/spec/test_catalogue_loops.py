"""The catalogue's nonlinear plants, against their sources' figures and their linearisations."""

from functools import cache

import numpy as np
import pytest
from scipy.optimize import brentq

import scenarios
import testbed
from scenarios.spec.changes import changed
from scenarios.spec.documents import CATALOGUE
from scenarios.spec.loops import build_loop
from scenarios.spec.schema import ScenarioFile
from testbed.designs.problem import plant_problem
from testbed.io.toml_file import read_toml
from testbed.simulation.counted_laws import counted_laws, no_mapping

loaded = cache(scenarios.load)


def noiseless_step(name, **changes):
    """From a row of states and a release to the next row."""
    changes = {f"equations.{key}": value for key, value in changes.items()}
    document = changed(read_toml(CATALOGUE / f"{name}.toml"), changes)
    document["equations"]["process_covariance"] = 0
    model = build_loop(ScenarioFile.model_validate(document)).model

    def step(states, released):
        rows, sent = np.array([states], float), np.array([released], float)
        return model.step(np.random.default_rng(0), rows, 1, sent)[0]

    return step


def jacobian(function, point, change=1e-2):
    moves = change * np.eye(len(point))
    return np.transpose([function(point + d) - function(point - d) for d in moves]) / (2 * change)


@pytest.mark.parametrize("name", ["exothermic-reactor", "cruise-control", "nonlinear-tanks"])
def test_each_is_a_loop_with_a_real_secret_and_no_warning(name):
    scenario = loaded(name)
    system = scenario.system
    assert system.feedback
    assert scenarios.check(scenario)[0].warnings == []
    assert counted_laws(system, no_mapping(system), [20], 1, 10_000)[20].raw_bits > 0.05


@pytest.mark.parametrize(
    ("concentration", "temperature", "stable"), [(0.877, 324.5, True), (0.5, 350, False)]
)
def test_the_reactors_middle_point_repels_where_its_cold_one_attracts(
    concentration, temperature, stable
):
    step = noiseless_step("exothermic-reactor")
    point = np.array([concentration, temperature])
    poles = np.linalg.eigvals(jacobian(lambda x: step([*x, 1], [350])[:2], point))
    assert (np.abs(poles).max() < 1) == stable


def test_the_reactor_has_the_three_equilibria_of_its_source():
    step = noiseless_step("exothermic-reactor", sample_time=1e-3)

    def moved(concentration, temperature):
        return step([concentration, temperature, 1], [350])[:2] - [concentration, temperature]

    def settled(temperature):
        return brentq(lambda concentration: moved(concentration, temperature)[0], 0, 1)

    spans = [(310, 335), (335, 360), (360, 380)]
    found = [brentq(lambda T: moved(settled(T), T)[1], *span) for span in spans]
    assert found == pytest.approx([324.5, 350, 369.7], abs=0.05)
    assert list(map(settled, found)) == pytest.approx([0.877, 0.5, 0.209], abs=5e-4)


def test_the_controller_holds_the_reactor_and_a_mapping_costs_it_control():
    scenario = loaded("exothermic-reactor")
    system, budget = scenario.system, scenario.budgets[-1]
    laws = counted_laws(system, no_mapping(system), range(1, 41), 1, 2000)
    problem = plant_problem(system, laws, scenario.source.run)

    def strayed(kind):
        (runs,) = testbed.simulate(system, kind(problem, budget).mapping, 40, 1000, 0)
        return runs.states[:, 1] - 350

    held, noisy = strayed(testbed.identity), strayed(testbed.Baseline("gaussian"))
    assert np.abs(held).max() < 3
    assert np.mean(noisy**2) > 1.5 * np.mean(held**2)
    assert strayed(testbed.Baseline("dropout")).max() > 50


def test_the_cruise_control_settles_at_the_throttle_that_balances_the_forces():
    step, row = noiseless_step("cruise-control", **{"modes.slope.stay": 1}), [20, 0.03, 0.28]
    for _ in range(80):
        row = step(row, row[:1])
    forces = 1600 * 9.8 * (0.01 + np.sin(0.03)) + 1.3 * 0.32 * 2.4 * 20**2 / 2
    full_throttle = 12 * 190 * (1 - 0.4 * (240 / 420 - 1) ** 2)
    assert row == pytest.approx([20, 0.03, forces / full_throttle], abs=1e-4)


def test_the_tanks_linearise_to_the_catalogues_linear_tank():
    """Johansson rounds his time constants to seconds, which moves the entries by up to 0.01."""
    step = noiseless_step("nonlinear-tanks", inputs={"v1": "z1", "v2": "z2"})
    linear = scenarios.load("quadruple-tank").system.plant
    found = jacobian(lambda x: step(x[:4], x[4:]), np.array([12.4, 12.7, 1.8, 1.4, 3, 3]))
    assert found == pytest.approx(np.hstack([linear.A, linear.B]), abs=0.01)


def test_with_small_noise_the_open_tanks_have_the_linear_tanks_window_law():
    """Constant inflows make the linear tank's operating point an equilibrium."""
    levels, outlets = np.array([12.4, 12.7, 1.8, 1.4]), np.array([0.071, 0.057] * 2)
    q1, q2, q3, q4 = outlets * np.sqrt(2 * 981 * levels)
    rates = [
        f"(q3 - q1 + {q1 - q3}) / 28",
        f"(q4 - q2 + {q2 - q4}) / 32",
        f"({q3} - q3) / 28",
        f"({q4} - q4) / 32",
    ]
    noise = {"process_covariance": [5e-5, 5e-5, 1e-3, 2e-4], "sensor_covariance": 1e-5}
    noise |= {"initial_covariance": 1e-3}

    def system(name, table, centre, keys):
        keys = {f"{table}.{key}": v for key, v in (noise | keys | {"initial_mean": centre}).items()}
        sensors = [{"edges": 0.5 * level + np.array([-0.01, 0.01])} for level in centre[:2]]
        keys |= {"sensor_quantizer": sensors, "private_quantizer": [{"edges": [centre[2]]}]}
        return scenarios.load(name, keys | {"steps": 6, "mapping": [{"kind": "identity"}]}).system

    linear = system("quadruple-tank", "plant", np.zeros(4), {"input": [0, 0]})
    opened = system("nonlinear-tanks", "equations", levels, {"rates": rates})
    exact = testbed.integrate_window(linear, 5, 2, 1e-3)
    counted = counted_laws(opened, no_mapping(opened), [5], 2, 100_000)[5]
    assert not opened.feedback
    assert np.abs(counted.pmf - exact.pmf).sum() < 1.5 * counted.error
    assert counted.raw_bits == pytest.approx(exact.raw_bits, abs=counted.bits_error)
