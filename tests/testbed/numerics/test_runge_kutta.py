import numpy as np
import pytest
from scipy.integrate import solve_ivp

from testbed import InputError
from testbed.numerics.runge_kutta import integrated


def after(rates, start, duration=1.0, noise=0.0, held=None):
    start = np.atleast_2d(np.array(start, float))
    held = start[:0] if held is None else held
    with np.errstate(all="ignore"):
        return integrated(rates, start, held, duration, noise + 0 * start[:, 0], lambda x, u: None)


def reactor(x, coolant):
    """Henson and Seborg's, in minutes."""
    rate = 7.2e10 * np.exp(-8750 / x[1]) * x[0]
    heating = 350 - x[1] + 5e4 / 239 * rate + 5e4 / 23900 * (coolant[0] - x[1])
    return np.array([1 - x[0] - rate, heating])


def reactors(count):
    random = np.random.default_rng(0)
    start = random.uniform([0.2, 325], [0.95, 385], (count, 2)).T
    return start, random.uniform(285, 315, (1, count))


@pytest.mark.parametrize("duration", [0.1, 0.5])
@pytest.mark.parametrize("noise", [(0, 0), (0.005, 0.5)])
def test_the_exothermic_reactor_follows_scipy_through_an_ignition(duration, noise):
    start, coolant = reactors(20)
    solved = [
        solve_ivp(
            lambda _, x, u=u: reactor(x, u), (0, duration), x, "LSODA", rtol=1e-11, atol=1e-12
        )
        for x, u in zip(start.T, coolant.T, strict=True)
    ]
    assert max(run.y[1].max() for run in solved) > 480
    wanted = np.array([run.y[:, -1] for run in solved]).T
    found = after(reactor, start, duration, np.array(noise), coolant)
    assert (0.02 * np.array(noise) + 1e-5 * np.array([1, 350]) >= np.abs(found - wanted).T).all()


def test_a_run_owes_nothing_to_its_batch():
    start, coolant = reactors(40)
    together = after(reactor, start, 0.2, 0.01, coolant)
    for run in range(0, 40, 3):
        alone = after(reactor, start[:, [run]], 0.2, 0.01, coolant[:, [run]])
        np.testing.assert_allclose(alone[:, 0], together[:, run], 1e-10)


def test_fast_growth_ends_alike_in_a_small_batch_and_a_large_one():
    for runs in (1, 3000):
        assert after(lambda x, _: 60 * x, np.ones(runs))[0, 0] == pytest.approx(np.exp(60), 1e-4)


def test_a_mildly_stiff_model_is_solved():
    def rates(x, _):
        return np.array([-x[0], -300 * (x[1] - x[0])])

    wanted = np.exp(-1) * np.array([[1], [300 / 299]])
    np.testing.assert_allclose(after(rates, [[1.0], [0.0]]), wanted, 1e-6)


@pytest.mark.parametrize("start", [0.0, 1e-9, 3.0])
@pytest.mark.parametrize("law", [lambda x: 1e6 * x, lambda x: 1e14 * x, lambda x: 9 * np.sign(x)])
def test_a_very_stiff_model_is_refused_promptly_wherever_it_starts(start, law):
    work = []

    def rates(x, _):
        work.append(x.size)
        return law(1 - x)

    with pytest.raises(InputError, match=r"too stiff to follow: .* sample_time is 1\."):
        after(rates, np.full(500, start))
    assert sum(work) < 500 * 6 * 400


@pytest.mark.parametrize(
    ("rates", "calm", "wanted", "doomed"),
    [
        (lambda x, _: x**2, 0.5, 1.0, [1.01, 30, 1e12, 1e200]),
        (lambda x, _: x**3, -0.5, -(0.5**0.5), [-2, 1e7]),
        (lambda x, _: np.exp(x), -1.0, -np.log(np.e - 1), [0.5, 4, 30, 800]),
        (lambda x, _: 1000 * x, 0.0, 0.0, [1, -1e-3]),
    ],
)
def test_a_run_that_blows_up_is_infinite_and_the_others_are_right(rates, calm, wanted, doomed):
    (found,) = after(rates, [calm, *doomed])
    assert found[0] == pytest.approx(wanted, 1e-6)
    assert np.isinf(found[1:]).all()
