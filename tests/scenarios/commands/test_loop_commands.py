"""The commands other than `run`, on a plant that is written as equations."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from examples import log_scenario, recording, small, write_toml

import scenarios
import testbed
from scenarios.commands.printing import inverse_summary
from scenarios.spec.changes import changed
from testbed import InputError

DROPOUT, IDENTITY = {"kind": "dropout"}, {"kind": "identity"}
LOOP = {
    "name": "loop",
    "steps": 6,
    "horizon": 1,
    "budgets": ["50%"],
    "trials": 2000,
    "adversaries": [],
    "certificate_trials": 200,
    "certificate_particles": 64,
    "equations": {
        "states": ["x"],
        "parameters": {"pole": 0.8, "gain": 0.5},
        "modes": {"feed": {"values": [-0.5, 0.5], "stay": 0.8}},
        "inputs": {"u": "-gain * z1"},
        "next": ["pole * x + feed + u"],
        "sensors": ["x"],
        "private": ["feed"],
        "process_covariance": 0.1,
        "sensor_covariance": 0.1,
        "initial_mean": 0,
        "initial_covariance": 0.1,
    },
    "controller": {"cost": "x^2"},
    "sensor_quantizer": [{"edges": [-0.5, 0.5], "levels": [-1, 0, 1]}],
    "private_quantizer": [{"edges": [0]}],
    "mapping": [DROPOUT],
}


@pytest.fixture(autouse=True)
def few_law_runs(monkeypatch):
    monkeypatch.setattr("scenarios.sources.model.law_runs", lambda steps: 2**14)
    monkeypatch.setattr("scenarios.sources.model._SHARES_STEPS", 2**17)


def loop(changes):
    return changed(LOOP, changes)


def test_the_starter_for_equations_is_a_loop_that_gives_no_warning(command):
    assert command("new", "room", "--equations").returncode == 0
    checked = command("check", "room.toml")
    assert (checked.returncode, checked.stderr) == (0, "")
    scenario = scenarios.load("room.toml")
    assert (scenario.name, scenario.system.feedback) == ("room", True)
    refused = command("new", "both", "--equations", "--from", "log.csv")
    assert (refused.returncode, Path("both.toml").exists()) == (2, False)
    assert "Ask for only one" in refused.stderr


def test_the_window_view_is_refused_in_a_loop_and_answered_once_it_is_opened():
    with pytest.raises(InputError, match=r"in a loop a window's leakage.*--view whole"):
        scenarios.least_distortion(LOOP, 0.05, jobs=1)
    opened = loop({"equations.parameters.gain": 0})
    (row,) = scenarios.least_distortion(opened, 0.05, jobs=1).itertuples()
    assert row.reached
    assert row.deployed_bits == pytest.approx(0.05, rel=0.01)


def test_the_whole_view_gives_what_a_run_finds_in_that_mappings_loop(tmp_path):
    table = scenarios.least_distortion(LOOP, 0.3, view="whole", jobs=1)
    (row,) = table.itertuples()
    changes = {"budgets": [row.budget], "certify": True, "mapping": [DROPOUT, IDENTITY]}
    results = scenarios.run(loop(changes), tmp_path, jobs=1)
    bounds = results.certificates.dropna(subset="worst_bits_high")["worst_bits_high"].tolist()
    costs = results.control["cost"].tolist()
    assert (row.worst_bits_high, row.cost) == pytest.approx((bounds[0], costs[0]))
    assert bounds[0] <= 0.3 < bounds[1]
    assert costs[0] > 1.1 * costs[1]
    assert " cost" in inverse_summary(table).splitlines()[0]


def test_what_cannot_be_vouched_for_is_refused_before_any_work(tmp_path):
    with pytest.raises(InputError, match="Leave out period"):
        scenarios.least_distortion(loop({"period": 1}), 2, view="whole", jobs=1)
    with pytest.raises(InputError, match=r"in a loop a budget is checked on runs.*run --strict"):
        scenarios.design(LOOP, tmp_path / "out", jobs=1, strict=True)
    assert not (tmp_path / "out").exists()


def test_a_mapping_under_which_runs_diverge_is_never_the_answer(caplog):
    """The controller must hear of every step beyond ±1, or the state runs away."""
    unstable = {
        "steps": 12,
        "equations.next": ["x^3 / 4 + x + feed / 2 + u"],
        "equations.parameters.gain": 1,
        "equations.process_covariance": 0.01,
        "equations.sensor_covariance": 0.01,
        "equations.initial_covariance": 0.01,
    }
    with pytest.raises(InputError, match=r"no mapping was found.*diverge under mapping 'dropout'"):
        scenarios.least_distortion(loop(unstable), 0, view="whole", jobs=1)
    both = loop(unstable | {"mapping": [DROPOUT, IDENTITY]})
    table = scenarios.least_distortion(both, 0, view="whole", jobs=1)
    assert table[["mapping", "reached"]].values.tolist() == [["identity", False]]
    assert "so it is left out" in caplog.text


@pytest.mark.parametrize("view", ["window", "whole"])
def test_an_answer_that_breaks_an_alarm_says_so(view, caplog):
    document = small(mapping=[IDENTITY, DROPOUT], steps=3, certificate_trials=200)
    document["sensor_quantizer"] = [{"edges": [-0.5, 0.5], "alarm_above": 0.5}]
    table = scenarios.least_distortion(document, 0.2, view=view, jobs=1)
    assert table["needs_kept"].tolist() == [True, False]
    assert caplog.text.count("can miss or falsely raise the alarm of sensor 1") == 1


def test_an_answer_that_moves_a_logs_mean_says_so(tmp_path, caplog):
    def pulled_down(problem, budget):
        chances = np.eye(problem.quantizer.size) / 2
        chances[:, 0] += 0.5
        return problem.mapping([testbed.Channel.memoryless(chances)])

    changes = {"mapping": [IDENTITY], "sensor_quantizer.mean_tolerance": 0.01}
    scenario = scenarios.load(log_scenario(tmp_path, recording(600, 1)), changes)
    table = scenarios.least_distortion(scenario.with_mapping("own", pulled_down), 9, jobs=1)
    assert table["needs_kept"].tolist() == [True, False]
    assert "breaks the mean_tolerance of sensor 1" in caplog.text


def test_a_sweep_of_a_parameter_and_a_mode_moves_the_silence_as_each_does_alone(command):
    write_toml("loop.toml", LOOP)
    gain, stay = "equations.parameters.gain", "equations.modes.feed.stay"
    write_toml("suite.toml", {"scenarios": ["loop.toml"], "sweep": {gain: [0, 1], stay: [0.5]}})
    assert command("design", "suite.toml", "--jobs", 1).returncode == 0
    budgets = testbed.read_results("results/suite").windows.groupby([gain, stay])["budget"].max()
    alone = [scenarios.load(LOOP, {gain: value, stay: 0.5}).budgets[0] for value in (0, 1)]
    assert budgets.tolist() == alone
    assert len({*alone, scenarios.load(LOOP, {gain: 0}).budgets[0]}) == 3


def test_a_loops_mapping_is_saved_run_again_applied_and_exported(command):
    first = scenarios.run(LOOP, "first", jobs=1)
    (file,) = Path("first/mappings").glob("*.npz")
    saved = loop({"mapping": [{"kind": "saved", "file": str(file)}], "sensor_quantizer": None})
    assert scenarios.run(saved, "again", jobs=1).control["cost"].item() == pytest.approx(
        first.control["cost"].item(), rel=0.05
    )
    pd.DataFrame({"x": [-0.9, 0.1, 0.7]}).to_csv("log.csv", index=False)
    applied = command("apply", file, "log.csv", "--sensor", "x", "--out", "out.csv")
    assert applied.returncode == 0, applied.stderr
    assert set(pd.read_csv("out.csv")["x"]) <= {-1, 0, 1}
    assert command("export", file, "--out", "loop.h").returncode == 0
