"""The scripts in examples/ are run as a user runs them, and must show what the manual says."""

import ast
import runpy
from importlib import import_module
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import testbed

ROOT = Path(__file__).parents[1]
SCRIPTS = sorted(ROOT.glob("examples/*.py"))
PACKAGES = ("testbed", "adversaries", "reports", "scenarios")


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a script in an empty folder, checks its picture, and gives its variables."""
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")

    def run(name):
        made = runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
        (picture,) = tmp_path.glob("*.png")
        pixels = plt.imread(picture)[..., :3]
        assert pixels.shape[:2] == plt.imread(ROOT / "docs/images" / picture.name).shape[:2]
        # Axes and text are grey, so only the data can give colour.
        assert (np.ptp(pixels, axis=2) > 0.2).sum() > 1000
        return made

    yield run
    plt.close("all")


def test_the_papers_noise_leaks_less_with_more_budget_but_more_than_designed(run):
    made = run("paper_figures")
    raw, designed, deployed = made["raw"], made["designed"], made["deployed"]
    assert np.all(np.diff([designed[7], designed[2], raw], axis=0) > 0)
    assert np.mean(designed[2]) + 0.005 < np.mean(deployed[2]) < np.mean(raw)
    assert made["noise_law"].sum() == pytest.approx(1)


def test_on_the_tank_streams_ceiling_is_below_dropouts_floor(run):
    made = run("own_plant")
    assert np.diag(made["scenario"].system.plant.A) == pytest.approx(np.exp([-1, -0.3]))
    bounds = made["bounds"].set_index(["mapping", "budget"]).sort_index()
    floors, ceilings = bounds["floor_bits_low"], bounds["ceiling_bits_high"]
    assert (floors < ceilings).all()
    assert (ceilings["stream"] < floors["dropout"]).tolist() == [True, True]
    assert ceilings["dropout"].max() < floors["no mapping"].item()


def test_in_the_simulators_loop_less_leakage_costs_more_control(run):
    curve = run("own_simulator")["curve"].sort_values("budget")
    assert not curve["diverged"].any()
    for kind in ("dropout", "gaussian"):
        own = curve[curve["mapping"].isin(["identity", kind])]
        assert len(own) == 3
        assert own["cost"].is_monotonic_increasing
        assert own["ceiling_bits"].is_monotonic_decreasing


def test_the_released_meter_log_is_harder_to_attack(run):
    made = run("meter_log")
    # The release is not seeded. Between releases, the accuracy has a standard deviation of 0.017
    # around 0.72, and the share of the budget that is spent one of 0.03 around 0.98.
    assert made["accuracy"]["Released"] < made["accuracy"]["Quantized"] - 0.1
    budget = made["results"].windows["budget"].max()
    spent = 2 * np.mean((made["released"] - made["quantized"]) ** 2)
    assert spent == pytest.approx(budget, rel=0.2)


def test_a_mapping_of_ones_own_is_sound_and_does_not_beat_the_optimum(run, capsys):
    shrink, _, optimum = run("own_mapping")["bits"].values()
    assert "passed its property test" in capsys.readouterr().out
    assert shrink[0] == pytest.approx(optimum[0], abs=1e-3)
    assert np.all(np.subtract(shrink, optimum) > -1e-3)
    assert shrink[0] > 0.3
    assert shrink[-1] == pytest.approx(0, abs=1e-9)


def test_the_deployed_mapping_is_certified_and_goes_on_after_a_restart(run):
    made = run("deployment")
    assert set(made["certificate"]["verdict"]) == {"certified"}
    assert made["device"].steps == len(made["sent"]) == 60
    assert set(np.ravel(made["sent"])) <= {-1.5, -0.5, 0.5, 1.5}
    assert testbed.load_mapping("room.npz").covers(10**9)
    assert "room_step(" in Path("room.h").read_text("ascii")


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.name)
def test_a_script_uses_only_public_names_and_is_in_the_manual(script):
    used = set()
    for node in ast.walk(ast.parse(script.read_text("utf-8"))):
        if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            used.add((node.value.id, node.attr))
        elif isinstance(node, ast.ImportFrom):
            used |= {(node.module, each.name) for each in node.names}
    ours = {(module, name) for module, name in used if module.split(".")[0] in PACKAGES}
    assert ours
    assert ours <= {(each, name) for each in PACKAGES for name in import_module(each).__all__}
    assert f"examples/{script.name}" in (ROOT / "docs/examples.md").read_text("utf-8")


@pytest.mark.end_to_end
def test_the_battery_and_stream_meet_at_one_budget_and_both_hide_some(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    made = runpy.run_path(str(ROOT / "examples/battery.py"), run_name="__main__")
    bounds = made["bounds"]
    spent = made["results"].windows.groupby("mapping")["measured_distortion"].max()
    assert spent[["battery", "stream"]].tolist() == pytest.approx(
        made["scenario"].budgets * 2, 0.05
    )
    assert bounds.loc["stream", "ceiling_bits"] < bounds.loc["battery", "floor_bits"]
    assert bounds.loc["battery", "ceiling_bits"] < bounds.loc["identity", "floor_bits"]
