import io
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from examples import small, write_toml

import scenarios
from testbed import (
    Channel,
    InputError,
    Mapping,
    deploy,
    integrate_window,
    load_mapping,
    read_results,
)
from testbed.designs.additive import interior_point
from testbed.io.text import file_stem

KEYS = ["scenario", "mapping", "schedule", "budget", "start"]
MAPPINGS = [
    {"kind": "identity"},
    {"kind": "additive", "schedule": "block"},
    {"kind": "additive", "schedule": "receding"},
]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    document = small(
        mapping=MAPPINGS, budgets=[0, 0.5, float("inf")], trials=20_000, adversaries=["bayes"]
    )
    return scenarios.run(document, tmp_path_factory.mktemp("run"), jobs=1)


def test_tables_begin_with_the_promised_columns(results):
    promised = {
        "windows": "raw_bits designed_bits gap_bits designed_distortion deployed_bits "
        "deployed_distortion silence_distortion measured_distortion budget_verdict",
        "observers": "theta bound deployed_bound mean_shift rms_shift error_quantized "
        "error_released verdict",
        "attacks": "adversary view designed_bits bits bits_low bits_high control_bits accuracy "
        "prior_accuracy verdict",
    }
    for name, columns in promised.items():
        header = (results.folder / f"{name}.csv").read_text().splitlines()[0]
        assert header.startswith(",".join(KEYS + columns.split()))
    assert json.loads((results.folder / "manifest.json").read_text())["format"] == 1


def test_blocks_have_rows_at_their_starts_and_identity_comes_once(results):
    starts = results.windows.groupby(["schedule", "budget"])["start"].agg(list)
    assert starts["block", np.inf] == [1, 3, 5]
    assert starts["receding", 0.5] == [1, 2, 3, 4, 5]
    assert starts[""].index.tolist() == [0]
    assert results.observers[KEYS].equals(results.windows[KEYS])


def test_measurements_agree_with_deployed_values_within_their_intervals(results):
    def errors(table, measured, exact):
        spread = (table[f"{measured}_high"] - table[measured]) / 1.96
        return ((table[measured] - table[exact]).abs() - 1e-6) / (spread + 1e-12)

    assert errors(results.windows, "measured_distortion", "deployed_distortion").max() < 3.3
    assert errors(results.attacks, "bits", "deployed_bits").max() < 3.3


def test_the_bound_is_the_most_that_a_budgets_worth_of_error_moves_the_estimates(results):
    plant = small()["plant"]
    A, C, covariance = np.array(plant["A"]), np.array(plant["C"]), np.eye(2)
    for _ in range(500):  # The Riccati recursion of the predictor, run until it settles.
        gain = A @ covariance @ C.T / (C @ covariance @ C.T + plant["sensor_covariance"])
        covariance = (A - gain @ C) @ covariance @ A.T + np.diag(plant["process_covariance"])

    # Every direction of a unit error in the window's two readings, fed to the observer.
    angles = np.linspace(0, np.pi, 10_001)
    first = gain * np.cos(angles)
    second = (A - gain @ C) @ first + gain * np.sin(angles)
    most = np.linalg.norm(np.vstack([first, second]), axis=0).max()

    observers = results.observers
    bounds = observers.groupby("budget")["bound"].agg(["min", "max"])
    for end in ("min", "max"):
        assert bounds[end].to_dict() == pytest.approx({0: 0, 0.5: most * 0.5**0.5, np.inf: np.inf})
    assert (observers["rms_shift"] <= 1.05 * observers["deployed_bound"]).all()
    assert set(observers["verdict"]) == {"holds"}


def test_a_shift_past_its_bound_is_a_violation(tmp_path):
    def shouting(problem, budget):

        return Mapping(problem.quantizer, [Channel.memoryless(np.eye(4)[[3, 3, 3, 3]])], 1)

    found = scenarios.run(
        scenarios.load(small(adversaries=[])).with_mapping("loud", shouting), tmp_path, jobs=1
    )
    assert found.observers.groupby("mapping")["verdict"].agg(set).tolist() == [
        {"holds"},
        {"violated"},
    ]


def test_saved_mappings_deploy_the_values_in_the_table(results):
    system = scenarios.load(small()).system
    law, rows = integrate_window(system, 3, 2), results.windows.query("start == 3")
    for variant, expected in zip(
        results.manifest["scenarios"][0]["variants"], rows["deployed_bits"], strict=True
    ):
        assert deploy(load_mapping(results.folder / variant["file"]), law, 3).bits == pytest.approx(
            expected
        )


