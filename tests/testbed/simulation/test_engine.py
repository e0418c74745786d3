import tracemalloc

import numpy as np
import plain
import pytest
from examples import scalar_system, two_sensor_system
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import cont2discrete

from testbed import (
    Additive,
    Baseline,
    Channel,
    Mapping,
    deploy,
    identity,
    kalman_gain,
    make_plant,
    make_problem,
    observer_sensitivity,
    simulate,
    strategies,
)
from testbed.model.observer import placed_gain
from testbed.model.system import ModelSystem
from testbed.numerics.intervals import Moments, standard_error
from testbed.simulation.engine import run_model
from testbed.simulation.measurement import measure


@pytest.fixture(scope="module")
def noisy():
    system = two_sensor_system()
    problem = make_problem(system, steps=5, horizon=2)
    return system, problem, Additive("sliding", 3)(problem, 1.0).mapping


def test_outputs_have_the_mean_and_covariance_of_the_model(noisy):
    system, _, mapping = noisy
    batches = list(simulate(system, mapping, 4, 200_000, seed=1))
    names = ("private_outputs", "readings")
    samples = np.vstack(
        [np.hstack([getattr(b, n).reshape(-1, b.private.shape[1]) for b in batches]) for n in names]
    )
    mean, covariance = plain.joint_gaussian(system.plant, 4)
    assert samples.mean(axis=1) == pytest.approx(mean, abs=0.012)
    assert np.cov(samples) == pytest.approx(covariance, abs=0.02)


def test_measurements_are_those_of_observers_stepped_one_trial_at_a_time(noisy):
    system, _, mapping = noisy
    plant, gain, horizon = system.plant, kalman_gain(system.plant), 2
    batches = [*simulate(system, mapping, 5, 30, 1), *simulate(system, mapping, 5, 7, 2)]

    def observe(estimate, levels, first):
        estimates = [estimate]
        for step, level in enumerate(levels, start=first):
            x = estimates[-1]
            estimates.append(plant.A @ x + plant.drive(step) + gain @ (level - plant.C @ x))
        return np.array(estimates)

    start, window, rows = 3, slice(2, 4), []
    for batch in batches:
        for trial in range(batch.private.shape[1]):
            y, z = (
                system.sensor_quantizer.decode(c[:, trial])
                for c in (batch.quantized, batch.released)
            )
            free = [observe(plant.initial_mean, each, 1)[window] for each in (y, z)]
            errors = [
                ((each - batch.states[window, :, trial]) ** 2).sum() / horizon for each in free
            ]
            restarted = [observe(free[0][0], each[window], start)[1:] for each in (y, z)]
            rows.append(
                [((y - z)[window] ** 2).sum(), *errors, *(restarted[1] - restarted[0]).ravel()]
            )
    rows, found = np.array(rows), measure(system, gain, horizon, batches)
    assert found.distortion[2] == pytest.approx(rows[:, 0].mean())
    assert found.distortion_error[2] == pytest.approx(rows[:, 0].std(ddof=1) / np.sqrt(37))
    assert found.error_quantized[2] == pytest.approx(np.sqrt(rows[:, 1].mean()))
    assert found.error_released[2] == pytest.approx(np.sqrt(rows[:, 2].mean()))
    assert found.mean_shift[2] == pytest.approx(np.linalg.norm(rows[:, 3:].mean(axis=0)))
    assert found.rms_shift[2] == pytest.approx(np.sqrt((rows[:, 3:] ** 2).sum(axis=1).mean()))


def test_measured_distortion_agrees_with_the_deployed(noisy):
    system, problem, mapping = noisy
    found = measure(system, kalman_gain(system.plant), 2, simulate(system, mapping, 5, 100_000, 1))
    deployed = [deploy(mapping, problem.laws[start], start).distortion for start in problem.starts]
    assert (np.abs(found.distortion - deployed) < 3.5 * found.distortion_error).all()


@given(strategies.cases(), st.sampled_from([Additive("receding"), Baseline("dropout")]))
def test_the_shift_obeys_its_bound(case, designer):
    system, horizon = case.system, case.problem.horizon
    design = designer(case.problem, case.budget)
    mapping, gain = design.mapping, kalman_gain(system.plant)
    found = measure(system, gain, horizon, simulate(system, mapping, case.steps, 500, case.seed))
    bound = observer_sensitivity(system.plant, gain, horizon) * np.sqrt(found.distortion)
    assert (found.mean_shift <= found.rms_shift + 1e-12).all()
    assert (found.rms_shift <= bound * (1 + 1e-9) + 1e-12).all()


def test_theta_of_a_scalar_observer_has_its_closed_form():
    pole, gain = 0.8 - 0.3, 0.3
    expected = gain * (pole + np.sqrt(pole**2 + 4)) / 2
    assert observer_sensitivity(scalar_system().plant, np.array([[gain]]), 2) == pytest.approx(
        expected
    )


