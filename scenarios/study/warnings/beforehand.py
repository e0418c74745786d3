"""Warnings about a scenario that would run, but whose results would mean little."""

from collections.abc import Iterator

from scenarios.sources.protocol import silence_by_sensor
from scenarios.study.designing import variants
from scenarios.study.saved_mappings import saved_warnings
from scenarios.study.scenario import Scenario
from testbed.arrays import Floats
from testbed.errors import apart
from testbed.model.guides import released_places
from testbed.model.precision import Scales
from testbed.model.system import System
from testbed.results.warning_records import WarningRecord, distinct, warning

_SATURATED = 0.75
_CONSTANT = 0.98
_NEARLY_ALL = 0.95


def scenario_warnings(scenario: Scenario, simulate: bool = True) -> list[WarningRecord]:
    """Everything that is worth a warning before any work is done."""
    source = scenario.source
    private, sensors = source.cell_shares()
    found = [
        *_beyond_silence(scenario),
        *_saturation({at + 1: sensors[at] for at in released_places(source.all_sensors)}),
        *_constancy(private),
        *_one_sided(scenario),
        *_idle_limit(scenario),
        *_vanishing(scenario),
        *saved_warnings(scenario),
        *source.warnings(),
        *(source.trial_warnings() if simulate else ()),
    ]
    return distinct(found)


def _saturation(sensors: dict[int, Floats]) -> Iterator[WarningRecord]:
    """With few cells the outer two hold much anyway, so compare with what even use would give."""
    for position, shares in sensors.items():
        if (cells := shares.shape[1]) < 2:
            gist = f"sensor_quantizer[{position}] has one level"
            yield warning("one_level", gist, ", so that sensor says nothing.", sensor=position)
            continue
        outer = shares[:, 0] + shares[:, -1]
        saturated = shares[:, [0, -1]].max(axis=1) > 0.95
        if cells > 2:
            saturated |= outer > max(_SATURATED, (1 + 2 / cells) / 2)
            saturated |= outer.mean() > max(0.5, 2.5 / cells)
        if saturated.mean() >= 0.25:
            yield warning(
                "saturated",
                f"sensor_quantizer[{position}] is saturated",
                f": the reading is in an outer cell {outer.mean():.0%} of the time, and up to "
                f"{outer.max():.0%} at its worst. Low leakage may then only mean a blind sensor. "
                "Widen the edges.",
                sensor=position,
                mean_share=outer.mean(),
                worst_share=outer.max(),
            )


def _constancy(private: list[Floats]) -> Iterator[WarningRecord]:
    for position, shares in enumerate(private, start=1):
        if (certainty := float(shares.max(axis=1).mean())) >= _CONSTANT:
            yield warning(
                "nearly_constant",
                f"the secret of private_quantizer[{position}] is nearly constant",
                f": a blind guess at each step is right {_percent(100 * certainty)} of the time, "
                "so few bits can leak. That is expected of a rare event such as an alarm. If this "
                "is not one, check the edges.",
                private_output=position,
                accuracy=certainty,
            )


def _beyond_silence(scenario: Scenario) -> Iterator[WarningRecord]:
    silence = scenario.silence
    lavish = [variant for variant in variants(scenario) if variant.budget > silence * (1 + 1e-5)]
    if budgets := list(dict.fromkeys(variant.budget for variant in lavish)):
        beyond = ", ".join(apart(budget, silence)[0] for budget in budgets)
        subject = f"budget {beyond} exceeds" if len(budgets) == 1 else f"budgets {beyond} exceed"
        yield warning(
            "beyond_silence",
            f"{subject} the mean silence distortion of {apart(min(budgets), silence, 3)[1]}",
            ": at that cost in the mean window, sending a fixed sequence leaks nothing.",
            budgets=budgets,
            silence=silence,
        ).about(*(variant.key for variant in lavish))


def _one_sided(scenario: Scenario) -> Iterator[WarningRecord]:
    parts, axes = silence_by_sensor(scenario.source), scenario.source.sensor_quantizer.axes
    if sum(part > 0 for part in parts) > 1 and max(parts) >= _NEARLY_ALL * sum(parts):
        sensor = released_places(scenario.source.all_sensors)[parts.index(max(parts))] + 1
        share = _percent(100 * max(parts) / sum(parts))
        even = [axis.weight / part if part else 1 for axis, part in zip(axes, parts, strict=True)]
        weights = ", ".join(f"{weight:.3g}" for weight in even)
        yield warning(
            "one_sided",
            f"sensor_quantizer[{sensor}] holds {share} of the silence distortion",
            ", so a budget hardly limits what is done to the other sensors. If their units differ, "
            f"give each a weight: {weights} would make them count alike.",
            sensor=sensor,
            weights=even,
        )


def _idle_limit(scenario: Scenario) -> Iterator[WarningRecord]:
    limited = scenario.settings.leakage_limit is not None
    if limited and all(choice.kind == "identity" for choice in scenario.mappings):
        gist = "leakage_limit is not held against identity, and there is no other mapping"
        yield warning("idle_limit", f"{gist} to hold to it")


def _vanishing(scenario: Scenario) -> Iterator[WarningRecord]:
    model, steps = scenario.source.model, scenario.starts[-1] + scenario.settings.horizon - 1
    if isinstance(model, System) and (step := Scales.of(model.plant, steps).vanished()):
        yield warning(
            "vanished_spread",
            f"by step {step} an output's spread is too small for a float, and from there on it is "
            "taken as certain",
            ". If it lies on an edge, the leakage is then understated. Reduce steps.",
            step=step,
        )


def _percent(share: float) -> str:
    """With enough digits to tell it from 100%."""
    return f"{apart(round(share, 9), 100, 3)[0]}%"
