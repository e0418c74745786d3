"""The second half of a study: trials through each mapping, for the observers and the attacks."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import product
from math import isnan

from adversaries.label_attack import LabelScore
from adversaries.protocol import Knowledge
from adversaries.scoring import Score
from scenarios.execution.tasks import Failure, Rounds, attempted, both, required, side_by_side
from scenarios.sources.protocol import AttackRequest, Declined, Source
from scenarios.study.choices import IDENTITY, AdversaryChoice
from scenarios.study.designing import Designed, Variant
from scenarios.study.scenario import Scenario
from testbed.designs.baselines import identity
from testbed.designs.blackout import Blackout
from testbed.designs.problem import Problem
from testbed.mappings.mapping import flat_form, has_tables
from testbed.mappings.mechanisms.mechanism import Mechanised
from testbed.results.warning_records import WarningRecord, distinct, warning
from testbed.simulation.measurement import Spending
from testbed.simulation.views import View

UNPROTECTED = Variant(IDENTITY, 0.0)
"""Every attack is also tried on no mapping: one that fails there proves nothing."""


@dataclass(frozen=True)
class Attack:
    """One row of the attacks table."""

    variant: Variant
    start: int
    adversary: str
    view: View


@dataclass(frozen=True, eq=False)
class Simulated:
    """What was measured for each variant, and each attack's score."""

    measurements: dict[Variant, Spending]
    scores: dict[Attack, Score | Failure]
    warnings: list[WarningRecord]  # of attacks that were not made, and of blackouts in disguise
    labels: dict[Variant, list[LabelScore]] = field(default_factory=dict)


def simulations(
    scenario: Scenario, problem: Problem, designed: dict[Variant, Designed]
) -> Rounds[Simulated]:
    """Measure and attack every variant. A user's adversary may fail without harm to the rest."""
    source = scenario.source
    requests = dict(_attacks(scenario, problem, designed))
    measuring = {v: source.measuring(v.label, made.design.mapping) for v, made in designed.items()}
    trials = both(required(measuring), _disguised(source, designed))
    guesses = both(_attacked(source, requests), _labelled(source, problem, designed))
    (outcomes, labels), (measurements, disguised) = yield from both(guesses, trials)
    scores = {key: found for key, found in outcomes.items() if not isinstance(found, Declined)}
    declined = distinct(
        warning(
            "declined_attacks",
            f"adversary {attack.adversary!r} left out attacks on {attack.variant.label}",
            f": {found.reason}.",
            adversary=attack.adversary,
        ).about(attack.variant.key)
        for attack, found in outcomes.items()
        if isinstance(found, Declined) and attack.variant in designed
    )
    return Simulated(measurements, scores, declined + disguised, labels)


def _labelled(
    source: Source, problem: Problem, designed: dict[Variant, Designed]
) -> Rounds[dict[Variant, list[LabelScore]]]:
    """What each variant shows of a log's columns, and what no mapping does."""
    listed = UNPROTECTED.key in {variant.key for variant in designed}
    mappings = {} if listed else {UNPROTECTED: identity(problem).mapping}
    mappings |= {variant: made.design.mapping for variant, made in designed.items()}
    tasks = {
        v: task for v, mapping in mappings.items() if (task := source.labelling(v.label, mapping))
    }
    return (yield from required(tasks))


def _disguised(source: Source, designed: dict[Variant, Designed]) -> Rounds[list[WarningRecord]]:
    """The mappings that are blackouts in all but name. One with no memory cannot be."""
    tasks = {
        variant: task
        for variant, made in designed.items()
        if not isinstance(variant.choice.designer, Blackout)
        and has_tables(made.design.mapping)
        and flat_form(made.design.mapping).memories.max() > 1
        and (task := source.screening(variant.label, made.design.mapping))
    }
    rest = ": it sends one level for long spells, and everything leaks between them."
    return [
        warning("like_blackout", f"{variant.label} is a blackout in all but name", rest).about(
            variant.key
        )
        for variant, found in (yield from required(tasks)).items()
        if found
    ]


def _attacked(
    source: Source, requests: dict[Attack, tuple[AdversaryChoice, AttackRequest]]
) -> Rounds[dict[Attack, Score | Declined | Failure]]:
    """The attacks that need latent chains wait for them, and the others go on meanwhile."""

    def attacks(
        waiting: bool, mechanism: Mechanised | None
    ) -> Rounds[dict[Attack, Score | Declined | Failure]]:
        own = {k: ask for k, ask in requests.items() if needed(*ask) == (waiting, mechanism)}
        ready = (yield from source.with_latent_chains(mechanism)) if waiting else source
        tasks = {k: ready.attacking(ask).cached_if(by.built_in) for k, (by, ask) in own.items()}
        return (yield from attempted(tasks))

    def needed(by: AdversaryChoice, ask: AttackRequest) -> tuple[bool, Mechanised | None]:
        waits = by.needs.latent_chains
        return waits, ask.mapping if waits and isinstance(ask.mapping, Mechanised) else None

    sorts = sorted(dict.fromkeys(needed(*ask) for ask in requests.values()), key=lambda s: not s[0])
    found = yield from side_by_side({sort: attacks(*sort) for sort in sorts})
    outcomes = {attack: score for scores in found.values() for attack, score in scores.items()}
    return {attack: outcomes[attack] for attack in requests}


def _attacks(
    scenario: Scenario, problem: Problem, designed: dict[Variant, Designed]
) -> Iterator[tuple[Attack, tuple[AdversaryChoice, AttackRequest]]]:
    settings, source = scenario.settings, scenario.source
    in_blocks = any(choice.in_blocks for choice in scenario.mappings)
    for variant in dict.fromkeys([UNPROTECTED, *designed]):
        own = designed.get(variant)
        mapping = own.design.mapping if own else identity(problem).mapping
        starts = source.run.judged.attacked(mapping, settings.attack_windows, in_blocks)
        views = dict.fromkeys(settings.views)
        for start, choice, view in product(starts, scenario.adversaries, views):
            exact = view == "window" and not (own and isnan(own.exact(start).bits))
            offered = source.offers if exact else source.offers & ~Knowledge.WINDOW_LAW
            if choice.needs.met_by(source.offers) and not choice.needs.met_by(offered):
                continue  # It attacks elsewhere. One that can attack nowhere says so as its error.
            label, law = f"adversary {choice.name!r}", (own or problem).laws[start]
            request = AttackRequest(label, choice.adversary, mapping, law, start, view)
            if view in choice.views:
                yield Attack(variant, start, choice.name, view), (choice, request)
