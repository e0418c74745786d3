from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from examples import scalar_system, small, write_toml
from faults import Histogram
from scipy.stats import binom
from sklearn.svm import LinearSVC
from sklearn.tree import DecisionTreeClassifier

import scenarios
from adversaries import Bayes, Examples, Kalman, Target, attack_stream
from adversaries.learning.features import stream_features
from adversaries.registry import LEARNERS
from adversaries.scoring import trial_bits
from adversaries.stream_attack import draw_examples
from scenarios.study.output.verdicts import judged_table
from testbed import Additive, deploy, identity, make_problem


@pytest.fixture(scope="module")
def target():
    system = scalar_system()
    problem = make_problem(system, 6, 2)
    return Target(system, Additive()(problem, 0.5).mapping, problem.laws[3], 3, 6, "window")


def test_the_best_learner_reaches_95_percent_of_bayes_on_the_reactor(reactor, reactor_problem):
    mapping = Additive("receding", 5)(replace(reactor_problem, steps=3), 2).mapping
    target = Target(reactor, mapping, reactor_problem.laws[1], 1, 3, "window")
    learned, exact = (attack_stream(a, target, 100_000, 1) for a in (LEARNERS["boosting"], Bayes()))
    assert 0.95 * exact.bits <= learned.bits <= exact.bits


@pytest.mark.parametrize("view", ["window", "past", "whole"])
@pytest.mark.parametrize("name", LEARNERS)
def test_a_learner_nears_bayes_and_its_control_learns_nothing(target, name, view):
    target = replace(target, view=view)
    score, best = (attack_stream(a, target, 4000, 1) for a in (LEARNERS[name], Bayes(64)))
    assert 0.75 * best.bits < score.bits < best.bits + 0.01
    assert abs(score.control_bits) < 0.015
    assert score.accuracy > score.prior_accuracy
    assert [point.examples for point in score.curve] == [250, 1000, 4000]


def test_training_tuning_and_scoring_share_no_trial(target):
    long = replace(
        target, mapping=identity(make_problem(target.system, 2, 2)).mapping, steps=200, view="whole"
    )
    sets = [draw_examples(long, 100, 1, purpose) for purpose in ("training", "tuning", "scoring")]
    assert len(np.unique(np.vstack([each.observations for each in sets]), axis=0)) == 300


@pytest.mark.parametrize("name", LEARNERS)
@pytest.mark.parametrize("seen", [1, 3])
def test_a_secret_that_training_never_saw_costs_a_finite_loss(name, seen):
    random = np.random.default_rng(0)
    secrets = random.integers(seen, size=400) * 2
    examples = Examples(secrets[:, None] + random.normal(0, 0.1, (400, 1)), secrets)
    predict = LEARNERS[name].fit(6, examples[:300], examples[300:], random)
    probabilities = predict(np.array([[0.0], [1.0]]))
    assert probabilities.sum(axis=1) == pytest.approx(1)
    assert probabilities[0, 0] > 0.9
    assert probabilities.min() > 0
    assert trial_bits(probabilities, np.array([5, 1]), np.full(6, 1 / 6)).min() > -20


def test_features_grow_with_the_logarithm_of_the_run(target):
    long = replace(target, start=500, steps=1000, view="whole")
    features = stream_features(long, (np.arange(1000) == 499)[None] * 2)
    assert features.shape == (1, 12 + 2 * 8)
    assert features[0].tolist() == [0] * 13 + [2] + [0] * 14


def test_intervals_cover_the_exact_value_about_95_percent_of_the_time(target):
    exact = deploy(target.mapping, target.law, target.start).bits
    scores = [attack_stream(Bayes(), target, 500, seed) for seed in range(400)]
    covered = sum(abs(each.bits - exact) <= 1.96 * each.standard_error for each in scores)
    assert binom.ppf(0.001, 400, 0.95) <= covered <= binom.ppf(0.999, 400, 0.95)


@pytest.mark.parametrize(
    "adversary", [*LEARNERS.values(), Bayes(16), Kalman()], ids=[*LEARNERS, "bayes", "kalman"]
)
def test_no_adversary_invents_leakage_of_an_independent_secret(adversary):
    system = scalar_system(A=np.diag([0.8, 0.7]), C=[1, 0], private=[0, 1])
    problem = make_problem(system, 3, 2)
    target = Target(system, identity(problem).mapping, problem.laws[1], 1, 3, "whole")
    claims = sum(attack_stream(adversary, target, 150, seed).learned for seed in range(20))
    assert claims <= binom.ppf(0.999, 20, 0.025)


def test_verdicts_are_corrected_for_their_number():
    def verdicts(excesses):
        row = {"designed_bits": 0.5, "standard_error": 0.01, "slack": 0, "trials": 10**6}
        return judged_table("attacks", [row | {"bits": 0.5 + e} for e in excesses], [])[
            "verdict"
        ].tolist()

    assert verdicts([0.025]) == ["above"]
    assert verdicts([0.025, 0.04, -0.04] + [0] * 97)[:3] == ["consistent", "above", "below"]


def test_own_classifiers_and_objects_are_scored_like_the_built_in_ones(tmp_path):
    tree = DecisionTreeClassifier(min_samples_leaf=20)
    scenario = scenarios.load(small(adversaries=["bayes"])).with_adversary("tree", tree)
    scenario = scenario.with_adversary("margins", LinearSVC()).with_adversary("mine", Histogram())
    attacks = (
        scenarios.run(scenario, tmp_path, jobs=1).attacks.query("start == 3").set_index("adversary")
    )
    bayes = attacks.loc["bayes"]
    assert (attacks["status"] == "ok").all()
    assert attacks.loc["tree", "bits"] == pytest.approx(bayes["bits"], abs=0.02)
    assert attacks.loc[["margins", "mine"], "bits"].between(0.1, bayes["bits"]).all()
    assert not hasattr(tree, "tree_")
    assert bayes["bayes_risk"] == pytest.approx(bayes["exact_bayes_risk"], abs=0.025)
    assert bayes["min_entropy_bits"] == pytest.approx(bayes["exact_min_entropy_bits"], abs=0.08)


def test_broken_plug_ins_are_named_and_the_other_results_kept(command, plugins):
    names = ["bayes", "forest", "histogram", "blind", "raising", "guessing"]
    done = command(
        "run", write_toml("s.toml", small(adversaries=names, attack_windows=[3])), "--jobs", 1
    )
    attacks = pd.read_csv("results/small/attacks.csv")
    assert attacks["status"].tolist() == ["ok", "ok", "ok", "failed", "error", "error"]
    assert attacks["bits"].notna().tolist() == [True] * 4 + [False] * 2
    assert done.returncode == 2
    assert "adversary 'raising': RuntimeError: out of ideas (faults.py, line" in done.stderr
    assert "adversary 'guessing': it returned rows that are not probabilities" in done.stderr
    assert "adversary 'blind' failed on view window" in done.stderr
    assert "Traceback" not in done.stderr


def test_a_plug_in_that_cannot_be_loaded_is_refused_before_any_work(command, plugins):
    done = command("run", write_toml("s.toml", small(adversaries=["absent"])))
    assert done.returncode == 2
    assert "the plug-in 'absent' failed to load" in done.stderr
