"""A log is replayed whole, and all of its windows are measured, attacked and ranked."""

import numpy as np
import pandas as pd
import plain
import pytest
from examples import FLIP, log_scenario, recording, small
from sklearn.naive_bayes import GaussianNB

import scenarios
from reports.outcome import outcomes
from reports.ranking import rank
from scenarios.commands.printing import conclusion
from scenarios.study.output.verdicts import judged_table
from testbed import Channel, InputError, LiveMapping, Mapping, Quantizer, make_axis
from testbed.laws.counting import Recording
from testbed.mappings.live import MISSING
from testbed.numerics.intervals import margin
from testbed.simulation.replay import replay, replayed_spending

COIN, NOISE = np.full((2, 2), 0.5), np.array([[1 - FLIP, FLIP], [FLIP, 1 - FLIP]])
ONE_READING = plain.bits(NOISE / 2)
BIT = Quantizer((make_axis([0.5], [0, 1]),))


def study(tmp_path, scenario, **kinds):
    for name, kind in kinds.items():
        scenario = scenario.with_mapping(name, kind)
    return scenarios.run(scenario, tmp_path / "out", jobs=1)


def loaded(tmp_path, rate, **keys):
    logs = (recording(8000, seed, rate=rate) for seed in (1, 2))
    return scenarios.load(log_scenario(tmp_path, *logs, **keys))


def cycling(*matrices):
    return lambda problem, _: Mapping(problem.quantizer, map(Channel.memoryless, matrices), 1)


def late(quantizer, silent):
    """Counts its first steps in its memory, and sends readings only after them."""
    probability = np.array([[[1.0, 0], [1, 0]]] * silent + [np.eye(2)])
    count = np.minimum(np.arange(1, silent + 2), silent)[:, None, None]
    return Mapping(quantizer, [Channel(probability, np.broadcast_to(count, probability.shape))], 1)


def test_a_replay_runs_on_across_gaps_and_missing_rows_as_a_live_mapping_does(tmp_path):
    log = recording(300, 1).drop(index=range(50, 60)).astype({"CO2": float})
    log.loc[3::7, "CO2"] = np.nan
    train = scenarios.load(log_scenario(tmp_path, log, recording(99, 2))).source.logs.train
    mapping = late(Quantizer((make_axis([600], [0, 1]),)), 100)
    release, live = replay(train, mapping, np.random.default_rng(0)), LiveMapping(mapping)
    sent = np.nan_to_num([live.step(each) for each in log["CO2"]], nan=MISSING)
    assert release.cells.tolist() == sent.tolist()
    assert np.flatnonzero(release.cells == 1)[0] >= 100
    assert np.flatnonzero(release.after_gap).tolist() == [50]


def test_a_mapping_that_wakes_late_leaks_as_much_as_none_to_every_kind_of_adversary(tmp_path):
    scenario = loaded(tmp_path, 0.2, views=["whole"], adversaries=["logistic", "hmm"])
    scenario = scenario.with_adversary("mine", GaussianNB())
    results = study(tmp_path, scenario, late=lambda problem, _: late(problem.quantizer, 100))
    bits = results.attacks.pivot(index="adversary", columns="mapping", values="bits")
    lost = bits["identity"] - bits["late"]
    assert bits["identity"].min() > 0.7
    assert (abs(lost / bits["identity"])[["hmm", "logistic"]] < 0.05).all()
    # A naive classifier is sure and wrong on the silent rows, and each can cost it 20 bits.
    assert abs(lost["mine"]) < 20 * 100 / 8000
    assert results.windows["deployed_bits"][1] == pytest.approx(results.windows["raw_bits"][1])
    assert "an array 130 steps wide" in (results.folder / "report.html").read_text("utf-8")


