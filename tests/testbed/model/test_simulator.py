import random as pythons_random

import control
import numpy as np
import pytest
from small_loops import IDENTITY, through, two_wells

import scenarios
from testbed import InputError, Simulator, simulate

pytestmark = pytest.mark.usefixtures("fewer_runs")

IN_THE_ROW, ELSEWHERE = "in its own row", "Draw only from the generator"
OWN, KEPT = np.random.default_rng(5), {}


def start(random, count):
    return random.normal(size=(count, 1))


def drift(random, x, k, z):
    return random.normal(0.8 * x - 0.2 * z, 0.6)


def read(random, x, k):
    first = x.reshape(len(x), -1)[:, 0]
    return first, first


def loaded(simulator, **keys):
    document = two_wells(simulator=simulator, controller=None, **keys)
    del document["equations"]
    return scenarios.load(document).system


def of(initial=start, step=drift, outputs=read, **keys):
    return loaded(Simulator(initial, step, outputs, 1.0), **keys)


def runs_of(system, trials=200):
    return next(simulate(system, through(system.sensor_quantizer, IDENTITY), 6, trials, 0))


class Delay:
    """It keeps the last state on itself, from the start or from when the batch changes its size."""

    def __init__(self, resizing):
        self.last, self.resizing = np.zeros(0), resizing

    def initial(self, random, count):
        self.last = np.zeros((count, 1))
        return start(random, count)

    def step(self, random, x, k, z):
        last = 0 * x if self.resizing and self.last.shape != x.shape else self.last
        self.last = x
        return random.normal(0.8 * last, 0.6)

    def outputs(self, random, x, k):
        last, self.last = self.last if self.last.shape == x.shape else x, x
        return last, x


def in_a_global(random, x, k, z):
    last, KEPT[x.shape] = KEPT.get(x.shape, x), x
    return random.normal(0.8 * last, 0.6)


def keyed_by_step(careful):
    past = {}

    def step(random, x, k, z):
        past[k], last = x, past.get(k - 1, x)
        return random.normal(0.8 * (x if careful and last.shape != x.shape else last), 0.6)

    return step


def noise_from(draw):
    return {"step": lambda random, x, k, z: 0.8 * x + draw(random, x, k)}


def places(x):
    return np.linspace(-1, 1, len(x))[:, None]


