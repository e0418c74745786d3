"""A recorded log, released through a mapping into a new CSV file."""

import os
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from itertools import chain
from os import PathLike
from pathlib import Path

from testbed.errors import InputError, located, logger
from testbed.io.files import remove_abandoned, same_file, whole_file
from testbed.io.guessing.time import guess_time
from testbed.io.log_keys import LogKeys, ScenarioInput, scenario_keys
from testbed.io.logs.advice import interval_text
from testbed.io.logs.cells import selected
from testbed.io.logs.guide_cells import guides_unquoted
from testbed.io.logs.joining import LogInput, log_files, log_name
from testbed.io.logs.parts import log_parts
from testbed.io.reading import read_chunks
from testbed.io.tables import Column, Table
from testbed.io.tables.cut_lines import ends_within_a_line
from testbed.io.tables.times import TimeColumns
from testbed.mappings.live import LiveMapping
from testbed.mappings.mapping import Mapping, all_sensors
from testbed.release.columns import listed, release_keys, with_time
from testbed.release.log_steps import LogSteps
from testbed.release.output import Output, csv_bytes, kept_texts
from testbed.release.output import Released as Released
from testbed.release.time_search import given_length


def release_log(
    mapping: Mapping | str | PathLike[str],
    log: LogInput,
    out: str | PathLike[str],
    *,
    keep: Sequence[Column] = (),
    sensors: Sequence[Column] = (),
    seed: int | None = None,
    scenario: ScenarioInput | None = None,
    time: Sequence[Column] = (),
    interval: str | float | None = None,
) -> Released:
    """Release a recorded log through a mapping, into a new CSV file that can be shared.

    Each row is one step of a `LiveMapping`. The steps are taken in time order, and written in the
    log's order. Those that a gap in time has missed are skipped, and a row that repeats a time and
    its readings gets the same release again. Only the sensors' released levels and the columns in
    `keep` are written. A counter is released as its rise from the row before. A mapping that was
    designed with a `group` starts afresh in each recording.

    Args:
        mapping: A `Mapping`, or the path of a saved one.
        log: The path of a table, or a DataFrame. A pattern or a list of files is one log.
        out: The new file, which appears whole or not at all. It has a header if the log has one.
        keep: The columns to copy with no protection, by name or by position from 1. A sensor's
            column is released even if it is listed here, and a guide's is refused.
        sensors: The sensors' columns, if they are not named as in the design.
        seed: For tests only, since whoever knows it can undo the noise.
        scenario: A scenario whose `[log]` keys say how to read the log.
        time: The time's column or columns, or `""` for none. By default it is looked for.
        interval: The length of a step, such as `"5min"`, or a number in the time's own unit. By
            default it is estimated from the rows.

    Returns:
        A `Released` record, which counts the rows and names the columns.

    Raises:
        InputError: The mapping or the log cannot be read, a column is not found, the log is longer
            than the mapping, or `out` exists already or cannot be written.

    Example:
        >>> import pandas as pd
        >>> import testbed
        >>> quantizer = testbed.Quantizer((testbed.make_axis([2], [1, 3], name="power"),))
        >>> swap = testbed.Channel.memoryless([[0.7, 0.3], [0.3, 0.7]])
        >>> mapping = testbed.Mapping(quantizer, [swap], repeat_from=1)
        >>> log = pd.DataFrame({"power": [0.4, 2.9, 3.3], "at_home": [0, 1, 1]})
        >>> testbed.release_log(mapping, log, "released.csv").rows
        3
        >>> list(pd.read_csv("released.csv").columns)
        ['power']
    """
    if str(out) == "-" or str(out).endswith(("/", os.sep)):
        raise InputError(f"{out}: not a file's name. Name a new CSV file.")
    out, head, path, keep = Path(out), log_files(log)[0], log_name(log), listed(keep)
    _check_out(out, path, mapping)
    live = LiveMapping(mapping, seed)
    quantizer = all_sensors(live.mapping)
    keys = with_time(LogKeys() if scenario is None else scenario_keys(scenario), time)
    given = listed(sensors) or keys.sensors
    with closing(read_chunks(head)) as chunks:
        keys = release_keys(start := next(chunks), keys, quantizer, listed(sensors), keep)
    keys = _with_uneven_time(start, keys)
    for name in log_files(log):
        if isinstance(name, Path) and ends_within_a_line(name):
            logger.warning("%s: the last line has no end, so it may have been cut short.", name)
    with guides_unquoted(keys), closing(log_parts(log, keys, keep)) as parts:
        part = next(parts)
        first = last = part.log
        length = _step_length(interval, part.time, keys, path)
        steps = LogSteps(live, length)
        output = Output(first.table, quantizer, keys.sensors, keep)
        doubtful = output.doubtful_names([*given, *keep, *(axis.name for axis in quantizer.axes)])
        if doubtful:
            logger.warning(
                "%s: the name of a column may be a broken reading, and is copied as the header. "
                "Look at it before you share the release.",
                path,
            )
        output.warn_of_interval(keys.interval or (first.interval and (length or first.interval)))
        remove_abandoned(out.parent)
        with whole_file(out) as file:
            if first.table.has_header:
                file.write(csv_bytes([output.header()]))
            for each in chain([part], parts):
                last = each.log
                for text in last.warnings:
                    logger.warning("%s", _unnamed(text, last.table, doubtful))
                readings = output.readings(last.table)
                written = readings if last.totals is None else output.readings(last.totals)
                with located(f"{path}: has too many rows, or too long a gap: "):
                    cells = steps.release(each, readings, written[:, output.places])
                order = last.file_order
                table = last.table.take(order)
                kept = {position: kept_texts(table, position) for position in output.kept}
                file.write(csv_bytes(output.rows(readings[order], cells[order], kept)))
            _check_out(out, path, mapping)  # It may have appeared meanwhile.
    for text in steps.warnings():
        logger.warning("%s: %s", path, text)
    output.warn_if_mistaken()
    if counters := first.account.get("counters"):
        logger.info("Counters, released as their rises: %s.", ", ".join(counters))
    step = interval_text(length, part.time) if length and part.time else first.account["interval"]
    return output.account(last.table.left_out, first.time, step, first.account.get("order", ""))


