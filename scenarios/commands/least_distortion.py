"""The inverse question: the least distortion at which a mapping leaks at most so many bits."""

from collections.abc import Callable
from dataclasses import replace
from math import inf, isnan
from os import PathLike
from typing import Any

import pandas as pd

from scenarios.commands.least_certified import least_certified
from scenarios.commands.side_effects import may_have_side_effects, side_effects
from scenarios.execution.driver import Driver
from scenarios.execution.tasks import Rounds, done, succeeded
from scenarios.execution.workers import open_workers
from scenarios.spec.values import plain_value
from scenarios.study.choices import MappingChoice
from scenarios.study.designing import Designed, Variant, design_problem, designs
from scenarios.study.loading import load
from scenarios.study.scenario import Scenario
from testbed.designs.blackout import Blackout
from testbed.designs.problem import Problem
from testbed.designs.stream.designer import Stream
from testbed.errors import InputError, located, logger, suggestion
from testbed.model.system import ModelSystem

_PRECISION = 1e-3
"""The search ends when the budget is known to this share."""
_MOST_HALVINGS = 40
_NO_LEAKAGE = 1e-7
"""Solvers only approach zero, so a target below this many bits is raised to it."""


class _UnknownLeakageError(Exception):
    """The window laws do not settle what a design leaks."""


def least_distortion(
    source: str | PathLike[str] | dict[str, Any] | Scenario,
    bits: float,
    *,
    mapping: str | None = None,
    jobs: int | None = None,
    progress: bool = False,
    view: str = "window",
) -> pd.DataFrame:
    """For each mapping, find the least budget at which no window leaks more than a target.

    The scenario's own budgets play no part, and no result folder is written. A saved mapping is the
    same at every budget, so its budget is what its worst window spends.

    Args:
        source: The path of a scenario, a name in the catalogue, a dictionary of a file's keys, or a
            `Scenario`.
        bits: The most that a window may leak.
        mapping: The name of the one mapping to search for. By default all are searched, but for a
            `blackout`, which is only a yardstick.
        jobs: The number of local processes. By default there is one for each core.
        progress: Whether to show a progress bar.
        view: What the eavesdropper sees. With `window` it is one window, whose leakage is computed
            as in `testbed.deploy`. A mapping for which that cannot be done is left out with a
            warning. With `whole` it is the whole stream, and the leakage is the certificate's
            `worst_bits_high`, which needs a plant's model. A loop has only this view.

    Returns:
        A DataFrame with a row for each mapping. It has the `budget`, the worst window's
        `deployed_bits` and `deployed_distortion`, whether the target was `reached`, and whether the
        design `converged`. The `whole` view adds columns from the certificate. If the target is not
        reached, the row shows what an unlimited budget gives. A nonlinear model or a loop adds the
        `cost` of control, and a mapping under which its runs diverge is left out with a warning.
        With an alarm or a `mean_tolerance`, `needs_kept` says whether the mapping keeps them.

    Raises:
        InputError: The scenario is not valid, `bits` is negative, the mapping or view is unknown,
            the view does not apply to the scenario, a design fails, or every mapping is left out.
    """
    bits, jobs = plain_value(bits), plain_value(jobs)
    if not bits >= 0:
        raise InputError(f"bits is {bits:g}, but a leakage is 0 or more.")
    if view not in ("window", "whole"):
        raise InputError(f"view is {view!r}, but it must be 'window' or 'whole'.")
    scenario = source if isinstance(source, Scenario) else load(source)
    _check_view(scenario, view)
    choices = [each for each in scenario.mappings if mapping in (None, each.name)]
    if not choices:
        hint = suggestion(str(mapping), dict.fromkeys(each.name for each in scenario.mappings))
        raise InputError(f"{scenario.origin}: there is no mapping {mapping!r}. {hint}")
    choices = _yardsticks_aside(scenario, choices)
    if view == "window":
        choices = _without(scenario, choices, [each for each in choices if _remembers(each)])
    for record in scenario.source.warnings():
        if record.kind == "slow_secret":  # It says what the target does not cover.
            logger.warning("%s: %s", scenario.name, record.text)
    scenario = replace(scenario, mappings=tuple(choices))
    search, starts = (least_certified, scenario.starts) if view == "whole" else (_row, range(1, 2))
    with open_workers(jobs, None) as workers:
        driver = Driver(workers, None, progress)
        problem = driver.finish(design_problem(scenario, list(starts)), "window laws")
        searches = [search(scenario, problem, choice, bits) for choice in choices]
        outcomes = driver.finish_all(searches, "searching")
    with located(f"{scenario.origin}: "):
        found = dict(zip(choices, map(succeeded, outcomes), strict=True))
    choices = _without(scenario, choices, [each for each in choices if not found[each]])
    diverging = {each: found[each]["diverges"] for each in choices if "diverges" in found[each]}
    if len(diverging) == len(choices):
        raise InputError(
            f"{scenario.origin}: no mapping was found that meets the target and keeps the plant "
            f"within bounds: {'; '.join(diverging.values())}."
        )
    for cause in diverging.values():
        logger.warning("%s: %s, so it is left out.", scenario.name, cause)
    return pd.DataFrame(
        {"scenario": scenario.name, "mapping": choice.name, "schedule": choice.schedule}
        | found[choice]
        for choice in choices
        if choice not in diverging
    )


