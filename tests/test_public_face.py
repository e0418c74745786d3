"""Nothing that a release made public may go or change. The snapshots are never regenerated."""

import json
import shutil
import subprocess
import sys
import sysconfig
from copy import deepcopy
from pathlib import Path

import pytest
from public_face import public_face

RELEASES = sorted(Path(__file__).with_name("releases").glob("*.json"))


def takes_the_same_calls(old, new):
    """An argument may gain a default, but not lose or change one."""
    new = [name if (name := each.split("=")[0]) in old else each for each in new]
    positional = [each for each in old if not each.startswith("*")]
    added = set(new) - set(old)
    return (
        new[: len(positional)] == positional
        and set(old) <= set(new)
        and all("=" in each for each in added)
    )


def breaks(old, new):
    """What `new` has lost of `old`."""
    for name, signature in old["names"].items():
        if name not in new["names"]:
            yield f"{name} is gone"
        elif signature is not None and not takes_the_same_calls(
            signature, new["names"][name] or []
        ):
            yield f"{name} took {signature}, and takes {new['names'][name]}"
    for command, flags in old["commands"].items():
        present = new["commands"].get(command)
        if present is None or not flags.items() <= present.items():
            yield f"the command {command} had {flags}, and has {present}"
        elif any("required" in present[flag] for flag in present.keys() - flags.keys()):
            yield f"the command {command} requires more"
    yield from (f"the key {key} is gone" for key in old["keys"] if key not in new["keys"])
    for table, columns in old["columns"].items():
        if new["columns"].get(table, [])[: len(columns)] != columns:
            yield f"{table}.csv no longer begins with {columns}"


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_all_that_was_released_is_still_there(release):
    assert list(breaks(json.loads(release.read_text()), public_face())) == []


@pytest.mark.parametrize(
    ("change", "passes"),
    [
        (lambda face: face["names"].pop("testbed.strategies.cases"), False),
        (lambda face: face["names"]["testbed.deploy"].reverse(), False),
        (lambda face: face["names"]["testbed.deploy"].append("needed"), False),
        (lambda face: face["names"]["scenarios.run"].remove("*jobs=None"), False),
        (lambda face: face["commands"]["run"].pop("--strict"), False),
        (lambda face: face["commands"]["run"].update({"--new": "option text required"}), False),
        (lambda face: face["keys"].remove("mapping[causal].tolerance"), False),
        (lambda face: face["columns"]["curves"].insert(5, "new"), False),
        (lambda face: face["names"]["testbed.deploy"].append("more=None"), True),
        (lambda face: face["commands"]["run"].update({"--new": "option text"}), True),
        (lambda face: face["columns"]["curves"].append("new"), True),
    ],
)
def test_a_loss_is_noticed_and_an_addition_passes(change, passes):
    old = json.loads(RELEASES[0].read_text())
    new = deepcopy(old)
    change(new)
    assert (not list(breaks(old, new))) == passes


@pytest.mark.parametrize(("arguments", "status"), [(["list"], 0), (["check", "absent.toml"], 2)])
def test_the_package_runs_as_the_command(arguments, status, tmp_path):
    script = shutil.which("testbed", path=sysconfig.get_path("scripts"))
    package, installed = (
        subprocess.run([*start, *arguments], capture_output=True, text=True, cwd=tmp_path)
        for start in ([sys.executable, "-m", "scenarios"], [script])
    )
    assert package.returncode == installed.returncode == status
    assert (package.stdout, package.stderr) == (installed.stdout, installed.stderr)
    assert ("absent.toml" in package.stderr) if status else ("reactor" in package.stdout)
