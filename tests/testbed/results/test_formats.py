"""Files of every released format must open whole. The samples are never regenerated."""

from pathlib import Path
from shutil import copytree

import pytest

import reports
import scenarios
from testbed import deploy, integrate_window, load_mapping, read_results


@pytest.mark.parametrize(
    "sample", sorted((Path(__file__).parents[2] / "formats").iterdir()), ids=lambda p: p.name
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