def test_mass_points_are_in_the_papers_order(results):
    law = integrate_window(scenarios.load(small()).system, 1, 2).pmf.reshape(2, 2, 4, 4)
    # The first step changes fastest: y(1), then y(2), s(1) and s(2).
    assert results.details("small")["law"][1 + 4 * 3 + 16 * 0 + 32 * 1] == pytest.approx(
        law[0, 1, 1, 3]
    )


def test_adding_a_mapping_changes_no_other_row(results, tmp_path):
    alone = scenarios.run(small(trials=20_000, adversaries=["bayes"]), tmp_path, jobs=1)
    for name in ("windows", "observers", "attacks"):
        together = getattr(results, name).query("schedule == 'block' and budget == 0.5")
        assert together.reset_index(drop=True).equals(getattr(alone, name))


def test_flags_replace_the_files_seed_and_trials(command):
    write_toml("s.toml", small(adversaries=[]))
    done = command("run", "s.toml", "--seed", 9, "--trials", 1234, "--jobs", 1, "--verbose")
    settings = read_results("results/small").manifest["scenarios"][0]["settings"]
    assert (done.returncode, settings["seed"], settings["trials"]) == (0, 9, 1234)
    assert re.search(r"additive +block +0\.5 ", done.stdout)
    assert "report.html\n" in done.stdout


def test_design_writes_mappings_and_windows_only(command):
    assert (
        command("design", write_toml("s.toml", small()), "--out", "out", "--jobs", 1).returncode
        == 0
    )
    assert {path.name for path in Path("out").iterdir()} == {
        ".cache",
        "details",
        "manifest.json",
        "mappings",
        "windows.csv",
    }
    assert pd.read_csv("out/windows.csv")["measured_distortion"].isna().all()


def test_an_unconverged_design_is_never_passed_off_as_optimal(command, monkeypatch):
    monkeypatch.setattr(interior_point, "_MOST_STEPS", 2)
    done = command("design", write_toml("s.toml", small()), "--jobs", 1)
    assert "did not converge in 3 windows" in done.stderr
    assert "not proven optimal" in done.stdout
    assert not read_results("results/small").windows["converged"].any()


def test_a_missed_integration_tolerance_is_a_warning(tmp_path, monkeypatch):
    monkeypatch.setattr("testbed.laws.integration._MOST_WORK", 1e6)
    found = scenarios.design(small(integration_tolerance=1e-12), tmp_path, jobs=1)
    assert (
        "missed the integration tolerance of 1e-12" in found.manifest["scenarios"][0]["warnings"][0]
    )
    assert (found.windows["integration_error"] > 1e-12).all()


@pytest.mark.parametrize(
    "name", ["windows.csv", "manifest.json", "mappings/small.additive.block.0.5.npz"]
)
def test_a_file_that_no_run_wrote_is_never_overwritten(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="not written by a run"):
        scenarios.design(small(), tmp_path, jobs=1)
    assert (tmp_path / name).read_text() == "mine"


def test_a_second_run_removes_its_own_stale_files_and_no_others(tmp_path):
    out = tmp_path / "out"
    scenarios.design(small(), out, jobs=1)
    for path in (out / "mappings/notes.txt", tmp_path / "outside.txt"):
        path.write_text("mine")
    manifest = json.loads((out / "manifest.json").read_text())
    manifest["files"] |= {"../outside.txt": "", str(tmp_path / "outside.txt"): ""}
    (out / "manifest.json").write_text(json.dumps(manifest))
    scenarios.design(small(budgets=[0.25]), out, jobs=1)
    assert {path.name for path in (out / "mappings").iterdir()} == {
        "notes.txt",
        "small.additive.block.0.25.npz",
    }
    assert (tmp_path / "outside.txt").exists()


