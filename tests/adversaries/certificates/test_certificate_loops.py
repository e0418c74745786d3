"""Certificates and attacks in nonlinear loops, against exact smoothing on a grid."""

from functools import cache

import numpy as np
import pytest
from plain import bits
from scipy.special import rel_entr
from small_loops import EDGES, IDENTITY, NOISY, RANDOM, Wells, cell_chances, through, two_wells

import scenarios
from adversaries import Bayes, Target, certify
from adversaries.certificates.certifying import make_experiment
from adversaries.certificates.estimates import CEILING, FLOOR, Effort, estimate
from adversaries.model_based.smc.sweep import Sweep
from adversaries.protocol import Examples
from testbed import Channel, Mapping, Simulator
from testbed.model.guides import split
from testbed.numerics.random_streams import random_stream
from testbed.simulation.counted_laws import counted_laws

pytestmark = pytest.mark.usefixtures("fewer_runs")

LOOPS = {"mode": Wells(push=0.5), "memory": Wells(0.1, lag_gain=0.5)}
system_of = cache(Wells.system)


def leakage(joint):
    """[step]: from all of the stream."""
    return np.array([bits(step.reshape(2, -1)) for step in joint])


def assert_encloses(table, exact, gap):
    """In every window and in the mean. Twice the 95% margin is about four standard errors."""
    exact = np.append(exact, exact.mean())
    assert (2 * table["floor_bits_low"] - table["floor_bits"] <= exact).all()
    assert (2 * table["ceiling_bits_high"] - table["ceiling_bits"] >= exact).all()
    assert (table["ceiling_bits"] - table["floor_bits"]).iloc[-1] < gap


@pytest.mark.parametrize("name", LOOPS)
def test_a_short_loop_is_enclosed_in_every_window(name):
    system = system_of(LOOPS[name], 4)
    table = certify(system, through(system.sensor_quantizer, NOISY), 4, 1, trials=3000, gap=0.01)
    assert_encloses(table, leakage(LOOPS[name].joint(cell_chances() @ NOISY, 4)), 0.015)


@pytest.mark.parametrize("name", LOOPS)
def test_a_long_loop_meets_the_smoother_on_the_same_runs_cut_or_not(name):
    system = system_of(LOOPS[name], 40)
    experiment = make_experiment(system, through(system.sensor_quantizer, NOISY), 40, 1)
    assert experiment.reaches() == [8, None]
    proposal, (runs,) = experiment.proposal(), experiment.runs(200, 0, "test")
    exact = LOOPS[name].smoothed(cell_chances() @ NOISY, runs.trials.released)[0]
    wanted = rel_entr(exact, experiment.priors[:, None]).sum(axis=-1).mean() / np.log(2)
    for reach in (8, None):
        effort, reference = Effort(512, reach), proposal.reference(runs)
        found = estimate(experiment, proposal, reference, effort, random_stream(0, "test"))
        floor, ceiling = found.moments.mean[[FLOOR, CEILING], -1]
        assert wanted - 0.025 < floor < wanted + 0.004
        assert wanted - 0.004 < ceiling < wanted + 0.025


def test_the_density_of_a_step_weighs_the_noise_the_switch_and_the_controllers_memory():
    model = Wells(0.3, 0.5, 0.5).system(2).model
    x, push, last = np.array([[0.2, -1.0, 0.2], [0.5, -0.5, 0.5], [0.75, 2.2, 0.75]])
    states, sent = np.column_stack([x, push, last, 0 * x]), np.array([[2.2], [2.2], [0.75]])
    logs = model.log_density(states, 1, sent, np.tile([0.4, 0.5, 2.2, 0], (3, 1)))
    centres = 0.5 * x + 0.8 * np.tanh(2 * x) + push - 0.3 * 2.2 - 0.5 * last
    wanted = -((0.4 - centres) ** 2) / 0.72 + np.log([0.8, 0.1, 1])
    assert logs[0] - logs[1] == pytest.approx(wanted[0] - wanted[1])
    assert logs[2] == -np.inf


