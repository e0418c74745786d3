"""The default attacks on a log find what a known source leaks, and nothing where nothing does."""

import numpy as np
import pandas as pd
import plain
import pytest
from examples import small

import scenarios
from scenarios.execution.driver import Driver
from scenarios.execution.workers import open_workers
from scenarios.study.rounds import study
from testbed import Channel, InputError, Mapping

ROWS = 24_000


def attacks(log, mapping=None, **keys):
    """The attacks' rows, with no report. The last column of `log` is the secret."""
    sensors = [name for name in log if name.startswith("x")]
    scenario = scenarios.load(
        {
            "horizon": 1,
            "budgets": [np.inf],
            "views": ["whole"],
            "log": {"train": log, "sensors": sensors, "private": [log.columns[-1]]},
            "sensor_quantizer": [{"edges": np.arange(log[x].max()) + 0.5} for x in sensors],
            "mapping": [{"kind": "identity"}],
        }
        | keys
    )
    if mapping:
        scenario = scenario.with_mapping("mine", mapping)
    with open_workers(1, None) as workers:
        found = Driver(workers, None, progress=False).finish(study(scenario, True), "")
    assert (found.entry["failures"], found.rows["attacks"] != []) == ([], True)
    return pd.DataFrame(found.rows["attacks"])


def slow(random, values, rate, rows=ROWS):
    return random.integers(values, size=rows)[np.cumsum(random.random(rows) < rate)]


def textbook_bits(moves, likelihoods, truth, secret_of):
    """What the smoother of the true chain learns in the held-back third."""
    ahead, behind = np.ones_like(likelihoods), np.ones_like(likelihoods)
    for step in range(1, len(truth)):
        for laws, here, there in ((ahead, step, step - 1), (behind, -step - 1, -step)):
            law = laws[there] * likelihoods[there] @ moves  # The chains here are symmetric.
            laws[here] = law / law.sum()
    states = ahead * likelihoods * behind
    right = (states * (secret_of == truth[:, None])).sum(axis=1) / states.sum(axis=1)
    held = slice(-len(truth) // 3, None)
    return np.log2(right[held]).mean() + plain.bits(np.diag(np.bincount(truth[held]) / (ROWS // 3)))


def test_latent_sees_through_a_slow_background_and_a_mapping_where_hmm_cannot():
    """The reading is the secret plus a background, with noise. The mapping adds more."""
    random, rate = np.random.default_rng(1), 0.01
    secret, background = slow(random, 2, rate), slow(random, 3, rate)
    noise = 0.5 * np.eye(6) + 0.5 / 6
    reading = np.where(
        random.random(ROWS) < 0.5, secret + 2 * background, random.integers(6, size=ROWS)
    )

    def noisy(problem, budget):
        return Mapping(problem.quantizer, [Channel.memoryless(noise)], 1)

    log = pd.DataFrame({"x": reading, "secret": secret})
    found = attacks(log, noisy).query("mapping == 'mine'").set_index("adversary")["bits"]
    moves = np.kron(*((1 - rate) * np.eye(size) + rate / size for size in (3, 2)))
    releases = (
        np.where(random.random(ROWS) < 0.5, reading, random.integers(6, size=ROWS))
        for _ in range(4)
    )
    best = np.mean(
        [textbook_bits(moves, (noise @ noise)[z], secret, np.arange(6) % 2) for z in releases]
    )
    assert set(found.index) == {"logistic", "hmm", "latent", "boosting"}
    assert found[["latent", "boosting"]].to_numpy() == pytest.approx(best, rel=0.1)
    assert found["hmm"] < found["latent"]


def test_boosting_finds_a_programme_that_is_too_long_for_a_chain():
    """Both appliances give two pulses. Only the pause between them, of 60 rows or 40, differs."""
    random, x, secret = np.random.default_rng(2), [], []
    while len(x) < ROWS:
        wanted = random.integers(2)
        run, rest = [1] * 5 + [0] * (40 + 20 * wanted) + [1] * 5, [0] * random.integers(100, 200)
        x, secret = x + run + rest, secret + [wanted] * len(run) + [0] * len(rest)
    log = pd.DataFrame({"x": x, "secret": secret})
    found = attacks(log, adversaries=["hmm", "boosting"]).set_index("adversary")["bits"]
    share = log["secret"][-len(log) // 3 :].mean()
    assert found["boosting"] > 0.9 * plain.bits(np.diag([share, 1 - share])) > 2 * found["hmm"]


def test_several_sensors_and_classes_a_longer_window_and_gaps():
    """Two exact sensors name the secret together, so a window leaks all of its entropy."""
    random = np.random.default_rng(3)
    secret = slow(random, 3, 0.1, rows=9000)
    times = pd.Timestamp("2025-01-01") + pd.to_timedelta(
        np.arange(9000) + np.arange(9000) // 700 * 90, "min"
    )
    log = pd.DataFrame({"time": times, "x1": secret % 2, "x2": secret // 2, "secret": secret})
    log.loc[random.choice(9000, 30), "x1"] = np.nan
    found = attacks(log, horizon=2, views=["window", "past", "whole"])
    pairs = np.bincount((3 * secret[:-1] + secret[1:])[6000:]) / 2999
    strongest = found[found["adversary"].isin(["latent", "boosting"])]
    assert sorted(strongest["view"]) == ["past", "past", "whole", "whole"]
    assert strongest["bits"].to_numpy() == pytest.approx(plain.bits(np.diag(pairs)), rel=0.03)


def test_a_secret_that_is_commoner_in_the_held_back_rows_leaks_what_it_does_there():
    random = np.random.default_rng(4)
    secret = random.random(ROWS) < np.where(np.arange(ROWS) < 2 * ROWS // 3, 0.3, 0.55)
    log = pd.DataFrame({"x": 1 * (secret ^ (random.random(ROWS) < 0.25)), "secret": 1 * secret})
    exact = plain.bits(np.array([[0.45], [0.55]]) * np.array([[0.75, 0.25], [0.25, 0.75]]))
    for row in attacks(log, adversaries=["latent", "boosting"], views=["past"]).itertuples():
        assert row.bits == pytest.approx(exact, abs=3 * row.standard_error)


def test_a_slow_secret_with_no_link_to_slow_readings_leaks_nothing():
    random = np.random.default_rng(5)
    log = pd.DataFrame({"x": slow(random, 4, 0.01), "secret": slow(random, 2, 0.005)})
    found = attacks(log)
    assert (found["bits"] < 3 * found["standard_error"]).all()


def test_latent_attacks_one_window_only_if_it_is_named():
    random = np.random.default_rng(6)
    secret = random.integers(2, size=6000)
    log = pd.DataFrame({"x": secret ^ (random.random(6000) < 0.1), "secret": secret})
    assert set(attacks(log, views=["window"])["adversary"]) == {"bayes", "logistic", "hmm"}
    (row,) = attacks(log, views=["window"], adversaries=["latent"]).itertuples()
    exact = plain.bits(np.array([[0.45, 0.05], [0.05, 0.45]]))
    assert row.bits == pytest.approx(exact, abs=3 * row.standard_error)


def test_latent_on_a_plant_is_refused():
    with pytest.raises(InputError, match="'latent', which fits its chain to a training log"):
        scenarios.load(small(adversaries=["latent"]))
