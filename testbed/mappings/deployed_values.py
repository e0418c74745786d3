"""A mapping's exact values in many windows, as numbers for the tables."""

from dataclasses import dataclass
from itertools import islice
from math import nan

from testbed.laws.information import bayes_risk, min_entropy_leakage
from testbed.laws.window_law import WindowLaw
from testbed.mappings.deployment import deploy_from, memory_laws
from testbed.mappings.mapping import Mapping


@dataclass(frozen=True)
class Deployed:
    """A mapping's exact values in one window; NaN where the window law does not settle them."""

    bits: float = nan
    distortion: float = nan
    bayes_risk: float = nan
    min_entropy_bits: float = nan


@dataclass(frozen=True, eq=False)
class DeployedValues:
    """Both are by start."""

    windows: dict[int, Deployed]
    distortions: dict[int, float]  # also of windows with no law, if each step is in one with a law


def deployed_values(mapping: Mapping, laws: dict[int, WindowLaw], later: int) -> DeployedValues:
    """The mapping's exact values in the window of each law, moved so many steps `later`."""
    values, by_step = {}, dict[int, float]()
    for start, memory in enumerate(islice(memory_laws(mapping), later, later + max(laws)), start=1):
        if start in laws and (found := deploy_from(mapping, laws[start], start + later, memory)):
            guessing = (bayes_risk(found.pmf), min_entropy_leakage(found.pmf))
            values[start] = Deployed(found.bits, found.distortion, *guessing)
            by_step |= dict(enumerate(found.step_distortions, start))
    horizon = laws[max(laws)].horizon
    sums = {k: sum(by_step.get(k + lag, nan) for lag in range(horizon)) for k in by_step}
    return DeployedValues(values, sums | {k: each.distortion for k, each in values.items()})
