"""A user's mechanism: what the engine adds to its own time, and how closely it is certified."""

from collections.abc import Iterator

import numpy as np
from threadpoolctl import threadpool_limits

import scenarios
from adversaries import certify
from benchmarks.loops import WELLS
from benchmarks.plain_loop import EDGES, LEVELS
from benchmarks.timing import Row, clocked
from testbed import Mechanism, simulate
from testbed.simulation.engine import BATCH

_STEPS, _TRIALS = 30, 16 * BATCH
_NOISE = Mechanism(lambda random, count: None, lambda r, _, k, y: (r.normal(y, 1), None))


def rows() -> Iterator[Row]:
    system = scenarios.load(WELLS, {"equations.inputs.u": 0}).system
    with threadpool_limits(1):
        jobs = (lambda: sum(1 for _ in simulate(system, _NOISE, _STEPS, _TRIALS, 0)), _alone)
        ours, alone = np.median([[clocked(job)[1] for job in jobs] for _ in range(9)], axis=0)
        yield {"measure": "simulation, over the same loop alone", "result": f"{ours / alone:.2f}"}
        for gap in (0.06, 0.02):
            found = certify(system, _NOISE, _STEPS, 1, gap=gap).iloc[-1]
            yield {
                "measure": f"two wells with noise of variance 1, asking for a gap of {gap}",
                "result": f"{found.floor_bits:.3f} to {found.ceiling_bits:.3f} bits, with "
                f"{found.particles:,} particles",
            }


def _alone() -> None:
    """The plant, the mechanism and the quantizer in plain NumPy, with all runs at once."""
    random = np.random.default_rng(0)
    states = random.standard_normal((_TRIALS, 1))
    for k in range(1, _STEPS + 1):
        values, _ = _NOISE.step(random, None, k, random.normal(states, 1))
        LEVELS.take(np.searchsorted(EDGES, values))
        states = random.normal(0.5 * states + 0.8 * np.tanh(2 * states), 0.6)
