"""The step to which each row of a recorded log belongs, by its time."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from testbed.arrays import Floats, Indices
from testbed.errors import counted
from testbed.io.logs.advice import interval_text
from testbed.io.logs.parts import Part
from testbed.io.logs.step_length import Step
from testbed.io.logs.timeline import usual_interval
from testbed.io.tables.dates import DAY
from testbed.io.tables.times import GAP
from testbed.mappings.live import MISSING, LiveMapping, afresh
from testbed.release.step_count import Flags, StepCount, missed_steps, without_strays

_FEWEST_SHARED = 3
"""A time is coarse if the readings change within one stamp so often, and in one stamp of ten."""
_FEWEST_REPEATS, _RESTART_SHARE = 3, 0.25
"""A count has started again if so many repeated times, and this share, have other readings."""
_LONGEST_LEAD = 31 * DAY
_NOTES = {
    "copy": "repeat an earlier row's time and readings, and get its release again",
    "clash": "repeat an earlier row's time with other readings, and are sent as missing, since a "
    'step is released only once. If they are new, as after a reset of the clock, pass --time ""',
    "again": "repeat an earlier row's time with other readings, as after a restart, and get fresh "
    "noise. If they are the same readings, rounded or revised, remove them: they can be averaged",
    "alike": "repeat the time and readings of the row before. The time is coarser than the rows, "
    "so each gets fresh noise. If they are doubled lines, remove them: they can be averaged",
    "taken": "fall on a step that was already released, and are sent as missing. To average the "
    "rows of a step, set interval in a scenario's [log]",
}
_PHASE_NOTES = {
    "gap": "follow a gap in time, or delays that add up to one. The missed steps are skipped, "
    "counting {step} for each. If that is not the logger's interval, give it with --interval",
    "unsure": "follow a gap too long to count for sure, so the mapping may be out of phase. Give "
    "the logger's exact interval with --interval",
    "early": "fall on a step that an earlier row took. Each takes a later step, with the same "
    "place in the mapping's period if it has one",
    "astray": "keep no pace, or have a time that falls back. Each takes the next step, so the "
    "mapping may be out of phase. Rows that keep no pace can be placed with --interval",
}


class _Sent(NamedTuple):
    """Rows that were released, and that a later row may repeat."""

    times: Floats  # [row]
    follows: Flags  # [row]: whether the file has it next to the row before
    written: Floats  # [row, sensor]
    cells: Indices  # [row]


class LogSteps:
    """Takes a log's rows through a mapping. It skips missed steps, and releases no step twice."""

    def __init__(self, live: LiveMapping, interval: float | None = None) -> None:
        """An `interval` is the length of a step, in place of the log's own estimate."""
        self._interval, self._step_text = interval, ""
        start = live.mapping.repeat_from
        self._period = len(live.mapping.channels) - start + 1 if start else 1
        self._counts = Counter[str]()
        self._first_rows: dict[str, str] = {}
        self._begin(live)

    def _begin(self, live: LiveMapping) -> None:
        self._live, self._count = live, StepCount(bool(self._interval))
        self._sent: list[_Sent] = []
        self._reached = -1.0  # the latest step that was due
        self._stamps = self._shared = 0  # the times so far, and the changes of reading within one
        self._restarted = False  # whether the latest rows are of a clock that started again

    def release(self, part: Part, readings: Floats, written: Floats) -> Indices:
        """[row]: the cells released for `readings`. In `written`, a counter is still its total."""
        if (log := part.log).groups is None:
            return self._in_recording(part, readings, written)
        cells, places = [], np.argsort(log.file_order)
        for rows in np.split(np.arange(len(readings)), np.flatnonzero(np.diff(log.groups)) + 1):
            times = None if log.times is None else log.times[rows]
            order = np.argsort(places[rows])
            own = replace(log, table=log.table.take(rows), times=times, file_order=order)
            self._begin(afresh(self._live))
            cells.append(self._in_recording(part._replace(log=own), readings[rows], written[rows]))
        return np.concatenate(cells)

    def _in_recording(self, part: Part, readings: Floats, written: Floats) -> Indices:
        if (times := part.log.times) is None or part.time is None or np.isnan(times).all():
            self._count.place(np.full(len(readings), np.nan), Step(1), False)
            return self._live.release_cells(readings)
        step, dated = Step(self._interval) if self._interval else part.step, part.time.dated
        written = np.nan_to_num(written, nan=np.inf)  # Two missing readings are then equal.
        if part.time.form.kind == "clock":
            times = _without_false_midnights(times, written)
        low, high = np.nanmin(times), np.nanmax(times)
        if part.in_order:
            self._sent = [each for each in self._sent if np.nanmax(each.times) >= low]
        near = [s for s in self._sent if np.nanmax(s.times) >= low and np.nanmin(s.times) <= high]
        own = _Sent(times, _follows(part, times), written, np.full(len(times), MISSING))
        rows = _Sent(*map(np.concatenate, zip(*near, own, strict=True)))
        start, turns = len(rows.times) - len(times), np.zeros(len(rows.times), dtype=int)
        if self._is_coarse(own) and not self._interval:
            turns, step = _turns(rows), None
            alike = (turns[start + 1 :] > 0) & (written[1:] == written[:-1]).all(axis=1)
            self._note("alike", part, np.flatnonzero(alike) + 1)
        elif step and dated:
            rows = rows._replace(times=_as_first_stamped(rows.times, step.length))
        originals, copies, clashes = self._repeats(part, rows, turns, start, dated)
        fresh: Indices = np.flatnonzero(~copies & ~clashes)
        if step:
            self._step_text = interval_text(step.length, part.time)
            # A stray line, with neither a time nor a reading, is left to the next time to count.
            stray = np.isnan(times) & np.isnan(readings).any(axis=1)
            stray &= np.logical_or.accumulate(~np.isnan(times)) | bool(self._sent)
            if dated:  # A garbled date must not be sorted to the end.
                times = without_strays(times, max(_LONGEST_LEAD, step.length))
            fresh = _in_step_order(times, fresh[~stray[fresh]], step.length, dated)
            fresh, missed = self._placed(part, fresh, times[fresh], step, dated)
        else:
            self._note("astray", part, fresh[1:])
            missed = np.zeros(len(fresh), dtype=int)
        cuts = np.union1d([0, len(fresh)], np.flatnonzero(missed)).tolist()
        for first, end in pairwise(cuts):
            self._live.skip(int(missed[first]))
            taken = fresh[first:end]
            rows.cells[start + taken] = self._live.release_cells(readings[taken])
        own.cells[:] = rows.cells[start:]
        own.cells[copies] = rows.cells[originals[copies]]
        self._sent.append(own)
        self._note("copy", part, np.flatnonzero(copies))
        self._note("clash", part, np.flatnonzero(clashes))
        return own.cells

    def warnings(self) -> Iterator[str]:
        """About the rows so far that were not simply the next step."""
        notes = _NOTES | _PHASE_NOTES if len(self._live.mapping.channels) > 1 else _NOTES
        for kind, row in self._first_rows.items():
            if kind in notes:
                note, count = notes[kind].format(step=self._step_text), self._counts[kind]
                yield f"some rows {note} ({counted(count, 'row')}, from {row})."

    def _is_coarse(self, rows: _Sent) -> bool:
        """Whether one time stands for several steps, as a date does for hourly readings."""
        same = np.diff(rows.times) == 0
        self._stamps += len(rows.times) - int(same.sum())
        self._shared += int((same & (rows.written[1:] != rows.written[:-1]).any(axis=1)).sum())
        return self._shared >= max(_FEWEST_SHARED, self._stamps / 10)

    def _repeats(
        self, part: Part, rows: _Sent, turns: Indices, start: int, dated: bool
    ) -> tuple[Indices, Flags, Flags]:
        """[row from `start`]: the first row like it, and whether it is a copy, or else a clash.

        A clash repeats a time with other readings. Unless the time is `dated`, many after a step
        back show a count that started again, whose rows are new steps.
        """
        places = np.arange(start, len(rows.times))
        again = _firsts(rows.times, turns)[start:] < places
        if not again.any():
            return places, again, again
        originals = _firsts(rows.times, turns, *rows.written.T)[start:]
        copies = originals < places
        clashes = again & ~copies
        if dated:
            return originals, copies, clashes
        before = self._sent[-1].times[-1] if self._sent else np.nan
        pauses = np.diff(rows.times[start:], prepend=before)
        runs = np.cumsum(pauses < 0)
        many = np.maximum(_FEWEST_REPEATS, _RESTART_SHARE * np.bincount(runs, again))
        restarted = np.bincount(runs, clashes & (pauses != 0)) >= many
        restarted[0] |= self._restarted
        self._restarted, anew = bool(restarted[-1]), restarted[runs]
        self._note("again", part, np.flatnonzero(clashes & anew))
        return originals, copies, clashes & ~anew

    def _placed(
        self, part: Part, fresh: Indices, times: Floats, step: Step, dated: bool
    ) -> tuple[Indices, Indices]:
        """The `fresh` rows that take a step, and the steps to skip just before each."""
        due, fallen, unsure = self._count.place(times, step, dated)
        reached = np.fmax.accumulate(np.r_[self._reached, due])
        early, self._reached = due <= reached[:-1], reached[-1]
        taken = early & bool(self._interval)
        missed = missed_steps(due[~taken], self._live.steps, self._period)
        self._note("gap", part, fresh[~taken][(missed > 0) & ~early[~taken]])
        self._note("unsure", part, fresh[unsure])
        self._note("astray", part, fresh[fallen])
        self._note("taken" if self._interval else "early", part, fresh[early])
        return fresh[~taken], missed

    def _note(self, kind: str, part: Part, rows: Indices) -> None:
        if rows.size:
            table = part.log.table
            self._counts[kind] += len(rows)
            self._first_rows.setdefault(kind, table.row_name(table.rows[rows[0]]))


