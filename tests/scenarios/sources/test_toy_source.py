"""A third source, which is neither a plant nor a log, is this one file and its registration."""

from dataclasses import dataclass
from functools import partial, reduce

import numpy as np
import pytest
from examples import grid

import scenarios
from adversaries import Examples, Target
from adversaries.scoring import Samples, score
from scenarios.execution.driver import Driver
from scenarios.execution.tasks import Task, at_once
from scenarios.execution.workers import open_workers
from scenarios.sources import registry
from scenarios.sources.protocol import SamplePath, Source
from scenarios.spec.schema import Keys, ScenarioFile
from scenarios.study import loading
from testbed import InputError, Problem, WindowLaw, identity
from testbed.designs.runs import Finite
from testbed.simulation.measurement import Spending

STEPS, TRIALS = 4, 4000


class CoinsTable(Keys):
    flip: float
    nerves: float = 0.0


@dataclass(frozen=True, eq=False)
class Coins(Source):
    """A fair coin at each step, misread with the chance `flip`.

    Its feedback is that a mapping which changes readings adds `nerves` to that chance.
    """

    keys: CoinsTable
    sensor_quantizer = private_quantizer = grid([0.5])
    run = Finite(STEPS, 2)
    attack_trials = TRIALS

    def flip(self, mapping):
        return self.keys.flip + self.keys.nerves * (mapping.channel(1).probability[0, 0, 1] > 0)

    def cell_shares(self):
        return [np.full((STEPS, 2), 0.5)], [np.full((STEPS, 2), 0.5)]

    def problem(self, starts):
        laws = dict.fromkeys(starts, law(self.keys.flip))
        return at_once(Problem(self.sensor_quantizer, laws, STEPS))

    def laws_under(self, mapping, problem):
        return at_once(dict.fromkeys(problem.laws, law(self.flip(mapping))))

    def measuring(self, label, mapping):
        return Task.of(label, spending, mapping, self.flip(mapping)).cached_if(False)

    def attacking(self, request):
        return Task.of(request.label, attack, request, self.flip(request.mapping)).cached_if(False)

    def sample_path(self, mapping):
        secrets, readings, released = tosses(mapping, self.flip(mapping), seed=0)
        return SamplePath(readings[:, :1] * 1.0, secrets[:, :1] * 1.0, released[:, 0])


def law(flip):
    step = np.array([[1 - flip, flip], [flip, 1 - flip]]) / 2
    return WindowLaw(reduce(np.kron, [step] * 2), 2, 2)


def tosses(mapping, flip, seed):
    random = np.random.default_rng(seed)
    secrets = random.integers(2, size=(STEPS, TRIALS))
    readings = secrets ^ (random.random(secrets.shape) < flip)
    return secrets, readings, mapping.release(readings, random)


def spending(mapping, flip):
    _, readings, released = tosses(mapping, flip, seed=1)
    changed = (readings != released) * 1.0
    spent = changed[1:] + changed[:-1]
    return Spending(spent.mean(axis=1), spent.std(axis=1) / TRIALS**0.5)


def attack(request, flip):
    target = Target(None, request.mapping, request.law, request.start, STEPS, request.view)

    def examples(seed):
        secrets, _, released = tosses(request.mapping, flip, seed)
        first, second = secrets[request.start - 1 :][:2]
        return Examples(released[np.array(target.seen) - 1].T, 2 * first + second)

    prepare = partial(request.adversary.prepare, target)
    samples = Samples(*map(examples, (2, 3, 4)))
    return score(prepare, samples, request.law.prior, np.random.default_rng(5), learns=True)


@pytest.fixture
def study(tmp_path, monkeypatch):
    """Runs a file with a `[coins]` table, after adding a line each to the schema and registry."""

    class WithCoins(ScenarioFile):
        coins: CoinsTable | None = None

    monkeypatch.setattr(loading, "ScenarioFile", WithCoins)
    monkeypatch.setitem(registry.SOURCES, "coins", lambda settings, table, folder: Coins(table))

    def run(coins):
        (tmp_path / "toy.toml").write_text(f"""
            horizon = 2
            budgets = ["50%"]
            views = ["window", "whole"]
            adversaries = ["logistic"]
            coins = {coins}
            sensor_quantizer = [{{ edges = [0.5] }}]
            mapping = [
                {{ kind = "identity" }},
                {{ kind = "causal" }},
                {{ kind = "additive", schedule = "sliding" }},
            ]
        """)
        return scenarios.run(tmp_path / "toy.toml", tmp_path / "out", jobs=1)

    return run


def bits(flip):
    """Of two steps through a binary symmetric channel."""
    return 2 * (1 + flip * np.log2(flip) + (1 - flip) * np.log2(1 - flip))


@pytest.mark.parametrize("nerves", [0.0, 0.1], ids=["open loop", "feedback"])
def test_a_third_source_gives_tables_and_a_report(study, nerves):
    results = study(f"{{ flip = 0.1, nerves = {nerves} }}")
    # At half of silence, the best mapping flips one reading in four.
    raw = {"identity": 0.1, "causal": 0.1 + nerves, "additive": 0.1 + nerves}
    expected = {name: 0.25 + flip / 2 for name, flip in raw.items()} | {"identity": 0.1}
    for row in results.windows.itertuples():
        assert row.raw_bits == pytest.approx(bits(raw[row.mapping]))
        assert row.deployed_bits == pytest.approx(bits(expected[row.mapping]), abs=3e-4)
        assert row.measured_distortion == pytest.approx(row.budget, abs=0.04)
    for row in results.attacks.itertuples():
        assert row.bits == pytest.approx(bits(expected[row.mapping]), abs=0.07)
    assert (len(results.attacks), len(results.observers), results.failures) == (12, 0, [])
    assert "causal" in (results.folder / "report.html").read_text("utf-8")
    counts = results.details("toy")["confusion_0"]  # The identity's, from the sample path.
    assert counts.trace() == counts.sum() == STEPS


def test_a_source_with_laws_has_priors_too():
    source = Coins(CoinsTable(flip=0.1))
    with open_workers(1, None) as workers:
        rounds = source.priors_under(identity(Problem(source.sensor_quantizer, {}, STEPS)).mapping)
        priors = Driver(workers, None, progress=False).finish(rounds, "priors")
    assert priors == pytest.approx(np.full((STEPS - 1, 4), 1 / 4))


def test_the_keys_of_a_third_source_are_checked(study):
    with pytest.raises(InputError, match=r"toy\.toml: coins\.flop is an unknown key.*'flip'"):
        study("{ flip = 0.1, flop = 0.2 }")
