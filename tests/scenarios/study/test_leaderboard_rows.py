"""The leaderboard pools seeds without claiming more than they show."""

import numpy as np
import pandas as pd
import pytest
from report_folders import attack, certificate, entry, window
from scipy import stats

import scenarios
from scenarios.study.output.leaderboard_rows import leaderboard_rows, pooled
from testbed import read_results
from testbed.results.columns import TABLES


def board(*seeds, **known):
    """Each seed is its rows by table, and perhaps more of its entry as `known`."""
    entries, rows = [], {}
    for seed, own in enumerate(seeds):
        name, swept = f"tank (seed={seed})", {"base_scenario": "tank", "seed": seed}
        own, more = dict(own), own.get("known", {})
        own.pop("known", None)
        named = {table: [row | {"scenario": name} for row in own[table]] for table in own}
        entries.append(entry(name, named["windows"], swept=swept, **known, **more))
        for table in named:
            rows.setdefault(table, []).extend(named[table])
    tables = {n: pd.DataFrame(rows[n]).reindex(columns=TABLES[n].names) for n in rows}
    return pd.DataFrame(leaderboard_rows(entries, tables)).set_index("mapping")


def with_ends(values, half):
    return np.array(values)[:, None] + [0, -half, half]


@pytest.mark.parametrize("count", [2, 3, 8])
@pytest.mark.parametrize("between", [0, 1, 5])
def test_the_interval_covers_the_mean_whatever_the_spread_among_designs(count, between):
    draws = np.random.default_rng(0).normal(0, np.hypot(1, between), (600, count))
    ends = np.array([pooled(with_ends(values, 1.96)) for values in draws])
    covered = int(((ends[:, 1] < 0) & (ends[:, 2] > 0)).sum())
    assert stats.binomtest(covered, len(draws), 0.95, "less").pvalue > 0.001


def test_seeds_narrow_the_error_of_trials_but_never_that_of_rows_or_of_a_bias():
    alike = with_ends([0.5] * 4, 0.1)
    assert pooled(alike) == pytest.approx([0.5, 0.45, 0.55])
    assert pooled(alike, same_rows=True) == pytest.approx([0.5, 0.4, 0.6])
    assert pooled(alike, biased=(False, True)) == pytest.approx([0.5, 0.45, 0.6])


def test_an_end_that_was_cut_at_zero_does_not_pass_for_a_small_error():
    assert pooled(np.array([[0.01, 0, 0.11]] * 4))[1] == pytest.approx(0)


def test_a_wide_spread_gives_students_interval():
    values = [0.2, 0.5, 0.6]
    student = stats.ttest_1samp(values, 0).confidence_interval()
    assert pooled(with_ends(values, 0.01))[1:] == pytest.approx(student)


def test_the_strongest_attack_is_picked_after_pooling():
    def seed(first, second):
        attacks = [attack("a", first), attack("a", second, adversary="kalman")]
        return {"windows": [window("a", 0.5)], "attacks": attacks}

    assert board(seed(0.6, 0.4), seed(0.3, 0.6))["attack_bits"]["a"] == pytest.approx(0.5)


def test_on_a_log_an_attack_that_one_mapping_escaped_counts_for_none():
    attacks = [
        attack("table", 0.9, adversary="hmm"),
        attack("table", 0.2, adversary="boosting"),
        attack("table", 0.4, start=2, adversary="boosting"),
        attack("table", 0.9, start=2, adversary="hmm"),
        attack("box", 0.5, adversary="boosting"),
    ]
    seed = {"windows": [window(name, 0.5) for name in ("table", "box", "unseen")]}
    found = board(*[seed | {"attacks": attacks}] * 3, settings={"log": {}})
    assert found["attack_bits"].tolist() == pytest.approx([0.3, 0.5, np.nan], nan_ok=True)
    assert found["attack_bits_high"]["box"] == pytest.approx(0.51)


def test_on_a_log_one_start_stands_for_all_windows_unless_it_is_a_blocks():
    windows = [window("plain", 0.5), window("first", 0.5, schedule="block")]
    windows += [window("both", 0.5, start, schedule="block") for start in (1, 2)]
    found = board({"windows": windows}, settings={"log": {}, "horizon": 2})
    assert found["budget_verdict"].tolist() == ["holds", "", "holds"]


def test_each_mapping_has_its_own_seeds_certificate_and_worst_verdict():
    first = {
        "windows": [window("a", 0.5), window("b", 0.5), window("c", 0.5)],
        "certificates": certificate("a", [0.4]),
    }
    second = {
        "windows": [window("a", 0.5), window("b", 0.5, budget_verdict="violated")],
        "certificates": certificate("a", [0.6]),
    }
    found = board(first, second)
    assert found["seeds"].tolist() == [2, 2, 1]
    assert found["budget_verdict"].tolist() == ["holds", "violated", "holds"]
    assert found["ceiling_bits"].tolist() == pytest.approx([0.5, np.nan, np.nan], nan_ok=True)


def test_a_share_of_silence_is_pooled_though_it_came_to_another_number_in_each_seed():
    def seed(silence):
        budgets = [silence / 4, silence / 2]
        known = {"resolved": {"silence_distortion": silence, "budgets": budgets}}
        return {"windows": [window("a", 0.5, budget=own) for own in budgets], "known": known}

    found = board(seed(4.0), seed(8.0), settings={"budgets": ["25%", "50%"]})
    assert found[["budget", "seeds"]].to_numpy().tolist() == [[1.5, 2], [3, 2]]


def test_a_sweep_of_seeds_is_pooled_and_may_be_saved_again(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("reports.writing.publish_report", lambda *_: None)
    keys = {"steps": 2, "horizon": 1, "trials": 200, "budgets": ["25%"], "views": ["window"]}
    keys |= {"mapping": [{"kind": "dropout"}], "adversaries": ["bayes"]}
    suite = {"scenarios": ["reactor"], "sweep": {"seed": [1, 2]}}
    results = scenarios.run(suite, tmp_path, changes=keys, jobs=1)
    (row,) = results.leaderboard.itertuples()
    assert (row.scenario, row.seeds, row.budget_verdict) == ("reactor", 2, "holds")
    assert list(results.leaderboard) == [*TABLES["leaderboard"].names, "base_scenario"]
    assert row.attack_bits == pytest.approx(results.attacks["bits"].mean())
    assert row.distortion == pytest.approx(results.windows["measured_distortion"].mean())
    pd.read_csv(tmp_path / "leaderboard.csv").round(4).to_csv(
        tmp_path / "leaderboard.csv", index=False
    )
    assert len(read_results(tmp_path).leaderboard) == 1
    assert "leaderboard.csv has changed" in caplog.text
