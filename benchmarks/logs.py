"""Studies of a log: the budget verdict's false alarms."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

from benchmarks.timing import Row
from scenarios.study.output.verdicts import judged_table
from testbed import Additive, Baseline, Causal, Problem, Quantizer, make_axis
from testbed.laws.counting import Recording, count_window_law
from testbed.simulation.replay import replayed_spending

RUNS = 400
_HORIZON = 2
_KINDS = {"causal": Causal(), "additive": Additive("block"), "dropout": Baseline("dropout")}
_SENSOR = Quantizer((make_axis([520, 670, 820], [450, 595, 745, 890]),))
_SECRET = Quantizer((make_axis([0.5], [0, 1]),))


def rows() -> Iterator[Row]:
    with threadpool_limits(1):
        yield from ({"job": job, "result": result} for job, result in _verdicts())


def _office(rows: int, spell: int, seed: int) -> pd.DataFrame:
    """The manual's office, a row a minute. Occupancy lasts for `spell` rows on average."""
    random = np.random.default_rng(seed)
    occupied = (random.integers(2) + np.cumsum(random.random(rows) < 1 / spell)) % 2
    co2 = 420 + lfilter([1], [1, -0.8], 100 * occupied + random.normal(0, 25, rows))
    times = pd.date_range("2025-01-01", periods=rows, freq="min")
    return pd.DataFrame({"time": times, "CO2": np.round(co2), "occupied": occupied})


def _verdicts() -> Iterator[tuple[str, str]]:
    """Both logs come from one source, so every alarm is false. The last case overspends."""
    cases = [(4000, 2000, 20), (2000, 2000, 20), (1000, 4000, 20), (4000, 2000, 200)]
    for case, excess in [*((each, 1.0) for each in cases), (cases[0], 1.2)]:
        alarms = np.sum([_alarms(*case, excess, run) for run in range(RUNS)], axis=0)
        yield (
            "{:,} training and {:,} held-back rows, spells of {}".format(*case)
            + f", designed for {excess:.0%} of the budget",
            f"alarms in {alarms[0]} of {RUNS} runs; {alarms[1]} without the training error",
        )


def _alarms(training: int, held_back: int, spell: int, excess: float, run: int) -> list[bool]:
    """Whether one mapping's table has a violation, with the training law's error and without."""
    log = _office(training + held_back, spell, run)
    readings, steps = log[["CO2"]].to_numpy(), np.arange(len(log))
    whole = Recording(readings, log[["occupied"]].to_numpy(float), 0 * steps, readings, steps)
    train, test = whole[:training], whole[training:]
    law = count_window_law(train, _SENSOR, _SECRET, _HORIZON)
    budget, kind = law.silence_distortion(_SENSOR) / 2, list(_KINDS.values())[run % len(_KINDS)]
    mapping = kind(Problem(_SENSOR, {1: law}, None), excess * budget).mapping
    spent = replayed_spending(train, test, mapping, _HORIZON, run)
    table = pd.DataFrame(
        {
            "budget": budget,
            "measured_distortion": spent.distortion,
            "standard_error": spent.distortion_error,
        }
    )
    judged = (
        judged_table("windows", table.assign(training_error=error).to_dict("records"), [])
        for error in (spent.training_error, 0.0)
    )
    return [(each["measured_verdict"] == "violated").any() for each in judged]