@given(strategies.cases())
def test_one_seed_gives_one_result_and_z_stays_in_the_alphabet(case):
    mapping = Additive()(case.problem, case.budget).mapping
    (first,), (again,), (other,) = (
        simulate(case.system, mapping, case.steps, 200, seed) for seed in (case.seed, case.seed, -1)
    )
    assert all(np.array_equal(value, vars(again)[name]) for name, value in vars(first).items())
    assert not np.array_equal(first.states, other.states)
    assert set(first.released.ravel()) <= set(range(case.problem.quantizer.size))


def test_all_mappings_face_the_same_trajectories_and_purposes_do_not(noisy):
    system, problem, mapping = noisy
    (first,), (second,) = (
        simulate(system, each, 5, 50, 1) for each in (mapping, identity(problem).mapping)
    )
    (training,) = simulate(system, mapping, 5, 50, 1, purpose="training")
    assert np.array_equal(first.readings, second.readings)
    assert not np.isin(training.readings, first.readings).any()


def test_memory_does_not_grow_with_the_trials(noisy):
    system, _, mapping = noisy

    def peak(trials):
        tracemalloc.start()
        measure(system, kalman_gain(system.plant), 2, simulate(system, mapping, 5, trials, 1))
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(10)
    assert peak(200_000) < 1.2 * peak(10_000)


def test_kalman_gain_is_the_limit_of_the_riccati_recursion_in_any_units():
    plant = two_sensor_system().plant
    A, C, Q, R, P = plant.A, plant.C, plant.process_covariance, plant.sensor_covariance, np.eye(2)
    for _ in range(200):
        gain = A @ P @ C.T @ np.linalg.inv(C @ P @ C.T + R)
        P = (A - gain @ C) @ P @ A.T + Q
    for units in (np.eye(2), np.diag([1e6, 1e-6])):
        inverse = np.linalg.inv(units)
        scaled = make_plant(
            A=units @ A @ inverse,
            C=C @ inverse,
            private=[1, 0],
            process_covariance=units @ Q @ units,
            sensor_covariance=R,
            initial_mean=0,
            initial_covariance=0,
        )
        assert inverse @ kalman_gain(scaled) == pytest.approx(gain)


@pytest.mark.parametrize(
    "changes",
    [
        {"A": 1, "process_covariance": 0},
        {"sensor_covariance": 0},
        {"sensor_covariance": 0, "process_covariance": 0},
    ],
)
def test_semidefinite_noise_still_gives_a_stable_observer(changes):
    plant = scalar_system(**changes).plant
    assert abs((plant.A - kalman_gain(plant) @ plant.C).item()) < 1


def test_placed_poles_are_the_observers_eigenvalues():
    plant = two_sensor_system().plant
    gain = placed_gain(plant, [0.2 + 0.3j, 0.2 - 0.3j])
    assert np.sort_complex(np.linalg.eigvals(plant.A - gain @ plant.C)) == pytest.approx(
        [0.2 - 0.3j, 0.2 + 0.3j]
    )


def test_zero_order_hold_agrees_with_scipy():
    A, B = np.array([[-10, 1], [-0.02, -2]]), np.array([[0], [2.0]])
    plant = scalar_system(A=A, B=B, input=1, C=[1, 0], private=[0, 1], sample_time=0.05).plant
    expected = cont2discrete((A, B, np.eye(2), np.zeros((2, 1))), 0.05)
    assert np.hstack([plant.A, plant.B]) == pytest.approx(np.hstack(expected[:2]))


def test_moments_of_batches_are_those_of_all_samples():
    samples = np.random.default_rng(0).normal(1e6, 1, 1000)
    total = Moments.of(samples[:10]) + Moments.of(samples[10:700]) + Moments.of(samples[700:])
    assert total.standard_error == pytest.approx(samples.std(ddof=1) / np.sqrt(1000))


def test_block_bootstrap_intervals_cover_the_mean_of_a_dependent_series():
    series = np.repeat(np.random.default_rng(0).normal(size=(400, 60)), 50, axis=1)
    covered = [
        sum(abs(each.mean()) <= 1.96 * standard_error(each, dependent) for each in series) / 400
        for dependent in (False, True)
    ]
    assert covered[0] < 0.3
    assert 0.93 <= covered[1] < 1


class Integrator:
    """Adds up k times each level that is released."""

    sensor_covariance = None

    def initial(self, random, count):
        return random.standard_normal((count, 1))

    def step(self, random, states, k, released):
        return states + k * released

    def outputs(self, random, states, k):
        return -states, states


def test_the_levels_released_at_a_step_move_any_models_next_state():
    system = scalar_system()
    quantizer, size = system.sensor_quantizer, system.sensor_quantizer.size
    mapping = Mapping(quantizer, [Channel.memoryless((np.eye(size) + 1 / size) / 2)], 1)
    loop = ModelSystem(Integrator(), quantizer, system.private_quantizer)
    ((trials, _, _),) = run_model(loop, mapping, 6, 50, 0, "trials")
    levels = quantizer.decode(trials.released)[:-1, :, 0]
    assert np.diff(trials.states[:, 0], axis=0) == pytest.approx(np.arange(1, 6)[:, None] * levels)
    assert (trials.quantized == quantizer.encode(-trials.states.swapaxes(1, 2))).all()
    assert (trials.released != trials.quantized).any()
