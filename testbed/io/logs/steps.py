"""The record of a log that has been understood."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from testbed.arrays import Floats, Indices
from testbed.io.logs.timeline import Timeline
from testbed.io.tables import Table


@dataclass(frozen=True, eq=False)
class Log:
    """The steps of a log, and how they were found."""

    table: Table  # a row for each step, and a column for each quantity
    time: list[str]  # the names of the columns that hold the time
    times: Floats | None  # [step]: seconds; NaN if missing
    file_order: Indices  # the steps, in the order in which the file has them
    account: dict[str, Any]  # the time, the interval and whatever else was done, for a manifest
    warnings: list[str]
    uneven: str | None = None  # the warning, if any, that explains why windows are lost
    totals: Table | None = None  # `table` before its counters became rises, unless on a grid
    interval: float | None = None  # the seconds in a step, if the time has a unit
    groups: Indices | None = None  # [step]: the number of its recording, which never falls
    recordings: tuple[str, ...] = ()  # their names

    @classmethod
    def untimed(cls, table: Table, warnings: list[str]) -> Self:
        return cls(table, [], None, np.arange(len(table)), {}, warnings)

    @classmethod
    def timed(
        cls, table: Table, time: list[str], times: Floats, lines: list[Timeline], advice: list[str]
    ) -> Self:
        """The longest of the series' `lines` says what was done to bring the rows into order."""
        line = max(lines, key=lambda each: len(each.order))
        changes = int((np.abs(np.diff(line.shifts)) == 3600).sum())
        done = {"order": line.turned, "clock_changes": changes}
        account = {key: value for key, value in done.items() if value}
        file_order = np.arange(len(table))[:: -1 if line.turned == "newest first" else 1]
        return cls(table, time, times, file_order, account, advice)
