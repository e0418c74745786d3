"""Every table of a result folder, declared once: its columns in order, and the type of each.

A new column goes at the end of its table's `added`. A new table is an entry in `TABLES`, with all
its own columns in `added`, and a field of `Results` that defaults to `empty_table(name)`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum


class ColumnType(Enum):
    """What a column holds. The value is its type in pandas."""

    TEXT = "str"
    NUMBER = "float64"
    COUNT = "Int64"
    FLAG = "boolean"


TEXT, NUMBER, COUNT, FLAG = ColumnType

KEYS = {"scenario": TEXT, "mapping": TEXT, "schedule": TEXT, "budget": NUMBER, "start": COUNT}
"""The columns with which every table starts. Any cell may be empty, a `start` too."""


@dataclass(frozen=True)
class Columns:
    """A table's columns after the keys."""

    original: Mapping[str, ColumnType] = field(default_factory=dict)  # as format 1 began; fixed
    added: Mapping[str, ColumnType] = field(default_factory=dict)  # an older folder lacks these

    @property
    def types(self) -> dict[str, ColumnType]:
        """Every column in order, the keys included."""
        return {**KEYS, **self.original, **self.added}

    @property
    def names(self) -> list[str]:
        return list(self.types)

    @property
    def required(self) -> list[str]:
        """Those that the table has in a folder of any age."""
        return [*KEYS, *self.original]


