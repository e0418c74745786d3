"""Whole studies of models that can only be stepped."""

import numpy as np
import pytest
from scipy.stats import norm
from small_loops import EDGES, IDENTITY, LEVELS, NOISY, RANDOM, through, two_wells, warned

import scenarios
from adversaries import certify
from testbed import InputError, Simulator, make_problem, simulate
from testbed.simulation.counted_laws import counted_laws, no_mapping

pytestmark = pytest.mark.usefixtures("fewer_runs")

PLANT = {
    "A": [[0.9, 0.3], [0, 0.7]],
    "C": [[1, 0]],
    "private": [[0, 1]],
    "process_covariance": [0.1, 0.3],
    "sensor_covariance": 0.2,
    "initial_mean": [1, -1],
    "initial_covariance": 1,
    "B": [[0.2], [1]],
}


def other(**keys):
    """The same study of what the keys give in place of the equations."""
    document = two_wells(**keys)
    del document["equations"]
    return document


def study(document, folder, matrix=None):
    scenario = scenarios.load(document)
    if matrix is not None:
        mapping = through(scenario.system.sensor_quantizer, matrix)
        scenario = scenario.with_mapping("own", lambda problem, budget: mapping)
    return scenarios.run(scenario, folder, jobs=1)


@pytest.mark.parametrize(
    ("gain", "bits", "costs"),
    [(0, [0.874, 0.575], [2.69, 2.69]), (0.3, [0.659, 0.324], [1.29, 2.13])],
)
def test_two_wells_has_its_exact_leakage_and_cost(gain, bits, costs, tmp_path):
    """The values are from exact smoothing on a grid over 100,000 runs, to 0.002 bits."""
    keys = {"steps": 30, "trials": 20_000, "certify": True, "certificate_trials": 400}
    document = two_wells({"parameters": {"gain": gain}}, certificate_gap=0.03, **keys)
    results = study(document | {"certificate_particles": 1024}, tmp_path, NOISY)
    means = results.certificates[results.certificates["start"].isna()]
    assert (2 * means["floor_bits_low"] - means["floor_bits"] <= bits).all()
    assert (2 * means["ceiling_bits_high"] - means["ceiling_bits"] >= bits).all()
    assert (means["ceiling_bits"] - means["floor_bits"] <= 0.03).all()
    assert results.control["cost"].tolist() == pytest.approx(costs, rel=0.02)
    assert results.control["diverged"].tolist() == [0, 0]


def test_a_linear_plant_as_equations_has_the_linear_laws_and_certificate():
    equations = {key: PLANT[key] for key in PLANT if "_" in key} | {
        "states": ["x", "v"],
        "inputs": {"u": "sin(k)"},
        "next": ["0.9 * x + 0.3 * v + 0.2 * u", "0.7 * v + u"],
        "private": ["v"],
    }
    linear = scenarios.load(other(plant=PLANT | {"input": ["sin(k)"]}, controller=None)).system
    written = scenarios.load(two_wells(equations)).system
    assert not written.feedback
    counted = counted_laws(written, no_mapping(written), range(1, 6), 2, 2**16)
    integrated = make_problem(linear, 6, 2).laws
    for start, ours in counted.items():
        law = integrated[start]
        assert 0.5 * ours.error < np.abs(ours.pmf - law.pmf).sum() < 1.5 * ours.error + law.error
        assert abs(ours.raw_bits - law.raw_bits) < 1.5 * ours.bits_error + law.bits_error < 0.03
    mapping = through(linear.sensor_quantizer, NOISY)
    first, second = (certify(s, mapping, 6, 2, gap=0.01).iloc[-1] for s in (linear, written))
    assert first["floor_bits_low"] < second["ceiling_bits_high"]
    assert second["floor_bits_low"] < first["ceiling_bits_high"]
    assert second["ceiling_bits"] - second["floor_bits"] < 0.015


