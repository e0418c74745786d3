"""The sampled proposal, which knows nothing of a model but its three methods."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from examples import grid
from known_streams import (
    ERRORS,
    assert_brackets,
    assert_exact_posterior,
    noisy,
    on_a_grid,
    sticky,
)
from test_certificate_exact import counted

from adversaries.certificates.certifying import certificate_at
from adversaries.certificates.estimates import CEILING, FLOOR, Effort
from adversaries.certificates.experiment import Experiment
from adversaries.model_based.smc.sampled_proposal import SampledProposal
from adversaries.model_based.smc.sweep import Sweep
from testbed import Quantizer, make_axis
from testbed.model.system import ModelSystem, as_model

LEVELS = Quantizer((make_axis([-1.5, 0, 1.5], [-2.2, -0.75, 0.75, 2.2]),))
EVEN = np.full((30, 2), 0.5)  # The wells, the levels and the controller are symmetric about 0.


@dataclass
class TwoWells:
    gain: float = 0
    sensor_covariance = np.eye(1)

    def initial(self, random, count):
        return random.standard_normal((count, 1))

    def step(self, random, x, k, released):
        return random.normal(0.5 * x + 0.8 * np.tanh(2 * x) - self.gain * released, 0.6)

    def outputs(self, random, x, k):
        return x, x


class UnknownNoise(TwoWells):
    sensor_covariance = None

    def outputs(self, random, x, k):
        return x + random.standard_normal(x.shape), x


def wells(model, chance=0.0):
    return Experiment(ModelSystem(model, LEVELS, grid([0.0])), noisy(LEVELS, chance), 1, EVEN)


def sampled(stream):
    experiment = stream.experiment
    system = as_model(experiment.system, experiment.steps)
    return replace(stream, experiment=replace(experiment, system=system))


@pytest.mark.parametrize(
    ("model", "chance", "bits", "widest"),
    [
        (TwoWells(), 0, 0.874, 0.06),
        (TwoWells(), 0.6, 0.575, 0.06),
        (TwoWells(gain=0.3), 0.6, 0.324, 0.06),
        (UnknownNoise(), 0, 0.874, 0.25),
    ],
)
def test_two_wells_leak_what_exact_smoothing_on_a_grid_finds(model, chance, bits, widest):
    """The values are from 100,000 runs, to ±0.002 bits."""
    bounds = certificate_at(wells(model, chance), Effort(512), 500, 0).bounds(3)
    assert bounds.low[FLOOR, -1] <= bits <= bounds.high[CEILING, -1]
    assert bounds.value[CEILING, -1] - bounds.value[FLOOR, -1] < widest


@pytest.mark.parametrize("effort", [Effort(4), Effort(8, 1)], ids=["uncut", "cut"])
@pytest.mark.parametrize("name", ["two sensors", "one sensor twice", "no noise at all"])
def test_on_a_linear_plant_few_particles_give_an_exact_posterior_and_true_bounds(name, effort):
    stream = sampled(counted(name))
    assert_exact_posterior(stream, effort, trials=5000)
    assert_brackets(stream, effort, trials=1000)


def test_with_many_particles_it_agrees_with_the_kalman_proposal_on_the_same_runs():
    stream = on_a_grid(sticky)
    ours, kalman = (
        certificate_at(known.experiment, Effort(1024), 500, 0).bounds(ERRORS).value[:, -1]
        for known in (sampled(stream), stream)
    )
    assert ours == pytest.approx(kalman, abs=0.02)


def test_a_state_that_is_drawn_but_not_pinned_is_caught(monkeypatch):
    stream, effort = sampled(on_a_grid(sticky)), Effort(3)
    assert_exact_posterior(stream, effort, 4000)
    monkeypatch.setattr(SampledProposal, "draws", False)
    with pytest.raises(AssertionError, match="not a posterior"):
        assert_exact_posterior(stream, effort, 4000)


class Coin:
    """Reads, at every step, the sign that it began with."""

    sensor_covariance = None

    def initial(self, random, count):
        return random.choice([-1.0, 1.0], (count, 1))

    def step(self, random, x, k, released):
        return x

    def outputs(self, random, x, k):
        return x, x


def test_a_run_whose_free_particles_all_die_answers_with_the_prior():
    """All three begin with the wrong sign in one run of eight. Any other run finds the secret."""
    bit = grid([0.0])
    experiment = Experiment(ModelSystem(Coin(), bit, bit), noisy(bit, 0), 1, EVEN[:4])
    (runs,) = experiment.runs(2000, 0, "trials")
    sweep = Sweep(experiment.proposal(), experiment.segments(None), 3, np.random.default_rng(0))
    for q, secrets in zip(sweep.free(runs.trials.released), runs.trials.private, strict=True):
        right = q[np.arange(2000), secrets]
        # From one to three ancestors have the secret, and the prior counts as half of one.
        assert ((right == 0.5) | ((right > 1.249 / 1.5) & (right < 3.251 / 3.5))).all()
        assert np.mean(right == 0.5) == pytest.approx(1 / 8, abs=0.03)