def _with_uneven_time(head: Table, keys: LogKeys) -> LogKeys:
    """A time that is too uneven for a study still tells a release which rows are repeats."""
    if keys.time is not None or keys.reshapes or not len(rows := selected(head, keys)):
        return keys
    time = None if guess_time(rows, keys) else guess_time(rows, keys, doubtful=True)
    return replace(keys, time=tuple(time.positions)) if time else keys


def _step_length(
    interval: str | float | None, time: TimeColumns | None, keys: LogKeys, path: Path
) -> float | None:
    """The `interval` on the scale of the log's times, or None if it is left to the log."""
    if interval is None or interval == "auto":
        return None
    if keys.interval:
        raise InputError("the scenario's interval resamples the log, so leave out --interval.")
    if time is None:
        raise InputError(f"{path}: an interval needs a time column. Name it with --time.")
    length, plain = given_length(interval)
    if not (plain or time.has_unit):
        raise InputError(
            f"{path}: the time has no unit. Give --interval as a plain number, by which it rises "
            "in one step."
        )
    return length * (time.form.unit or 1 if plain and time.form.kind in {"number", "epoch"} else 1)


def _unnamed(warning: str, table: Table, positions: Sequence[int]) -> str:
    """The warning with these columns by their positions, since their names may be readings."""
    for position in positions:
        warning = warning.replace(table.name(position), f"#{position}")
    return warning


def _check_out(out: Path, log: str | PathLike[str], mapping: Mapping | str | PathLike[str]) -> None:
    if os.path.lexists(out):
        inputs = {"log": log} if isinstance(mapping, Mapping) else {"log": log, "mapping": mapping}
        same = [name for name, path in inputs.items() if same_file(out, path)]
        cause = f"is the {same[0]} itself" if same else "already exists"
        raise InputError(f"{out}: {cause}, and is never overwritten. Name a new file.")
    if out.suffix.lower() in {".xlsx", ".xls"}:
        raise InputError(f"{out}: a released log is written as CSV. End its name in .csv.")
