"""The keys of a scenario's `[log]` that say how a table is to be read."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from itertools import chain
from os import PathLike, fspath
from os.path import lexists
from pathlib import Path
from typing import Any, Protocol, Self, TypeAlias

from testbed.errors import InputError, located, suggestion
from testbed.io.tables import Column
from testbed.io.toml_file import read_toml

Entry: TypeAlias = str | float | bool
"""A cell's value, as a scenario gives it."""

UNITS = {
    **dict.fromkeys(("ns", "nanos", "nanoseconds"), 1e-9),
    **dict.fromkeys(("us", "µs", "usec", "micros", "microseconds"), 1e-6),
    **dict.fromkeys(("ms", "msec", "millis", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0),
    **dict.fromkeys(("d", "day", "days"), 86_400.0),
}
"""In seconds."""

_DURATION = re.compile(r"([0-9]*\.?[0-9]+)?\s*([^\W\d]+)")


class _Loaded(Protocol):
    @property
    def settings(self) -> Any: ...


ScenarioInput: TypeAlias = str | PathLike[str] | dict[str, Any] | _Loaded
"""A scenario's file, a dictionary of its keys, or a loaded scenario."""


@dataclass(frozen=True)
class LogKeys:
    """How to read a log. With no key set, everything is found from the table."""

    sensors: tuple[Column, ...] = ()
    private: tuple[Column, ...] = ()
    useful: tuple[Column, ...] = ()
    group: Column | None = None  # the column that names each row's recording
    time: tuple[Column, ...] | None = None  # None to find it, and empty if there is none
    missing: tuple[Entry, ...] = ()
    missing_in: dict[Column, tuple[Entry, ...]] = field(default_factory=dict)
    where: dict[str, tuple[Entry, ...]] = field(default_factory=dict)
    names: Column | None = None
    values: Column | None = None
    interval: float | None = None  # in seconds
    counters: tuple[Column, ...] | None = None  # None leaves it to a saved mapping
    excerpt: bool = True  # whether a warning may quote a cell
    guides: tuple[Column, ...] = ()  # those of `sensors` that are never released, or quoted

    @classmethod
    def of(cls, table: dict[str, Any]) -> Self:
        """The checked keys of a `[log]` table, without the files that it names."""
        keys = {}
        for key, value in table.items():
            if key in {"train", "test"} or value is None:
                continue
            if key not in _READERS:
                raise InputError(f"log.{key} is an unknown key. {suggestion(str(key), _READERS)}")
            with located(f"log.{key} "):
                keys[key] = _READERS[key](value)
        if isinstance(keys.get("missing"), dict):
            keys["missing_in"] = keys.pop("missing")
        if ("names" in keys) != ("values" in keys):
            raise InputError("log.names and log.values describe a long table together. Give both.")
        if "names" in keys:  # A number is then an entry, and not a position.
            quantities = ("sensors", "private", "useful")
            keys |= {key: tuple(map(str, keys.get(key, ()))) for key in quantities}
        for counter in keys.get("counters", ()) if keys.get("sensors") else ():
            if not is_among(counter, keys["sensors"]):
                raise InputError(
                    f"log.counters holds {counter!r}, which is not in log.sensors. "
                    f"{suggestion(str(counter), map(str, keys['sensors']))}"
                )
        return cls(**keys)

    def with_guides(self, released: Iterable[bool]) -> Self:
        """The keys, told of each of `sensors` whether it is released."""
        marked = zip(self.sensors, released, strict=False)
        return replace(self, guides=tuple(sensor for sensor, sent in marked if not sent))

    def quotes(self, column: Column) -> bool:
        """Whether a warning may quote the cells of one of `sensors` or `private`."""
        return self.excerpt and not is_among(column, self.guides)

    def is_reading(self, sensor: Column) -> bool:
        """Whether a grid takes one of `sensors` as such. A secret that guides stays a secret."""
        secret = is_among(sensor, self.guides) and is_among(sensor, self.private)
        return self.is_counter(sensor) or not secret

    def is_counter(self, sensor: Column) -> bool:
        """Whether one of `sensors` is read as its rise."""
        return is_among(sensor, self.counters or ())

    def missing_of(self, name: Column) -> list[Entry]:
        """The values that mean no reading of the quantity with this name."""
        own = (entries for key, entries in self.missing_in.items() if is_among(name, [key]))
        return [*self.missing, *chain.from_iterable(own)]

    @property
    def reshapes(self) -> bool:
        """Whether a step of the log is made from several rows of the file."""
        return self.names is not None or self.interval is not None


def folded(columns: Iterable[Column]) -> set[str]:
    """Names in the form in which they are compared."""
    return {str(column).strip().casefold() for column in columns}


def is_among(column: Column, columns: Iterable[Column]) -> bool:
    return folded([column]) <= folded(columns)


def scenario_keys(scenario: ScenarioInput) -> LogKeys:
    """A scenario's `[log]` keys. The tables that it names are not opened, and need not exist."""
    if isinstance(scenario, str | PathLike):
        origin, document = fspath(scenario), _document(fspath(scenario))
    elif isinstance(scenario, dict):
        origin, document = "scenario", scenario
    elif hasattr(scenario, "settings"):
        log, tables = scenario.settings.log, list(map(dict, scenario.settings.sensor_quantizer))
        origin, document = "scenario", {"log": log and dict(log), "sensor_quantizer": tables}
    else:
        raise InputError("scenario must be a file, a dictionary or a loaded scenario.")
    with located(f"{origin}: "):
        if not isinstance(table := document.get("log"), dict):
            raise InputError("has no [log] table, which would say how to read a log.")
        return LogKeys.of(table).with_guides(
            not isinstance(each, dict) or each.get("released") is not False
            for each in _several(document.get("sensor_quantizer"))
        )


def duration_text(seconds: float) -> str:
    """A duration as `interval` takes it, in the largest unit that divides it."""
    for unit in ("d", "h", "min"):
        count = seconds / UNITS[unit]
        if round(count) and abs(count - round(count)) < 1e-4 * count:
            return f"{round(count)}{unit}"
    unit = next((each for each in ("s", "ms", "us") if seconds >= 0.9999 * UNITS[each]), "ns")
    count = seconds / UNITS[unit]
    return f"{count:.0f}{unit}" if count >= 1000 else f"{count:.4g}{unit}"


def _document(name: str) -> dict[str, Any]:
    """As on the rest of the command line, the name may lack its suffix."""
    short = not lexists(name) and lexists(f"{name}.toml")
    return read_toml(Path(f"{name}.toml" if short else name))


def _several(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _column(value: Any) -> Column:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise InputError(f"is {value!r:.40}, but must be a column's name or position.")
    return value


def _columns(value: Any) -> tuple[Column, ...]:
    return tuple(map(_column, _several(value)))


def _entries(value: Any) -> tuple[Entry, ...]:
    for entry in _several(value):
        if not isinstance(entry, str | int | float):
            raise InputError(f"holds {entry!r:.40}, but must hold numbers or text.")
        if isinstance(entry, int) and abs(entry) > 10**300:
            raise InputError("holds a number that is too large.")
    return tuple(_several(value))


def _missing(value: Any) -> tuple[Entry, ...] | dict[str, tuple[Entry, ...]]:
    if isinstance(value, dict):
        return {str(column): _entries(entries) for column, entries in value.items()}
    return _entries(value)


def _flag(value: Any) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"is {value!r:.40}, but must be true or false.")
    return value


def _where(value: Any) -> dict[str, tuple[Entry, ...]]:
    if not isinstance(value, dict) or not all(map(_several, value.values())):
        raise InputError(f'is {value!r:.40}, but must be a table such as {{ room = "lab" }}.')
    return {str(column): _entries(wanted) for column, wanted in value.items()}


def duration_seconds(value: Any) -> float:
    """The seconds in a length of time such as "5min"."""
    found = _DURATION.fullmatch(value.strip().lower()) if isinstance(value, str) else None
    seconds = float(found[1] or 1) * UNITS.get(found[2], 0) if found else 0
    if not 0 < seconds < 1e12:
        raise InputError(
            f'is {value!r:.40}, but must be a length of time such as "5min". The units are ms, s, '
            "min, h and d."
        )
    return seconds


_READERS: dict[str, Callable[[Any], Any]] = {
    "sensors": _columns,
    "private": _columns,
    "useful": _columns,
    "group": _column,
    "time": lambda value: _columns([] if value == "" else value),
    "missing": _missing,
    "where": _where,
    "names": _column,
    "values": _column,
    "interval": duration_seconds,
    "counters": _columns,
    "excerpt": _flag,
}
