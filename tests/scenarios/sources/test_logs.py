from collections import Counter
from csv import QUOTE_NONNUMERIC
from pathlib import Path

import numpy as np
import pandas as pd
import plain
import pytest
from examples import FLIP, log_scenario, recording, write_toml

import scenarios
from testbed import InputError, load_mapping, read_results
from testbed.model.fitting import sample_edges


def test_windows_are_counted_and_never_span_a_gap_or_a_missing_value(tmp_path):
    log = recording(90, 1).drop(index=[20, 21]).astype({"CO2": float})
    log.loc[40, "CO2"] = np.nan
    source = scenarios.load(log_scenario(tmp_path, log, recording(50, 2))).source.logs
    whole = log.dropna()
    pairs = Counter(
        (2 * whole.busy[i] + whole.busy[i + 1], 2 * (whole.CO2[i] > 600) + (whole.CO2[i + 1] > 600))
        for i in whole.index
        if i + 1 in whole.index
    )
    assert source.accounts["train"]["windows"] == pairs.total() == 84
    assert source.accounts["train"]["left_out"] == {"missing value": 1}
    assert source.law.pmf * 84 == pytest.approx(
        np.array([[pairs[s, y] for y in range(4)] for s in range(4)])
    )


def test_without_a_test_log_the_last_third_is_held_back(tmp_path):
    log = recording(90, 1)
    source = scenarios.load(log_scenario(tmp_path, log)).source.logs
    assert source.train.readings[:, 0].tolist() == log.CO2[:60].tolist()
    assert source.test.readings[:, 0].tolist() == log.CO2[60:].tolist()


def test_every_kind_is_designed_from_a_log_and_keeps_its_promise_on_more_of_the_same(tmp_path):
    kinds = [{"kind": kind} for kind in ("identity", "causal", "dropout", "laplace")]
    kinds += [{"kind": "additive", "schedule": each} for each in ("block", "sliding")]
    document = log_scenario(tmp_path, recording(60_000, 1), recording(20_000, 2), mapping=kinds)
    results = scenarios.run(document, tmp_path / "out", jobs=1)
    same, noise = (1 - 0.1) / 2, np.array([[1 - FLIP, FLIP], [FLIP, 1 - FLIP]])
    exact = plain.bits(np.diag([same, 0.5 - same, 0.5 - same, same]) @ np.kron(noise, noise))
    every, attacks = results.windows, results.attacks
    windows = every[every["start"] == 1]
    assert windows["raw_bits"].tolist() == pytest.approx([exact] * 6, abs=0.02)
    assert windows["deployed_bits"].tolist() == pytest.approx(windows["designed_bits"].tolist())
    assert every["measured_distortion"].tolist() == pytest.approx(
        list(every["deployed_distortion"]), rel=0.04
    )
    for table in (every, attacks):
        across = table[table["start"] == 2]
        assert set(across["mapping"] + " " + across["schedule"]) == {
            "causal block",
            "additive block",
        }
        assert across["designed_bits"].isna().all()
    assert results.observers.empty
    assert results.promises_hold
    assert (attacks["bits"] - attacks["deployed_bits"]).abs().max() < 0.05
    assert all(load_mapping(path).covers(10**9) for path in results.folder.glob("mappings/*"))


def test_a_held_back_log_that_breaks_the_promise_is_shown(command, tmp_path):
    train, test = recording(6000, 1, busy=0.1), recording(6000, 2, busy=0.5)
    write_toml("s.toml", log_scenario(tmp_path, train, test, mapping=[{"kind": "dropout"}]))
    assert command("run", "s.toml", "--strict", "--jobs", 1).returncode == 1
    windows = read_results("results/log").windows
    assert (windows["budget_verdict"][0], windows["measured_verdict"][0]) == ("holds", "violated")
    assert "The held-back log breaks the budget of dropout" in Path(
        "results/log/report.html"
    ).read_text("utf-8")


def test_a_shift_in_the_shares_of_the_secret_is_not_leakage(tmp_path):
    train, test = recording(6000, 1, busy=0.5), recording(6000, 2, busy=0.05)
    train["CO2"], test["CO2"] = recording(6000, 3)["CO2"], recording(6000, 4)["CO2"]
    attacks = scenarios.run(log_scenario(tmp_path, train, test), tmp_path / "out", jobs=1).attacks
    assert (attacks["bits"] < 0).all()
    assert set(attacks["status"]) == {"failed"}