def test_a_linear_loop_has_the_observer_errors_and_the_cost_of_a_plain_simulation(tmp_path):
    A, B, gain = np.array(PLANT["A"]), np.array(PLANT["B"]), np.array([[0.6], [0.2]])
    random, runs, errors, cost = np.random.default_rng(1), 100_000, [], 0
    x = random.normal([[1], [-1]], 1, (2, runs))
    estimates = np.tile([[1.0], [-1.0]], (2, 1, runs))
    for k in range(1, 7):
        cells = np.searchsorted(EDGES, random.normal(x[0], 0.2**0.5))
        sent = np.where(random.random(runs) < 0.4, cells, random.integers(4, size=runs))
        u, fed = 2 * np.cos(k) - 0.4 * LEVELS[sent], LEVELS[[cells, sent]]
        errors.append(np.sqrt(((estimates - x) ** 2).sum(axis=1).mean(axis=1)))
        cost += np.mean(x[0] ** 2 + u**2) / 6
        estimates = A @ estimates + B * u + gain * (fed - estimates[:, 0])[:, None]
        x = A @ x + B * u + random.normal(0, np.sqrt([[0.1], [0.3]]), x.shape)
    document = other(
        plant=PLANT | {"input": ["2 * cos(k) - 0.4 * z1"]},
        controller={"cost": "x1^2 + u1^2"},
        observer={"gain": gain.tolist()},
        trials=30_000,
        budgets=[6],
    )
    results = study(document, tmp_path, NOISY)
    own = results.observers[results.observers["mapping"] == "own"]
    np.testing.assert_allclose(own[["error_quantized", "error_released"]], errors, 0.02)
    assert own["bound"].tolist() == pytest.approx([np.linalg.norm(gain) * 6**0.5] * 6)
    assert set(own["verdict"]) == {"holds"}
    assert results.control["cost"].iloc[-1] == pytest.approx(cost, rel=0.02)


def settling(following, period, **keys):
    start = {"initial_mean": None, "initial_covariance": None}
    return two_wells(start | {"next": [following]}, period=period, **keys)


def test_a_periodic_plant_starts_in_its_steady_state_at_the_right_phase():
    system = scenarios.load(settling("0.95 * x + cos(2 * pi * k / 5)", 5)).system
    (runs,) = simulate(system, through(system.sensor_quantizer, IDENTITY), 6, 2048, 0)
    turn = np.exp(2j * np.pi / 5)
    means, deviation = (turn ** np.arange(1, 7) / (turn - 0.95)).real, 0.6 / (1 - 0.95**2) ** 0.5
    assert runs.states[:, 0].mean(axis=1) == pytest.approx(means, abs=0.2)
    assert runs.states[:, 0].std(axis=1) == pytest.approx(deviation, rel=0.07)
    prior = counted_laws(system, no_mapping(system), [2], 1, 2**16)[2].prior
    assert prior[1] == pytest.approx(norm.cdf(means[1] / deviation), abs=0.025)


@pytest.mark.parametrize("following", ["0.5 * x + sin(k)", "0.5 * x + max(k - 50, 0)"])
def test_a_formula_that_does_not_repeat_is_refused(following):
    with pytest.raises(InputError, match="period is 6, but the plant does otherwise at step"):
        scenarios.load(settling(following, 6))


def test_a_drifting_state_has_not_settled_however_large_another_is(monkeypatch):
    monkeypatch.setattr("testbed.simulation.settling._MOST_SETTLING", 256)
    keys = {"states": ["x", "p"], "next": ["x + 1e-7", "1e5"], "process_covariance": 0}
    with pytest.raises(InputError, match="has not settled after"):
        scenarios.load(two_wells(keys | {"initial_covariance": 0}, period=1))


def test_a_state_that_dies_away_has_settled():
    keys = {"states": ["x", "p"], "next": ["0.5 * x", "0.7 * p"], "process_covariance": [1, 0]}
    assert scenarios.load(two_wells(keys | {"initial_mean": 1}, period=1)).system.period == 1


def test_a_settled_loop_says_what_it_covers_and_what_it_spends_later(tmp_path):
    """A constant release lets this plant creep to the far level, at a cost of 4.4² a step."""
    keys = {"budgets": [12], "certify": True, "certificate_trials": 100, "leakage_limit": 1}
    keys["certificate_particles"] = 64
    document = settling("0.97 * x - 0.05 * z1", 1, **keys)
    document["equations"] |= {"process_covariance": 0.01, "sensor_covariance": 0.1}
    results = study(document | {"steps": 8}, tmp_path, np.eye(4)[[3] * 4])
    assert (results.windows["measured_distortion"] < 12).all()
    assert "a window spends 19.4" in warned(results, "overspends_on_average")
    assert "covers only the 8 windows of a run of 8 steps" in warned(results)
    assert results.certificates[results.certificates["start"].isna()]["verdict"].iloc[0] == "open"


