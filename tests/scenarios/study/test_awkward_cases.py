"""Legal input on which a number could be wrong and still look right."""

from pathlib import Path

import faults
import numpy as np
import pytest
from examples import log_scenario, recording, scalar_system, small, write_toml

import scenarios
from adversaries import Bayes, Kalman, Target, attack_stream
from adversaries.registry import LEARNERS
from scenarios.study.output.rows import score_columns
from scenarios.study.output.verdicts import judged_table
from testbed import (
    Additive,
    InputError,
    identity,
    make_problem,
    read_results,
    release_log,
    simulate,
)


def test_errors_too_rare_to_show_do_not_make_a_sound_mapping_fail():
    system = scalar_system(sensor_edges=[0.0], sensor_covariance=0)
    problem = make_problem(system, 1, 1)
    design = Additive()(problem, 5e-4)
    target, designed = (
        Target(system, design.mapping, problem.laws[1], 1, 1, "window"),
        design.promises[1].bits,
    )
    keys = {"designed_bits": designed, "slack": 0}
    rows = [
        keys | score_columns(attack_stream(Bayes(), target, 2000, seed), True)
        for seed in range(100)
    ]
    assert sum(judged_table("attacks", [row], [])["verdict"][0] == "above" for row in rows) <= 5
    assert sum(row["bits_low"] <= designed <= row["bits_high"] for row in rows) >= 90


def test_an_output_that_is_constant_only_by_cancellation_stays_in_its_cell():
    line = [[1, 3], [3, 9]]
    system = scalar_system(
        A=0.8 * np.eye(2),
        C=[[1, 0]],
        private=[[3, -1]],
        process_covariance=line,
        initial_covariance=line,
    )
    problem = make_problem(system, 4, 2)
    mapping = identity(problem).mapping
    (trials,) = simulate(system, mapping, 4, 500, 1)
    assert not trials.private.any()
    for adversary in (Bayes(16), Kalman(), LEARNERS["logistic"]):
        score = attack_stream(
            adversary, Target(system, mapping, problem.laws[2], 2, 4, "whole"), 500, 1
        )
        assert score.bits == pytest.approx(0, abs=0.01)


def test_a_stable_secret_of_an_unstable_plant_is_right_until_it_is_refused(tmp_path):
    plant = {
        "plant.A": [[1.1, 0.4], [0.4, 1.1]],
        "plant.private": [[1, -1]],
        "plant.C": [[1, 0], [1, -1]],
    }
    document = small(plant, sensor_quantizer=[{"edges": [0.0]}] * 2, mapping=[{"kind": "identity"}])
    raw = scenarios.design(
        document | {"steps": 60}, tmp_path, changes={"plant.input": [0]}, jobs=1
    ).windows["raw_bits"]
    assert raw.iloc[-1] == pytest.approx(raw.iloc[30], abs=0.002)
    with pytest.raises(InputError, match=r"by step 6\d, which a float cannot resolve"):
        scenarios.load(document | {"steps": 100})


def test_the_least_distortion_that_leaks_nothing_has_its_value_by_hand():
    """Shifts of 0 and 1, half the time each, hide the second of two binary sensors: cost 3."""
    plant = {"A": np.zeros((2, 2)), "C": np.eye(2), "private": [0, 1], "process_covariance": 1}
    plant |= {"sensor_covariance": 0, "initial_mean": 0, "initial_covariance": 1}
    sensors = [{"edges": [0], "levels": [-1, 1]}] * 2
    document = small(plant=plant, sensor_quantizer=sensors, steps=1, horizon=1)
    assert scenarios.least_distortion(document, 0, jobs=1)["budget"][0] == pytest.approx(
        3, rel=0.005
    )


def test_a_mapping_on_a_log_is_judged_once_it_has_settled(tmp_path):
    scenario = scenarios.load(log_scenario(tmp_path, recording(3000, 1)))
    results = scenarios.run(
        scenario.with_mapping("hold", faults.hold_last), tmp_path / "out", jobs=1
    )
    assert results.windows["deployed_bits"].isna().tolist() == [False, True]
    assert results.attacks.query("mapping == 'hold'")["adversary"].tolist() == ["logistic", "hmm"]


def test_sliding_noise_that_stays_off_for_long_spells_is_a_warning(tmp_path, caplog):
    kinds = [
        {"kind": "additive", "schedule": "sliding", "longest_spell": np.inf},
        {"kind": "additive", "schedule": "block"},
    ]
    results = scenarios.design(
        log_scenario(tmp_path, recording(12_000, 1, rate=0.02), mapping=kinds),
        tmp_path / "out",
        jobs=1,
    )
    (warning,) = [e for e in results.manifest["scenarios"][0]["warnings"] if "comes and goes" in e]
    assert "(sliding)" in warning

    recording(100, 2).to_csv(tmp_path / "short.csv", index=False)
    (saved,) = results.folder.glob("mappings/*sliding*")
    releases = [
        release_log(saved, tmp_path / "short.csv", tmp_path / f"{n}.csv", seed=n)
        for n in range(100)
    ]
    stated = int(warning.split("probability ")[1].split("%")[0])
    assert sum(each.unchanged == 100 for each in releases) == pytest.approx(stated, abs=15)
    assert "no reading was changed" in caplog.text


def test_an_attack_never_replaces_a_study_and_refuses_labels_that_do_not_match(command):
    command("design", write_toml("s.toml", small()), "--out", "out", "--jobs", 1)
    recording(99, 1).to_csv("a.csv", index=False)
    recording(99, 2).to_csv("b.csv", index=False)
    recording(99, 2).replace({"busy": {0: "no", 1: "yes"}}).to_csv("c.csv", index=False)
    attack = ["attack", "--train", "a.csv", "--secret", "busy", "--test"]
    assert (
        "holds the results of `testbed design`" in command(*attack, "b.csv", "--out", "out").stderr
    )
    assert "never has the secret of 99 of the 99 rows" in command(*attack, "c.csv").stderr


def test_a_table_that_lost_rows_is_refused_and_one_saved_again_is_read(tmp_path, caplog):
    windows = scenarios.design(small(), tmp_path, jobs=1).windows
    path = tmp_path / "windows.csv"
    lines = path.read_text().splitlines()
    path.write_text("\r\n".join(lines), "utf-8-sig")
    assert read_results(tmp_path).windows.equals(windows)
    assert "has changed since" in caplog.text
    for text, message in (
        ("\n".join(lines[:2]), "1 rows, and 3"),
        ("\n".join(lines).replace("additive", "x"), "row 2"),
    ):
        path.write_text(text)
        with pytest.raises(InputError, match=message):
            read_results(tmp_path)


@pytest.mark.parametrize("path", [r"C:\Users\me\plant.mat", r"data\plant.mat", r"data\tank.mat"])
def test_a_windows_path_gets_advice(command, path):
    Path("s.toml").write_text(f'[plant]\nfile = "{path}"')
    assert "rite / for" in command("check", "s.toml").stderr
