"""The mapping that leaks least in its loop, at no more cost of control than the usual noises."""

from functools import reduce
from math import nan
from operator import add
from typing import NamedTuple

import numpy as np

from testbed.arrays import Floats
from testbed.designs.baselines import FAMILIES, Baseline, identity
from testbed.designs.loop.optimiser import Limits, optimised
from testbed.designs.loop.program import LoopProgram
from testbed.designs.machines.judge import Judge
from testbed.designs.machines.program import MachineProgram
from testbed.designs.problem import Design, Problem, Promise, unguided
from testbed.designs.trials import Sample
from testbed.mappings.mapping import Mapping
from testbed.model.receiver import mean_tolerances, shift_rounding
from testbed.model.system import ModelSystem
from testbed.numerics.intervals import Moments, margin
from testbed.simulation.control import lost_runs

_MEASURED_STEPS, _FEWEST_RUNS = 2**22, 2**11
_LONG_RUN = 512
_AIM, _USED_TOLERANCE = 0.98, 0.5
_EXPLORED, _JUDGED_STEPS = 0.01, 2**17
_MOST_ROUNDS = 12
_CLEARLY = 0.95
"""A smaller gain may be the attacks' luck, and a certificate would not show it."""


class Measured(NamedTuple):
    """The distortions and the shifts are the tops of their intervals."""

    distortions: Floats  # [window]
    cost: float  # of the runs that do not diverge
    diverged: float  # a share of the runs
    shifts: Floats  # [sensor]: their sizes


def loop_design(
    problem: Problem, system: ModelSystem, budget: float, memories: int | None, iterations: int
) -> Design:
    """The optimised tables, if other attacks find them clearly better than their starting noise."""
    program = LoopProgram(problem, system, memories)
    bare = _measured(program, program.identity)
    noise, cost = _cheapest_noise(program, budget, bare)
    limits = _limits(program, budget, cost, bare.cost)
    aims = limits._replace(
        budget=_AIM * limits.budget,
        cost=limits.cost - (1 - _AIM) * limits.cost_unit,
        tolerances=_USED_TOLERANCE * limits.tolerances,
    )
    # Every release must have some chance, or no run would show what it does.
    tables = optimised(program, aims, noise + _EXPLORED * (1 / noise.shape[3] - noise), iterations)
    simple, found = (_within(program, each, limits, bare.diverged) for each in (noise, tables))
    if not _kept(simple) or not _kept(found):
        return found if _kept(found) else simple
    bits, rival = (_attacked(program, design.mapping) for design in (found, simple))
    return found if bits < _CLEARLY * rival else simple


def _kept(design: Design) -> bool:
    return all(promise.converged for promise in (design.promises or {}).values())


def _cheapest_noise(program: LoopProgram, budget: float, bare: Measured) -> tuple[Floats, float]:
    """Its tables and its cost. If runs diverge under them all, twice the cost of no mapping."""
    noises = [_baseline(program, name, budget) for name in FAMILIES]
    found = [_measured(program, tables) for tables in noises]
    best = min(
        range(len(found)), key=lambda at: (max(found[at].diverged, bare.diverged), found[at].cost)
    )
    cost = found[best].cost if found[best].diverged <= bare.diverged else bare.cost + abs(bare.cost)
    # What would break an alarm is sent unchanged.
    tables = noises[best] * program.allowed
    return tables + (1 - tables.sum(axis=3, keepdims=True)).clip(0) * program.identity, max(
        cost, bare.cost
    )


def _attacked(program: LoopProgram, mapping: Mapping) -> float:
    """The bits that trees and a latent chain find, neither of which it was trained against."""
    plain, runs = unguided(program.problem), max(_JUDGED_STEPS // program.steps, 64)
    trials = [b.runs.trials for b in program.batches(mapping, program.steps, runs, "judging")]
    sample = Sample(np.hstack([t.released for t in trials]), np.hstack([t.private for t in trials]))
    return Judge(MachineProgram.of(plain, sample)).bits(identity(plain).mapping)


def _baseline(program: LoopProgram, name: str, budget: float) -> Floats:
    mapping = Baseline(name)(unguided(program.problem), budget).mapping
    steps = range(1, program.schedule.channels + 1)
    return program.tables(np.array([mapping.channel(k).probability[0] for k in steps]))


def _limits(program: LoopProgram, budget: float, cost: float, bare_cost: float) -> Limits:
    problem, quantizer = program.problem, program.problem.quantizer
    shares = np.mean([problem.laws[k].step_marginals[0] for k in problem.starts], axis=0)
    spreads = np.sqrt(shares @ (quantizer.levels - shares @ quantizer.levels) ** 2)
    return Limits(
        min(budget, problem.horizon * quantizer.squared_distances.max()),
        cost,
        max(cost - bare_cost, abs(cost) / 4) or 1,
        mean_tolerances(quantizer, shares),
        np.where(spreads > 0, spreads, 1),
    )


def _measured(program: LoopProgram, tables: Floats) -> Measured:
    """All tables meet the same noise. A loop with no end is run for long."""
    steps = program.problem.windows.length(_LONG_RUN)
    runs, parts, lost = max(_MEASURED_STEPS // steps, _FEWEST_RUNS), [], 0
    for batch in program.batches(program.mapping(tables), steps, runs, "calibration"):
        costs = batch.costs.mean(axis=0)
        gone = ~np.isfinite(costs) | lost_runs(program.system, batch.runs.trials)
        lost += int(gone.sum())
        costs[gone] = 0 if gone.all() else costs[~gone].mean()
        windows = program.by_window(batch.distortions)
        parts.append(Moments.of(np.vstack([windows, costs, batch.shifts.mean(axis=1)])))
    moments, count = reduce(add, parts), steps - program.problem.horizon + 1
    mean, error = moments.mean, moments.standard_error
    return Measured(
        mean[:count] + margin(2 * count) * error[:count],
        float(mean[count]),
        lost / runs,
        np.abs(mean[count + 1 :]) + margin() * error[count + 1 :],
    )


def _within(program: LoopProgram, tables: Floats, limits: Limits, diverged: float) -> Design:
    """The true level is sent more often wherever a limit is passed, on runs of the loop."""
    problem, kept = program.problem, np.ones(len(tables))
    tolerances = limits.tolerances + shift_rounding(problem.quantizer)
    for attempt in range(_MOST_ROUNDS):
        mixed = program.identity + kept[:, None, None, None] * (tables - program.identity)
        found = _measured(program, mixed)
        overall = max(
            1 + (found.cost - limits.cost) / limits.cost_unit,
            *found.shifts / tolerances,
            1.1 * (found.diverged > 1.5 * diverged),
        )
        excess = np.maximum(found.distortions / limits.budget, overall)
        if excess.max() <= 1:
            break
        cuts, excess = np.ones(len(kept)), np.where(excess > 1, excess + 0.003 * 2**attempt, 1)
        for lag in range(problem.horizon):
            np.maximum.at(cuts, program.schedule.channel(np.arange(len(excess)) + lag), excess)
        kept /= np.minimum(cuts, 2)
    spent = {
        k: float(found.distortions[k - 1 :: len(problem.starts)].max()) for k in problem.starts
    }
    promises = {k: Promise(nan, most, converged=most <= limits.budget) for k, most in spent.items()}
    return Design(program.mapping(mixed), promises)
