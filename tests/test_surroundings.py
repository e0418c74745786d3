"""The command among a user's own files, settings and pipes, and by the rules of Windows."""

import logging
import os
import subprocess
import sys
from pathlib import Path, PureWindowsPath

import psutil
import pytest
from examples import small, write_toml

from testbed.errors import InputError
from testbed.io.files import whole_file
from testbed.io.text import file_stem
from testbed.results.folder import ResultFolder

TESTBED = Path(sys.executable).with_name("testbed")


def finished(*arguments, cwd, **variables):
    environment = os.environ | variables
    return subprocess.run(
        arguments, cwd=cwd, env=environment, capture_output=True, text=True, timeout=300
    )


def shadow(folder, names):
    for name in names:
        (folder / f"{name}.py").write_text(f"raise SystemExit('the wrong {name} was imported')")


def test_no_file_in_the_working_folder_hides_a_module_from_the_command_or_its_workers(tmp_path):
    shadow(tmp_path, [*sys.stdlib_module_names, "reports", "testbed", "scenarios", "numpy", "loky"])
    write_toml(tmp_path / "s.toml", small())
    done = finished(TESTBED, "design", "s.toml", "--jobs", "2", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "the wrong" not in done.stderr


def test_nor_from_the_package_run_as_a_module(executable, tmp_path):
    shadow(tmp_path, ["signal", "random", "reports", "testbed", "logging", "click"])
    done = finished(*executable, "list", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")


def test_a_script_and_its_neighbours_reach_the_workers_and_an_error_ends_quietly(tmp_path):
    (tmp_path / "neighbour.py").write_text("def word():\n    return 'reached'\n")
    (tmp_path / "script.py").write_text(
        "import os, sys, neighbour\n"
        "from scenarios.execution.tasks import Task\n"
        "from scenarios.execution.workers import open_workers\n"
        "def mine():\n"
        "    return neighbour.word() + os.environ.get('PYTHONSAFEPATH', '')\n"
        "with open_workers(2, None) as workers:\n"
        "    sys.exit(workers.submit(Task.of('mine', mine)).result())\n"
    )
    done = finished(sys.executable, "script.py", cwd=tmp_path, PYTHONSAFEPATH="", PATH="")
    assert (done.returncode, done.stderr) == (1, "reached\n")


@pytest.mark.parametrize(
    ("backend", "kept"), [("module://matplotlib_inline.backend_inline", False), ("svg", True)]
)
def test_figures_are_drawn_whatever_mplbackend_says(backend, kept, tmp_path):
    script = (
        "from reports.writing import render; import matplotlib, os; "
        "print(render(lambda figure: figure.subplots()).png[1:4], os.environ['MPLBACKEND']); "
        f"print(matplotlib.get_backend() if {kept} else '')"
    )
    done = finished(sys.executable, "-c", script, cwd=tmp_path, MPLBACKEND=backend)
    assert done.stdout.split() == ["b'PNG'", backend, *[backend] * kept], done.stderr


@pytest.mark.parametrize(("arguments", "status"), [("list", 0), ("--help", 0), ("new .", 2)])
def test_a_closed_pipe_leaves_the_exit_status_as_it_is(arguments, status, tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    with os.fdopen(writing, "w") as pipe:
        command = [TESTBED, *arguments.split()]
        assert subprocess.call(command, cwd=tmp_path, stdout=pipe, stderr=pipe) == status


def test_an_early_end_of_file_does_not_pass_for_ctrl_c(command, monkeypatch):
    def truncated():
        raise EOFError("Ran out of input")

    monkeypatch.setattr("scenarios.list_catalogue", truncated)
    done = command("list")
    assert done.returncode == 2
    assert done.stderr.strip().startswith("error: EOFError: Ran out of input")


def test_no_file_is_named_after_a_device_of_windows(command):
    names = ["aux", "AUX", "con", "nul ", "Prn", "com1", "lpt9", "aux.toml", "com¹", "CONIN$"]
    stems = {file_stem(name) for name in [*names, "_aux"]}
    assert len(stems) == len(names) + 1
    assert [stem for stem in stems if PureWindowsPath(f"{stem}.npz").is_reserved()] == []
    for name in names:
        command("new", name)
    assert Path("_aux.toml").exists()
    assert [path for path in Path().iterdir() if PureWindowsPath(path).is_reserved()] == []


def test_no_file_is_removed_or_renamed_while_open(tmp_path, monkeypatch):
    touched = []

    def noting(method):
        def noted(path, *others):
            in_use = {Path(each.path) for each in psutil.Process().open_files()}
            touched.append(bool(in_use & {path, *others}))
            return method(path, *others)

        return noted

    for name in ("unlink", "replace"):
        monkeypatch.setattr(Path, name, noting(getattr(Path, name)))
    with pytest.raises(KeyError), whole_file(tmp_path / "abandoned"):
        raise KeyError
    folder = ResultFolder(tmp_path / "out")
    with folder.locked():
        folder.publish({}, {"old.csv": b"1"})
        folder.publish({}, {"new.csv": b"2"})
    assert set(touched) == {False}


def test_a_link_in_the_place_of_the_lock_does_not_empty_its_target(tmp_path):
    folder, mine = ResultFolder(tmp_path / "out"), tmp_path / "mine.txt"
    mine.write_text("mine")
    folder.prepare([])
    (folder.cache / "lock").symlink_to(mine)
    with pytest.raises(InputError, match="cannot be written"), folder.locked():
        pass
    assert mine.read_text() == "mine"


def test_an_error_after_a_warning_starts_its_own_line(command, monkeypatch):
    def study(*arguments):
        logging.getLogger("privacy_testbed").warning("careful")
        raise InputError("stopped")

    monkeypatch.setattr("scenarios.execution.driver.Driver._advance", study)
    done = command("design", write_toml("s.toml", small()), "--jobs", 1)
    assert done.stderr.splitlines()[-1] == "error: stopped"


def test_a_study_needs_no_standard_error(command, monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    assert command("design", write_toml("s.toml", small()), "--jobs", 1).returncode == 0


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no full device here")
def test_a_full_disk_under_the_output_is_a_clear_error(executable):
    with Path("/dev/full").open("w") as full:
        done = subprocess.run([*executable, "list"], stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 2
    assert done.stderr == "error: the output cannot be written: no space left on device.\n"
