"""The first half of a study: window laws, designs, and what each design deploys."""

from dataclasses import dataclass
from itertools import islice
from math import nan

from scenarios.execution.tasks import Rounds, Task, required
from scenarios.sources.log import Logs
from scenarios.study.choices import MappingChoice
from scenarios.study.scenario import Scenario
from testbed.designs.problem import Design, Problem, Promise, run_designer
from testbed.laws.information import bayes_risk, min_entropy_leakage
from testbed.laws.window_law import WindowLaw, integrate_outputs
from testbed.mappings.deployment import deploy_from, memory_laws
from testbed.mappings.mapping import Mapping
from testbed.model.gaussian import lifted_outputs
from testbed.simulation.replay import context


@dataclass(frozen=True)
class Variant:
    """One mapping at one budget."""

    choice: MappingChoice
    budget: float

    @property
    def label(self) -> str:
        schedule = f" ({self.choice.schedule})" if self.choice.schedule else ""
        return f"mapping {self.choice.name!r}{schedule} at budget {self.budget:g}"


@dataclass(frozen=True)
class Deployed:
    """A mapping's exact values in one window; NaN where the window law does not settle them."""

    bits: float = nan
    distortion: float = nan
    bayes_risk: float = nan
    min_entropy_bits: float = nan


@dataclass(frozen=True, eq=False)
class Designed:
    """A variant's design, and its deployed values by start."""

    design: Design
    deployed: dict[int, Deployed]
    starts: range  # the windows in which it is held to its budget

    def promise(self, start: int) -> Promise:
        """What is promised for a window. Between blocks that is nothing."""
        deployed, promises = self.deployed.get(start, Deployed()), self.design.promises
        if start not in self.starts:
            return Promise(nan, nan)
        if promises is None:
            return Promise(deployed.bits, deployed.distortion)
        return promises.get(start, Promise(nan, nan))


def variants(scenario: Scenario) -> list[Variant]:
    """Each mapping at each budget. The identity spends nothing, so it comes once."""
    budgets = scenario.budgets
    return [
        Variant(choice, budget)
        for choice in scenario.mappings
        for budget in ([0.0] if choice.kind == "identity" else budgets)
    ]


def window_laws(scenario: Scenario, also: list[int]) -> Rounds[Problem]:
    """The laws that the scenario's mappings need, and those at the starts in `also`."""
    source, settings = scenario.source, scenario.settings
    if isinstance(source, Logs):
        return Problem(source.sensor_quantizer, {1: source.law}, None)
    starts = sorted({*also, *(k for each in scenario.mappings for k in _needed(scenario, each))})
    outputs = lifted_outputs(source.system.plant, set(starts), settings.horizon)
    shared = (source.sensor_quantizer, source.private_quantizer, settings.horizon)
    laws = yield from required(
        {
            start: Task(
                f"window law at start {start}",
                integrate_outputs,
                (outputs[start], *shared, settings.integration_tolerance),
            )
            for start in starts
        }
    )
    return Problem(source.sensor_quantizer, laws, source.steps)


def designs(
    scenario: Scenario, problem: Problem, wanted: list[Variant], also: list[int]
) -> Rounds[dict[Variant, Designed]]:
    """Design each variant, and deploy it on its own windows and on the starts in `also`."""
    tasks = {}
    for variant in wanted:
        choice = variant.choice
        # Each design gets just its own laws, so that another mapping's needs leave its key alone.
        laws = {start: problem.laws[start] for start in _needed(scenario, choice)}
        arguments = (
            choice.designer,
            Problem(problem.quantizer, laws, problem.steps),
            variant.budget,
        )
        tasks[variant] = Task(variant.label, run_designer, arguments, cached=choice.built_in)
    found: dict[Variant, Design] = yield from required(tasks)

    held = {
        variant: problem.starts[:: problem.horizon if variant.choice.schedule == "block" else 1]
        for variant in wanted
    }
    # A log's one window stands for all, so it is taken after the mapping has run for a while.
    settled = context(problem.horizon) if problem.steps is None else 0
    for variant, design in found.items():
        laws = {start: problem.laws[start] for start in sorted({*held[variant], *also})}
        tasks[variant] = Task(variant.label, deployed_values, (design.mapping, laws, settled))
    deployed = yield from required(tasks)
    return {each: Designed(found[each], deployed[each], held[each]) for each in wanted}


def deployed_values(
    mapping: Mapping, laws: dict[int, WindowLaw], later: int
) -> dict[int, Deployed]:
    """The mapping's exact values in the window of each law, moved so many steps `later`."""
    values = {}
    for start, memory in enumerate(islice(memory_laws(mapping), later, later + max(laws)), start=1):
        if start in laws and (found := deploy_from(mapping, laws[start], start + later, memory)):
            guessing = (bayes_risk(found.pmf), min_entropy_leakage(found.pmf))
            values[start] = Deployed(found.bits, found.distortion, *guessing)
    return values


def _needed(scenario: Scenario, choice: MappingChoice) -> range:
    """The starts of the laws that a mapping is designed from."""
    every_step = range(1, (scenario.source.steps or 1) + 1)
    if not choice.built_in or choice.schedule == "receding":
        return every_step
    return (
        every_step[:: scenario.settings.horizon] if choice.schedule == "block" else scenario.starts
    )
