"""Warnings about a scenario that would run, but whose results would mean little."""

from scenarios.sources.protocol import silence_by_sensor
from scenarios.study.designing import variants
from scenarios.study.saved_mappings import saved_warnings
from scenarios.study.scenario import Scenario
from scenarios.study.warnings import Warnings
from testbed.arrays import Floats
from testbed.errors import apart
from testbed.model.precision import Scales

_SATURATED = 0.75
_CONSTANT = 0.98
_NEARLY_ALL = 0.95


def scenario_warnings(scenario: Scenario, simulate: bool = True) -> Warnings:
    """Everything that is worth a warning before any work is done."""
    source = scenario.source
    private, sensors = source.cell_shares()
    found = [
        *(_saturation(position, shares) for position, shares in enumerate(sensors, start=1)),
        *(_constancy(position, shares) for position, shares in enumerate(private, start=1)),
        _one_sided(scenario),
        _idle_limit(scenario),
        _vanishing(scenario),
        *saved_warnings(scenario),
        *source.warnings(),
        *(source.trial_warnings() if simulate else ()),
    ]
    return _beyond_silence(scenario) | {text: [] for text in found if text}


def _saturation(position: int, shares: Floats) -> str | None:
    """With few cells the outer two hold much anyway, so compare with what even use would give."""
    cells = shares.shape[1]
    if cells < 2:
        return f"sensor_quantizer[{position}] has one level, so that sensor says nothing."
    outer = shares[:, [0, -1]]
    saturated = outer.max(axis=1) > 0.95
    if cells > 2:
        saturated |= outer.sum(axis=1) > max(_SATURATED, (1 + 2 / cells) / 2)
        saturated |= outer.sum(axis=1).mean() > max(0.5, 2.5 / cells)
    if saturated.mean() < 0.25:
        return None
    return (
        f"sensor_quantizer[{position}] is saturated: the reading is in an outer cell "
        f"{outer.sum(axis=1).mean():.0%} of the time, and up to {outer.sum(axis=1).max():.0%} at "
        "its worst. Low leakage may then only mean a blind sensor. Widen the edges."
    )


def _constancy(position: int, shares: Floats) -> str | None:
    certainty = float(shares.max(axis=1).mean())
    if certainty < _CONSTANT:
        return None
    share, _ = apart(round(100 * certainty, 9), 100, 3)
    return (
        f"the secret of private_quantizer[{position}] is nearly constant: a blind guess at each "
        f"step is right {share}% of the time, so few bits can leak. That is expected of a rare "
        "event such as an alarm. If this is not one, check the edges."
    )


def _beyond_silence(scenario: Scenario) -> Warnings:
    silence = scenario.silence
    lavish = [each for each in variants(scenario) if each.budget > silence * (1 + 1e-5)]
    if not (budgets := list(dict.fromkeys(each.budget for each in lavish))):
        return {}
    beyond = [apart(each, silence)[0] for each in budgets]
    _, limit = apart(min(budgets), silence, 3)
    subject = (
        f"budget {beyond[0]} exceeds" if len(beyond) == 1 else f"budgets {', '.join(beyond)} exceed"
    )
    text = (
        f"{subject} the mean silence distortion of {limit}: at that cost in the mean "
        "window, sending a fixed sequence leaks nothing."
    )
    return {text: lavish}


def _one_sided(scenario: Scenario) -> str | None:
    parts = silence_by_sensor(scenario.source)
    if sum(each > 0 for each in parts) < 2 or max(parts) < _NEARLY_ALL * sum(parts):
        return None
    share, _ = apart(round(100 * max(parts) / sum(parts), 9), 100, 3)
    axes = scenario.source.sensor_quantizer.axes
    even = (axis.weight / part if part else 1 for axis, part in zip(axes, parts, strict=True))
    return (
        f"sensor_quantizer[{parts.index(max(parts)) + 1}] holds {share}% of the silence "
        "distortion, so a budget hardly limits what is done to the other sensors. If their units "
        f"differ, give each a weight: {', '.join(f'{each:.3g}' for each in even)} would make them "
        "count alike."
    )


def _idle_limit(scenario: Scenario) -> str | None:
    if scenario.settings.leakage_limit is None:
        return None
    if any(each.kind != "identity" for each in scenario.mappings):
        return None
    return (
        "leakage_limit is not held against identity, and there is no other mapping to hold to it."
    )


def _vanishing(scenario: Scenario) -> str | None:
    model, steps = scenario.source.model, scenario.starts[-1] + scenario.settings.horizon - 1
    if model is None or not (step := Scales.of(model.plant, steps).vanished()):
        return None
    return (
        f"by step {step} an output's spread is too small for a float, and from there on it is "
        "taken as certain. If it lies on an edge, the leakage is then understated. Reduce steps."
    )
