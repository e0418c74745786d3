"""A pipe keeps its rows in step with their time, through gaps, garbled times and restarts."""

from itertools import chain
from pipes import counting, piped

import pytest

from testbed import InputError

T = "2024-05-16 14:0"


def timed(name, times, **options):
    """The steps before each row, modulo 7, or None for a row sent as missing."""
    content = "\n".join(chain([f"{name},co2"], (f"{time},1" for time in times)))
    return [
        None if row == '""' else int(float(row))
        for row in piped(counting(), content, **options)[1:]
    ]


@pytest.mark.parametrize(
    ("name", "times", "options"),
    [
        ("when", [f"{T}0:00", f"{T}1:09", f"{T}3:51"], {"interval": "1min"}),
        ("when", [f"{T}0", f"{T}1", f"{T}4"], {"scenario": {"log": {"interval": "1min"}}}),
        ("when", [f"{T}0Z", "2024-05-16 16:01+02:00", f"{T}4Z"], {"interval": 60}),
        ("when", ["23:58", "23:59", "00:02"], {"interval": "1min"}),
        ("ts", [1715868000000, 1715868000500, 1715868002000], {"interval": "500ms"}),
        ("time_ms", [0, 500, 2000], {"interval": "0.5s"}),
        ("time_ms", [0, 500, 2000], {"interval": "500"}),
        ("k", [10, 11, 14], {"interval": 1, "time": "k"}),
    ],
)
def test_missed_steps_are_skipped(name, times, options):
    assert timed(name, times, **options) == [0, 1, 4]


def test_a_date_and_a_time_in_two_columns_are_one_time():
    times = ["2024-05-16,23:59", "2024-05-17,00:02"]
    assert timed("day,clock", times, interval="1min") == [0, 3]


def test_without_an_interval_each_row_is_one_step():
    assert timed("t", [0, 1, 50, "?", 51]) == [0, 1, 2, None, 4]


def test_rounding_does_not_build_up_and_junk_does_not_cost_a_row():
    assert timed("t", [0, 1.4, 2.8, "x,y", "x,y", 4.2], interval=1) == [0, 1, 3, None, None, 4]


def test_time_that_runs_backwards_or_stands_still_is_refused(caplog):
    assert timed("t", [5, 6, 6, 2, 7]) == [0, 1, 2]
    assert "row 4, column 't': refused, as the time runs backwards" in caplog.text
    assert "after 2 rows refused" in caplog.text
    assert timed("t", [5, 6, 6, 2, 7], time="") == [0, 1, 2, 3, 4]
    assert timed("t", [0, 10, 12, 20], interval=10) == [0, 1, 2]
    assert "cannot average" in caplog.text


def test_one_wild_time_does_not_put_the_later_rows_in_the_past():
    wild = ["2024-05-16 14:00", "2924-05-16 14:01", "2024-05-16 14:02"]
    assert timed("when", wild, interval="1min") == [0, None, 2]
    later = ["2024-05-16 14:00", "2025-05-16 14:00", "2025-05-16 14:01"]
    assert timed("when", later, interval="1min") == [0, None, (365 * 1440 + 1) % 7]


def test_a_time_that_cannot_carry_what_is_asked_of_it_is_refused(tmp_path):
    for name, time, options, message in [
        ("when", "01/02/2024 10:00", {"interval": "1min"}, "day or the month first"),
        ("when", "10:00", {"state": tmp_path / "state"}, "time of day alone"),
        ("t", 1, {"interval": "1min"}, "has no unit"),
        ("a", 1, {"interval": 1}, "needs a time column"),
    ]:
        with pytest.raises(InputError, match=message):
            timed(name, [time], **options)
    assert timed("when", ["12/01/2024 10:00", "01/01/2024 10:00"]) == [0, 1]


def test_a_restart_keeps_the_phase_and_never_releases_a_time_again(tmp_path):
    state = tmp_path / "state"
    assert timed("t", [0, 1, 2], state=state, interval=1) == [0, 1, 2]
    assert timed("t", [0, 1, 2, 5], state=state) == [5]
    assert timed("a", [6], state=state) == [None]
    with pytest.raises(InputError, match="interval of 1"):
        timed("t", [6], state=state, interval=2)
    with pytest.raises(InputError, match="only one of them is a date"):
        timed("t", [f"{T}0", f"{T}1"], state=state)
    assert timed("t", [6], state=state) == [6]


