"""Whole commands, as a user meets them."""

import re
from collections.abc import Iterator
from pathlib import Path
from shutil import copytree, ignore_patterns
from tempfile import TemporaryDirectory

import numpy as np

import scenarios
from benchmarks.timing import OUT, Process, Row, testbed


def commands() -> Iterator[Row]:
    """The first run compiles the kernels into an empty cache, as after a fresh install."""
    yield _row("--help", testbed("--help"))
    yield _row("list", testbed("list"))
    with TemporaryDirectory() as name:
        folder = Path(name)
        done = testbed("run", "reactor", "--out", folder / "reactor", NUMBA_CACHE_DIR=name)
        yield _row("run reactor, compiling", done)
        _keep(folder / "reactor")
        for rows in (1_000_000, 3_000_000):
            yield _row(f"apply, {rows:,} rows", _apply(folder / str(rows), rows))


def suite() -> Iterator[Row]:
    with TemporaryDirectory() as name:
        one, two = Path(name, "one"), Path(name, "standard")
        yield _row("run standard --jobs 1", testbed("run", "standard", "--out", one, "--jobs", 1))
        for job in ("run standard --jobs 2", "the same again"):
            yield _row(job, testbed("run", "standard", "--out", two, "--jobs", 2))
        if any(
            table.read_bytes() != (two / table.name).read_bytes() for table in one.glob("*.csv")
        ):
            raise RuntimeError("one job and two jobs gave different tables")
        _keep(two)


def _apply(folder: Path, rows: int) -> Process:
    folder.mkdir()
    random = np.random.default_rng(0)
    secret = np.repeat(random.integers(2, size=rows // 50), 50)
    columns = np.column_stack(
        [np.arange(rows), 500 + 300 * secret + random.normal(0, 150, rows), secret]
    )
    for name, part in (("log.csv", columns), ("short.csv", columns[:20_000])):
        np.savetxt(
            folder / name, part, ["%d", "%.1f", "%d"], ",", header="time,co2,busy", comments=""
        )
    scenario = {
        "horizon": 2,
        "budgets": ["50%"],
        "log": {"train": folder / "short.csv", "sensors": ["co2"], "private": ["busy"]},
        "sensor_quantizer": [{"count": 8}],
        "mapping": [{"kind": "additive"}],
    }
    scenarios.design(scenario, folder / "design", jobs=1)
    (mapping,) = folder.glob("design/mappings/*.npz")
    return testbed(
        "apply", mapping, folder / "log.csv", "--out", folder / "out.csv", "--keep", "time"
    )


def _keep(results: Path) -> None:
    copytree(results, OUT / results.name, ignore=ignore_patterns(".cache"), dirs_exist_ok=True)


def _row(command: str, done: Process) -> Row:
    computed = re.search(r"([\d,]+) tasks? computed", done.output)
    sizes = {"command": command, "seconds": done.seconds, "MB": done.megabytes}
    return sizes | {"tasks computed": computed[1] if computed else ""}
