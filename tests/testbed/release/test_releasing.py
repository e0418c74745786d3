import csv
import os
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.stats import chisquare

from testbed.errors import InputError
from testbed.io import reading
from testbed.mappings.live import LiveMapping
from testbed.mappings.mapping import Channel, Mapping
from testbed.mappings.mapping_file import save_mapping
from testbed.model.quantizer import Quantizer, make_axis
from testbed.release.releasing import release_log

CO2 = make_axis([500, 900], [400, 700, 1100], "CO2")
HEAT = make_axis([0], [-1.5, 1.5], "heat")
LOG = "who,co2,note\nann,450.25,a\nbob,,b\ncy,950.75,c\n"


def shifting(*shifts, axes=(CO2,), repeat_from=1):
    """Adds each shift in turn to the cell's index, with no randomness."""
    quantizer = Quantizer(axes)
    channels = [Channel.memoryless(np.roll(np.eye(quantizer.size), s, axis=1)) for s in shifts]
    return Mapping(quantizer, tuple(channels), repeat_from)


def remembering():
    """Two random channels in turn, each of which remembers the level last released."""
    laws = np.random.default_rng(0).dirichlet([3, 3, 3], size=(2, 3, 3))
    following = np.broadcast_to(np.arange(3), (3, 3, 3))
    return Mapping(Quantizer((CO2,)), tuple(Channel(law, following) for law in laws), 1)


@pytest.fixture
def release(tmp_path):
    def run(mapping, content, **options):
        log, out = tmp_path / "log.csv", tmp_path / "out.csv"
        log.write_text(content, encoding="utf-8")
        out.unlink(missing_ok=True)
        record = release_log(mapping, log, out, **options)
        with out.open(encoding="utf-8", newline="") as file:
            return list(csv.reader(file)), record

    return run


def test_only_released_columns_leave_by_default(release):
    rows, record = release(shifting(1), LOG + "\n")
    assert rows == [["co2"], ["700.0"], [""], ["400.0"]]
    assert (record.rows, record.missing, record.left_out) == (3, 1, {"empty": 1})


def test_kept_columns_follow_the_logs_order_and_never_hold_a_raw_reading(release):
    rows, record = release(shifting(0), LOG, keep=["note", "CO2", 2, "WHO", "note"])
    assert rows[:2] == [["who", "co2", "note"], ["ann", "400.0", "a"]]
    assert (record.sensors, record.kept) == (("co2",), ("who", "note"))


def test_kept_text_stays_text_and_kept_numbers_stay_numbers(release):
    log = "CO2;=note;t;id\n1;=1+1;-2,5;007\n1;-x, y;1.200,5;010\n1;-3;NA;a\n"
    rows, _ = release(shifting(0), log, keep=[2, 3, 4])
    assert [row[1:] for row in rows] == [
        ["'=note", "t", "id"],
        ["'=1+1", "-2.5", "007"],
        ["'-x, y", "1200.5", "010"],
        ["-3", "NA", "a"],
    ]


def test_decimal_commas_leave_as_points(release):
    rows, _ = release(shifting(0), "CO2;t\n899,5;-2,125\n900,5;\n", keep=["t"])
    assert rows[1:] == [["700.0", "-2.125"], ["1100.0", ""]]


def test_a_missing_reading_takes_a_step_so_the_noise_stays_aligned(release):
    rows, _ = release(shifting(0, 1, 2, repeat_from=2), "k,CO2\n1,0\n2,NA\n3,0\n4,0\n5,0\n")
    assert rows[1:] == [["400.0"], [""], ["1100.0"], ["700.0"], ["1100.0"]]


def test_a_partly_missing_row_releases_nothing(release):
    mapping = shifting(0, axes=(CO2, HEAT))
    rows, _ = release(mapping, "heat,CO2\n-3,1000\n2,\n")
    assert rows == [["heat", "CO2"], ["-1.5", "1100.0"], ["", ""]]
    live = LiveMapping(mapping)
    assert_array_equal(live.step([1000, -3]), [1100, -1.5])
    assert_array_equal(live.step([np.nan, 2]), [np.nan, np.nan])


def test_sensors_come_from_the_caller_then_the_mapping_then_an_exact_fit(release):
    unnamed = shifting(0, axes=(make_axis([0], [-1, 1]),))
    assert release(shifting(0), "CO2,x\n0,600\n", sensors=["x"])[0] == [["x"], ["700.0"]]
    assert release(unnamed, "x\n5\n")[0] == [["x"], ["1.0"]]
    assert release(shifting(0), "600\n0\n")[0] == [["700.0"], ["400.0"]]
    for mapping, log in ((unnamed, "x,y\n1,2\n"), (shifting(0), "light\n1\n")):
        with pytest.raises(InputError, match="--sensor"):
            release(mapping, log)
    with pytest.raises(InputError, match="1 sensor, but --sensor names 2"):
        release(unnamed, "x,y\n1,2\n", sensors=[1, 2])
    with pytest.raises(InputError, match="'x' is a sensor twice"):
        release(shifting(0, axes=(CO2, HEAT)), "x,y\n1,2\n", sensors=["x", 1])


@pytest.mark.parametrize(
    ("last", "message"), [("5\n5", "ends after 4 steps"), ("oops", "row 5, column 'CO2'")]
)
def test_a_log_refused_late_leaves_no_output(release, tmp_path, monkeypatch, last, message):
    monkeypatch.setattr(reading, "CHUNK_CELLS", 2)
    with pytest.raises(InputError, match=message):
        release(shifting(0, 0, 0, 0, repeat_from=None), f"CO2\n1\n2\n3\n{last}\n")
    assert [path.name for path in tmp_path.iterdir()] == ["log.csv"]


