"""min log I + price × distortion + prices × shifts of the mean, by Adam on a machine's logits.

The prices are those of an augmented Lagrangian. The program is not convex, so the `starts` race.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from testbed.arrays import Floats
from testbed.designs.machines.leakage import leakage_gradient
from testbed.designs.machines.long_run import LongRun
from testbed.designs.machines.program import MachineProgram
from testbed.designs.machines.starts import Start, muted_starts, starts
from testbed.numerics.adam import SharedAdam
from testbed.numerics.random_streams import random_stream
from testbed.progress import report_progress

_RUNS, _STEPS, _ESTIMATING_BATCHES = 8, 1024, 8
_SHARES = {(): 1.0} | dict.fromkeys([(0,), (1,), (2,), (3,), (0, 3), (1, 3), (1, 2)], 0.4)
"""Of the rate, by the axes along which a step is the same."""
_LEAST_LOGIT = -14.0
_DRIFT, _SHIFT_STIFFNESS, _SHIFT_DRIFT = 0.08, 20.0, 0.05
_CORRECTED_EVERY = 15
_RACED_SHARE = 0.2


def optimised(
    program: MachineProgram, states: int, budget: float, iterations: int, muted: bool = False
) -> list[Floats]:
    """The better half of the starts, as they stand after a fifth of the iterations.

    `budget` is a step's.
    """
    raw, random = max(chain_bits(program, program.identity), 1e-6), random_stream(0, "machines")
    descents = [
        _descent(program, start, budget, raw, iterations, random)
        for start in (muted_starts if muted else starts)(program, states, budget, random)
    ]
    raced = int(_RACED_SHARE * iterations) + 1
    standings = []
    for number, descent in enumerate(descents):
        table = next(islice(descent, raced - 1, None))
        excess = max((program.flows(table) * program.costs).sum() / budget - 1, 0)
        standings.append(chain_bits(program, table) / raw + excess)
        report_progress((number + 1) / (len(descents) + 2))
    leaders = np.argsort(standings)[: len(descents) // 2]
    return [next(islice(descents[k], iterations - raced, None)) for k in leaders]


def chain_bits(program: MachineProgram, table: Floats) -> float:
    """What the machine leaks on the chain. Every machine faces the same runs of it."""
    long_run, random = LongRun(program.chain, table), random_stream(0, "machine's estimate")
    batches = (long_run.releases(_RUNS, _STEPS, random) for _ in range(_ESTIMATING_BATCHES))
    bits = [leakage_gradient(program.chain, table, long_run.law, z, 0)[0] for z in batches]
    return max(float(np.mean(bits)), 0)


def _descent(
    program: MachineProgram,
    start: Start,
    budget: float,
    raw: float,
    iterations: int,
    random: np.random.Generator,
) -> Iterator[Floats]:
    """The table before each step and after the last. The runs correct the chain's costs."""
    logits, costs = np.log(start.table + 1e-300), program.costs / budget
    adam = SharedAdam(logits, _SHARES)
    bits, price, shift_prices = raw, 0.5, np.zeros(len(program.shifts))
    for step in range(1, iterations + 1):
        yield (table := _normalised(logits, program))
        long_run = LongRun(program.chain, table)
        if step % _CORRECTED_EVERY == 1:
            correction = program.flows(table) - long_run.flows
        flows = long_run.flows + correction
        excess = min((flows * costs).sum() - 1, 1)
        pushes = shift_prices + _SHIFT_STIFFNESS * (flows * program.shifts).sum(axis=(1, 2))
        pushes -= np.clip(pushes, *np.outer([-1, 1], _SHIFT_STIFFNESS * program.tolerances))
        priced = max(price + start.stiffness * excess, 0) * costs + np.tensordot(
            pushes, program.shifts, 1
        )
        price = max(price + _DRIFT * excess, 0)
        shift_prices += _SHIFT_DRIFT * (pushes - shift_prices)

        released = long_run.releases(_RUNS, _STEPS, random)
        found, gradient = leakage_gradient(
            program.chain, table, long_run.law, released, start.damping
        )
        bits += (found - bits) / min(step + 1, 20)
        gradient = gradient / (max(bits, 0) + start.least_scale * raw) + long_run.gradient(priced)
        gradient = table * (gradient - (table * gradient).sum(axis=(2, 3), keepdims=True))
        rate = start.rate * min(step / 5, 1, 2 * (1 - step / iterations) + 0.02)
        adam.descend(gradient, rate)
    yield _normalised(logits, program)


def _normalised(logits: Floats, program: MachineProgram) -> Floats:
    """The table, in which no outcome breaks an alarm. `logits` are kept in range, in place."""
    allowed = program.allowed[..., None]
    logits -= logits.max(axis=(2, 3), keepdims=True, where=allowed, initial=-np.inf)
    table: Floats = np.exp(np.clip(logits, _LEAST_LOGIT, 0, out=logits)) * allowed
    table /= table.sum(axis=(2, 3), keepdims=True)
    return table
