from pathlib import Path

import numpy as np
import pytest
from examples import small, write_toml

import scenarios
from testbed import integrate_window, read_results
from testbed.io.toml_file import read_toml

PLANTS = [entry.name for entry in scenarios.list_catalogue() if "plant" in read_toml(entry.path)]


def test_the_standard_suite_holds_every_linear_plant():
    assert sorted(checked.name for checked in scenarios.check("standard")) == PLANTS


@pytest.mark.parametrize("name", PLANTS)
def test_each_plant_has_a_real_secret_and_a_sensor_in_range(name):
    scenario = scenarios.load(name)
    law = integrate_window(
        scenario.system, scenario.attack_windows[0], scenario.settings.horizon, 1e-3
    )
    assert law.raw_bits > 0.15
    warnings = [text for text in scenarios.check(name)[0].warnings if "silence" not in text]
    # The unstable reactor never forgets its start.
    assert ["too slowly" in text for text in warnings] == [True] * (name == "batch-reactor")


def test_the_corrected_reactor_has_the_rows_that_the_paper_misprints():
    corrected, printed = (
        scenarios.load(n).system.plant.A for n in ("reactor-corrected", "reactor")
    )
    assert corrected[:2] == pytest.approx(printed[:2], abs=1e-4)
    assert corrected[2:] == pytest.approx(
        np.array([[0, 0.0001, 0.1633, 0.0057], [0, 0.0280, 0.0172, 0.9320]]), abs=1e-4
    )


def test_a_new_file_runs_as_it_is_and_is_never_overwritten(command):
    assert command("new", 'my "room"').returncode == 0
    path = Path('my "room".toml')
    checked = command("check", path)
    assert (checked.returncode, checked.stderr) == (0, "")
    assert "64 cells" in checked.stdout
    assert scenarios.load(path).name == 'my "room"'
    path.write_text("mine")
    assert command("new", path).returncode == 2
    assert path.read_text() == "mine"


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"sensor_quantizer.edges": [-0.1, 0, 0.1]}, "sensor_quantizer[1] is saturated"),
        ({"sensor_quantizer.edges": [5, 6, 7]}, "sensor_quantizer[1] is saturated"),
        ({"private_quantizer.edges": [4.0]}, "nearly constant"),
        ({"budgets": ["100%", 9]}, "budget 9 exceeds the mean silence distortion"),
    ],
)
def test_check_and_design_give_the_same_warning_and_the_folder_keeps_it(command, changes, warning):
    write_toml("s.toml", small(changes))
    assert warning in command("check", "s.toml").stderr
    assert not Path("results").exists()
    assert warning in command("design", "s.toml", "--jobs", 1).stderr
    assert warning in " ".join(read_results("results/small").manifest["scenarios"][0]["warnings"])


def test_a_sweep_becomes_columns_and_gives_what_each_scenario_gives_alone(command, tmp_path):
    Path("study").mkdir()
    write_toml("study/a.toml", small())
    Path("study/suite.toml").write_text(
        'scenarios = ["a.toml"]\n[sweep]\nhorizon = [1, 2]\nsensor_quantizer.count = [3]\n'
        '"mapping.noise_levels" = [2]\nplant.sensor_covariance = [0.1, 1.0]\n'
    )
    assert command("design", "study/suite.toml", "--jobs", 1).returncode == 0
    windows = read_results("results/suite").windows
    assert windows["scenario"].nunique() == 4
    assert set(windows["base_scenario"]) == {"small"}
    changes = {
        "horizon": 1,
        "sensor_quantizer.count": 3,
        "mapping.noise_levels": 2,
        "plant.sensor_covariance": 1.0,
    }
    alone = scenarios.design(small(changes), tmp_path / "alone", jobs=1).windows
    swept = windows[(windows["horizon"] == 1) & (windows["plant.sensor_covariance"] == 1)]
    assert swept["designed_bits"].tolist() == alone["designed_bits"].tolist()


def test_a_failing_scenario_is_reported_and_the_rest_finish(command, plugins):
    write_toml("good.toml", small(adversaries=[]))
    write_toml("invalid.toml", small(name="invalid", horizon=99))
    write_toml("breaks.toml", small(name="breaks", mapping=[{"kind": "bad_row"}]))
    files = ["invalid.toml", "breaks.toml", "absent.toml", "good.toml"]
    done = command("run", write_toml("suite.toml", {"scenarios": files}), "--jobs", 1)
    assert done.returncode == 2
    assert [
        line.split(": ")[1] for line in done.stderr.splitlines() if line.startswith("error")
    ] == files[:3]
    assert set(read_results("results/suite").windows["scenario"]) == {"small"}
    assert "horizon is 99" in Path("results/suite/report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ({"horizn": [1]}, "sweep.horizn is an unknown key. Did you mean 'horizon'?"),
        ({"horizon": 2}, "sweep.horizon must be a list"),
        ({"seed": list(range(1001))}, "1,001 scenarios; the limit is 1,000"),
    ],
)
def test_a_bad_sweep_is_refused(command, sweep, message):
    done = command("run", write_toml("suite.toml", {"scenarios": ["reactor"], "sweep": sweep}))
    assert done.returncode == 2
    assert message in done.stderr