def test_a_counter_that_grows_to_look_like_a_date_stays_a_counter(tmp_path):
    options = {"state": tmp_path / "state", "interval": "1s"}
    assert timed("time_ms", [599_999_000], **options) == [0]
    assert timed("time_ms", [600_002_000], **options) == [3]


@pytest.mark.parametrize("options", [{}, {"interval": 1}, {"time": ""}])
@pytest.mark.parametrize("row", ["613.7,,0", "613,NA,0", "3,,613.7", "3,,613 ppm"])
def test_a_reading_that_shifts_into_a_kept_column_is_not_sent(row, options):
    sent = piped(counting(), f"t,co2,n\n1,1,0\n2,1,0\n{row}\n4,1,0\n", keep=["t", "n"], **options)
    assert "613" not in "".join(sent)
    assert sent[-1] == "4,3.0,0"


def test_a_missing_reading_keeps_only_a_time_that_was_due():
    sent = piped(counting(), "t,co2\n613.7,\n2,1\n3,1\n4,\n613,5\n6,1\n", keep="t")
    assert sent[1:] == [",", "2,1.0", "3,2.0", "4,", ",", "6,5.0"]


@pytest.mark.parametrize("name", ["when", "time"])
@pytest.mark.parametrize("first", ["", ":00Z", "0", "14:00:00", "5-05-16 14:00"])
def test_a_bad_first_time_does_not_switch_the_time_off(tmp_path, name, first):
    times = [first, f"{T}1", f"{T}1", f"{T}2"]
    assert timed(name, times)[1:] == [1, 2]
    assert timed(name, times, interval="1min")[1:] == [1, 2]
    assert timed(name, times, state=tmp_path / "state")[1:] == [1, 2]
    assert timed(name, [*times, f"{T}3"], state=tmp_path / "state") == [None, 3]


@pytest.mark.parametrize("first", [f"{T}0,4#7", f"{T}0,4,7", f'{T}0,"4', f"{T}0,"])
def test_a_malformed_row_takes_the_step_of_its_time_once(tmp_path, first):
    state, start = tmp_path / "state", f"time,co2\n{first}\n"
    assert piped(counting(), f"{start}{T}3,1\n", interval="1min") == ["co2", '""', "3.0"]
    piped(counting(), start, state=state)
    assert piped(counting(), f"{start}{T}1,1\n", state=state) == ["co2", "1.0"]


def test_a_row_with_no_time_takes_one_step_whether_or_not_it_is_repeated(tmp_path):
    runs = [["?", 1], ["?", 1, "?", 3], ["?"], [5]]
    last = [timed("t", times, state=tmp_path / "state")[-1] for times in runs]
    assert last == [1, 3, None, 5]


@pytest.mark.parametrize("first", ["", "0", "14:01:00", "5-05-16 14:01", "00Z"])
def test_a_bad_first_time_after_a_restart_is_a_missing_row(tmp_path, first):
    options = {"state": tmp_path / "state", "interval": "1min"}
    timed("time", [f"{T}0"], **options)
    assert timed("time", [first, f"{T}2"], **options) == [None, 2]


@pytest.mark.parametrize("options", [{}, {"interval": 1}])
@pytest.mark.parametrize("wild", [2e15, 613])
@pytest.mark.parametrize("place", range(3))
def test_rows_go_on_after_a_garbled_time_and_none_goes_twice(tmp_path, options, wild, place):
    times = [wild if step == place else step for step in range(6)]
    options = options | {"state": tmp_path / "state"}
    assert [timed("t", [time], **options) for time in times][-2:] == [[4], [5]]
    assert [each for each in timed("t", [*times, 6], **options) if each is not None] == [6]


def test_a_garbled_first_year_costs_one_more_row():
    assert timed("time", ["2924-05-16 14:00", f"{T}1", f"{T}2"], interval="1min") == [0, 2]


@pytest.mark.parametrize(
    ("times", "interval"),
    [
        ([f"2024-03-31 {each} Europe/Berlin" for each in ("01:00", "01:30", "03:00")], "30min"),
        (["250301095800", "250301095900", "250301100000"], "1min"),
        (["2503010958", "2503010959", "2503011000"], "1min"),
    ],
)
def test_times_that_a_file_understands_keep_a_pipe_in_step(times, interval):
    content = "time,co2\n" + "".join(f"{each},1\n" for each in times)
    assert piped(counting(), content, interval=interval) == ["co2", "0.0", "1.0", "2.0"]
