import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path
from zipfile import ZipFile

import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).parents[1]


@pytest.mark.end_to_end
def test_the_wheel_works_outside_the_checkout(tmp_path):
    build = [
        sys.executable,
        "-m",
        "hatchling",
        "build",
        "--target",
        "wheel",
        "--directory",
        tmp_path,
    ]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    (wheel,) = tmp_path.glob("*.whl")
    ZipFile(wheel).extractall(tmp_path / "site")
    script = (
        "import reports, scenarios; print(reports.__file__); "
        "scenarios.check(scenarios.new('mine')); "
        "import testbed; one = testbed.Quantizer((testbed.make_axis([], [0]),)); "
        "testbed.export_mapping(testbed.Mapping(one, [testbed.Channel.memoryless([[1]])]), 'a.h'); "
        "changes = {'steps': 3, 'budgets': [2], 'mapping': [{'kind': 'dropout'}]}; "
        "print(reports.write_report(scenarios.design('reactor', changes=changes, jobs=1).folder))"
    )
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    imported, page = done.stdout.splitlines()
    assert Path(imported).is_relative_to(tmp_path / "site")
    assert "a_step(" in (tmp_path / "a.h").read_text("ascii")
    assert "dropout" in (tmp_path / page).read_text("utf-8")


def required(name, **machine):
    """The requirements on `name` of a plain install."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    named = [each for each in map(Requirement, project["dependencies"]) if each.name == name]
    return [each for each in named if not each.marker or each.marker.evaluate(machine)]


def test_a_plain_install_can_stop_its_workers_without_pgrep(tmp_path):
    """loky finds a worker's children with psutil, or else with a program that slim systems lack."""
    script = (
        "import time\n"
        "from scenarios.execution.tasks import Task\n"
        "from scenarios.execution.workers import open_workers\n"
        "with open_workers(2, None) as workers:\n"
        "    workers.submit(Task.of('a start', int)).result()\n"
        "    workers.submit(Task.of('a long task', time.sleep, 600))\n"
    )
    if not required("psutil"):  # Then a plain install would not have it.
        (tmp_path / "psutil.py").write_text("raise ImportError")
    paths = {"PATH": "", "PYTHONPATH": os.pathsep.join([str(tmp_path), str(ROOT)])}
    done = subprocess.run(
        [sys.executable, "-c", script], env=os.environ | paths, capture_output=True, timeout=60
    )
    assert (done.returncode, done.stderr) == (0, b"")


@pytest.mark.parametrize(
    ("processor", "allowed"), [("x86_64", [True, False]), ("arm64", [True] * 2)]
)
def test_only_an_intel_mac_is_held_to_the_last_numba_with_wheels_for_it(processor, allowed):
    needs = required("numba", sys_platform="darwin", platform_machine=processor)
    assert [all(v in each.specifier for each in needs) for v in ("0.62.1", "0.63.0")] == allowed


@pytest.mark.skipif(not shutil.which("make"), reason="there is no make")
@pytest.mark.parametrize(
    ("files", "whole"),
    [
        (["bin/python", "bin/testbed", "installed"], True),
        (["bin/python", "bin/testbed"], False),
        (["bin/python", "installed"], False),
        (["bin/testbed", "installed"], False),
    ],
)
def test_make_installs_again_unless_the_environment_is_whole(files, whole, tmp_path):
    (tmp_path / ".venv/bin").mkdir(parents=True)
    for path in [tmp_path / "pyproject.toml", *(tmp_path / ".venv" / name for name in files)]:
        path.touch(0o755)
    plan = ["make", "--dry-run", "--file", ROOT / "Makefile", "install"]
    assert ("--editable" not in subprocess.check_output(plan, cwd=tmp_path, text=True)) == whole


@pytest.mark.skipif(not shutil.which("make"), reason="there is no make")
@pytest.mark.parametrize(("target", "tools"), [("run", False), ("test", True), ("docs", True)])
def test_only_the_tests_and_the_manual_install_their_tools(target, tools, tmp_path):
    (tmp_path / "pyproject.toml").touch()
    plan = ["make", "--dry-run", "--file", ROOT / "Makefile", target]
    printed = subprocess.run(plan, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert "--editable" in printed
    assert ("[dev]" in printed) == tools
