"""How time and memory grow with the noise levels, the horizon, the trials and the steps."""

import json
from collections.abc import Iterator
from functools import partial

import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure

import scenarios
from adversaries import Bayes, Target, attack_stream
from benchmarks.against_peers import design_row
from benchmarks.timing import OUT, Row, python, timed
from testbed import Additive, integrate_window, make_problem
from testbed.designs.additive.noise_program import NoiseProgram

_ONE_WINDOW = """
import sys, time, scenarios, testbed
system, horizon, gap = scenarios.load("reactor").system, int(sys.argv[1]), float(sys.argv[2])
testbed.integrate_window(system, 1, 1)
begun = time.perf_counter()
law = testbed.integrate_window(system, 1, horizon)
middle = time.perf_counter()
problem = testbed.Problem(system.sensor_quantizer, {1: law}, horizon)
promise = testbed.Additive("block", 5, gap)(problem, 2).promises[1]
print([middle - begun, time.perf_counter() - middle, law.error, promise.gap])
"""
_ENGINE = """
import sys, time, scenarios, testbed
from testbed.simulation.measurement import measure
system, steps, trials = scenarios.load("reactor").system, int(sys.argv[1]), int(sys.argv[2])
laws, gain = {1: testbed.integrate_window(system, 1, 3)}, testbed.kalman_gain(system.plant)
problem = testbed.Problem(system.sensor_quantizer, laws, None)
mapping = testbed.Additive("sliding", 5)(problem, 2).mapping
measure(system, gain, 3, testbed.simulate(system, mapping, steps, 2, 0))
begun = time.perf_counter()
measure(system, gain, 3, testbed.simulate(system, mapping, steps, trials, 0))
print(time.perf_counter() - begun)
"""


def noise_levels() -> Iterator[Row]:
    """The paper's last figure: one reactor window at budget 8, against N_V."""
    system, rows = scenarios.load("reactor").system, []
    law = integrate_window(system, 1, 3)
    for levels in range(2, 7):
        row = design_row("reactor", NoiseProgram([law], system.sensor_quantizer, levels, 8))
        rows.append({"N_V": levels} | {key: cell for key, cell in row.items() if key != "job"})
        yield rows[-1]
    times = pd.DataFrame(rows).rename(columns={"ours (s)": "ours", "peer (s)": "CVXPY"})
    _draw("noise-levels", times, "N_V", {"Seconds": ["ours", "CVXPY"]})


def horizon() -> Iterator[Row]:
    """One reactor window at budget 2. Memory is that of the whole process."""
    rows = []
    for length, gap in {2: 1e-5, 3: 1e-5, 4: 1e-5, 5: 1e-4, 6: 1e-3}.items():
        done = python("-c", _ONE_WINDOW, length, gap)
        names = ("law (s)", "design (s)", "integration error", "proven gap")
        found = dict(zip(names, json.loads(done.output), strict=True))
        rows.append(
            {"horizon": length, "cells": f"{16**length:,}"} | found | {"MB": done.megabytes}
        )
        yield rows[-1]
    _draw(
        "horizon",
        pd.DataFrame(rows),
        "horizon",
        {"Seconds": ["law (s)", "design (s)"], "Megabytes": ["MB"]},
    )


def growth() -> Iterator[Row]:
    """Each job at a size, and at ten times that size."""
    for steps, trials in ((27, 10**5), (27, 10**6), (27, 10**7), (270, 10**5)):
        done = python("-c", _ENGINE, steps, trials)
        yield _size("engine", steps, trials, float(done.output), done.megabytes)
    system = scenarios.load("reactor", {"steps": 270}).system
    for steps in (27, 270):
        problem, seconds = timed(partial(make_problem, system, steps, 3))
        yield _size("window laws", steps, 0, seconds)
        design, seconds = timed(partial(Additive("sliding", 5), problem, 2))
        yield _size(f"sliding design, gap {design.promises[1].gap:.0e}", steps, 0, seconds)
        target = Target(system, design.mapping, problem.laws[13], 13, steps, "whole")
        attack_stream(Bayes(), target, 2, 0)
        score, seconds = timed(partial(attack_stream, Bayes(), target, 20_000, 0))
        yield _size(f"bayes on the whole view, {score.bits:.3f} bits", steps, 20_000, seconds)


def _size(job: str, steps: int, trials: int, seconds: float, megabytes: object = "") -> Row:
    return {
        "job": job,
        "steps": steps,
        "trials": f"{trials:,}" if trials else "",
        "seconds": seconds,
        "MB": megabytes,
    }


def _draw(name: str, table: pd.DataFrame, x: str, panels: dict[str, list[str]]) -> None:
    with sns.axes_style("whitegrid"):
        figure = Figure(figsize=(4.5 * len(panels), 3.2), layout="constrained")
        for axes, (unit, columns) in zip(
            figure.subplots(1, len(panels), squeeze=False)[0], panels.items(), strict=True
        ):
            sns.lineplot(
                table.set_index(x)[columns],
                markers=True,
                palette="colorblind",
                legend=len(columns) > 1,
                ax=axes,
            )
            axes.set(ylabel=unit, yscale="log", xticks=table[x])
    figure.savefig(OUT / f"{name}.png", dpi=130)
