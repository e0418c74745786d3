"""The finite run that stands for a stream with no end, on a settled plant.

Its first windows are the start-up. By the later ones, the plant has forgotten step 1 and the law of
the mapping's memory repeats, so each stands for all the windows at its phase for ever after. The
pinned sweep is always cut, and is told the true readings and memory beyond the cuts, for so many
steps that further ones say nothing more.
"""

from dataclasses import dataclass
from math import lcm

import numpy as np

from testbed.errors import InputError
from testbed.mappings.mapping import Mapping, flat_form
from testbed.mappings.settling import cycle
from testbed.mappings.settling_time import reading_laws, settling_time
from testbed.model.plant import covariance_root
from testbed.model.steady_state import MOST_PERIOD, forgetting_time
from testbed.model.system import System
from testbed.simulation.engine import simulate

LEAST_MARGIN, MOST_MARGIN = 8, 512
_RUNS = 64
_FORGOTTEN = 0.03
"""Two Gaussians with this correlation share less than a thousandth of a bit."""
_LEAST_SETTLED = 24
"""A short cycle is gone through several times, which narrows the mean's interval."""


@dataclass(frozen=True)
class Endless:
    """All are counted in steps, or in the windows that start at them."""

    start_up: int
    settled: int  # a whole number of cycles
    margin: int  # from a window to its furthest cut, and again from there to the run's end
    doubt: str = ""  # why the settled windows may not stand for all the later ones

    def like(self, start: int) -> int:
        """The start of the certified window that stands for this one."""
        later = start - self.start_up - 1
        return start if later < 0 else self.start_up + later % self.settled + 1


def endless_run(system: System, mapping: Mapping) -> Endless | None:
    """None unless the plant has a period and the mapping repeats."""
    plant = system.plant
    if plant.period is None or mapping.repeat_from is None:
        return None
    if (length := lcm(plant.period, cycle(mapping))) > MOST_PERIOD:
        raise InputError(
            f"the mapping repeats every {cycle(mapping):,} steps and the plant every "
            f"{plant.period:,}, so together only every {length:,}. A certificate covers at most "
            f"{MOST_PERIOD:,}."
        )
    outputs, root = np.vstack([plant.private, plant.C]), covariance_root(plant.initial_covariance)
    forgetting = forgetting_time(plant.A, outputs, root, _FORGOTTEN, MOST_MARGIN)
    steps = mapping.repeat_from + MOST_MARGIN
    runs = simulate(system, mapping, steps, _RUNS, 0, "settling")  # Made only if asked for.
    settling = settling_time(
        flat_form(mapping), reading_laws(system), steps, lambda: next(runs).quantized
    )
    margin, doubt = min(max(forgetting, LEAST_MARGIN), MOST_MARGIN), ""
    if settling is None:
        settling = mapping.repeat_from + 8 * LEAST_MARGIN
        doubt = f"the mapping's memory has not settled after {MOST_MARGIN} steps, and may never"
    elif forgetting > MOST_MARGIN:
        doubt = f"the plant remembers its state for more than {MOST_MARGIN} steps"
    settled = -(-_LEAST_SETTLED // length) * length
    return Endless(margin + max(margin, settling), settled, margin, doubt)