def _check_view(scenario: Scenario, view: str) -> None:
    if view == "whole" and scenario.source.model is None:
        raise InputError(
            f"{scenario.origin}: --view whole needs a ceiling, and so a plant's model. A log has "
            "none: use --view window, and `testbed run` to attack the whole stream."
        )
    if view == "window" and scenario.source.feedback:
        raise InputError(
            f"{scenario.origin}: in a loop a window's leakage cannot be computed, because each "
            "release moves the later readings. Use --view whole."
        )
    if (
        view == "whole"
        and isinstance(scenario.source.model, ModelSystem)
        and scenario.source.run.endless
    ):
        raise InputError(
            f"{scenario.origin}: with a period the stream has no end, and only a linear plant in "
            "an open loop is certified for ever. Leave out period, to search for a run of steps."
        )


def _yardsticks_aside(scenario: Scenario, choices: list[MappingChoice]) -> list[MappingChoice]:
    """A blackout meets a target only on average. It is searched only if nothing else could be."""
    dark = [choice for choice in choices if isinstance(choice.designer, Blackout)]
    others = [choice for choice in choices if choice not in dark]
    aside = any(choice.designer.spends for choice in others)
    for choice in dark:
        logger.warning(
            "%s: mapping %r is only a yardstick%s: between blackouts everything leaks.",
            scenario.name,
            choice.name,
            ", so it is left out" * aside,
        )
    return others if aside else choices


def _remembers(choice: MappingChoice) -> bool:
    """Whether it is known, with no design, to remember readings from before a window."""
    return isinstance(choice.designer, Stream) and choice.designer.memory != 0


def _without(
    scenario: Scenario, choices: list[MappingChoice], unknown: list[MappingChoice]
) -> list[MappingChoice]:
    """Leave out the mappings whose window leakage is unknown. If that is all, it is an error."""
    advice = "Use --view whole" + ("." if scenario.source.model else ", which needs a plant.")
    for choice in unknown:
        cause = (
            f"mapping {choice.name!r} has windows whose leakage cannot be computed, because its "
            "memory depends on earlier readings"
            + (", or it is a mechanism" * (not choice.built_in))
        )
        if len(unknown) == len(choices):
            raise InputError(f"{scenario.origin}: {cause}. {advice}")
        logger.warning("%s: %s, so it is left out. %s", scenario.name, cause, advice)
    return [each for each in choices if each not in unknown]


def _row(
    scenario: Scenario, problem: Problem, choice: MappingChoice, bits: float
) -> Rounds[dict[str, Any]]:
    """One mapping's row on the window view; empty if its leakage cannot be computed."""
    bits = max(bits, _NO_LEAKAGE)
    if not (brought := choice.designer.brought):
        choice = replace(choice, designer=choice.designer.resolving(bits))

    designed: dict[float, Designed] = {}

    def attempt(budget: float) -> Rounds[dict[str, Any]]:
        (found,) = (yield from designs(scenario, problem, [Variant(choice, budget)], [])).values()
        deployed = found.deployed.values()
        if len(deployed) < len(found.starts) or (brought and any(isnan(e.bits) for e in deployed)):
            raise _UnknownLeakageError
        leaked, spent = max(e.bits for e in deployed), max(e.distortion for e in deployed)
        if brought:  # The least budget that it keeps is what it spends.
            budget = spent = max(
                e.distortion if isnan(e.peak_distortion) else e.peak_distortion for e in deployed
            )
        if leaked <= bits:  # The answer is the last that passes, or else has no limit.
            designed.clear()
        if leaked <= bits or not designed or budget == inf:
            designed[budget] = found
        return {
            "budget": budget,
            "deployed_bits": leaked,
            "deployed_distortion": spent,
            "reached": leaked <= bits,
            "converged": bool(brought) or all(found.promise(k).converged for k in found.starts),
        }

    try:
        if brought or not choice.designer.spends:  # There is nothing to search.
            row = yield from attempt(inf if brought else 0.0)
        else:
            most = problem.horizon * float(problem.quantizer.squared_distances.max())
            row = yield from _bisected(attempt, bits, most)
    except _UnknownLeakageError:
        return {}
    if may_have_side_effects(scenario):
        variant, made = Variant(choice, row["budget"]), designed[row["budget"]]
        measured = yield from done(scenario.source.measuring(variant.label, made.design.mapping))
        row |= side_effects(scenario, variant, made, measured)
    return row


def _bisected(
    attempt: Callable[[float], Rounds[dict[str, Any]]], bits: float, most: float
) -> Rounds[dict[str, Any]]:
    """Bisection on the budget. What it returns was designed and deployed, never interpolated."""
    if (free := (yield from attempt(0.0)))["reached"]:
        return free
    best = yield from attempt(inf)
    if best["deployed_bits"] > bits:
        return best
    floor, ceiling = 0.0, most
    for _ in range(_MOST_HALVINGS):
        row = yield from attempt((floor + ceiling) / 2)
        if row["reached"]:
            best, ceiling = row, row["budget"]
        else:
            floor = row["budget"]
        if ceiling - floor <= _PRECISION * ceiling:
            break
    return best
