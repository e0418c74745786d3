"""Awkward poles and sensors, and plants that have no observer."""

import numpy as np
import pytest
from examples import scalar_system, small, write_toml
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.signal import place_poles

import scenarios
from testbed import Baseline, InputError, kalman_gain, make_plant, make_problem, simulate
from testbed.model.observer import placed_gain
from testbed.simulation.measurement import measure_spending

CHAIN = np.array([[0.8, 0.3], [0, 0.7]])
BLIND = {"plant.A": [[1, 0.1], [0, 0.9]], "plant.C": [[0, 1]]}


def plant_of(A, C):
    noise = dict.fromkeys(("process_covariance", "sensor_covariance", "initial_covariance"), 1)
    return make_plant(A=A, C=C, private=np.ones(len(A)), initial_mean=0, **noise)


def assert_poles(matrix, poles):
    """Newton's identities: the traces of the first n powers settle the n eigenvalues."""
    for power in range(1, len(poles) + 1):
        trace = np.trace(np.linalg.matrix_power(matrix, power))
        assert trace == pytest.approx(np.sum(np.power(poles, power)).real, abs=1e-5)


def test_the_deadbeat_gain_is_that_of_ackermanns_formula():
    assert placed_gain(plant_of(CHAIN, [1, 0]), [0, 0]).ravel() == pytest.approx([1.5, 0.49 / 0.3])


def test_twin_sensors_share_the_gain_of_one():
    gain = placed_gain(plant_of(CHAIN, [[1, 0], [1, 0]]), [0.2, 0.3])
    assert gain == pytest.approx(np.array([[1, 1], [2 / 3, 2 / 3]]) / 2)


def test_poles_that_scipy_places_get_its_gain():
    A, C = np.random.default_rng(0).normal(size=(2, 4, 4))
    poles = [0.1, 0.2, 0.3, 0.4]
    expected = place_poles(A.T, C[:2].T, poles).gain_matrix.T
    assert np.array_equal(placed_gain(plant_of(A, C[:2]), poles), expected)


def test_two_sensors_settle_four_states_in_two_steps():
    A, C = np.random.default_rng(0).normal(size=(2, 4, 4))
    loop = A - placed_gain(plant_of(A, C[:2]), np.zeros(4)) @ C[:2]
    assert loop @ loop == pytest.approx(np.zeros((4, 4)), abs=1e-9)


def test_complex_poles_are_placed_on_identical_states_that_each_have_a_sensor():
    A, C = 0.5 * np.eye(4), np.vstack([np.eye(4), np.ones(4)])
    poles = [0.1 + 0.2j, 0.1 - 0.2j] * 2
    assert_poles(A - placed_gain(plant_of(A, C), poles) @ C, poles)


@given(
    groups=st.lists(
        st.sampled_from([[0], [0.5], [0.2 + 0.3j, 0.2 - 0.3j]]), min_size=1, max_size=4
    ),
    hidden=st.sampled_from([[], [[0.5]], [[0.6, 1], [0, 0.6]], [[0.2, 0.3], [-0.3, 0.2]]]),
    sensors=st.integers(1, 3),
    spread=st.sampled_from([0, 3, 8]),
    rotated=st.booleans(),
    seed=st.integers(0, 2**32),
)
def test_any_poles_are_placed_with_any_sensors_in_any_units(
    groups, hidden, sensors, spread, rotated, seed
):
    random, free = np.random.default_rng(seed), np.concatenate(groups)
    hidden, seen = np.reshape(hidden, (len(hidden), len(hidden))), len(free)
    A = block_diag(np.linalg.qr(random.normal(size=(seen, seen)))[0], hidden)
    A[:seen, :seen] += np.diag(np.linspace(-0.4, 0.4, seen))
    A[seen:, :seen] = random.normal(size=(len(hidden), seen))
    C = np.hstack([random.normal(size=(sensors, seen)), np.zeros((sensors, len(hidden)))])
    C = np.vstack([C, 3 * C[0], 0 * C[0]])
    if rotated:
        turn = np.linalg.qr(random.normal(size=A.shape))[0]
        A, C = turn @ A @ turn.T, C @ turn.T
    units = 10 ** random.uniform(-spread, spread, len(A))
    poles = np.concatenate([free, np.linalg.eigvals(hidden)])
    gain = placed_gain(plant_of(A * units[:, None] / units, C / units), poles)
    assert_poles(A - gain / units[:, None] @ C, poles)


@pytest.mark.parametrize(
    ("C", "poles", "message"),
    [
        ([0, 1], [0.1, 0.2], "must include 0.8"),
        ([0, 0], [0.8, 0.2], "must include 0.8, 0.7"),
        ([1, 0], [0.1 + 0.2j, 0.3], r"without its conjugate \[0.1, -0.2\]"),
    ],
)
def test_poles_that_no_gain_gives_are_refused_with_the_cause(C, poles, message):
    with pytest.raises(InputError, match=message):
        placed_gain(plant_of(CHAIN, C), poles)


@pytest.mark.parametrize("angle", [0, 0.3, 1, 2])
def test_a_position_is_not_detectable_from_its_speed_in_any_coordinates(angle):
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    with pytest.raises(InputError, match="not detectable"):
        kalman_gain(plant_of(turn @ [[1, 0.1], [0, 1]] @ turn.T, [0, 1] @ turn.T))


@pytest.mark.parametrize("observer", [{}, {"observer.poles": [0, 0]}, {"observer.gain": [0, 1]}])
def test_an_undetectable_plant_is_valid_with_a_warning(observer):
    (checked,) = scenarios.check(small(BLIND | observer))
    assert any("not detectable" in each and "no observer rows" in each for each in checked.warnings)


def test_an_undetectable_plant_is_measured_and_attacked_beside_one_with_an_observer(tmp_path):
    path = write_toml(tmp_path / "s.toml", small(BLIND, steps=2, adversaries=["bayes"]))
    suite = {"scenarios": [path], "sweep": {"plant.C": [[[0, 1]], [[1, 0]]]}}
    results = scenarios.run(suite, tmp_path / "out", jobs=1)
    blind, seeing = names = [each["name"] for each in results.manifest["scenarios"]]
    assert not results.failures
    assert set(results.observers["scenario"]) == {seeing}
    assert set(results.attacks["scenario"]) == set(names)
    row = results.windows.set_index("scenario").loc[blind]
    width = row["measured_distortion_high"] - row["measured_distortion_low"]
    assert row["measured_distortion"] == pytest.approx(row["deployed_distortion"], abs=width)
    assert "not detectable" in (results.folder / "report.html").read_text(encoding="utf-8")


def test_distortion_without_an_observer_is_the_mean_over_the_trials():
    system = scalar_system()
    mapping = Baseline("dropout")(make_problem(system, steps=3, horizon=2), 0.5).mapping
    (trials,) = simulate(system, mapping, 3, 200, 1)
    squares = (trials.released - trials.quantized) ** 2.0  # The levels are 0, 1 and 2.
    windows = squares[:-1] + squares[1:]
    found = measure_spending(system, 2, [trials])
    assert found.distortion == pytest.approx(windows.mean(axis=1))
    assert found.distortion_error == pytest.approx(windows.std(axis=1, ddof=1) / 200**0.5)
