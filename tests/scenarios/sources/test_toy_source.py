"""A third source, which is neither a plant nor a log, runs a whole study."""

from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np
import pytest
from examples import grid, small

import scenarios
from adversaries import Examples, Target
from adversaries.scoring import Samples, score
from scenarios.execution.tasks import Task
from scenarios.sources.protocol import SamplePath, Source
from testbed import WindowLaw
from testbed.designs.problem import Windows
from testbed.simulation.measurement import Spending

FLIP, STEPS, TRIALS = 0.1, 4, 4000


@dataclass(frozen=True, eq=False)
class Coins(Source):
    """A fair coin at each step, misread one time in ten."""

    sensor_quantizer = private_quantizer = grid([0.5])
    windows = Windows(STEPS, 2)
    attack_trials = TRIALS

    def cell_shares(self):
        return [np.full((STEPS, 2), 0.5)], [np.full((STEPS, 2), 0.5)]

    def window_laws(self, starts):
        yield {}
        step = np.array([[1 - FLIP, FLIP], [FLIP, 1 - FLIP]]) / 2
        return dict.fromkeys(starts, WindowLaw(reduce(np.kron, [step] * 2), 2, 2))

    def measuring(self, label, mapping):
        return Task(label, spending, (mapping,), cached=False)

    def attacking(self, request):
        return Task(request.label, attack, (request,), cached=False)

    def sample_path(self, mapping):
        secrets, readings, released = tosses(mapping, seed=0)
        return SamplePath(readings[:, :1] * 1.0, secrets[:, :1] * 1.0, released[:, 0])


def tosses(mapping, seed):
    random = np.random.default_rng(seed)
    secrets = random.integers(2, size=(STEPS, TRIALS))
    readings = secrets ^ (random.random(secrets.shape) < FLIP)
    return secrets, readings, mapping.release(readings, random)


def spending(mapping):
    _, readings, released = tosses(mapping, seed=1)
    changed = (readings != released) * 1.0
    spent = changed[1:] + changed[:-1]
    return Spending(spent.mean(axis=1), spent.std(axis=1) / TRIALS**0.5)


def attack(request):
    target = Target(None, request.mapping, request.law, request.start, STEPS, request.view)

    def examples(seed):
        secrets, _, released = tosses(request.mapping, seed)
        first, second = secrets[request.start - 1 :][:2]
        return Examples(released[np.array(target.seen) - 1].T, 2 * first + second)

    prepare, samples = (
        partial(request.adversary.prepare, target),
        Samples(*map(examples, (2, 3, 4))),
    )
    return score(prepare, samples, request.law.prior, np.random.default_rng(5), learns=True)


def test_a_third_source_gives_tables_and_a_report(tmp_path):
    kinds = [{"kind": "identity"}, {"kind": "causal"}, {"kind": "additive", "schedule": "sliding"}]
    scenario = scenarios.load(
        small(mapping=kinds, budgets=["50%"], views=["window", "whole"], adversaries=["logistic"])
    )
    results = scenarios.run(replace(scenario, source=Coins()), tmp_path, jobs=1)

    def bits(flip):
        return 2 * (1 + flip * np.log2(flip) + (1 - flip) * np.log2(1 - flip))

    # At half of silence, the best mapping flips one reading in four.
    expected = {"identity": bits(FLIP), "causal": bits(0.3), "additive": bits(0.3)}
    for row in results.windows.itertuples():
        assert row.deployed_bits == pytest.approx(expected[row.mapping], abs=3e-4)
        assert row.measured_distortion == pytest.approx(row.budget, abs=0.04)
    for row in results.attacks.itertuples():
        assert row.bits == pytest.approx(expected[row.mapping], abs=0.07)
    assert (len(results.attacks), len(results.observers), results.failures) == (12, 0, [])
    assert "causal" in (tmp_path / "report.html").read_text("utf-8")
    counts = results.details(scenario.name)["confusion_0"]  # The identity's, from the sample path.
    assert counts.trace() == counts.sum() == STEPS
