"""Files of every released format must open whole. The samples are never regenerated."""

import json
from pathlib import Path
from shutil import copytree

import pandas as pd
import pytest

import reports
import scenarios
from testbed import deploy, integrate_window, load_mapping, read_results

SAMPLES = Path(__file__).parents[2] / "formats"


@pytest.mark.parametrize(
    "sample", sorted(each.parent for each in SAMPLES.glob("*/results")), ids=lambda p: p.name
)
def test_a_saved_scenario_its_results_and_its_mappings_still_agree(sample, tmp_path, caplog):
    results = read_results(copytree(sample / "results", tmp_path / "results"))
    assert not caplog.text
    assert all(len(table) for table in (results.observers, results.attacks, results.curves))
    law = integrate_window(scenarios.load(sample / "scenario.toml").system, 1, 2)
    variants, rows = (
        results.manifest["scenarios"][0]["variants"],
        results.windows.query("start == 1"),
    )
    found = [deploy(load_mapping(results.folder / each["file"]), law, 1).bits for each in variants]
    assert found == pytest.approx(rows["deployed_bits"].tolist(), abs=1e-3)
    assert "causal" in reports.write_report(results.folder).read_text("utf-8")


@pytest.mark.parametrize(
    "sample", sorted(SAMPLES.glob("**/results")), ids=lambda p: str(p.relative_to(SAMPLES))
)
def test_every_cell_of_a_saved_table_is_read_as_it_was_written(sample):
    results = read_results(sample)
    for path in sample.glob("*.csv"):
        written, read = pd.read_csv(path), getattr(results, path.stem)
        assert len(read) == len(written)
        for column, cells in written.items():
            assert read[column][cells.notna()].tolist() == pytest.approx(cells.dropna().tolist())


@pytest.mark.parametrize("sample", ["2", "2/log"])
def test_a_report_drawn_again_gives_the_answer_that_was_released(sample, tmp_path):
    folder = copytree(SAMPLES / sample / "results", tmp_path / "results")
    released = json.loads((folder / "summary.json").read_text("utf-8"))
    (folder / "summary.json").unlink()
    reports.write_report(folder)
    assert_holds(json.loads((folder / "summary.json").read_text("utf-8")), released)


def assert_holds(present, released):
    """Every released key is still there, with its value."""
    if isinstance(released, dict):
        for key, value in released.items():
            assert_holds(present[key], value)
    elif isinstance(released, list):
        for pair in zip(present, released, strict=True):
            assert_holds(*pair)
    else:
        assert present == pytest.approx(released)


def test_a_mapping_of_format_2_keeps_its_weights_and_spends_its_budget():
    mapping = load_mapping(SAMPLES / "2/mapping.npz")
    scenario = scenarios.load(SAMPLES / "2/scenario.toml")
    assert mapping.quantizer.weights.tolist() == [1, 1e-4]
    deployed = deploy(mapping, integrate_window(scenario.system, 1, 2), 1)
    assert deployed.distortion == pytest.approx(scenario.silence / 2, rel=1e-3)


def test_a_mapping_of_format_1_has_weights_of_one():
    for path in SAMPLES.glob("1/results/mappings/*"):
        assert load_mapping(path).quantizer.weights.tolist() == [1]
