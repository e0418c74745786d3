"""A settled plant is the middle of a long run of the same plant."""

import numpy as np
import pytest
from examples import grid, scalar_system
from scipy.linalg import solve_discrete_lyapunov

from testbed import InputError, System, integrate_window, make_plant
from testbed.model.gaussian import output_moments
from testbed.model.plant import covariance_root
from testbed.model.steady_state import forgetting_time

DAY = np.array([[0.3], [-0.4], [0.1], [0.9], [0.0]])
PLANT = {
    "A": [[0.7, 0.2], [-0.3, 0.6]],
    "B": [[1.0], [0.5]],
    "C": [[1.0, 0.3]],
    "private": [[1.0, -1.0]],
    "process_covariance": [[0.4, 0.1], [0.1, 0.3]],
    "sensor_covariance": 0.2,
}


def test_its_laws_are_those_in_the_middle_of_a_long_run():
    settled = make_plant(**PLANT, input=DAY, period=5)
    long = make_plant(**PLANT, input=np.tile(DAY, (30, 1)), initial_mean=9, initial_covariance=0)
    for ours, theirs in zip(output_moments(settled, 12), output_moments(long, 112), strict=True):
        assert ours == pytest.approx(theirs[100:], abs=1e-10)
    systems = [System(each, grid([-0.4, 0.7]), grid([0.1])) for each in (settled, long)]
    across_the_join = integrate_window(systems[0], 5, 2), integrate_window(systems[1], 105, 2)
    assert across_the_join[0].pmf == pytest.approx(across_the_join[1].pmf, abs=1e-4)


def test_a_slow_plant_settles_as_scipy_says_and_a_state_without_noise_stays_certain():
    A, noise = np.array([[0.99999, 0.5], [0, 0.9]]), np.diag([1e-3, 0])
    changes = {"A": A, "process_covariance": noise, "input": [[2.0]], "period": 1}
    plant = make_plant(**PLANT | changes)
    assert plant.initial_covariance == pytest.approx(solve_discrete_lyapunov(A, noise), rel=1e-8)
    assert plant.initial_mean == pytest.approx(np.linalg.solve(np.eye(2) - A, [2, 1]), rel=1e-8)
    assert not plant.initial_covariance[1].any()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"A": [[1, 0], [0, 0.5]]}, "unstable: it has a pole of size 1,"),
        ({"A": [[0, 1.1], [-1.1, 0]]}, "unstable: it has a pole of size 1.1,"),
        ({"input": np.tile(DAY[:4], (3, 1))}, "period 5: it is 0.3 at step 1, but -0.4 at step 6"),
        ({"input": DAY[:3]}, "has 3 steps, but period is 5"),
        ({"period": 0}, "whole number from 1"),
        ({"period": None}, "initial_mean is missing. Give it, or a period"),
    ],
)
def test_a_plant_that_cannot_settle_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        make_plant(**PLANT | {"input": DAY, "period": 5} | changes)


@pytest.mark.parametrize("pole", [0.1, 0.8, -0.95])
def test_a_scalar_plant_forgets_as_its_pole_dies_away(pole):
    plant = scalar_system(A=pole, period=1).plant
    root = covariance_root(plant.initial_covariance)
    steps = forgetting_time(plant.A, plant.C, root, 0.03, 512)
    assert steps == np.ceil(np.log(0.03) / np.log(abs(pole)))


@pytest.mark.parametrize(("outputs", "steps"), [([[1, 0]], 6), ([[1, 0], [1, 1e-6]], 349)])
def test_a_slow_state_counts_only_if_the_outputs_can_tell_it(outputs, steps):
    A = np.diag([0.5, 0.99])
    assert forgetting_time(A, np.array(outputs), np.diag([1e5, 1]), 0.03, 512) == steps
