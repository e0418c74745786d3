"""The first half of a study: window laws, designs, and what each design deploys."""

from dataclasses import dataclass, replace
from math import nan

from scenarios.execution.tasks import Rounds, Task, required
from scenarios.study.choices import MappingChoice
from scenarios.study.scenario import Scenario
from testbed.designs.problem import Design, Problem, Promise, run_designer
from testbed.laws.window_law import WindowLaw
from testbed.mappings.deployed_values import Deployed


@dataclass(frozen=True)
class Variant:
    """One mapping at one budget."""

    choice: MappingChoice
    budget: float

    @property
    def label(self) -> str:
        said = self.choice.schedule in {"", self.choice.name}
        schedule = "" if said else f" ({self.choice.schedule})"
        return f"mapping {self.choice.name!r}{schedule} at budget {self.budget:g}"


@dataclass(frozen=True, eq=False)
class Designed:
    """A variant's design, and its deployed values by start."""

    design: Design
    deployed: dict[int, Deployed]
    starts: range  # the windows in which it is held to its budget
    distortions: dict[int, float]  # by start, wherever the laws give it, across two blocks too
    further: range = range(0)  # the source's further starts, which have the law of start 1
    in_blocks: bool = False
    cycle: int | None = None  # if designed for ever: the steps after which its promises repeat

    def law(self, problem: Problem, start: int) -> WindowLaw:
        return problem.laws[1 if start in self.further else start]

    def promise(self, start: int) -> Promise:
        """What is promised for a window. Between blocks that is nothing."""
        deployed, promises = self.deployed.get(start, Deployed()), self.design.promises
        if start not in self.starts and (start not in self.further or self.in_blocks):
            return Promise(nan, nan)
        if promises is None:
            return Promise(deployed.bits, deployed.distortion)
        like = (start - 1) % self.cycle + 1 if self.cycle and start not in promises else start
        return promises.get(like, Promise(nan, nan))


def variants(scenario: Scenario) -> list[Variant]:
    """Each mapping at each budget. The identity spends nothing, so it comes once."""
    budgets = scenario.budgets
    return [
        Variant(choice, budget)
        for choice in scenario.mappings
        for budget in (budgets if choice.designer.spends else [0.0])
    ]


def window_laws(scenario: Scenario, also: list[int]) -> Rounds[Problem]:
    """The laws that the scenario's mappings need, and those at the starts in `also`."""
    source = scenario.source
    needed = (start for each in scenario.mappings for start in _needed(scenario, each))
    laws = yield from source.window_laws(sorted({*also, *needed}))
    return source.problem(laws)


def designs(
    scenario: Scenario, problem: Problem, wanted: list[Variant], also: list[int]
) -> Rounds[dict[Variant, Designed]]:
    """Design each variant, and deploy it on its own windows and on the starts in `also`."""
    source, tasks = scenario.source, {}
    for variant in wanted:
        choice = variant.choice
        # Each design gets just its own laws, so that another mapping's needs leave its key alone.
        laws = {start: problem.laws[start] for start in _needed(scenario, choice)}
        arguments = (choice.designer, replace(problem, laws=laws), variant.budget)
        tasks[variant] = Task(variant.label, run_designer, arguments, cached=choice.built_in)
    found: dict[Variant, Design] = yield from required(tasks)

    judged = {variant: variant.choice.judged_starts(source.windows) for variant in wanted}
    for variant, design in found.items():
        laws = {start: problem.laws[start] for start in sorted({*judged[variant], *also})}
        tasks[variant] = source.deploying(variant.label, design.mapping, laws)
    deployed = yield from required(tasks)
    return {
        each: Designed(
            found[each],
            deployed[each].windows,
            judged[each],
            deployed[each].distortions,
            source.further_starts(found[each].mapping),
            each.choice.schedule == "block",
            each.choice.cycle(problem.windows),
        )
        for each in wanted
    }


def _needed(scenario: Scenario, choice: MappingChoice) -> list[int]:
    """The starts of the laws that a mapping is designed from or judged on."""
    source = scenario.source
    designed_from = choice.designer.law_starts(source.design_windows)
    return sorted({*designed_from, *choice.judged_starts(source.windows)})
