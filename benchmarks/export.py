"""The step of an exported header, beside the same mapping's step in Python."""

import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import numpy as np
from threadpoolctl import threadpool_limits

import scenarios
from benchmarks.timing import Row, clocked
from testbed import Baseline, Causal, LiveMapping, Mapping, Stream, export_mapping, make_problem
from testbed.arrays import Floats

READINGS, PASSES, SINGLE_STEPS, REPEATS = 2**16, 64, 2**13, 5
_KINDS = {
    "dropout": Baseline("dropout"),
    "causal": Causal(),
    "stream, memory 0": Stream(memory=0, iterations=50),
    "stream, memory 1": Stream(memory=1, iterations=50),
    "stream, memory 2": Stream(memory=2, iterations=50),
}
# The call goes through a volatile pointer, so that the compiler cannot merge it into the loop.
_PROGRAM = r"""
#include <stdio.h>
#include <time.h>
#include "room.h"

static double readings[READINGS];
static uint32_t bits[READINGS];

int main(void) {
    int32_t (*volatile step)(room_state *, const double *, uint32_t, double *) = room_step;
    room_state state = ROOM_START;
    double released;
    clock_t begun;
    if (!fread(readings, sizeof readings, 1, stdin) || !fread(bits, sizeof bits, 1, stdin))
        return 1;
    begun = clock();
    for (long k = 0; k < (long)READINGS * PASSES; k++)
        if (step(&state, &readings[k % READINGS], bits[k % READINGS], &released) < 0) return 1;
    printf("%g\n", (double)(clock() - begun) / CLOCKS_PER_SEC / READINGS / PASSES);
    return 0;
}
"""


def rows() -> Iterator[Row]:
    if not shutil.which("cc"):
        yield {"skipped": "there is no C compiler, cc"}
        return
    system = scenarios.load("control-room").system
    problem = make_problem(system, steps=24, horizon=2)
    budget = (
        np.mean([law.silence_distortion(problem.quantizer) for law in problem.laws.values()]) / 2
    )
    random = np.random.default_rng(1)
    readings = random.choice(problem.quantizer.axes[0].levels, READINGS)
    bits = random.integers(2**32, size=READINGS, dtype=np.uint32)
    for name, kind in _KINDS.items():
        with threadpool_limits(1):
            mapping = kind(problem, budget).mapping
        size, in_c = _in_c(mapping, readings.tobytes() + bits.tobytes())
        single, batch = _in_python(mapping, readings)
        yield {
            "mapping": name,
            "tables (bytes)": f"{size:,}",
            "C step (ns)": in_c * 1e9,
            "LiveMapping.step (ns)": f"{single * 1e9:,.0f}",
            "ratio": f"{single / in_c:,.0f}",
            "release_cells, for each step (ns)": batch * 1e9,
        }


def _in_c(mapping: Mapping, given: bytes) -> tuple[int, float]:
    """The tables' bytes, and the seconds that a step takes."""
    with TemporaryDirectory() as folder:
        exported = export_mapping(mapping, Path(folder, "room.h"))
        Path(folder, "main.c").write_text(_PROGRAM, encoding="ascii")
        sizes = [f"-DREADINGS={READINGS}", f"-DPASSES={PASSES}"]
        command = ["cc", "-std=c99", "-O2", *sizes, "main.c", "-o", "main"]
        subprocess.run(command, cwd=folder, check=True)
        runs = [subprocess.check_output(Path(folder, "main"), input=given) for _ in range(REPEATS)]
    return exported.table_bytes, median(map(float, runs))


def _in_python(mapping: Mapping, readings: Floats) -> tuple[float, float]:
    """The seconds that a step takes, alone and in a batch."""
    live, few = LiveMapping(mapping), readings[:SINGLE_STEPS].tolist()
    live.step(few[0])  # It compiles.
    single = [clocked(lambda: [live.step(each) for each in few])[1] for _ in range(REPEATS)]
    batch = [clocked(lambda: live.release_cells(readings[:, None]))[1] for _ in range(REPEATS)]
    return median(single) / SINGLE_STEPS, median(batch) / READINGS
