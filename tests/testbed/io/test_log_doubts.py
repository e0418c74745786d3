"""Where a log can be read in two ways, it is read rightly, or with a warning, or not at all."""

import numpy as np
import pandas as pd
import pytest

from testbed import InputError
from testbed.io.log_keys import LogKeys
from testbed.io.logs.log import understand
from testbed.io.reading import read_table

START = pd.Timestamp("2024-05-14")
EVEN = 300 * np.arange(600)


def logged(seconds, seed=0):
    random = np.random.default_rng(seed)
    busy = np.cumsum(random.random(len(seconds)) < 0.08) % 2
    co2 = np.round(450 + 300 * busy + random.normal(0, 20, len(seconds)))
    times = START + pd.to_timedelta(np.round(seconds), "s")
    return pd.DataFrame({"time": times, "co2": co2, "busy": busy})


def understood(frame, **keys):
    return understand(read_table(frame), LogKeys.of({"sensors": "co2", "private": "busy"} | keys))


def said(log):
    return " ".join(log.warnings)


PAUSES = {
    "lost packets": 60.0 * np.random.default_rng(1).geometric(0.85, 600),
    "jitter": np.random.default_rng(1).uniform(42, 78, 600),
    "random times": np.random.default_rng(1).exponential(20, 600) + 1,
}


@pytest.mark.parametrize("outages", [[300], [100, 250, 400]])
@pytest.mark.parametrize("kind", PAUSES)
def test_outages_of_an_uneven_logger_are_not_filled(kind, outages):
    frame = logged(np.cumsum(PAUSES[kind] + 172_800 * np.isin(np.arange(600), outages)))
    log = understood(frame, interval="10min")
    expected = frame.resample("10min", on="time")["co2"].mean().dropna()
    assert log.table.numbers("co2") == pytest.approx(expected.to_numpy())
    assert f"'co2' has {len(outages)} pause" in said(log)


def test_held_steps_are_counted_with_the_longest_hold():
    minutes = np.cumsum(np.tile([1, 2, 1, 4], 50))
    log = understood(logged(60 * minutes), interval="1min")
    assert f"'co2' has no entry in {np.ptp(minutes) + 1 - len(minutes)} steps" in said(log)
    assert "The longest hold is 3min" in said(log)


def test_a_secret_on_a_timetable_holds_through_the_weekend():
    frame = logged(1800 * np.arange(48 * 14))
    frame["busy"] = frame.index // 2 % 2 * (frame["time"].dt.day_of_week < 5)
    entries = frame.melt("time")
    entries = entries[(entries["variable"] == "co2") | (entries["value"].diff() != 0)]
    log = understood(entries, names="variable", values="value", interval="30min")
    assert log.table.numbers("busy").tolist() == frame["busy"].tolist()
    assert "far longer than its other pauses" in said(log)


SESSIONS = {
    "restarts": logged(EVEN).drop(columns="time").assign(millis=np.arange(600) % 200 * 300_000),
    "set back": logged(EVEN - 36_000 * (EVEN > 90_000)),
    "newest first": logged(EVEN - 36_000 * (EVEN > 90_000))[::-1],
}


@pytest.mark.parametrize("kind", SESSIONS)
def test_sessions_are_never_averaged_and_interval_is_not_advised(kind):
    log = understood(SESSIONS[kind])
    assert log.table.numbers("co2").tolist() == logged(EVEN)["co2"].tolist()
    assert "after a restart" in said(log)
    assert "interval" not in said(log)
    with pytest.raises(InputError, match=r"different sessions\. Leave interval out"):
        understood(SESSIONS[kind], interval="10min")


def test_a_long_table_with_sessions_is_refused():
    with pytest.raises(InputError, match="cannot be matched by their times"):
        understood(SESSIONS["set back"].melt("time"), names="variable", values="value")


def test_rows_that_came_late_are_resampled_with_a_warning():
    frame = logged(EVEN)
    log = understood(frame.iloc[np.r_[:100, 120:200, 100:120, 200:600]], interval="5min")
    assert log.table.numbers("co2").tolist() == frame["co2"].tolist()
    assert "steps back" in said(log)


DEVICES = {
    "jitter": lambda random, _: EVEN + random.uniform(0, 290, 600),
    "own rates": lambda random, n: np.arange(7 * n, 60_000, (61, 610, 977)[n]),
    "random times": lambda random, _: np.cumsum(random.exponential(300, 600)),
    "one clock": lambda random, n: EVEN + 100 * n,
}


@pytest.mark.parametrize("labels", [("a", "b", "c"), (17, 4, 230)])
@pytest.mark.parametrize("kind", DEVICES)
def test_interleaved_devices_are_found_under_any_name(kind, labels):
    random = np.random.default_rng(2)
    parts = [logged(DEVICES[kind](random, n), n).assign(x=each) for n, each in enumerate(labels)]
    frame = pd.concat(parts).sort_values("time", ignore_index=True)
    assert "where = { x = " in said(understood(frame, interval="10min"))


