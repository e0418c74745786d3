"""`testbed apply` as a pipe: its rows a second beside a file's, and its delay for one row."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import scenarios
from benchmarks.timing import OUT, Row, clocked
from testbed import Additive, make_problem, release_log, release_pipe, save_mapping

ROWS, ROUND_TRIPS, WARM_UP = 20_000, 2_000, 100
_ECHO = "import os\nwhile line := os.read(0, 4096): os.write(1, line)"
_OPTIONS = ("--sensor", "y", "--keep", "time", "--interval", "1min")


def rows() -> Iterator[Row]:
    OUT.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=OUT) as name:  # The system's folder may be no disk at all.
        folder = Path(name)
        mapping, log = _inputs(folder)
        yield from _rates(mapping, log)
        yield from _delays(mapping, log.read_bytes().splitlines(keepends=True), folder)


def _inputs(folder: Path) -> tuple[Path, Path]:
    """A sliding mapping that runs for ever, and a log with a time, a reading and a secret."""
    scenario = scenarios.load("control-room")
    problem = make_problem(scenario.system, steps=24, horizon=2)
    mapping = Additive("sliding")(problem, budget=scenario.silence / 2).mapping
    save_mapping(mapping, folder / "mapping.npz")
    random, levels = np.random.default_rng(0), mapping.quantizer.levels
    columns = {
        "time": pd.date_range("2025-01-01", periods=ROWS, freq="min"),
        "y": random.uniform(levels.min(), levels.max(), ROWS).round(2),
        "occupied": random.integers(2, size=ROWS),
    }
    pd.DataFrame(columns).to_csv(folder / "log.csv", index=False)
    return folder / "mapping.npz", folder / "log.csv"


def _rates(mapping: Path, log: Path) -> Iterator[Row]:
    out = log.with_name("out.csv")

    def file() -> None:
        out.unlink(missing_ok=True)
        release_log(mapping, log, out, sensors=["y"], keep=["time"])

    def pipe() -> None:
        with log.open("rb") as source, out.open("wb") as sink:
            release_pipe(mapping, source, sink, sensors=["y"], keep=["time"], interval="1min")

    rates = {
        job: ROWS / np.median([clocked(run)[1] for _ in range(4)][1:])
        for job, run in (("a file", file), ("the pipe", pipe))
    }
    for job, rate in rates.items():
        ratio = rate / rates["a file"]
        yield {"measure": "rows a second", "job": job, "result": f"{rate:,.0f}", "ratio": ratio}


def _delays(mapping: Path, lines: list[bytes], folder: Path) -> Iterator[Row]:
    pipe = ["-m", "scenarios", "apply", str(mapping), "-", "--out", "-", *_OPTIONS]
    delays = {
        "a process that only echoes": _round_trips(["-c", _ECHO], lines),
        "the pipe": _round_trips(pipe, lines),
        "the pipe with --state": _round_trips([*pipe, "--state", str(folder / "state")], lines),
    }
    for job, seconds in delays.items():
        median, slow = 1e3 * np.percentile(seconds, [50, 99])
        yield {
            "measure": "delay for one row",
            "job": job,
            "result": f"{median:.3f} ms; 99% within {slow:.3f} ms",
            "ratio": float(np.median(seconds) / np.median(delays["the pipe"])),
        }
    if np.median(delays["the pipe"]) >= 1e-3:
        raise RuntimeError("the pipe takes a millisecond or more for a row.")


def _round_trips(arguments: list[str], lines: list[bytes]) -> list[float]:
    """The seconds from writing each line to a process until its answer has been read."""
    seconds, piped = [], {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(
        [sys.executable, *arguments], stderr=subprocess.DEVNULL, **piped
    ) as child:
        for line in lines[: WARM_UP + ROUND_TRIPS]:
            begun = time.perf_counter()
            os.write(child.stdin.fileno(), line)
            if not child.stdout.readline():
                raise RuntimeError(f"{arguments} ended early.")
            seconds.append(time.perf_counter() - begun)
    return seconds[WARM_UP:]