def test_runs_that_diverge_are_counted_as_a_plain_simulation_counts_them(tmp_path):
    """Past |x| = 1 + |u|, about, a run is lost, and within a few steps it overflows."""
    random, x = np.random.default_rng(0), np.zeros(100_000)
    with np.errstate(all="ignore"):
        for _ in range(11):
            x = x**3 * np.exp(x**2 - 1) + random.normal(-0.1 * random.choice(LEVELS, len(x)), 0.3)
    keys = {"next": ["x^3 * exp(x^2 - 1) - 0.1 * z1"], "process_covariance": 0.09}
    keys |= {"initial_covariance": 0}
    document = two_wells(keys, steps=12, trials=20_000, certify=True, certificate_trials=100)
    document["certificate_particles"] = 64
    results = study(document | {"adversaries": ["bayes"], "attack_trials": 100}, tmp_path, RANDOM)
    control = results.control.iloc[-1]
    # Runs that are past saving at the end count too. Beyond 1.2 nearly all are, and within 1 few.
    assert np.mean(~(np.abs(x) < 1.2)) < control["diverged"] < np.mean(~(np.abs(x) < 0.9))
    assert control["cost"] == np.inf
    assert "of 20,000 runs diverged" in warned(results, "diverges")
    assert set(results.certificates["trials"]) == {100}
    assert results.certificates["ceiling_bits"].between(0, 1).all()
    assert not results.failures


def test_a_blow_up_within_a_step_is_a_diverged_run_even_if_its_cost_overflows(tmp_path):
    """x′ = x² passes all bounds within a time of 1 / x."""
    keys = {"next": None, "rates": ["x^2"], "sample_time": 1, "process_covariance": 0}
    document = two_wells(keys, steps=3, trials=4000, controller={"cost": "exp(x)"})
    document["equations"]["initial_covariance"] = 0.09
    control = study(document, tmp_path).control.iloc[0]
    assert control["diverged"] == pytest.approx(norm.sf(0.5 / 0.3), abs=0.012)
    assert control["cost"] == np.inf


def drifting(gains):
    return Simulator(
        lambda random, count: random.normal(size=(count, 1)),
        lambda random, x, k, z: random.normal(gains[0] * x - 0.1 * z, 0.6),
        lambda random, x, k: (x, x),
        1.0,
    )


def test_a_changed_simulator_is_never_answered_from_the_cache(tmp_path):
    document = other(simulator=drifting(gains := [0.9]), controller={"cost": "x1^2"}, certify=True)
    document |= {"certificate_trials": 100, "certificate_particles": 16, "steps": 2}
    before = study(document, tmp_path / "one")
    gains[0] = 0.1
    again, fresh = study(document, tmp_path / "one"), study(document, tmp_path / "two")
    for table in ("windows", "certificates", "control"):
        assert getattr(again, table).equals(getattr(fresh, table))
        assert not getattr(again, table).equals(getattr(before, table))


def test_a_run_that_has_escaped_its_controller_has_diverged_though_it_ends_small(tmp_path):
    """Past |x| = 0.3 × 2.2 / (1.3 − 1), and a little more for the noise, there is no way back."""
    keys = {"next": ["1.3 * x - 0.3 * z1"], "process_covariance": 1e-6, "initial_covariance": 4}
    document = two_wells(keys | {"sensor_covariance": 0}, steps=3, trials=8000)
    control = study(document, tmp_path).control.iloc[0]
    assert control["diverged"] == pytest.approx(2 * norm.sf(2.2 / 2), abs=0.02)


def test_a_stable_state_in_a_small_unit_has_not_diverged(tmp_path):
    keys = {"states": ["x", "w"], "next": ["0.9 * x - 0.5 * z1", "0.5 * w + 1e6 * max(x - 2.5, 0)"]}
    control = study(two_wells(keys, steps=8, trials=4000), tmp_path).control.iloc[0]
    assert control["diverged"] == 0
