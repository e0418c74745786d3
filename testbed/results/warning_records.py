"""A warning as a record: its kind, its values, its words, and the variants that it is about."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import PurePath
from typing import Any, NamedTuple, Self

_FILE = re.compile(r"(?:(?!: ).)*(?:\.[A-Za-z]\w*|DataFrame>?|[*?]|\d more): (?:row [^:]*: )?")
_END_OF_CLAUSE = re.compile(r"(?:[:.](?: |$)|, so )(?![^()]*\))")


class VariantKey(NamedTuple):
    """One mapping at one budget, as the tables and the manifest name it."""

    mapping: str
    schedule: str
    budget: float

    @classmethod
    def of(cls, entry: dict[str, Any]) -> Self:
        return cls(entry["mapping"], entry["schedule"], float(entry["budget"]))


@dataclass(frozen=True)
class WarningRecord:
    """Something that a reader of the results should know before trusting them."""

    kind: str
    text: str
    gist: str  # its first clause, for the first screen
    values: dict[str, Any] = field(default_factory=dict)
    variants: tuple[VariantKey, ...] = ()  # With none, it is about the whole scenario.

    def about(self, *variants: VariantKey) -> Self:
        return replace(self, variants=variants)


def warning(kind: str, gist: str, rest: str = ".", /, **values: Any) -> WarningRecord:
    """A warning that reads `gist + rest`."""
    return WarningRecord(kind, gist + rest, gist, values)


def file_warning(kind: str, path: object, gist: str, rest: str = ".") -> WarningRecord:
    """A warning that reads `path: gist + rest`. Its gist names the file without its folder."""
    return WarningRecord(kind, f"{path}: {gist}{rest}", f"{PurePath(str(path)).name}: {gist}")


def general_warning(text: str, kind: str = "general", /, **values: Any) -> WarningRecord:
    """A warning that came as a sentence, as those of a `Kind` and of a log's reader do.

    Its gist is the first clause, after the name of any file that it begins with.
    """
    place = found[0] if (found := _FILE.match(text)) else ""
    gist = PurePath(place).name + _END_OF_CLAUSE.split(text[len(place) :])[0]
    return WarningRecord(kind, text, gist, values)


def distinct(warnings: Iterable[WarningRecord]) -> list[WarningRecord]:
    """The warnings, with each sentence once."""
    return list({found.text: found for found in warnings}.values())


def warned(warnings: Iterable[WarningRecord], kind: str) -> set[VariantKey]:
    """The variants that have a warning of this kind."""
    return {key for found in warnings if found.kind == kind for key in found.variants}


def with_warnings(entry: dict[str, Any], warnings: list[WarningRecord]) -> dict[str, Any]:
    """A scenario's entry in the manifest, with its warnings as records and as sentences."""
    variants = [
        variant | {"warnings": [w.text for w in warnings if VariantKey.of(variant) in w.variants]}
        for variant in entry["variants"]
    ]
    records = [vars(w) | {"variants": [key._asdict() for key in w.variants]} for w in warnings]
    texts = [record.text for record in warnings]
    return entry | {"variants": variants, "warnings": texts, "warning_records": records}


def read_warnings(entry: dict[str, Any]) -> list[WarningRecord]:
    """The warnings of a scenario's entry. An earlier release wrote only their sentences."""
    if "warning_records" in entry:
        return [
            WarningRecord(
                record["kind"],
                record["text"],
                record["gist"],
                record["values"],
                tuple(map(VariantKey.of, record["variants"])),
            )
            for record in entry["warning_records"]
        ]
    return [
        general_warning(text).about(
            *(VariantKey.of(v) for v in entry["variants"] if text in v.get("warnings", ()))
        )
        for text in entry["warnings"]
    ]