def test_no_existing_file_is_overwritten(tmp_path):
    log, mapping, other = tmp_path / "log.csv", tmp_path / "mapping.npz", tmp_path / "other.csv"
    log.write_text(LOG)
    other.write_text("mine")
    save_mapping(shifting(1), mapping)
    (tmp_path / "soft").symlink_to(log)
    (tmp_path / "hard").hardlink_to(mapping)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    causes = {"log.csv": "log itself", "soft": "log itself", "hard": "mapping itself"}
    for name, cause in (causes | {"other.csv": "already exists"}).items():
        with pytest.raises(InputError, match=cause):
            release_log(mapping, log, tmp_path / name)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_one_seed_gives_the_same_levels_live_in_chunks_and_in_the_engine(release, monkeypatch):
    monkeypatch.setattr(reading, "CHUNK_CELLS", 7)
    mapping, readings = remembering(), np.random.default_rng(1).uniform(0, 1500, 200)
    cells = mapping.quantizer.encode(readings[:, None])
    expected = CO2.levels[mapping.release(cells[:, None], np.random.default_rng(5))[:, 0]]
    rows, _ = release(mapping, "CO2\n" + "\n".join(map(str, readings)), seed=5)
    live = LiveMapping(mapping, seed=5)
    assert [float(level) for (level,) in rows[1:]] == expected.tolist()
    assert [live.step(value) for value in readings] == expected.tolist()


def test_released_levels_follow_the_mappings_probabilities(release):
    mapping, cells = remembering(), np.random.default_rng(2).integers(3, size=60_000)
    rows, _ = release(mapping, "CO2\n" + "\n".join(map(str, CO2.levels[cells])))
    released = np.searchsorted(CO2.levels, [float(level) for (level,) in rows[1:]])
    counts = np.zeros((2, 3, 3, 3))
    np.add.at(counts, (np.arange(len(cells)) % 2, np.r_[0, released[:-1]], cells, released), 1)
    expected = counts.sum(axis=-1, keepdims=True) * [c.probability for c in mapping.channels]
    assert chisquare(counts.ravel(), expected.ravel(), ddof=17).pvalue > 1e-9


def test_every_draw_comes_from_the_operating_system(monkeypatch, caplog):
    live = LiveMapping(Mapping(Quantizer((CO2,)), (Channel.memoryless([[0, 0.5, 0.5]] * 3),), 1))
    for byte, level in ((b"\x00", 700), (b"\xff", 1100), (b"\x00", 700)):
        monkeypatch.setattr(os, "urandom", lambda count, byte=byte: byte * count)
        assert live.step(0) == level
    assert not caplog.records


def test_a_seed_warns_that_it_undoes_the_noise(caplog):
    LiveMapping(shifting(0), seed=0)
    assert "can undo the noise" in caplog.text
    with pytest.raises(InputError, match="seed"):
        LiveMapping(shifting(0), seed=-1)


def test_a_refused_reading_takes_no_step():
    live = LiveMapping(shifting(0, 1, repeat_from=None))
    for bad in ("high", [1, 2], [], np.inf):
        with pytest.raises(InputError, match="reading"):
            live.step(bad)
    assert np.isnan(live.step(np.nan))
    assert live.step(0) == 700
    with pytest.raises(InputError, match="ends after 2 steps"):
        live.step(0)


def test_memory_does_not_grow_with_the_log(tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "CHUNK_CELLS", 1000)
    LiveMapping(shifting(1)).step(0)  # Compiles before memory is traced.
    peaks = []
    for rows in (3_000, 30_000):
        log = tmp_path / f"{rows}.csv"
        log.write_text("k,CO2\n" + "".join(f"{k},{k}.5\n" for k in range(rows)))
        tracemalloc.start()
        release_log(shifting(1), log, tmp_path / f"{rows}-out.csv", keep=["k"])
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]


def test_a_reading_that_may_go_out_in_a_kept_cell_or_as_the_header_is_warned_of(release, caplog):
    rows = "co2,rssi\n450,-60\n950,-70\n,{}\n"
    release(shifting(0), rows.format(-85), keep=["rssi"])
    assert "before you share" not in caplog.text
    release(shifting(0), rows.format(777.2), keep=["rssi"])
    assert "row 4, column 'rssi': the row lacks a reading" in caplog.text
    release(shifting(0), "777ppm,a\n778,b\n779,c\n", sensors=[1])
    assert "may be a broken reading" in caplog.text


def test_falling_dates_at_an_uneven_pace_are_released_oldest_first(release):
    times = 1_715_000_000 + np.cumsum(np.random.default_rng(0).choice([3, 40, 500, 6000], 61))
    rows, record = release(
        shifting(0, 1, 2), "timestamp,co2\n" + "".join(f"{t},450\n" for t in times[:0:-1])
    )
    assert record.order == "newest first"
    assert rows[:0:-1] == [["400.0"], ["700.0"], ["1100.0"]] * 20


@pytest.mark.parametrize("days", [(2, 1), (9, 5, 1)])
def test_days_that_each_run_forwards_but_come_newest_first_are_released_in_order(release, days):
    stamps = [f"2024-05-0{day} {hour:02}:00" for day in days for hour in range(24)]
    log = "time,co2\n" + "".join(f"{each},450\n" for each in stamps)
    rows, _ = release(shifting(0, 1, repeat_from=2), log, keep=["time"])
    assert [time for time, level in rows if level == "400.0"] == ["2024-05-01 00:00"]
