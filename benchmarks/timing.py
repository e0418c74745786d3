"""Clocks, memory gauges, and the printing of what they measure."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from tempfile import TemporaryFile
from typing import Any, TypeAlias, TypeVar

import psutil

OUT = Path("results", "benchmark")
Row: TypeAlias = dict[str, Any]
Value = TypeVar("Value")


def print_part(part: str, rows: Iterable[Row]) -> None:
    """Print the rows as a Markdown table while they come, and then save it."""
    OUT.mkdir(parents=True, exist_ok=True)
    print(f"\n## {part}\n")
    lines: list[str] = []
    for row in rows:
        heading = [] if lines else [list(row), ["---"] * len(row)]
        for cells in [*heading, [f"{v:.3g}" if isinstance(v, float) else v for v in row.values()]]:
            lines.append(f"| {' | '.join(map(str, cells))} |")
            print(lines[-1], flush=True)
    (OUT / f"{part}.md").write_text("\n".join(lines) + "\n", encoding="utf-8")


def timed(job: Callable[[], Value], repeats: int = 1) -> tuple[Value, float]:
    """The job's result and its median time. With repeats, a first call warms it up untimed."""
    times = []
    for _ in range(repeats + (repeats > 1)):
        begun = time.perf_counter()
        value = job()
        times.append(time.perf_counter() - begun)
    return value, median(times[-repeats:])


def clocked(job: Callable[[], Value]) -> tuple[Value, float]:
    """The job's result and its processor time."""
    begun = time.process_time()
    return job(), time.process_time() - begun


@dataclass(frozen=True)
class Process:
    """A finished process."""

    seconds: float
    megabytes: int  # the most that it and its children held at once
    output: str


def python(*arguments: object, **environment: str) -> Process:
    """Run Python in a process of its own."""
    command, peak = [sys.executable, *map(str, arguments)], 0
    with TemporaryFile("w+") as output:
        begun = time.perf_counter()
        child = psutil.Popen(
            command, stdout=output, stderr=subprocess.STDOUT, env=os.environ | environment
        )
        while child.poll() is None:
            with suppress(psutil.Error):
                peak = max(
                    peak, sum(each.memory_info().rss for each in [child, *child.children(True)])
                )
            with suppress(psutil.TimeoutExpired):
                child.wait(0.1)
        seconds = time.perf_counter() - begun
        output.seek(0)
        printed = output.read()
    if child.returncode:
        raise RuntimeError(f"{command} failed:\n{printed}")
    return Process(seconds, peak >> 20, printed)


def testbed(*arguments: object, **environment: str) -> Process:
    """Run the command line."""
    return python("-m", "scenarios", *arguments, **environment)