def _firsts(*columns: Floats | Indices) -> Indices:
    """[row]: the first row that equals it in every column. NaN equals nothing."""
    order = np.lexsort(columns)
    differs = np.any([each[order[1:]] != each[order[:-1]] for each in columns], axis=0)
    firsts = np.empty(len(order), dtype=int)
    firsts[order] = order[np.r_[True, differs]][np.r_[0, np.cumsum(differs)]]
    return firsts


def _follows(part: Part, times: Floats) -> Flags:
    """[row]: whether the file has it next to the row before. All count, if it is shuffled."""
    follows = np.abs(np.diff(np.argsort(part.log.file_order))) == 1
    same = np.diff(times) == 0
    found: Flags = np.r_[True, follows | (np.sum(follows & same) < 0.8 * same.sum())]
    return found


def _turns(rows: _Sent) -> Indices:
    """[row]: how many rows just before it have its time."""
    places, first = np.arange(len(rows.times)), np.diff(rows.times, prepend=np.nan) != 0
    turns: Indices = places - np.maximum.accumulate(places * (first | ~rows.follows))
    return turns


def _as_first_stamped(times: Floats, step: float) -> Floats:
    """A row that goes back to a step takes that step's time, as its own may have been rounded."""
    behind = times <= np.fmax.accumulate(np.r_[-np.inf, times])[:-1]
    if not behind.any():
        return times
    front = times[~behind & ~np.isnan(times)]
    nearest = front[np.searchsorted(front, times + step / 2, side="right") - 1]
    before = np.r_[np.nan, np.fmax.accumulate(times)[:-1]]
    nearest = np.where(behind, nearest, np.where(np.r_[False, behind[:-1]], before, np.nan))
    return np.where(np.abs(times - nearest) <= step / 2, nearest, times)