@pytest.mark.parametrize(("view", "unseen"), [("window", (1, 2, 4)), ("past", (4,)), ("whole", ())])
@pytest.mark.parametrize("name", LOOPS)
def test_bayes_gives_the_exact_posterior_on_every_view(name, view, unseen):
    system = system_of(LOOPS[name], 4)
    mapping = through(system.sensor_quantizer, NOISY)
    target = Target(system, mapping, counted_laws(system, mapping, [3], 1, 2**14)[3], 3, 4, view)
    joint = LOOPS[name].joint(cell_chances() @ NOISY, 4)[2].sum(axis=unseen)
    seen, none = np.array(list(np.ndindex(joint.shape[1:]))), Examples(np.zeros(0), np.zeros(0))
    predict = Bayes(2**14 if view == "window" else 2**12).prepare(
        target, none, none, random_stream(0, "test")
    )
    errors = predict(seen)[:, 1] - (joint[1] / joint.sum(axis=0)).ravel()
    assert np.sqrt(np.mean(errors**2)) < 0.015


def test_a_random_mapping_that_ignores_its_readings_leaks_in_a_loop_and_only_there():
    exact = leakage(Wells().joint(cell_chances() @ RANDOM, 4))
    assert exact[-1] > 0.07
    closed, opened = Wells().system(4), Wells(0).system(4)
    mapping = through(closed.sensor_quantizer, RANDOM)
    assert_encloses(certify(closed, mapping, 4, 1), exact, 0.03)
    assert (certify(opened, mapping, 4, 1)["ceiling_bits_high"] == 0).all()
    constant = through(closed.sensor_quantizer, np.eye(4)[[2] * 4])
    assert (certify(closed, constant, 4, 1)["ceiling_bits_high"] == 0).all()


@pytest.mark.parametrize("heeded", [True, False])
def test_a_guide_in_a_loop_counts_just_if_the_mapping_heeds_it(heeded):
    document = two_wells({"sensors": ["x", "x"], "sensor_covariance": [0.04, 1]}, steps=4)
    document["sensor_quantizer"].insert(0, {"edges": [0.5], "released": False})
    system = scenarios.load(document).system
    (released, guides), likelihood = split(system.sensor_quantizer), cell_chances() @ IDENTITY
    mapping = through(released, IDENTITY)
    if heeded:
        channel = Channel.memoryless(np.vstack([IDENTITY, RANDOM]))
        mapping = Mapping(released, [channel], 1, guides)
        low, high = cell_chances([0.5], 0.2).T[..., None]
        likelihood = low * likelihood + high / 4
    table = certify(system, mapping, 4, 1, gap=0.02)
    assert_encloses(table, leakage(Wells().joint(likelihood, 4)), 0.03)


@pytest.mark.parametrize("told", [True, False])
def test_a_simulator_is_enclosed_whether_or_not_its_sensors_noise_is_told(told):
    simulator = Simulator(
        lambda random, count: random.normal(size=count),
        lambda random, x, k, z: random.normal(0.5 * x + 0.8 * np.tanh(2 * x) - 0.3 * z[:, 0], 0.6),
        lambda random, x, k: (x if told else random.normal(x), x),
        1 if told else None,
    )
    document = two_wells(simulator=simulator, steps=4, controller=None)
    del document["equations"]
    system = scenarios.load(document).system
    table = certify(system, through(system.sensor_quantizer, IDENTITY), 4, 1, gap=0.03)
    assert_encloses(table, leakage(Wells().joint(cell_chances(EDGES), 4)), 0.04)


@pytest.mark.parametrize("horizon", [1, 2])
def test_a_secret_of_two_outputs_that_the_release_gives_away_is_read_off_the_paths(horizon):
    """Its 6 or 36 values are counted in different ways."""
    keys = {"private": ["-x", "x"], "sensor_covariance": 0}
    document = two_wells(keys, private_quantizer=[{"edges": [0.0]}, {"edges": [-1.5, 1.5]}])
    system = scenarios.load(document).system
    experiment = make_experiment(system, through(system.sensor_quantizer, IDENTITY), 3, horizon)
    proposal, (runs,) = experiment.proposal(), experiment.runs(50, 0, "test")
    sweep = Sweep(proposal, experiment.segments(None), 64, random_stream(0, "test"))
    for first, posterior in enumerate(sweep.pinned(proposal.reference(runs))):
        secrets = np.ravel_multi_index(runs.trials.private[first:][:horizon], [6] * horizon)
        assert posterior.tolist() == np.eye(6**horizon)[secrets].tolist()