TABLES = {
    "windows": Columns(
        original={
            "raw_bits": NUMBER,
            "designed_bits": NUMBER,
            "gap_bits": NUMBER,
            "designed_distortion": NUMBER,
            "deployed_bits": NUMBER,
            "deployed_distortion": NUMBER,
            "silence_distortion": NUMBER,
            "measured_distortion": NUMBER,
            "budget_verdict": TEXT,
            "measured_distortion_low": NUMBER,
            "measured_distortion_high": NUMBER,
            "measured_verdict": TEXT,
            "converged": FLAG,
            "integration_error": NUMBER,
        },
        added={
            "surrogate_bits": NUMBER,
            "training_error": NUMBER,
            "peak_distortion": NUMBER,
            "training_distortion": NUMBER,
        },
    ),
    "observers": Columns(
        original={
            "theta": NUMBER,
            "bound": NUMBER,
            "deployed_bound": NUMBER,
            "mean_shift": NUMBER,
            "rms_shift": NUMBER,
            "error_quantized": NUMBER,
            "error_released": NUMBER,
            "verdict": TEXT,
            "mean_shift_low": NUMBER,
            "mean_shift_high": NUMBER,
        },
    ),
    "attacks": Columns(
        original={
            "adversary": TEXT,
            "view": TEXT,
            "designed_bits": NUMBER,
            "bits": NUMBER,
            "bits_low": NUMBER,
            "bits_high": NUMBER,
            "control_bits": NUMBER,
            "accuracy": NUMBER,
            "prior_accuracy": NUMBER,
            "verdict": TEXT,
            "held": FLAG,
            "status": TEXT,
            "deployed_bits": NUMBER,
            "bayes_risk": NUMBER,
            "min_entropy_bits": NUMBER,
            "exact_bayes_risk": NUMBER,
            "exact_min_entropy_bits": NUMBER,
            "trials": COUNT,
        },
        added={"ceiling_bits": NUMBER},
    ),
    "curves": Columns(
        original={
            "adversary": TEXT,
            "view": TEXT,
            "examples": COUNT,
            "bits": NUMBER,
            "bits_low": NUMBER,
            "bits_high": NUMBER,
        },
    ),
    "certificates": Columns(
        added={
            "floor_bits": NUMBER,
            "floor_bits_low": NUMBER,
            "floor_bits_high": NUMBER,
            "ceiling_bits": NUMBER,
            "ceiling_bits_low": NUMBER,
            "ceiling_bits_high": NUMBER,
            "ceiling_accuracy": NUMBER,
            "prior_accuracy": NUMBER,
            "distortion": NUMBER,
            "distortion_low": NUMBER,
            "distortion_high": NUMBER,
            "particles": COUNT,
            "trials": COUNT,
            "tight": FLAG,
            "verdict": TEXT,
            "ceiling_accuracy_low": NUMBER,
            "ceiling_accuracy_high": NUMBER,
            "reach": COUNT,
            "deployed_distortion": NUMBER,
            "budget_verdict": TEXT,
            "worst_start": COUNT,
            "worst_bits": NUMBER,
            "worst_bits_low": NUMBER,
            "worst_bits_high": NUMBER,
            "start_up": COUNT,
            "starved": NUMBER,
        },
    ),
    "comparisons": Columns(
        added={
            "other_mapping": TEXT,
            "other_schedule": TEXT,
            "difference_bits": NUMBER,
            "difference_bits_low": NUMBER,
            "difference_bits_high": NUMBER,
            "verdict": TEXT,
        },
    ),
    "protection": Columns(
        added={
            "removed": NUMBER,
            "removed_low": NUMBER,
            "removed_high": NUMBER,
            "verdict": TEXT,
            "adversary": TEXT,
            "view": TEXT,
            "bits": NUMBER,
            "accuracy": NUMBER,
            "unprotected_adversary": TEXT,
            "unprotected_view": TEXT,
            "unprotected_bits": NUMBER,
            "unprotected_accuracy": NUMBER,
            "worst_tenth_bits": NUMBER,
            "unprotected_worst_tenth_bits": NUMBER,
        },
    ),
    "spells": Columns(
        added={
            "secret": TEXT,
            "spells": COUNT,
            "caught": COUNT,
            "false_alarms": COUNT,
            "unprotected_caught": COUNT,
            "unprotected_false_alarms": COUNT,
        },
    ),
    "costs": Columns(
        added={
            "sensor": COUNT,
            "name": TEXT,
            "error": NUMBER,
            "quantizer_error": NUMBER,
            "constant_error": NUMBER,
            "beats_constant": FLAG,
        },
    ),
    "receiver": Columns(
        added={
            "sensor": COUNT,
            "true_mean": NUMBER,
            "released_mean": NUMBER,
            "alarms_missed": NUMBER,
            "false_alarms": NUMBER,
            "epsilon": NUMBER,
        },
    ),
    "needs": Columns(
        added={
            "sensor": COUNT,
            "name": TEXT,
            "true_mean": NUMBER,
            "shift": NUMBER,
            "shift_low": NUMBER,
            "shift_high": NUMBER,
            "tolerance": NUMBER,
            "mean_verdict": TEXT,
            "alarm_verdict": TEXT,
        },
    ),
    "labels": Columns(
        added={
            "label": TEXT,
            "role": TEXT,
            "unit": TEXT,
            "adversary": TEXT,
            "count": COUNT,
            "bits": NUMBER,
            "bits_low": NUMBER,
            "bits_high": NUMBER,
            "accuracy": NUMBER,
            "accuracy_low": NUMBER,
            "accuracy_high": NUMBER,
            "prior_accuracy": NUMBER,
        },
    ),
    "control": Columns(
        added={
            "cost": NUMBER,
            "cost_low": NUMBER,
            "cost_high": NUMBER,
            "diverged": NUMBER,
            "entropy_bits": NUMBER,
        },
    ),
    "leaderboard": Columns(
        added={
            "seeds": COUNT,
            "attack_bits": NUMBER,
            "attack_bits_low": NUMBER,
            "attack_bits_high": NUMBER,
            "floor_bits": NUMBER,
            "floor_bits_low": NUMBER,
            "floor_bits_high": NUMBER,
            "ceiling_bits": NUMBER,
            "ceiling_bits_low": NUMBER,
            "ceiling_bits_high": NUMBER,
            "distortion": NUMBER,
            "distortion_low": NUMBER,
            "distortion_high": NUMBER,
            "budget_verdict": TEXT,
        },
    ),
}
