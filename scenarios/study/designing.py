"""The first half of a study: window laws, designs, and what each design deploys."""

from dataclasses import dataclass, replace
from math import nan

from scenarios.execution.tasks import Failure, Rounds, Task, done, side_by_side, surviving
from scenarios.study.choices import MappingChoice
from scenarios.study.scenario import Scenario
from testbed.designs.problem import Design, Problem, Promise, run_designer
from testbed.designs.runs import deployed_on
from testbed.errors import InputError, located
from testbed.laws.window_law import WindowLaw
from testbed.mappings.deployed_values import Deployed, DeployedValues
from testbed.mappings.mapping import has_tables
from testbed.mappings.mechanisms.mechanism import Mechanised
from testbed.results.warning_records import VariantKey


@dataclass(frozen=True)
class Variant:
    """One mapping at one budget."""

    choice: MappingChoice
    budget: float

    @property
    def key(self) -> VariantKey:
        return VariantKey(self.choice.name, self.choice.schedule, self.budget)

    @property
    def label(self) -> str:
        said = self.choice.schedule in {"", self.choice.name}
        schedule = "" if said else f" ({self.choice.schedule})"
        return f"mapping {self.choice.name!r}{schedule} at budget {self.budget:g}"


@dataclass(frozen=True, eq=False)
class Designed:
    """A variant's design, and its deployed values by start."""

    design: Design
    laws: dict[int, WindowLaw]  # with this mapping in the loop
    deployed: dict[int, Deployed]
    distortions: dict[int, float]  # wherever the laws give it, across two blocks too
    starts: range  # the windows in which it is held to its budget
    fitted: range  # of those, the ones that it was designed for: none, if it was brought
    reported: range  # the windows that have rows
    cycle: int  # the steps after which its promises repeat
    # In a loop, or for a mechanism: its laws then say nothing of what it deploys or promised.
    unpromised: bool = False
    no_ceiling: str = ""  # why a mechanism can have none

    def exact(self, start: int) -> Deployed:
        """Its exact values in a window. They are NaN if the laws do not settle them."""
        return self.deployed.get(start, Deployed())

    def promise(self, start: int) -> Promise:
        """What is promised for a window. Between blocks that is nothing."""
        if start not in self.starts or self.unpromised:
            return Promise(nan, nan)
        if (promises := self.design.promises) is None:
            return Promise(self.exact(start).bits, self.exact(start).distortion)
        like = start if start in promises else (start - 1) % self.cycle + 1
        return promises.get(like, Promise(nan, nan))


def variants(scenario: Scenario) -> list[Variant]:
    """Each mapping at each budget. The identity spends nothing, so it comes once."""
    budgets = scenario.budgets
    return [
        Variant(choice, budget)
        for choice in scenario.mappings
        for budget in (budgets if choice.designer.spends else [0.0])
    ]


def design_problem(scenario: Scenario, also: list[int]) -> Rounds[Problem]:
    """The problem, with the laws that the scenario's mappings need and those at `also`."""
    needed = (start for choice in scenario.mappings for start in _needed(scenario, choice))
    return scenario.source.problem(sorted({*also, *needed}))


def designs(
    scenario: Scenario, problem: Problem, wanted: list[Variant], also: list[int]
) -> Rounds[dict[Variant, Designed]]:
    """Design each variant, and deploy it on its own windows and on the starts in `also`."""
    return side_by_side({variant: _design(scenario, problem, variant, also) for variant in wanted})


def surviving_designs(
    scenario: Scenario, problem: Problem, also: list[int]
) -> Rounds[tuple[dict[Variant, Designed], list[str]]]:
    """The `designs` of all variants, but for mechanisms that fail, and how those failed."""
    found = yield from side_by_side(
        {v: surviving(_design(scenario, problem, v, also)) for v in variants(scenario)}
    )
    failures = [made.message for made in found.values() if isinstance(made, Failure)]
    if len(failures) == len(found):
        raise InputError(failures[0])
    return {v: made for v, made in found.items() if isinstance(made, Designed)}, failures


def _design(
    scenario: Scenario, problem: Problem, variant: Variant, also: list[int]
) -> Rounds[Designed]:
    choice, source, judged = variant.choice, scenario.source, scenario.source.run.judged
    # It gets just its own laws, so that another mapping's needs leave its task's key alone.
    own = replace(problem, laws={k: problem.laws[k] for k in _needed(scenario, choice)})
    designing = Task.of(variant.label, run_designer, choice.designer, own, variant.budget)
    design = yield from done(designing.cached_if(choice.built_in))
    no_ceiling, unpromised = "", source.feedback or not has_tables(design.mapping)
    if isinstance(design.mapping, Mechanised):
        no_ceiling = yield from done(source.probing(variant.label, design.mapping))
        # A fault that only the whole trials show must also come before any other work rests on it.
        yield from done(source.measuring(variant.label, design.mapping))

    with located(f"{variant.label}: "):
        laws = yield from source.laws_under(design.mapping, problem)
    held = judged.held(design.mapping, choice.in_blocks)
    wanted = {start: laws[start] for start in sorted({*held, *also})}
    deploying = Task.of(variant.label, deployed_on, judged, design.mapping, wanted)
    deployed = DeployedValues({}, {}) if unpromised else (yield from done(deploying))
    return Designed(
        design,
        laws,
        deployed.windows,
        deployed.distortions,
        starts=held,
        fitted=range(0) if choice.designer.brought or unpromised else held,
        reported=judged.reported(design.mapping, choice.in_blocks),
        cycle=source.run.cycle(judged.horizon if choice.in_blocks else 1),
        unpromised=unpromised,
        no_ceiling=no_ceiling,
    )


def _needed(scenario: Scenario, choice: MappingChoice) -> list[int]:
    """The starts of the laws that a mapping is designed from or judged on."""
    run = scenario.source.run
    return sorted({*choice.designer.law_starts(run), *run.judged.held(None, choice.in_blocks)})
