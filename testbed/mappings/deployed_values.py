"""A mapping's exact values in many windows, as numbers for the tables."""

from dataclasses import dataclass
from itertools import islice
from math import nan

import numpy as np

from testbed.arrays import Floats
from testbed.laws.information import bayes_risk, min_entropy_leakage
from testbed.laws.window_law import WindowLaw
from testbed.mappings.deployment import Deployment, deploy_from
from testbed.mappings.mapping import Mapping, flat_form
from testbed.mappings.memory import memory_laws
from testbed.mappings.settling import phases, settled_deployments


@dataclass(frozen=True)
class Deployed:
    """A mapping's exact values in one window; NaN where the window law does not settle them."""

    bits: float = nan
    distortion: float = nan
    bayes_risk: float = nan
    min_entropy_bits: float = nan
    peak_distortion: float = nan  # if it stands for windows that differ: that of the worst


@dataclass(frozen=True, eq=False)
class DeployedValues:
    """Both are by start."""

    windows: dict[int, Deployed]
    distortions: dict[int, float]  # also of windows with no law, if each step is in one with a law


def deployed_values(mapping: Mapping, laws: dict[int, WindowLaw], later: int) -> DeployedValues:
    """The mapping's exact values in the window of each law, moved so many steps `later`."""
    values, by_step = {}, dict[int, float]()
    memories = islice(memory_laws(flat_form(mapping)), later, later + max(laws))
    for start, memory in enumerate(memories, start=1):
        if start in laws and (found := deploy_from(mapping, laws[start], start + later, memory)):
            guessing = (bayes_risk(found.pmf), min_entropy_leakage(found.pmf))
            values[start] = Deployed(found.bits, found.distortion, *guessing)
            by_step |= dict(enumerate(found.step_distortions, start))
    horizon = laws[max(laws)].horizon
    sums = {k: sum(by_step.get(k + lag, nan) for lag in range(horizon)) for k in by_step}
    return DeployedValues(values, sums | {k: window.distortion for k, window in values.items()})


def settled_values(mapping: Mapping, law: WindowLaw) -> DeployedValues:
    """The long-run values on a stationary source, with a start for each phase in a block.

    Each is the mean over the windows at that phase, for someone who knows which step it is.
    """
    found, count = settled_deployments(mapping, law), phases(mapping, law.horizon)
    if not found:
        return DeployedValues({}, {})
    spent, values = _settled_distortions(found, law.horizon), {}
    for phase in range(count):
        bits, risk = np.mean(
            [(e.bits, bayes_risk(e.pmf)) if e else (nan, nan) for e in found[phase::count]], axis=0
        ).tolist()
        own = spent[phase::count]
        guessing = float(np.log2((1 - risk) / law.prior.max()))
        peak = float(own.max()) if len(own) > 1 else nan
        values[phase + 1] = Deployed(bits, float(own.mean()), risk, guessing, peak)
    return DeployedValues(values, {start: window.distortion for start, window in values.items()})


def _settled_distortions(found: list[Deployment | None], horizon: int) -> Floats:
    """[place]: a window's own distortion, or the sum of what other windows give for its steps."""
    period = len(found)
    if horizon % period == 0 and (block := next(filter(None, found), None)):
        return np.full(period, block.distortion)  # Every window holds each step of the period.
    by_step = np.full(period, nan)
    for place, window in enumerate(found):
        if window:
            by_step[(place + np.arange(horizon)) % period] = window.step_distortions
    summed = by_step[(np.arange(period)[:, None] + np.arange(horizon)) % period].sum(axis=1)
    return np.array([e.distortion if e else rest for e, rest in zip(found, summed, strict=True)])
