"""A log's time is found however it is written, and its rows are taken in that order."""

import numpy as np
import pandas as pd
import pytest

from testbed import InputError
from testbed.io.log_keys import LogKeys
from testbed.io.logs.log import understand
from testbed.io.reading import read_table

STEPS = np.delete(np.arange(200), [40, 41, 120])
TIMES = pd.Timestamp("2024-05-16") + pd.to_timedelta(10 * STEPS, "min")
SECONDS = 1_715_817_600 + 600 * STEPS
READINGS = pd.DataFrame({"co2": 400 + STEPS * 37 % 211, "busy": STEPS // 9 % 2})
LOG = READINGS.assign(time=TIMES)


@pytest.fixture
def understood(tmp_path):
    def read(frame, **keys):
        frame.to_csv(tmp_path / "log.csv", index=False)
        keys = LogKeys.of({"sensors": ["co2"], "private": ["busy"]} | keys)
        return understand(read_table(tmp_path / "log.csv"), keys)

    return read


SPELLINGS = [
    "%Y-%m-%d %H:%M:%S CEST",
    "%Y-%m-%d %H:%M Europe/Berlin",
    "%Y-%m-%dT%H:%M:%S+02:00[Europe/Paris]",
    "%Y-%m-%d %H:%M:%S (UTC+02:00)",
    "%Y-%m-%d %H:%M:%S +0000 UTC",
    "%a %b %d %H:%M:%S PDT %Y",
    "%a %b %d %Y %H:%M:%S GMT+0200 (Central European Summer Time)",
    "%m/%d/%y %I:%M:%S %p EST",
    "%B %d, %Y at %I:%M%p",
    "%d/%b/%Y:%H:%M:%S +0200",
    "%d%b%Y:%H:%M:%S",
    "%d.%m.%Y %H:%M Uhr",
    "%d.%m.%Y %H.%M",
    "%Y.%m.%d %H.%M.%S",
    "%Y/%m/%d %H:%M:%S:000",
    "%Y年%m月%d日 %H:%M",
    "%Y%m%dT%H%M%SZ",
    "%Y%m%d_%H%M",
    "%Y%m%d%H%M",
    "%Y%m%d%H%M%S",
    "%y%m%d%H%M",
    "%y%m%d%H%M%S",
    "%H:%M:%S",
]
STAMPS = {form: [each.strftime(form) for each in TIMES] for form in SPELLINGS} | {
    "seconds": SECONDS,
    "milliseconds": SECONDS * 10**3,
    "nanoseconds": SECONDS * 10**9,
    "ticks of .NET": (SECONDS + 62_135_596_800) * 10**7,
    "ticks of Windows": (SECONDS + 11_644_473_600) * 10**7,
    "a spreadsheet's days": SECONDS / 86_400 + 25_569,
    "durations": [str(each) for each in TIMES - TIMES[0]],
}


@pytest.mark.parametrize("form", STAMPS)
def test_a_time_is_recognised_under_any_name(understood, form):
    log = understood(READINGS.assign(x=STAMPS[form]))
    assert log.times - log.times[0] == pytest.approx(600 * STEPS, abs=1e-3)
    assert log.account == {"time": ["x"], "interval": "10min", "gaps": 2}
    # A count from a fixed day could be a meter's total, until the key says that it is not.
    counts = not isinstance(STAMPS[form], list)
    assert ['Set time = "x"' in each for each in log.warnings] == [True] * counts
    assert understood(READINGS.assign(x=STAMPS[form]), time="x").warnings == []


def test_seconds_since_1970_that_could_be_read_as_digits_of_a_date_are_not(understood):
    log = understood(READINGS[:50].assign(x=1_701_011_200 + STEPS[:50]))
    assert np.array_equal(log.times, 1_701_011_200 + STEPS[:50])


@pytest.mark.parametrize("time", [None, ["day", "clock"]])
def test_a_date_and_a_time_of_day_need_not_be_neighbours(understood, time):
    frame = READINGS.assign(day=TIMES.date, clock=TIMES.time)[["clock", "co2", "busy", "day"]]
    log = understood(frame, time=time)
    assert log.time == ["day", "clock"]
    assert np.array_equal(log.times, SECONDS)


def test_a_time_may_have_a_column_for_each_part(understood):
    parts = {part: getattr(TIMES, part) for part in ("year", "month", "day", "hour", "minute")}
    assert np.array_equal(understood(READINGS.assign(**parts)).times, SECONDS)


NO_TIMES = {
    "a meter's total": READINGS.assign(x=np.cumsum(np.random.default_rng(0).random(len(STEPS)))),
    "a row number": READINGS.assign(x=range(len(STEPS))),
    "a sensor that rises evenly": READINGS.assign(co2=SECONDS),
}


@pytest.mark.parametrize("kind", NO_TIMES)
def test_other_numbers_are_no_time_and_the_lack_of_one_is_a_warning(understood, kind):
    log = understood(NO_TIMES[kind])
    assert log.times is None
    assert "no column was recognised as the time" in log.warnings[0]
    others = ["'co2' counts up" in text for text in understood(NO_TIMES[kind], time="").warnings]
    assert others == [True] * (kind == "a sensor that rises evenly")


def test_one_stray_cell_among_numeric_times_is_named(understood):
    stamps = [*SECONDS[:7], "reset", *SECONDS[8:]]
    with pytest.raises(InputError, match="row 9, column 'x': 'reset'"):
        understood(READINGS.assign(x=stamps))


@pytest.mark.parametrize(
    ("order", "frame"),
    [("newest first", LOG[::-1]), ("out of order", LOG.sample(frac=1, random_state=0))],
)
def test_rows_are_taken_in_time_order(understood, order, frame):
    log = understood(frame)
    assert log.account["order"] == order
    assert log.table.numbers("co2").tolist() == LOG["co2"].tolist()
    assert log.table.numbers("co2")[log.file_order].tolist() == frame["co2"].tolist()


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M", "%Y-%m-%d %H:%M %Z"])
@pytest.mark.parametrize(
    ("zone", "day"),
    [
        ("Europe/Berlin", "2024-03-30"),
        ("Europe/Berlin", "2024-10-26"),
        ("America/Denver", "2023-11-04"),
    ],
)
def test_a_clock_change_is_no_gap(understood, zone, day, form, direction):
    times = pd.date_range(f"{day} 12:00", periods=len(STEPS), freq="10min", tz=zone)
    log = understood(READINGS.assign(time=times.strftime(form))[::direction])
    assert set(np.diff(log.times)) == {600}
    assert log.table.numbers("co2").tolist() == READINGS["co2"].tolist()


def test_an_hour_lost_on_another_night_is_a_gap(understood):
    times = TIMES + pd.to_timedelta(60 * (TIMES >= "2024-05-17 02:00"), "min")
    assert understood(READINGS.assign(time=times)).account["gaps"] == 3


def test_coarse_stamps_keep_the_files_order_with_a_warning(understood):
    log = understood(READINGS.assign(time=TIMES.floor("h")))
    assert log.table.numbers("co2").tolist() == READINGS["co2"].tolist()
    assert "no column tells series apart" in log.warnings[0]


def test_a_change_of_rate_is_named_with_its_row_and_remedy(understood):
    minutes = np.cumsum(np.where(np.arange(len(STEPS)) < 100, 10, 30))
    log = understood(READINGS.assign(time=TIMES[0] + pd.to_timedelta(minutes, "min")))
    assert "at row 102 the interval goes from 10min to 30min" in log.uneven
    assert 'interval = "30min"' in log.uneven


def test_an_interval_takes_the_mean_of_a_sensor_and_the_latest_secret(understood):
    log = understood(LOG, interval="30min")
    expected = LOG.resample("30min", on="time").agg({"co2": "mean", "busy": "last"})
    assert log.table.numbers("co2") == pytest.approx(expected["co2"].to_numpy())
    assert log.table.numbers("busy").tolist() == expected["busy"].tolist()


def test_an_interval_does_not_fill_an_outage_of_a_polled_sensor(understood):
    log = understood(LOG, interval="10min")
    assert np.array_equal(log.times[~np.isnan(log.table.numbers("co2"))], SECONDS)


def test_an_interval_restores_the_repeats_that_a_log_of_changes_left_out(understood):
    steps = np.arange(300)
    whole = pd.DataFrame({"co2": 400 + steps - steps // 30, "busy": steps // 50 % 2})
    whole["time"] = TIMES[0] + pd.to_timedelta(steps, "min")
    changes = whole[(whole[["co2", "busy"]].diff() != 0).any(axis=1)]
    assert len(changes) < len(whole)
    log = understood(changes, interval="1min")
    assert log.table.numbers("co2").tolist() == whole["co2"].tolist()
    assert log.table.numbers("busy").tolist() == whole["busy"].tolist()
