"""A stream of rows released through a mapping, each before the next is read."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import nullcontext, suppress
from math import isnan
from os import PathLike
from typing import BinaryIO

from testbed.errors import InputError, counted, located, logger
from testbed.io.log_keys import LogKeys, ScenarioInput, scenario_keys
from testbed.io.logs.advice import interval_text
from testbed.io.logs.cells import selected, without_missing
from testbed.io.state_file import StateFile, Timing
from testbed.io.tables import Column, Table
from testbed.mappings.live import MISSING, LiveMapping, afresh, resume, state_of
from testbed.mappings.mapping import Mapping, all_sensors
from testbed.release.columns import listed, release_keys, with_group, with_time
from testbed.release.devices import Devices
from testbed.release.lines import INPUT, Line, lines, send
from testbed.release.opening import fix_format
from testbed.release.output import Output, Released, csv_bytes, kept_texts
from testbed.release.pacing import Pace
from testbed.release.rises import Rises
from testbed.release.row_format import LeftOut, Malformed, RowFormat
from testbed.release.time_search import TimeSearch

_JUDGED_AFTER = 1000
"""A pipe may never end, so it is after this many readings that a mistaken release is warned of."""
_IDLE_LINES = 100
"""After so many lines with no reading released, a warning says why."""
_NO_KEY = "no sensor's key"


def release_pipe(
    mapping: Mapping | str | PathLike[str],
    source: BinaryIO,
    out: BinaryIO,
    *,
    keep: Sequence[Column] = (),
    sensors: Sequence[Column] = (),
    seed: int | None = None,
    scenario: ScenarioInput | None = None,
    state: str | PathLike[str] | None = None,
    time: Sequence[Column] = (),
    interval: str | float | None = None,
) -> Released:
    """Release each row of `source` to `out` as it arrives, in constant memory, until it ends.

    The output has the form that `release_log` writes. A malformed row is logged as a warning and
    sent with every cell empty. A row that may have been released before is not sent. A counter
    is released as its rise from the row before, so the first row of each call is missing. A
    mapping that was designed with a `group` starts afresh in each recording, and remembers its
    place in every one, so their rows may be interleaved.

    Args:
        mapping: A mapping, or the path of a saved one.
        source: A binary stream of CSV or JSON Lines in UTF-8. Its first lines fix the format.
            It may be non-blocking, or a pyserial port, which is read until it is closed.
        out: A binary stream, which is flushed after the header and after every row.
        keep: The columns to copy with no protection.
        sensors: The sensors' columns, if they are not named as in the design.
        seed: For tests only, since whoever knows it can undo the noise.
        scenario: A scenario whose `[log]` keys say how to read the rows.
        state: A file that is written before each row goes out, and from which a restart goes on.
        time: The time's column or columns, or `""` for none. By default it is looked for.
        interval: The length of a step, such as `"5min"`, or a number in the time's own unit. With
            it, the steps that no row came for are skipped. With `"auto"` the rows' times show it.

    Returns:
        An account of the rows of this call.

    Raises:
        InputError: The first lines do not fit the mapping or the options, no row can be read,
            new rows cannot be told from repeated ones, the mapping has ended, or the state file is
            damaged, in use or of another mapping.
        OSError: `out` cannot be written, as when its reader has gone.
    """
    keys = _pipe_keys(scenario, time)
    live, keep, sensors = LiveMapping(mapping, seed), listed(keep), listed(sensors)
    quantizer = all_sensors(live.mapping)
    keys = with_group(keys, quantizer)
    group = () if keys.group is None else (keys.group,)
    if group and state is not None:
        raise InputError(
            "a state file keeps the place in one stream, but the mapping starts afresh at each "
            f"value of {keys.group!r}. Leave out --state, and give later rows a new recording."
        )
    with nullcontext() if state is None else StateFile(state) as file:
        saved = resume(live, file) if file else None
        if file and not saved:
            file.write(state_of(live, None))
        live.skip(0)  # Loads the compiled step now, and not while the first row waits.
        wanted = sensors or keys.sensors or [axis.name for axis in quantizer.axes]
        others, by_order = (
            (*keep, *keys.where, *(keys.time or ()), *group),
            not (sensors or keys.sensors),
        )
        if (opening := fix_format(lines(source), wanted, others, by_order)) is None:
            return Released(0, 0, 0, {}, (), ())
        form, data = opening
        keys = release_keys(form.head, keys, quantizer, sensors, keep)
        output = Output(form.head, quantizer, keys.sensors, keep)
        for position in output.doubtful_names([*wanted, *keep]):
            form.doubt_the_header(position, "--keep" if position in output.kept else "--sensor")
        timing = saved.timing if saved else None
        start = live.mapping.repeat_from
        period = len(live.mapping.channels) - start + 1 if start else 1
        searches: list[TimeSearch] = []

        def new_pace() -> Pace:
            searches[:] = [TimeSearch(form.head, keys, interval, timing, bool(file))]
            return Pace(searches[0], timing, period)

        rows = _Rows(live, form, keys, output, new_pace)
        if form.has_header:
            send(out, csv_bytes([output.header()]))
        for cells in rows.releases(data):
            if file and ((reached := state_of(live, rows.timing)) != saved or cells):
                file.write(saved := reached)
            if cells:
                send(out, csv_bytes([cells]))
    if output.present < _JUDGED_AFTER:
        output.warn_if_mistaken()
    if (
        search := searches[0]
    ).unfit and rows.timing is None:  # No row had a time, and one is needed.
        raise search.unfit
    rows.finish()
    if search.time is None:
        return output.account(dict(+rows.left_out), (), None)
    step = interval_text(search.interval, search.time) if search.interval else None
    return output.account(dict(+rows.left_out), search.time.names(form.head), step)


def _pipe_keys(scenario: ScenarioInput | None, time: Sequence[Column]) -> LogKeys:
    keys = LogKeys() if scenario is None else scenario_keys(scenario)
    if keys.names is not None:
        raise InputError(
            "log.names and log.values describe a long table, which a pipe cannot read: it would "
            "have to wait for later rows. Send one row for each step, with a column for each "
            "sensor, or release a file."
        )
    return with_time(keys, time)


class _Rows:
    """Turns lines into released rows."""

    def __init__(
        self,
        live: LiveMapping,
        form: RowFormat,
        keys: LogKeys,
        output: Output,
        new_pace: Callable[[], Pace],
    ) -> None:
        self._live, self._form, self._keys, self._pace = live, form, keys, new_pace()
        self._new_pace = new_pace
        self._recordings: dict[str, tuple[LiveMapping, Pace, Rises]] = {}
        self._output, self._rises = output, Rises(list(map(keys.is_counter, keys.sensors)))
        # A column that the keys name in vain is refused before any row.
        without_missing(selected(form.head, keys), (), keys)
        taken = {*output.sensors, *map(form.head.position, keys.where)}
        taken |= set() if keys.group is None else {form.head.position(keys.group)}
        self._devices = Devices(form.head, form.head.others(taken))
        self.left_out = Counter[str]()
        self._idle = Counter[str]()  # the lines since the last reading, by what became of them
        self._any_read, self._malformed = False, 0
        self._waiting: tuple[Line, Table] | None = None  # an object with no sensor's key

    @property
    def timing(self) -> Timing | None:
        return self._pace.timing

    def _turn_to_recording(self, row: Table) -> None:
        """Go on where the row's recording stands, or begin it."""
        if (group := self._keys.group) is None:
            return
        if not (name := row.text(group)[0]):
            raise Malformed("names no recording")
        if name not in self._recordings:
            counters = list(map(self._keys.is_counter, self._keys.sensors))
            self._recordings[name] = afresh(self._live), self._new_pace(), Rises(counters)
        self._live, self._pace, self._rises = self._recordings[name]

    def releases(self, data: Iterable[Line]) -> Iterator[Sequence[str]]:
        """Each line's row, which is empty if the line is no step.

        An object with no sensor's key is a missing reading, unless a reading shares its step. Only
        a later line can show that, so this one kind of line waits.
        """
        for line in data:
            if self._waiting and self._ends_the_wait(line, self._waiting[1]):
                yield self._release_waiting(self._waiting[0])
            yield self._release(line)
        # If others were only statuses, so may this be, and its reading may come after a restart.
        if self._waiting and self.left_out[_NO_KEY] == 1:
            yield self._release_waiting(self._waiting[0])

    def _ends_the_wait(self, line: Line, waiting: Table) -> bool:
        with suppress(Malformed, LeftOut):
            row = selected(self._form.row(line), self._keys)
            return bool(len(row)) and self._pace.is_ahead(row, waiting)
        return False

    def _release_waiting(self, line: Line) -> Sequence[str]:
        self._waiting = None
        with suppress(LeftOut):
            cells = self._row(line, waited=True)
            self.left_out[_NO_KEY] -= 1
            return cells
        return ()

    def _release(self, line: Line) -> Sequence[str]:
        """Take the line's step, and give its row, which is empty if the line is no step."""
        present, fate = self._output.present, "sent as missing"
        try:
            cells = self._row(line)
        except LeftOut as why:
            cells, fate = (), str(why)
            self.left_out[fate] += 1
        if self._output.present > present:
            self._idle.clear()
        else:
            self._idle[fate] += 1
            if self._idle.total() == _IDLE_LINES:
                self._warn_of_idling()
        if cells and not line.ended and not self._form.is_keyed:
            logger.warning(
                "%s: row %d has no line end, so the input may have cut it short.",
                INPUT,
                line.number,
            )
        return cells

    def finish(self) -> None:
        """Say why, if the input has ended with no reading released."""
        if self._malformed > 1 and not self._any_read:
            raise InputError(
                f"{INPUT}: no row fits the format that the first lines fixed. If those are a boot "
                "message, send a header after it, and give --sensor a name from that."
            )
        if not self._output.present and 0 < self._idle.total() < _IDLE_LINES:
            self._warn_of_idling()

    def _warn_of_idling(self) -> None:
        fates = ", ".join(f"{fate} ({count})" for fate, count in self._idle.items())
        latest = counted(self._idle.total(), "line")
        logger.warning("%s: no reading was released from the last %s: %s.", INPUT, latest, fates)

    def _row(self, line: Line, waited: bool = False) -> Sequence[str]:
        """Raises `LeftOut` if the line is no step."""
        keys, form, output, row = self._keys, self._form, self._output, None
        try:
            if not len(row := selected(form.row(line), keys)):
                raise LeftOut("not kept by where")
            self._turn_to_recording(row)
            if form.is_keyed and not waited:
                self._set_aside_another_kind(line, row)
            if keys.missing or any(keys.missing_in.values()):
                row = without_missing(row, (*keys.sensors, *keys.private), keys)
            readings = form.readings(row, output.sensors, output.guides, output.kept)
            columns = self._kept_cells(row)
        except Malformed as cause:
            self._malformed += 1
            return self._as_missing(line, cause, self._steps_of_broken(line, row))
        self._any_read = True
        self._devices.watch(row)
        values = zip(output.sensors, readings[0].tolist(), strict=True)
        lacking = [position for position, value in values if isnan(value)]
        shifted = any(each not in output.guides for each in lacking) and not form.is_keyed
        try:
            missed = self._pace.place(row, readings, self._live.steps, shifted)
        except Malformed as cause:
            return self._as_missing(line, cause, self._pace.untimed_steps())
        for position in output.kept:
            doubted = form.may_hold_a_reading(row, position, lacking)
            if doubted and position not in self._pace.vouched:
                columns[position] = [""]
        if missed:
            self._skip(missed, line)
            logger.info(
                "%s: skipped %s before row %d.", INPUT, counted(missed, "step"), line.number
            )
        readings = self._rises.of(readings, *self._pace.clock)
        try:  # `located` is too slow for every row.
            cells = self._live.release_cells(readings)
        except InputError as error:
            raise InputError(f"{INPUT}: row {line.number}: {error}") from None
        output.watch_pace(self._pace.timing)
        (sent,) = output.rows(readings, cells, columns)
        if output.present == _JUDGED_AFTER and cells[0] != MISSING:
            output.warn_if_mistaken()
        return sent

    def _set_aside_another_kind(self, line: Line, row: Table) -> None:
        """Raises `LeftOut` for an object with no sensor's key. It waits if its step is new."""
        if self._form.is_another_kind(self._output.sensors) and self._pace.has_time(row):
            with suppress(Malformed):
                if not self._waiting and self._pace.is_ahead(row):
                    self._waiting = line, row
            raise LeftOut(_NO_KEY)
        self._waiting = None

    def _kept_cells(self, row: Table) -> dict[int, list[str]]:
        try:
            return {position: kept_texts(row, position) for position in self._output.kept}
        except InputError:
            raise Malformed("has an ambiguous number in a kept column") from None

    def _steps_of_broken(self, line: Line, row: Table | None) -> int:
        """The steps up to and with a malformed row, by its time if that can still be read."""
        if (group := self._keys.group) is not None and (row is None or not row.text(group)[0]):
            return self._pace.untimed_steps()  # Its time may be another recording's.
        shifted = row is None or not all(row.text(each)[0] for each in self._output.sensors)
        if row is None and not self._keys.where:  # With `where`, it may be another stream's.
            row = self._form.remains(line)
        if row is not None:
            with suppress(Malformed):
                return 1 + self._pace.place(row, None, self._live.steps, shifted)
        return self._pace.untimed_steps()

    def _as_missing(self, line: Line, cause: Malformed, steps: int) -> list[str]:
        logger.warning("%s: row %d %s. It is sent as missing.", INPUT, line.number, cause)
        self._skip(steps, line)
        self._output.missing += 1
        return [""] * len(self._output.order)

    def _skip(self, steps: int, line: Line) -> None:
        self._rises.forget()
        with located(f"{INPUT}: row {line.number}: "):
            self._live.skip(steps)