FAULTS = {
    "transposed": ({"initial": lambda r, n: r.normal(size=(2, n))}, "must give a row for each"),
    "no return": ({"step": lambda r, x, k, z: None}, "gave NoneType"),
    "broadcast": ({"step": lambda r, x, k, z: x + z[:, 0]}, "gave states of shape"),
    "no pair": ({"outputs": lambda r, x, k: x}, "must give a pair"),
    "wide": ({"outputs": lambda r, x, k: (np.hstack([x, x]), x)}, "sensor_quantizer has 1 table"),
    "nan": ({"step": lambda r, x, k, z: x if k < 3 else np.sqrt(x)}, "at step 3, gave NaN"),
    "raises": ({"step": lambda r, x, k, z: x[:, 4]}, "at step 1, failed: IndexError"),
    "global": (noise_from(lambda r, x, k: np.random.randn(*x.shape)), "global generator"),  # noqa: NPY002
    "own": (noise_from(lambda r, x, k: OWN.normal(size=x.shape)), ELSEWHERE),
    "python's": (noise_from(lambda r, x, k: [[pythons_random.random()] for _ in x]), ELSEWHERE),
    "seeded": (noise_from(lambda r, x, k: np.random.default_rng(k).random(x.shape)), ELSEWHERE),
    "seeded start": ({"initial": lambda r, n: start(np.random.default_rng(1), n)}, ELSEWHERE),
    "one draw": (noise_from(lambda r, x, k: r.normal()), "moves its runs together"),
    "one start": ({"initial": lambda r, n: np.full((n, 1), r.normal())}, "moves its runs together"),
    "one reading": ({"outputs": lambda r, x, k: (x + r.normal(), x)}, "moves its runs together"),
    "mean": (noise_from(lambda r, x, k: r.normal(0.2 * x.mean(), 1, x.shape)), "no mean over"),
    "by row": (noise_from(lambda r, x, k: r.normal(0.3 * places(x) * x)), "its place in the batch"),
    "on self": ({"initial": (d := Delay(False)).initial, "step": d.step}, IN_THE_ROW),
    "on self, resized": ({"step": Delay(True).step}, IN_THE_ROW),
    "late sensor": ({"outputs": Delay(True).outputs}, IN_THE_ROW),
    "in a global": ({"step": in_a_global}, IN_THE_ROW),
    "by step": ({"step": keyed_by_step(False)}, IN_THE_ROW),
    "by step, resized": ({"step": keyed_by_step(True)}, IN_THE_ROW),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_unsound_code_is_refused_with_the_cause(fault):
    functions, cause = FAULTS[fault]
    with pytest.raises(InputError, match=f"simulator.*{cause}"):
        of(**functions)


def test_a_delay_at_one_step_of_a_long_run_is_refused():
    late = keyed_by_step(True)

    def step(random, x, k, z):
        return (late if k in (20, 21) else drift)(random, x, k, z)

    with pytest.raises(InputError, match=IN_THE_ROW):
        of(step=step, steps=40)


def masked(random, x, k, z):
    high = x[:, 0] > 0
    x[high] -= random.exponential(size=(high.sum(), 1))
    x[~high] += random.random(((~high).sum(), 1))
    return x


MIXING = np.random.default_rng(0).normal(size=(9, 9)) / 4
SOUND = {
    "masks": {"step": masked},
    "poisson": noise_from(lambda r, x, k: r.poisson(np.abs(x)) - 1),
    "rare": noise_from(lambda r, x, k: 5 * (r.random(x.shape) < 1e-3)),
    "deterministic": {"step": lambda r, x, k, z: np.sin(3 * x) + z},
    "fixed start": {"initial": lambda r, n: np.zeros((n, 1))},
    "row by row": {"step": lambda r, x, k, z: [[r.normal(row[0])] for row in x], "steps": 2},
    "spawned": noise_from(lambda r, x, k: r.spawn(1)[0].normal(size=x.shape)),
    "products": {
        "initial": lambda r, n: r.normal(size=(n, 9)),
        "step": lambda r, x, k, z: x @ MIXING,
    },
    "rounding alone": {
        "initial": lambda r, n: r.normal(size=(n, 9)),
        "step": lambda r, x, k, z: x @ MIXING @ np.linalg.inv(MIXING) - x * (np.arange(9) > 0),
    },
    "matrices": {
        "initial": lambda r, n: r.normal(size=(n, 2, 2)).astype(np.float32),
        "step": lambda r, x, k, z: x @ x / 4,
    },
}


@pytest.mark.parametrize("name", SOUND)
def test_sound_code_is_not_refused(name):
    assert of(**SOUND[name]).feedback == (name in ("deterministic", "fixed start"))


def test_whole_numbers_in_a_vector_stay_so_and_can_index_a_table():
    table = np.array([2, 0, 1])
    system = of(lambda r, n: r.integers(3, size=n), lambda r, x, k, z: table[x])
    states = runs_of(system).states[:, 0].astype(int)
    assert (states[1:] == table[states[:-1]]).all()


def test_a_start_in_whole_numbers_does_not_round_the_steps():
    system = of(lambda r, n: np.ones((n, 1), int), lambda r, x, k, z: x / 2)
    assert runs_of(system).states[:, 0, 0].tolist() == [0.5**k for k in range(6)]


def test_edits_in_place_change_nothing():
    def step(random, x, k, z):
        x *= 0.8
        z *= 0.2
        return random.normal(x - z, 0.6)

    def outputs(random, x, k):
        first = x.copy()
        x[:] = 99
        return first, first

    np.testing.assert_allclose(runs_of(of(start, step, outputs)).states, runs_of(of()).states)


def pendulum(t, x, u, params):
    return [x[1], -params["pull"] * np.sin(x[0]) - 0.2 * x[1] + u[0] + np.cos(t)]


def nlsys(update=pendulum, output=lambda t, x, u, params: x[0] + 0.1 * t, **keys):
    names = {"states": ["angle", "speed"], "inputs": 1, "outputs": 1, "params": {"pull": 1.0}}
    return control.nlsys(update, output, **names | keys)


def linear(dt=0):
    return control.ss([[0.5, 1], [-0.4, 0.1]], [[0], [1]], [[1, 0.5]], 0, dt)


def wrapped(system, **keys):
    usual = {"private": [1], "inputs": lambda k, z: -0.3 * z, "sensor_covariance": 0}
    noise = {"process_covariance": 0, "initial_mean": 0, "initial_covariance": 1}
    return Simulator.from_control(system, **usual | noise | keys)


@pytest.mark.parametrize(
    ("system", "keys"),
    [
        (nlsys(), {"sample_time": 0.5}),
        (nlsys(), {"sample_time": 0.5, "params": {"pull": 3.0}, "private": ["speed"]}),
        (nlsys(dt=0.5), {"params": {"pull": 0.5}, "private": lambda x: x[:, 1]}),
        (nlsys(lambda t, x, u, p: np.array([x[1], np.tanh(x[0]) + u[0]]), dt=True), {}),
        (linear(), {"sample_time": 0.5}),
        (linear(0.5), {}),
    ],
)
def test_a_control_system_moves_as_the_librarys_own_simulation(system, keys):
    wrapper = loaded(wrapped(system, **keys), steps=1)
    runs, interval = runs_of(wrapper, 2), keys.get("sample_time", float(system.dt))
    inputs = -0.3 * wrapper.sensor_quantizer.levels[runs.released, 0]
    precise = {"solve_ivp_kwargs": {"rtol": 1e-9, "atol": 1e-11}, "params": keys.get("params")}
    for run, k in np.ndindex(2, 5):
        times, held = interval * np.array([k, k + 1]), np.full(2, inputs[k, run])
        own = control.input_output_response(system, times, held, runs.states[k, :, run], **precise)
        assert runs.states[k + 1, :, run] == pytest.approx(own.states[:, 1], abs=1e-5)
        assert runs.readings[k + 1, 0, run] == pytest.approx(own.outputs[1], abs=1e-5)
    assert (runs.private_outputs[:, 0] == runs.states[:, 1]).all()


def branching(t, x, u, params):
    return [x[1], 1.0 if x[0] > 0 else -1.0]


@pytest.mark.parametrize(
    ("system", "keys", "cause"),
    [
        (nlsys(branching), {}, "update function cannot take a batch"),
        (nlsys(lambda t, x, u, p: -x / np.linalg.norm(x)), {}, "other values than its runs"),
        (nlsys(output=lambda t, x, u, p: np.sum(x)), {}, "output function cannot take a batch"),
        (nlsys(output=lambda t, x, u, p: x[0] + u[0]), {}, "an output depends on an input"),
        (control.feedback(nlsys(), linear()), {}, "interconnected"),
        (control.tf([1], [1, 1]), {}, "must come from control.nlsys"),
        (nlsys(), {"params": {"pul": 1}}, "Did you mean 'pull'"),
        (nlsys(), {"private": ["sped"]}, "Did you mean 'speed'"),
        (nlsys(), {"inputs": None}, "inputs is missing"),
        (nlsys(), {"sample_time": None}, "sample_time is missing"),
        (nlsys(dt=0.1), {}, "the system's own step is 0.1"),
    ],
)
def test_a_control_system_that_cannot_be_stepped_is_refused_with_the_cause(system, keys, cause):
    with pytest.raises(InputError, match=cause):
        wrapped(system, **{"sample_time": 0.5} | keys)
