"""Changes to a scenario's keys, by dotted name: from flags, from Python, and from a sweep."""

from typing import Any

from scenarios.spec.options import mapping_keys, option_names
from scenarios.spec.schema import ScenarioFile
from scenarios.spec.validation import keys_at
from scenarios.spec.values import plain_entry, plain_value
from testbed.errors import InputError, counted, suggestion

MOST_KEY_CHARACTERS = 200

_DISPLACED = {
    "count": ("edges", "levels"),
    "edges": ("count",),
    "gain": ("poles",),
    "poles": ("gain",),
    "stay": ("transitions",),
    "transitions": ("stay",),
}
"""Keys that are alternatives: setting one removes the others."""
_NAMED = {("equations", key) for key in ("parameters", "inputs", "terms", "modes")}


def changed(document: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """A copy of `document` with each dotted key set, or removed if its value is None.

    In a repeated table, `mapping.2.tolerance` changes the second, and `mapping.tolerance` every
    one that takes that key.
    """
    document = dict(plain_value(document))
    for name, value in changes.items():
        *path, key = parts(name)
        for table in _tables(document, path, key):
            own_name = len(path) == 2 and _is_named(path)  # It keeps its place, and displaces none.
            for other in [key] * (value is None) if own_name else (key, *_DISPLACED.get(key, ())):
                table.pop(other, None)
            if value is not None:
                table[key] = plain_entry(key, value)
    return document


def parts(name: str) -> list[Any]:
    """A dotted key as its table, its position counted from 1 if it has one, and its last key."""
    if len(name) > MOST_KEY_CHARACTERS:
        raise InputError(
            f"{name[:40]}... is longer than the limit of {MOST_KEY_CHARACTERS} characters."
        )
    path = [int(part) if part.isdecimal() else part for part in name.split(".")]
    for depth, part in enumerate(path):
        if isinstance(part, int) and depth == 1 and len(path) == 3:
            continue
        if _is_named(path[:depth]):
            continue
        known = keys_at(ScenarioFile, path[:depth])
        if known and path[:depth][:1] == ["mapping"] and len(path) == depth + 1:
            known = mapping_keys(part)
        if part not in known:
            raise InputError(
                f"{name} is an unknown key. {suggestion(str(part), known) if known else ''}".strip()
            )
    return path


def _is_named(path: list[Any]) -> bool:
    """Whether it lies in a table whose keys are the user's own names."""
    return tuple(path[:2]) in _NAMED and len(path) <= 2 + (path[1] == "modes")


def _tables(document: dict[str, Any], path: list[Any], key: str) -> list[dict[str, Any]]:
    if not path:
        return [document]
    if _is_named(path):
        table: Any = document
        for depth, part in enumerate([*path, key][:3]):
            if not isinstance(table, dict) or part not in table:
                hint = suggestion(str(part), table) if depth == 2 and table else ""
                raise InputError(f"{'.'.join(map(str, [*path, key]))} is not there. {hint}".strip())
            parent, table = table, table[part]
        return [table if len(path) == 3 and isinstance(table, dict) else parent]
    found = document.setdefault(path[0], {})
    tables = found if isinstance(found, list) else [found]
    if not all(isinstance(table, dict) for table in tables):
        raise InputError(f"{path[0]} must be a table.")
    if len(path) == 2:
        if not 1 <= path[1] <= len(tables):
            raise InputError(
                f"{path[0]}.{path[1]} is not there: {path[0]} has {counted(len(tables), 'table')}."
            )
        return [tables[path[1] - 1]]
    if path == ["mapping"] and key not in {"kind", "name"}:
        tables = [table for table in tables if key in option_names(str(table.get("kind")))]
        if not tables:
            raise InputError(f"mapping.{key} would change nothing: no mapping here takes that key.")
    return tables
