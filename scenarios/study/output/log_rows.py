"""What a mapping does for a log: the leak that it removes, the spells it hides, and its cost."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from adversaries.log_attack import LogScore
from adversaries.scoring import unseen_bits
from scenarios.study.designing import Variant
from scenarios.study.output.rows import Row, row_keys
from scenarios.study.scenario import Scenario
from scenarios.study.simulating import UNPROTECTED, Attack, Simulated
from testbed.arrays import Floats
from testbed.numerics.intervals import margin, ratio_interval
from testbed.results.verdicts import ProtectionVerdict
from testbed.simulation.replay import ReplayedSpending

_CLEARLY_LESS = 0.99
"""Of a constant's error. Sending the level nearest the mean may beat it by a hair."""


class Scored(NamedTuple):
    attack: Attack
    score: LogScore


Strongest: TypeAlias = list[Scored]
"""The strongest working attack at each of a mapping's starts, the strongest of all first."""


def strongest(simulated: Simulated, variant: Variant, like: Variant | None = None) -> Strongest:
    """An attack works if it learns something with no mapping.

    With `like`, only those count that were made on that variant too. Otherwise a mapping would
    seem to protect because it was too large for the best adversary.
    """
    scores = {key: found for key, found in simulated.scores.items() if isinstance(found, LogScore)}
    made = {(attack.adversary, attack.view) for attack in scores if attack.variant == like}
    best: dict[int, Scored] = {}
    for attack, score in sorted(scores.items(), key=lambda pair: -pair[1].bits):
        bare = scores.get(replace(attack, variant=UNPROTECTED, start=1))
        shared = like is None or (attack.adversary, attack.view) in made
        if attack.variant == variant and shared and bare and bare.learned:
            best.setdefault(attack.start, Scored(attack, score))
    return list(best.values())


def log_tables(scenario: Scenario, simulated: Simulated) -> dict[str, list[Row]]:
    """The rows of `protection`, `spells` and `costs`. A source that is not replayed has none."""
    measured = {v: m for v, m in simulated.measurements.items() if isinstance(m, ReplayedSpending)}
    if not measured:
        return {}
    tables: dict[str, list[Row]] = {"protection": [], "spells": [], "costs": []}
    rivals = sum(variant.choice.designer.spends for variant in measured)
    for variant, spending in measured.items():
        own, bare = strongest(simulated, variant), strongest(simulated, UNPROTECTED, variant)
        row = _protection(own, bare, rivals) if own else _unranked(simulated)
        found = {
            "protection": [row | _by_labels(row, simulated, variant)],
            "spells": _spells(scenario, own[0], bare[0]) if own else [],
            "costs": _costs(scenario, spending),
        }
        for name, rows in found.items():
            tables[name] += [row_keys(scenario, variant, None) | row for row in rows]
    return tables


def _protection(own: Strongest, bare: Strongest, rivals: int) -> Row:
    """1 − (bits through the mapping) / (bits with none), judged as one of so many `rivals`."""
    through, unprotected = _mean_over_starts(own), _mean_over_starts(bare)
    unseen = unseen_bits(min(score.trials for _, score in own + bare))
    low, high = ratio_interval(through, unprotected, margin(), unseen)
    row = _attack_columns(own, "") | _attack_columns(bare, "unprotected_")
    if not np.isfinite(high):
        return row | {"verdict": ProtectionVerdict.NO_LEAK}
    _, most = ratio_interval(through, unprotected, margin(rivals), unseen)
    # A score below 0 is a poor attack's, and no more than all of a leak can be removed.
    removed = np.minimum(1 - np.array([through.mean() / unprotected.mean(), high, low]), 1)
    verdict = ProtectionVerdict.PROTECTS if most < 1 else ProtectionVerdict.UNCLEAR
    columns = zip(("removed", "removed_low", "removed_high"), removed.tolist(), strict=True)
    return row | dict(columns) | {"verdict": verdict}