def test_a_mapping_may_have_any_cycle_and_its_worst_window_is_held_to_the_budget(tmp_path):
    """Secrets are independent, and one step in five is clean: two windows in five hold it."""
    scenario = loaded(tmp_path, 1, budgets=[140_000], adversaries=["bayes", "hmm"])
    results = study(tmp_path, scenario, gappy=cycling(COIN, COIN, COIN, COIN, np.eye(2)))
    (row,) = results.windows.query("mapping == 'gappy'").itertuples()
    attacks, coin = results.attacks.query("mapping == 'gappy'"), 400**2 / 2
    assert row.deployed_bits == pytest.approx(2 / 5 * ONE_READING, abs=0.015)
    assert attacks["bits"].tolist() == pytest.approx([2 / 5 * ONE_READING] * 2, abs=0.015)
    assert (row.deployed_distortion, row.peak_distortion) == pytest.approx((1.6 * coin, 2 * coin))
    assert (row.measured_verdict, row.budget_verdict) == ("holds", "violated")


def test_windows_across_two_blocks_have_their_exact_leakage_and_count_in_the_ranking(tmp_path):
    """A block sends its first reading twice, so a window across two blocks shows two readings."""

    def twice(problem, budget):
        first = Channel(np.eye(2)[None], np.array([[[0, 0], [1, 1]]]))
        again = Channel(np.repeat(np.eye(2)[:, None], 2, axis=1), np.zeros((2, 2, 2), int))
        return Mapping(problem.quantizer, [first, again], 1)

    move = np.array([[0.75, 0.25], [0.25, 0.75]])
    secrets = np.einsum("ab,bc->abc", move / 2, move)
    across = np.einsum("abc,ax,cy->bcxy", secrets, NOISE, NOISE).reshape(4, 4)
    exact = [ONE_READING, plain.bits(across)]
    train, test = (recording(30_000, seed, rate=0.5) for seed in (1, 2))
    scenario = scenarios.load(log_scenario(tmp_path, train, test, adversaries=["hmm"]))
    results = study(tmp_path, scenario, twice=twice)
    attacks, windows = (e.query("mapping == 'twice'") for e in (results.attacks, results.windows))
    assert attacks["start"].tolist() == windows["start"].tolist() == [1, 2]
    errors = (attacks["bits_high"] - attacks["bits"]) / margin()
    assert (abs(attacks["bits"] - exact) < 3 * errors).all()
    assert exact[1] - exact[0] > 6 * errors.max()
    differ = 1 - np.trace(NOISE @ move @ NOISE) / 2
    assert windows["measured_distortion"].tolist() == pytest.approx([differ * 400**2] * 2, rel=0.04)
    (outcome,) = outcomes(results)
    (standing,) = [each for each in rank(outcome).standings if each.label == "twice"]
    assert standing.attack.bits == pytest.approx(attacks["bits"].mean())
    assert f"{attacks['bits'].mean():.3f}" in conclusion(results).tables


def test_hmm_is_on_by_default_and_is_the_strongest_attack_on_a_slow_secret(tmp_path, caplog):
    """The peer is the textbook smoother of the true two-state chain, on a release of its own."""
    weak = np.array([[0.6, 0.4], [0.4, 0.6]])
    train, test = (recording(30_000, seed, rate=0.01) for seed in (1, 2))
    scenario = scenarios.load(log_scenario(tmp_path, train, test, views=["whole"], horizon=1))
    results = study(tmp_path, scenario, weak=cycling(weak))
    bits = results.attacks.query("mapping == 'weak'").set_index("adversary")["bits"]

    random, move = np.random.default_rng(0), np.array([[0.995, 0.005], [0.005, 0.995]])
    sent = (test["CO2"].to_numpy() > 600) ^ (random.random((8, len(test))) < 0.4)
    fits = (NOISE @ weak).T[sent.T.astype(int)]
    ahead, behind = np.ones_like(fits), np.ones_like(fits)
    for step in range(1, len(test)):
        for laws, here, there in ((ahead, step, step - 1), (behind, -step - 1, -step)):
            law = laws[there] * fits[there] @ move
            laws[here] = law / law.sum(axis=1, keepdims=True)
    posterior = ahead * fits * behind
    right = posterior[np.arange(len(test)), :, test["busy"]] / posterior.sum(axis=2)
    best = np.log2(right).mean() + plain.bits(np.diag(np.bincount(test["busy"]) / len(test)))
    assert bits["hmm"] == pytest.approx(best, abs=0.03)
    assert bits["hmm"] > bits["logistic"]
    sentence = "the secret changes too slowly for a window of 1 row to mean much"
    assert sentence in caplog.text
    assert sentence in (results.folder / "report.html").read_text("utf-8")


