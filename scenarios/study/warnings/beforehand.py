"""Warnings about a scenario that would run, but whose results would mean little."""

from scenarios.sources.protocol import silence_by_sensor
from scenarios.study.designing import variants
from scenarios.study.saved_mappings import saved_warnings
from scenarios.study.scenario import Scenario
from testbed.arrays import Floats
from testbed.errors import apart
from testbed.model.precision import Scales
from testbed.results.warning_records import WarningRecord, distinct, warning

_SATURATED = 0.75
_CONSTANT = 0.98
_NEARLY_ALL = 0.95


def scenario_warnings(scenario: Scenario, simulate: bool = True) -> list[WarningRecord]:
    """Everything that is worth a warning before any work is done."""
    source = scenario.source
    private, sensors = source.cell_shares()
    found = [
        _beyond_silence(scenario),
        *(_saturation(position, shares) for position, shares in enumerate(sensors, start=1)),
        *(_constancy(position, shares) for position, shares in enumerate(private, start=1)),
        _one_sided(scenario),
        _idle_limit(scenario),
        _vanishing(scenario),
        *saved_warnings(scenario),
        *source.warnings(),
        *(source.trial_warnings() if simulate else ()),
    ]
    return distinct(found)


def _saturation(position: int, shares: Floats) -> WarningRecord | None:
    """With few cells the outer two hold much anyway, so compare with what even use would give."""
    cells = shares.shape[1]
    if cells < 2:
        gist = f"sensor_quantizer[{position}] has one level"
        return warning("one_level", gist, ", so that sensor says nothing.", sensor=position)
    outer = shares[:, [0, -1]]
    saturated = outer.max(axis=1) > 0.95
    if cells > 2:
        saturated |= outer.sum(axis=1) > max(_SATURATED, (1 + 2 / cells) / 2)
        saturated |= outer.sum(axis=1).mean() > max(0.5, 2.5 / cells)
    if saturated.mean() < 0.25:
        return None
    mean, worst = outer.sum(axis=1).mean(), outer.sum(axis=1).max()
    return warning(
        "saturated",
        f"sensor_quantizer[{position}] is saturated",
        f": the reading is in an outer cell {mean:.0%} of the time, and up to {worst:.0%} at its "
        "worst. Low leakage may then only mean a blind sensor. Widen the edges.",
        sensor=position,
        mean_share=mean,
        worst_share=worst,
    )


def _constancy(position: int, shares: Floats) -> WarningRecord | None:
    certainty = float(shares.max(axis=1).mean())
    if certainty < _CONSTANT:
        return None
    share, _ = apart(round(100 * certainty, 9), 100, 3)
    return warning(
        "nearly_constant",
        f"the secret of private_quantizer[{position}] is nearly constant",
        f": a blind guess at each step is right {share}% of the time, so few bits can leak. That "
        "is expected of a rare event such as an alarm. If this is not one, check the edges.",
        private_output=position,
        accuracy=certainty,
    )


def _beyond_silence(scenario: Scenario) -> WarningRecord | None:
    silence = scenario.silence
    lavish = [variant for variant in variants(scenario) if variant.budget > silence * (1 + 1e-5)]
    if not (budgets := list(dict.fromkeys(variant.budget for variant in lavish))):
        return None
    beyond = [apart(budget, silence)[0] for budget in budgets]
    _, limit = apart(min(budgets), silence, 3)
    subject = (
        f"budget {beyond[0]} exceeds" if len(beyond) == 1 else f"budgets {', '.join(beyond)} exceed"
    )
    return warning(
        "beyond_silence",
        f"{subject} the mean silence distortion of {limit}",
        ": at that cost in the mean window, sending a fixed sequence leaks nothing.",
        budgets=budgets,
        silence=silence,
    ).about(*(variant.key for variant in lavish))


def _one_sided(scenario: Scenario) -> WarningRecord | None:
    parts = silence_by_sensor(scenario.source)
    if sum(part > 0 for part in parts) < 2 or max(parts) < _NEARLY_ALL * sum(parts):
        return None
    share, _ = apart(round(100 * max(parts) / sum(parts), 9), 100, 3)
    axes = scenario.source.sensor_quantizer.axes
    even = [axis.weight / part if part else 1 for axis, part in zip(axes, parts, strict=True)]
    sensor, weights = parts.index(max(parts)) + 1, ", ".join(f"{weight:.3g}" for weight in even)
    return warning(
        "one_sided",
        f"sensor_quantizer[{sensor}] holds {share}% of the silence distortion",
        ", so a budget hardly limits what is done to the other sensors. If their units differ, "
        f"give each a weight: {weights} would make them count alike.",
        sensor=sensor,
        weights=even,
    )


def _idle_limit(scenario: Scenario) -> WarningRecord | None:
    if scenario.settings.leakage_limit is None:
        return None
    if any(choice.kind != "identity" for choice in scenario.mappings):
        return None
    return warning(
        "idle_limit",
        "leakage_limit is not held against identity, and there is no other mapping to hold to it",
    )


def _vanishing(scenario: Scenario) -> WarningRecord | None:
    model, steps = scenario.source.model, scenario.starts[-1] + scenario.settings.horizon - 1
    if model is None or not (step := Scales.of(model.plant, steps).vanished()):
        return None
    return warning(
        "vanished_spread",
        f"by step {step} an output's spread is too small for a float, and from there on it is "
        "taken as certain",
        ". If it lies on an edge, the leakage is then understated. Reduce steps.",
        step=step,
    )
