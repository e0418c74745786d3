"""The pipe as a process of its own, with real pipes and real signals."""

import json
import os
import signal
import subprocess
from contextlib import ExitStack
from pipes import counting

import pytest

from testbed import save_mapping

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


@pytest.fixture
def start(executable, tmp_path):
    save_mapping(counting(), tmp_path / "m.npz")
    with ExitStack() as stack:

        def started(*options, stdin=subprocess.PIPE):
            process = subprocess.Popen(
                [*executable, "apply", "m.npz", "-", "--out", "-", *options],
                cwd=tmp_path,
                stdin=stdin,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                bufsize=0,
            )
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        yield started


def answer(process, line):
    process.stdin.write(line)
    return process.stdout.readline()


def test_no_step_is_released_twice_across_kills(start, tmp_path):
    """Each run is sent the whole log again, and is killed while it works."""
    log, rows, kills = tmp_path / "log.csv", [], (1, 7, 20, 3)
    log.write_text("t,co2\n" + "".join(f"{step},1\n" for step in range(100_000)))
    for count in kills:
        with log.open("rb") as source:
            process = start("--state", "state", "--keep", "t", stdin=source)
            assert process.stdout.readline() == b"t,co2\n"
            rows += [process.stdout.readline() for _ in range(count)]
            process.kill()
            rows += process.stdout.readlines()
            assert process.wait() == -signal.SIGKILL
    times, levels = zip(*(map(float, row.split(b",")) for row in rows), strict=True)
    assert list(times) == sorted(set(times))
    assert list(levels) == [time % 7 for time in times]
    assert 0 <= json.loads((tmp_path / "state").read_text())["steps"] - len(rows) <= len(kills)


def test_a_second_process_is_refused_and_ctrl_c_ends_the_first_quietly(start):
    first = start("--state", "state")
    assert [answer(first, line) for line in (b"co2\n", b"5\n")] == [b"co2\n", b"0.0\n"]
    second = start("--state", "state")
    printed, error = second.communicate(b"co2\n5\n")
    assert (second.returncode, printed) == (2, b"")
    assert error.startswith(b"error: state: is in use by another process.")
    assert answer(first, b"5\n") == b"1.0\n"
    first.send_signal(signal.SIGINT)
    assert (first.wait(), first.stderr.read()) == (130, b"")


def test_a_closed_output_ends_the_pipe_quietly(start):
    process = start()
    assert answer(process, b"5\n") == b"0.0\n"
    process.stdout.close()
    process.stdin.write(b"5\n")
    assert (process.wait(), process.stderr.read()) == (0, b"")


def test_only_rows_go_to_standard_output(start):
    process = start("--interval", "1")
    printed, error = process.communicate(b"t,co2\n0,5\n1,x\n3,5\n")
    assert (process.returncode, printed) == (0, b'co2\n0.0\n""\n3.0\n')
    assert b"warning: <input>: row 3 " in error
    assert b"Released co2 in 3 rows.\nTime: t, every 1." in error


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-", "--out", "out.csv"], "give - for both"),
        (["log.csv", "--out", "-"], "give - for both"),
        (["log.csv", "--out", "out.csv", "--state", "state"], "--state is only for a pipe"),
    ],
)
def test_half_a_pipe_is_refused(command, arguments, message):
    done = command("apply", "m.npz", *arguments)
    assert done.returncode == 2
    assert message in done.stderr