def _without_false_midnights(times: Floats, written: Floats) -> Floats:
    """Times of day that step far back seem to begin a new day, unless the readings repeat too."""
    times, places = times.copy(), np.arange(len(times))
    firsts, usual = np.flatnonzero(np.diff(times // DAY) > 0) + 1, usual_interval(times) or DAY
    for first, end in pairwise([*firsts.tolist(), len(times)]):
        if times[first] - times[first - 1] <= GAP * usual:
            continue
        earlier = places[:first][times[:first] >= times[first] - DAY - 1]
        ours, theirs = np.round(times[earlier] + DAY, 3), np.round(times[first:end], 3)
        _, old, new = np.intersect1d(ours, theirs, return_indices=True)
        above, own = written[earlier[old]], written[first + new]
        changes = np.sum((own[1:] != own[:-1]).any(axis=1))
        if changes >= _FEWEST_REPEATS and np.array_equal(above, own):
            times[first:] -= DAY
            times[first + new] = times[earlier[old]]
    return times


def _in_step_order(times: Floats, rows: Indices, step: float, dated: bool) -> Indices:
    """The `rows` by time, if those that came late each fill a gap. Otherwise as they are.

    Only dates may come before the first row's time, and not from as far back as a reset clock's.
    """
    timed = rows[~np.isnan(times[rows])]
    if not timed.size:
        return rows
    order = timed[np.argsort(times[timed], kind="stable")]
    pauses = np.diff(times[order])
    is_reset = (pauses[: np.argmin(order)] > _LONGEST_LEAD * dated).any()
    if is_reset or (GAP * pauses < step).any():
        return rows
    placed = rows.copy()
    placed[~np.isnan(times[rows])] = order
    return placed
