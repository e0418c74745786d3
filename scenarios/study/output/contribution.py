"""What one scenario contributes to a result folder."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import isfinite
from typing import Any

from scenarios.spec.values import plain_value
from testbed.results.warning_records import WarningRecord, general_warning, with_warnings


@dataclass(frozen=True, eq=False)
class Contribution:
    """A scenario's entry in the manifest, its rows of each table, and its own files."""

    entry: dict[str, Any]
    rows: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    files: dict[str, bytes] = field(default_factory=dict)


def manifest_entry(
    name: str, warnings: Sequence[WarningRecord | str] = (), **known: Any
) -> dict[str, Any]:
    """A scenario's entry. These keys are there even for one that failed."""
    always = {"description": "", "swept": {}, "warnings": [], "failures": [], "variants": []}
    records = [general_warning(w) if isinstance(w, str) else w for w in warnings]
    entry: dict[str, Any] = as_json(with_warnings({"name": name} | always | known, records))
    return entry


def as_json(value: Any) -> Any:
    """`value` in JSON's types. An infinity becomes "inf", and another object its type's name."""
    return _json(plain_value(value))


def _json(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _json(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_json(item) for item in value]
    if isinstance(value, complex):
        return _json([value.real, value.imag])
    if isinstance(value, float):
        return value if isfinite(value) else str(value)
    return value if isinstance(value, int | str | None) else type(value).__name__