def test_an_interruption_while_writing_leaves_whole_files_and_says_so(tmp_path, monkeypatch):
    replace = Path.replace

    def interrupted(partial, target):
        if target.name == "windows.csv":
            raise KeyboardInterrupt
        return replace(partial, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", interrupted)
        with pytest.raises(KeyboardInterrupt):
            scenarios.design(small(), tmp_path, jobs=1)
    assert not [*tmp_path.rglob("*.partial"), *tmp_path.glob("windows.csv")]
    with pytest.raises(InputError, match="interrupted"):
        read_results(tmp_path)
    assert len(scenarios.design(small(), tmp_path, jobs=1).windows) == 3


@pytest.mark.parametrize("name", ["=1+1", "'=x", "../x", "NA", "007", "Réacteur 反应器"])
def test_a_name_stays_text_in_tables_and_file_names(command, name):
    document = small(name=name, mapping=[{"kind": "dropout", "name": name}])
    assert command("design", write_toml("s.toml", document), "--jobs", 1).returncode == 0
    (folder,) = Path("results").iterdir()
    assert {path.name for path in Path().iterdir()} == {"results", "s.toml"}
    assert set(read_results(folder).windows[["scenario", "mapping"]].to_numpy().ravel()) == {name}
    assert not (folder / "windows.csv").read_text("utf-8").splitlines()[1].startswith("=")


def test_names_that_differ_only_in_case_or_punctuation_get_different_files():
    assert len({file_stem(name).lower() for name in ("a b", "a-b", "A-B", "a/b", "反", "应")}) == 6


def test_a_folder_of_a_newer_format_is_refused(results, tmp_path):
    (tmp_path / "manifest.json").write_text(json.dumps(results.manifest | {"format": 2}))
    with pytest.raises(InputError, match=r"format 2.*Upgrade"):
        read_results(tmp_path)


def test_help_and_list_import_no_numerical_library():
    script = "from scenarios.cli import *; main(['list']); main(['--help']); print(*sys.modules)"
    printed = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout
    assert "\nreactor  " in printed
    assert not {"numpy", "pandas", "pydantic"} & set(printed.split())


REFERENCE_SCENARIO = """\
# The paper's case study, with its matrices as printed.
name = "reactor"
steps = 27
horizon = 3
budgets = [2, 3, 7, inf]
trials = 100000
seed = 1

[plant]
A = [
  [0.8353, 0, 0, 0],
  [0, 0.8324, 0, 0.0031],
  [0, 0.0001, 0.1633, 0],
  [0, 0.0001, 0.1633, 0],
]
B = [
  [0.0458, 0, 0],
  [0, 0.0457, 0],
  [0, 0, 0.0231],
  [0, 0.0007, 0.0006],
]
C = [[1, 1, 0, 0]]
private = [[1, 0, 0, 0]]
process_covariance = [0.1, 0.2, 0.3, 0.4]
sensor_covariance = 0.1
initial_mean = [6.94, 13.76, 1, 1]
initial_covariance = 1
input = ["50*cos(0.5*k)^2", "50*tanh(3*k)", "-70*sin(0.1*k)"]

[[sensor_quantizer]]
edges = [18.71, 19.38, 20.04, 20.70, 21.37, 22.03, 22.70]
levels = [18.38, 19.04, 19.71, 20.37, 21.04, 21.70, 22.36, 23.03]

[[private_quantizer]]
edges = [6.94]
levels = [6.20, 7.68]

[[mapping]]
kind = "additive"
schedule = "receding"
noise_levels = 5
"""
# Computed without this package: by SciPy and CVXPY, a Newton solver, and 20 million simulated runs.
REFERENCE_WINDOWS = """\
start,budget,raw_bits,designed_bits,deployed_bits,deployed_distortion
1,2,0.39060,0.28207,0.30475,2.59536
1,3,0.39060,0.23955,0.26038,3.77931
1,7,0.39060,0.11039,0.10478,7.96435
1,inf,0.39060,0.04913,0.0522,11.120
5,2,0.21920,0.15028,0.1729,1.919
5,3,0.21920,0.12828,0.1526,2.827
5,7,0.21920,0.07327,0.0868,6.437
5,inf,0.21920,0.06201,0.0644,9.835
"""


def test_the_reference_scenario_gives_the_reference_table(tmp_path):
    (tmp_path / "reactor.toml").write_text(REFERENCE_SCENARIO)
    found = scenarios.design(tmp_path / "reactor.toml", tmp_path / "out", jobs=1).windows
    both = pd.read_csv(io.StringIO(REFERENCE_WINDOWS)).merge(found, on=["start", "budget"])
    assert len(both) == 8
    for column, tolerance in (
        ("raw_bits", 0.001),
        ("designed_bits", 0.001),
        ("deployed_bits", 0.005),
    ):
        assert (both[f"{column}_x"] - both[f"{column}_y"]).abs().max() < tolerance
    assert (found.query("budget == 2")["budget_verdict"] == "violated").sum() == 20