def _by_labels(row: Row, simulated: Simulated, variant: Variant) -> Row:
    """The columns to replace, if a label's learner clearly finds more left than the attacks allow.

    Its two scores are not paired, so the interval is a wide one.
    """
    bares = (found for v, found in simulated.labels.items() if v.choice.kind == "identity")
    pairs = zip(simulated.labels.get(variant, ()), next(bares, []), strict=False)
    shown = [
        (own, bare)
        for own, bare in pairs
        if (own.role, own.unit) == ("private", "window")
        and own.accuracy_low > own.prior_accuracy
        and min(own.bits, bare.bits) > 0
    ]
    if not shown:
        return {}
    own, bare = max(shown, key=lambda pair: pair[0].bits / pair[1].bits)
    if not (removed := 1 - own.bits / bare.bits) < row.get("removed_low", -np.inf):
        return {}
    less = own.accuracy_high < bare.accuracy_low or own.bits_high < bare.bits_low
    columns: Row = {
        "removed": removed,
        "removed_low": 1 - own.bits_high / bare.bits,
        "removed_high": min(1 - own.bits_low / bare.bits, 1),
        "verdict": ProtectionVerdict.PROTECTS if less else ProtectionVerdict.UNCLEAR,
    }
    for prefix, score in (("", own), ("unprotected_", bare)):
        found = {"adversary": f"labels {score.adversary}", "view": "whole", "bits": score.bits}
        found |= {"accuracy": score.accuracy, "worst_tenth_bits": np.nan}
        columns |= {prefix + name: value for name, value in found.items()}
    return columns


def _unranked(simulated: Simulated) -> Row:
    """The row of a mapping that faced no working attack."""
    tried = any(isinstance(score, LogScore) for score in simulated.scores.values())
    nothing = tried and not strongest(simulated, UNPROTECTED)
    return {"verdict": ProtectionVerdict.NO_LEAK if nothing else ProtectionVerdict.UNJUDGED}


def _mean_over_starts(attacks: Strongest) -> Floats:
    """[block, replay]: the replays that all starts share, moved to the mean of all replays."""
    replays = min(score.blocks.shape[1] for _, score in attacks)
    blocks: Floats = np.mean([score.blocks[:, :replays] for _, score in attacks], axis=0)
    return blocks + float(np.mean([score.bits for _, score in attacks]) - blocks.mean())


def _attack_columns(attacks: Strongest, prefix: str) -> Row:
    columns = {
        "adversary": attacks[0].attack.adversary,
        "view": attacks[0].attack.view,
        "bits": np.mean([score.bits for _, score in attacks]),
        "accuracy": np.mean([score.accuracy for _, score in attacks]),
        "worst_tenth_bits": np.mean([score.worst_tenth_bits for _, score in attacks]),
    }
    return {prefix + name: value for name, value in columns.items()}


def _spells(scenario: Scenario, own: Scored, bare: Scored) -> Iterator[Row]:
    names = scenario.source.resolved()["secret_values"]
    for catch, unprotected in zip(own.score.catches, bare.score.catches, strict=True):
        yield {
            "secret": names[catch.value],
            "spells": catch.spells,
            "caught": catch.caught,
            "false_alarms": catch.false_alarms,
            "unprotected_caught": unprotected.caught,
            "unprotected_false_alarms": unprotected.false_alarms,
        }


def _costs(scenario: Scenario, spending: ReplayedSpending) -> Iterator[Row]:
    sensors = zip(scenario.source.sensor_quantizer.axes, *spending.typical_errors, strict=True)
    for number, (axis, released, quantized, constant) in enumerate(sensors, start=1):
        yield {
            "sensor": number,
            "name": axis.name,
            "error": released,
            "quantizer_error": quantized,
            "constant_error": constant,
            "beats_constant": bool(released < _CLEARLY_LESS * constant),
        }
