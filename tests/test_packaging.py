import os
import subprocess
import sys
from pathlib import Path
from zipfile import ZipFile

ROOT = Path(__file__).parents[1]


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
    assert "dropout" in (tmp_path / page).read_text("utf-8")
