"""Files of every released format must open whole. The samples are never regenerated."""

from pathlib import Path
from shutil import copytree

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


def test_a_mapping_of_format_2_keeps_its_weights_and_spends_its_budget():
    mapping = load_mapping(SAMPLES / "2/mapping.npz")
    scenario = scenarios.load(SAMPLES / "2/scenario.toml")
    assert mapping.quantizer.weights.tolist() == [1, 1e-4]
    deployed = deploy(mapping, integrate_window(scenario.system, 1, 2), 1)
    assert deployed.distortion == pytest.approx(scenario.silence / 2, rel=1e-3)


def test_a_mapping_of_format_1_has_weights_of_one():
    for path in SAMPLES.glob("1/results/mappings/*"):
        assert load_mapping(path).quantizer.weights.tolist() == [1]