def test_a_users_adversary_that_does_not_learn_still_gets_training_examples(tmp_path):
    class Counting:
        learns = False

        def prepare(self, target, training, tuning, random):
            counts = np.ones((2, 2))
            np.add.at(counts, (training.observations[:, 0], training.secrets), 1)
            return lambda seen: (counts / counts.sum(axis=1, keepdims=True))[seen[:, 0]]

    scenario = loaded(tmp_path, 0.5, horizon=1, adversaries=[]).with_adversary("mine", Counting())
    (row,) = study(tmp_path, scenario).attacks.itertuples()
    assert row.bits == pytest.approx(ONE_READING, abs=2 * (row.bits_high - row.bits))


def test_a_quick_secret_is_not_called_slow(tmp_path):
    (checked,) = scenarios.check(log_scenario(tmp_path, recording(3000, 1, rate=0.2)))
    assert not any("too slowly" in each for each in checked.warnings)


def test_hmm_on_a_plant_is_refused():
    with pytest.raises(InputError, match="Use 'bayes' on a plant"):
        scenarios.load(small(adversaries=["hmm"]))


def alarms(excess, runs):
    """Dropout spends `excess` times its budget on a training log a quarter as long as the other."""
    budget, found = 0.1, []
    for run in range(runs):
        readings, steps = np.random.default_rng(run).random((2500, 1)) < 0.3, np.arange(2500)
        log = Recording(1.0 * readings, 1.0 * readings, 0 * steps, 1.0 * readings, steps)
        chance = excess * budget / readings[:500].mean()
        mapping = Mapping(BIT, [Channel.memoryless([[1, 0], [chance, 1 - chance]])], 1)
        spent = replayed_spending(log[:500], log[500:], mapping, 1, run)
        found.append([*spent.distortion, *spent.distortion_error, *spent.training_error])
    rows = pd.DataFrame(found, columns=["measured_distortion", "standard_error", "training_error"])
    return [
        sum(
            judged_table("windows", [row], [])["measured_verdict"][0] == "violated"
            for row in each.assign(budget=budget).to_dict("records")
        )
        for each in (rows, rows.assign(training_error=0.0))
    ]


def test_the_budget_verdict_allows_for_the_error_of_the_training_law():
    allowing, ignoring = alarms(1, 150)
    assert allowing <= 0.05 * 150 < ignoring


def test_the_budget_verdict_still_catches_overspending():
    assert alarms(1.5, 20)[0] >= 18


def test_the_interval_of_a_mapping_whose_noise_seldom_changes_course_covers_its_mean():
    """It flips every reading for some 5,000 steps, and then none for four times as long."""
    flips, stay = np.array([np.eye(2), 1 - np.eye(2)]), np.array([1 - 5e-5, 1 - 2e-4])
    chances = np.array([[stay[0], 1 - stay[0]], [1 - stay[1], stay[1]], [0.8, 0.2]])
    following = np.broadcast_to(flips[1].astype(int), (2, 2, 2))
    first, later = (np.einsum("mf,fyz->myz", each, flips) for each in (chances[2:], chances[:2]))
    mapping = Mapping(BIT, [Channel(first, following[:1]), Channel(later, following)], 2)
    values = np.random.default_rng(0).integers(0, 2, (1000, 1)).astype(float)
    log = Recording(values, values, np.zeros(1000, int), values, np.arange(1000))
    found = [replayed_spending(log, log, mapping, 1, seed) for seed in range(20)]
    covered = [abs(e.distortion[0] - 0.2) <= margin() * e.distortion_error[0] for e in found]
    assert sum(covered) >= 16
    assert max(each.distortion_error[0] for each in found) < 0.05