@pytest.mark.parametrize("labels", [("hall", "lab", "attic"), (17, 4, 230)])
def test_devices_that_follow_one_another_are_found_by_their_columns_name(labels):
    frame, turns = logged(EVEN), np.repeat(labels, 200)
    assert "where = { device_id = " in said(understood(frame.assign(device_id=turns)))
    assert "several series" not in said(understood(frame.assign(firmware=turns)))
    moving = np.resize(np.repeat(labels, 50), 600)
    assert "several series" not in said(understood(frame.assign(room=moving)))


@pytest.mark.parametrize("seconds", [EVEN, np.cumsum(PAUSES["jitter"])])
def test_states_and_noise_are_no_devices(seconds):
    frame, random = logged(seconds), np.random.default_rng(3)
    others = {
        "door": np.where(frame["busy"], "open", "shut"),
        "quality": random.choice(["good", "fair", "poor"], 600),
        "rssi": random.integers(-75, -70, 600),
        "hour": frame["time"].dt.hour,
    }
    assert "several series" not in said(understood(frame.assign(**others)))


@pytest.mark.parametrize("form", ["%y/%m/%d", "%y-%m-%d", "%y.%m.%d", "%d/%m/%y", "%m/%d/%y"])
def test_a_year_of_two_digits_is_found_at_either_end(form):
    frame = logged(12 * EVEN)
    log = understood(frame.assign(time=frame["time"].dt.strftime(f"{form} %H:%M")))
    assert np.array_equal(log.times, START.timestamp() + 12 * EVEN)
    assert ("with the year first" in said(log)) == form.startswith("%y")


TOTALS = {"meter_kwh": 45_000 + EVEN / 15_000, "RecID": 1000 + EVEN // 150}
TOTALS["energy_wh"] = 1_700_000_000 + EVEN // 6


@pytest.mark.parametrize("name", TOTALS)
def test_a_rising_total_is_never_the_time_in_silence(name):
    frame = logged(EVEN).drop(columns="time")
    assert understood(frame.assign(**{name: TOTALS[name]})).times is None
    assert "only because" in said(understood(frame.assign(a=TOTALS[name])))
    assert understood(frame.assign(a=TOTALS[name], b=1_715_644_800 + EVEN)).time == ["b"]


@pytest.mark.parametrize(
    ("column", "states", "mark"),
    [
        *(("busy", ["off", "on"], each) for each in ("None", "offline", "-", "kaputt")),
        ("busy", ["away", "asleep"], "error"),
        *(("busy", [0, 1], each) for each in (-1, 32766)),
        *(("co2", [0, 1], each) for each in (1e20, 32766, -9998)),
    ],
)
def test_a_mark_for_no_value_is_a_warning_that_missing_settles(column, states, mark):
    frame = logged(EVEN)
    frame["busy"] = np.array(states)[frame["busy"]]
    assert understood(frame).warnings == []
    frame[column] = frame[column].astype(object).mask(frame.index % 100 == 50, mark)
    (warning,) = understood(frame).warnings
    assert f"column {column!r}" in warning
    assert "in 6 rows" in warning
    assert understood(frame, missing=[mark]).warnings == []


def test_a_long_tail_is_no_sentinel():
    frame = logged(EVEN).assign(co2=np.random.default_rng(4).lognormal(3, 1.5, 600).round())
    assert understood(frame).warnings == []


@pytest.mark.parametrize(
    "form", ["%d%m%Y%H%M", "%m%d%Y%H%M", "%d%m%Y%H%M%S", "%y%m%d%H%M%S", "%d%m%y%H%M"]
)
@pytest.mark.parametrize("first", ["2024-05-08", "2024-05-20", "2024-05-30"])
def test_run_on_digits_are_read_in_the_order_in_which_they_run_evenly(form, first):
    times = pd.date_range(first, periods=600, freq="10min")
    log = understood(logged(EVEN).assign(time=times.strftime(form)))
    assert log.times.tolist() == [each.timestamp() for each in times]


@pytest.mark.parametrize("dummy", ["1899-12-30", "1970-01-01", "2000-01-01"])
def test_a_time_of_day_under_a_dummy_date_is_read_with_its_real_date(dummy):
    frame = logged(EVEN)
    times = frame["time"].dt
    log = understood(frame.assign(date=times.date, time=times.strftime(f"{dummy} %H:%M:%S")))
    assert log.times.tolist() == [each.timestamp() for each in frame["time"]]


def test_a_clock_that_is_reset_twice_keeps_its_rows_in_order():
    seconds = EVEN - np.repeat([0, 4 * 365, 24 * 365], 200) * 86_400
    log = understood(logged(seconds))
    assert (log.file_order.tolist(), "steps back" in said(log)) == (list(range(600)), True)


def test_a_total_that_looks_like_run_on_digits_is_no_time():
    frame = logged(EVEN)[:50].drop(columns="time")
    assert understood(frame.assign(total_wh=2405161400 + np.arange(50))).time == []


def test_a_date_is_read_with_the_time_of_day_and_not_with_a_nearer_duration():
    times = logged(EVEN).pop("time").dt
    spells = pd.to_datetime(np.random.default_rng(0).integers(0, 900, 600), unit="s")
    parts = {"date": times.date, "spell": spells.time, "clock": times.time}
    assert understood(logged(EVEN).drop(columns="time").assign(**parts)).time == ["date", "clock"]