def test_a_log_as_a_spreadsheet_saves_it_gives_the_same_design(tmp_path):
    log = recording(900, 1)
    log["CO2"] += np.random.default_rng(0).normal(0, 90, 900).round(1)
    document = log_scenario(
        tmp_path, log, sensor_quantizer=[{"count": 3}], mapping=[{"kind": "causal"}]
    )
    clean = scenarios.design(document, tmp_path / "clean", jobs=1).windows
    log["busy"] = log["busy"].map({0: "empty", 1: "occupied"})
    text = log.rename(columns={"CO2": " co2 "}).to_csv(
        index=False, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M"
    )
    (tmp_path / "train.csv").write_text(f"Büro 2\n\n{text}\n", "utf-16", newline="\r\n")
    saved = scenarios.design(document, tmp_path / "saved", jobs=1)
    assert saved.windows.equals(clean)
    assert "left out (" in saved.manifest["scenarios"][0]["warnings"][0]


def test_a_log_too_short_for_its_alphabet_is_a_warning(tmp_path):
    (checked,) = scenarios.check(log_scenario(tmp_path, recording(300, 1), horizon=4))
    assert "too short for the alphabet: 197 windows for a law of 256 cells" in checked.warnings[0]


def test_fitted_cells_survive_a_value_that_is_nearly_always_zero():
    values = np.concatenate([np.zeros(900), np.arange(1, 101)])
    assert sample_edges(values, 3).tolist() == [0.5, 50.5]
    assert sample_edges(np.array([0, 1, 1, 5.0]), 8).tolist() == [0.5, 3]


@pytest.mark.parametrize(
    ("train", "test", "keys", "message"),
    [
        (recording(99, 1), recording(99, 1)[50:70], {}, "share 20 rows"),
        (recording(20, 1), None, {}, "the held-back log has 5 windows"),
        (recording(99, 1).replace({800: "8OO"}), None, {}, r"train.csv: row \d+, column 'CO2'"),
        (recording(99, 1).drop(columns="busy"), None, {}, "has no column 'busy'"),
        (recording(99, 1), None, {"steps": 9}, "steps does not apply"),
        (recording(99, 1), None, {"adversaries": ["kalman"]}, "needs a plant's model"),
    ],
)
def test_a_log_that_cannot_be_studied_is_refused(tmp_path, train, test, keys, message):
    with pytest.raises(InputError, match=message):
        scenarios.load(log_scenario(tmp_path, train, test, **keys))


def test_a_table_attack_finds_the_bits_and_risk_of_a_known_channel(command):
    for name, seed in (("train", 1), ("test", 2)):
        table = recording(4000, seed, rate=1)
        flipped = (table["CO2"] > 600) != table["busy"]
        table["CO2"] = table["CO2"].map({400: "low", 800: "high"})
        table.to_csv(f"{name}.csv", index=False)
    done = command(
        "attack", "--train", "train.csv", "--test", "test.csv", "--secret", 3, "--jobs", 1
    )
    attacks = read_results("results/train-attack").attacks
    assert done.returncode == 0
    assert attacks["adversary"].tolist() == ["logistic", "boosting", "mlp", "knn"]
    # What the true posterior scores on these very rows.
    exact = 1 + np.log2(np.where(flipped, FLIP, 1 - FLIP)).mean()
    assert attacks["bits"].tolist() == pytest.approx([exact] * 4, abs=0.01)
    assert attacks["bayes_risk"].tolist() == pytest.approx([flipped.mean()] * 4)
    assert attacks["control_bits"].abs().max() < 0.01
    assert len(pd.read_csv("results/train-attack/curves.csv")) == 12
    assert "--observe CO2" in Path("results/train-attack/report.html").read_text("utf-8")


def test_a_table_is_never_scored_on_its_own_training_rows(command):
    recording(99, 1).to_csv("log.csv", index=False)
    done = command("attack", "--train", "log.csv", "--test", "log.csv", "--secret", "busy")
    assert done.returncode == 2
    assert "no row may serve both" in done.stderr


def test_a_recording_exported_from_r_keeps_its_rows_and_shares(tmp_path):
    tables = {"train": recording(900, 1, busy=0.2), "test": recording(300, 2, busy=0.4)}
    files = {name: tmp_path / f"{name}.txt" for name in tables}
    for name, table in tables.items():  # R writes row names, and no heading above them.
        table.index += 1
        table.to_csv(files[name], index_label=False, quoting=QUOTE_NONNUMERIC)
    log = files | {"sensors": "co2", "private": "busy"}
    source = scenarios.load(log_scenario(tmp_path, None, log=log)).source.logs
    assert [source.accounts[name]["windows"] for name in files] == [899, 299]
    shares = [each.private_outputs.mean() for each in (source.train, source.test)]
    assert shares == pytest.approx([table["busy"].mean() for table in tables.values()])
