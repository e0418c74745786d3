import gc
import io
import sys
import tracemalloc
from pathlib import Path
from pipes import CO2, counting, noisy, piped, plain

import pytest
from hypothesis import given
from hypothesis import strategies as st

from testbed import InputError, Quantizer, make_axis, release_log, release_pipe
from testbed.mappings.mapping import Channel, Mapping
from testbed.release.lines import lines

RELEASED_MAPPINGS = sorted(Path(__file__).parents[2].glob("formats/1/results/mappings/*.npz"))
T = "2024-05-16 14:0"


class Trickle:
    """Gives one piece for each read."""

    def __init__(self, pieces):
        self.pieces = iter(pieces)

    def read(self, size):
        return next(self.pieces, b"")


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ('who,co2,note\nann,450.25,a\nbob,,=b\n\ncy,950.75,"c,d"\n', {"keep": ["note", "who"]}),
        (f"\ufefftime;co2;x\r\n{T}0;450,5;1,5\r\n{T}1;NA;1,5\r\n{T}2;950,125;3", {"keep": [1, 3]}),
        ("t\tCO2\r0\t450\r1\t950\r", {"keep": ["t"]}),
        ("1,450\n2,950\n3,600\n", {"sensors": [2], "keep": [1]}),
        ('450\n""\n#N/A\n950\n', {}),
        ("co2\n450,5\n950,25\n", {}),
        ("CO2 ppm\n450\n950\n", {"sensors": ["CO2 ppm"]}),
        ("a co2\n1  450\n2  950\n", {"keep": ["a"]}),
        ("sep=|\nco2|a\n450|x\n950|y\n", {"keep": ["a"]}),
        ("# a logger\ntime,co2\ns,ppm\n0,450\n# pause\ntime,co2\n1,950\n", {"keep": ["time"]}),
        ("# t,co2\n0,450\n1,950\n", {"keep": ["t"]}),
        (",co2,a\n0,450,x\n1,950,y\n", {"keep": ["a"]}),
        ("a,co2\nx,450,\ny,950,\n", {"keep": ["a"]}),
        ("co2,°C\n450,3\n950,4\n".encode("cp1252"), {"keep": ["°C"]}),
        (
            '{"a": {"b": 1}, "co2": 450}\n{"co2": 950.5, "a": {"b": 2}}\n{"a": {"b": 3}}',
            {"keep": "a.b"},
        ),
        (
            "room,ppm\nlab,450\nhall,600\nlab,-999\nlab,950\n",
            {"scenario": {"log": {"sensors": "ppm", "where": {"room": "lab"}, "missing": -999}}},
        ),
    ],
)
def test_a_pipe_writes_the_same_bytes_as_the_release_of_a_file(tmp_path, content, options):
    content, out = content if isinstance(content, bytes) else content.encode(), io.BytesIO()
    (tmp_path / "log").write_bytes(content)
    whole = release_log(noisy(), tmp_path / "log", tmp_path / "out.csv", seed=1, **options)
    record = release_pipe(noisy(), io.BytesIO(content), out, seed=1, **options)
    assert out.getvalue() == (tmp_path / "out.csv").read_bytes()
    for name in ("rows", "missing", "unchanged", "sensors", "kept"):
        assert getattr(record, name) == getattr(whole, name)


def test_two_sensors_are_released_in_the_streams_order():
    quantizer = Quantizer((CO2, make_axis([0], [-1.5, 1.5], "heat")))
    mapping = Mapping(
        quantizer, (Channel.memoryless([[i == j for i in range(6)] for j in range(6)]),), 1
    )
    assert piped(mapping, "heat,co2\n2,450\n,950\n") == ["heat,co2", "1.5,400.0", ","]


@pytest.mark.parametrize("path", RELEASED_MAPPINGS, ids=lambda path: path.stem)
def test_a_released_mapping_runs_across_a_restart_until_it_ends(tmp_path, path):
    state = tmp_path / "state"
    parts = [piped(path, text, state=state, seed=3) for text in ("0.1\n", "2\n-1\n")]
    assert parts[0] + parts[1] == piped(path, "0.1\n2\n-1\n", seed=3)
    with pytest.raises(InputError, match=r"row 1: .* ends after 3 steps.* period"):
        piped(path, "0\n", state=state)


def test_each_row_is_flushed_before_the_next_is_read():
    sink = io.BytesIO()

    def pieces():
        for sent, piece in enumerate([b"co2\r", b"\n450\r", b"\n950\n", b"oops\n"], start=1):
            yield piece
            assert sink.getvalue().count(b"\n") == sent

    out = io.BufferedWriter(sink)
    assert release_pipe(plain(), Trickle(pieces()), out).rows == 3


@given(st.lists(st.lists(st.sampled_from([b"a", b"\r", b"\n"]), min_size=1).map(b"".join)))
def test_lines_do_not_depend_on_how_the_bytes_arrive(pieces):
    assert [line.content for line in lines(Trickle(pieces))] == b"".join(pieces).splitlines()


def test_memory_grows_neither_with_the_rows_nor_with_an_endless_line():
    held = []

    def pieces():
        yield b"t,co2\n"
        for step in range(900):
            if step in (300, 899):
                gc.collect()  # The interpreter's own caches are bounded, but take long to fill.
                (getattr(sys, "_clear_internal_caches", None) or sys._clear_type_cache)()
                held.append(tracemalloc.get_traced_memory()[0])
            yield b"%d,%d.5\n" % (step, step)
        yield from (b"9" * 2**16 for _ in range(400))

    class Nowhere(io.RawIOBase):
        def write(self, content):
            return len(content)

    piped(plain(), "co2\n1\n")
    tracemalloc.start()
    try:
        record = release_pipe(plain(), Trickle(pieces()), Nowhere())
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert (record.rows, record.missing) == (901, 1)
    assert held[1] - held[0] < 600 * 30
    assert peak < 4 * 2**20


@pytest.mark.parametrize("first", [True, False])
@pytest.mark.parametrize(
    "broken",
    [
        b"612.5,b",
        b"ann,1,612.5,b",
        b"ann,1,612.5,",
        b"ann,,612.5",
        b"612.5,,b",
        b"ann,b,612.5",
        b"ann,612.5x,b",
        b"ann,inf,612.5",
        b'ann,"612.5,b',
        b"ann,612.5,\xff",
        b"ann,612.5,\0",
        pytest.param(b"ann,612.5," + b"b" * 2**20, id="too long"),
    ],
)
def test_a_malformed_row_is_reported_and_takes_a_step_but_shows_nothing(broken, first, caplog):
    rows = [broken, b"cy,1,c"] if first else [b"cy,1,c", broken]
    content = b"\n".join([b"who,co2,note", *rows, b"di,1,d"])
    middle = [",,", "cy,1.0,c"] if first else ["cy,0.0,c", ",,"]
    assert piped(counting(), content, keep=["who", "note"]) == ["who,co2,note", *middle, "di,2.0,d"]
    assert f"row {2 if first else 3} " in caplog.text
    assert "sent as missing" in caplog.text
    assert "612" not in caplog.text


def test_a_broken_json_line_and_a_changed_decimal_mark_are_sent_as_missing():
    json = '{"co2": 1}\n{"co2": 1\n[1]\n{"co2": 1, "co2": 2}\n{"new": 5, "co2": 1}\n'
    assert piped(counting(), json) == ["co2", "0.0", '""', '""', '""', "4.0"]
    assert piped(plain(), "co2;a\n450,5;x\n950.5;x\n950,125;x\n")[2:] == ['""', "1100.0"]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("a,b\n1,2\n", {}, "has no column 'co2'"),
        ("co2\n1\n", {"keep": ["x"]}, "has no column 'x'"),
        ("co2\n1\n", {"time": "x"}, "has no column 'x'"),
        ("co2\n1\n", {"time": "co2"}, "both time and sensor"),
        ("612ppm\n1\n", {"sensors": [1]}, "a header or a broken reading"),
        ("ok,612ppm\n1,a\n", {"sensors": [1], "keep": [2]}, "column 2 to --keep"),
        ("co2\n1\n".encode("utf-16"), {}, "not UTF-8"),
        ('{"co2": \n', {}, "cannot fix the format"),
        ("co2\n1\n", {"scenario": {"log": {"names": "a", "values": "b"}}}, "a long table"),
        ("co2\n1\n", {"scenario": {"log": {"where": {"x": 1}}}}, "where: .* no column 'x'"),
        ("t,co2\n1,1\n", {"interval": "soon"}, "--interval is 'soon'"),
        ("t,co2\n1,1\n", {"interval": "nan"}, "above 0"),
        ("t,co2\n1,1\n", {"interval": 1, "time": ""}, "switched off"),
    ],
)
def test_a_stream_that_cannot_be_released_is_refused_before_any_output(content, options, message):
    content, out = content if isinstance(content, bytes) else content.encode(), io.BytesIO()
    with pytest.raises(InputError, match=message):
        release_pipe(plain(), io.BytesIO(content), out, **options)
    assert out.getvalue() == b""


def test_an_empty_input_gives_nothing_and_a_header_alone_is_echoed():
    assert piped(plain(), "\n") == []
    assert piped(plain(), "a,co2\n") == ["co2"]


@pytest.mark.parametrize(
    ("later", "sent"),
    [
        ("a,rssi,co2\ny,-61,950.5\n", "y,1100.0,-61"),
        ("A,RSSI,new,CO2\ny,-61,0,950\n", "y,1100.0,-61"),
        ("a,rssi,renamed\ny,-61,950.5\n", "y,,"),
        ("\0\ufffda,rssi,co2\ny,-61,950.5\n", ",1100.0,-61"),
        ("x,450,-6a,rssi,co2\ny,-61,950.5\n", ",1100.0,-61"),
        ("a,rssi_dbm,co2_ppm\ny,-61,950.5\n", "y,1100.0,-61"),
        ("co2,rssi\ny,950.5,-61\n", "y,1100.0,-61"),  # A header that was cut moves nothing.
    ],
)
def test_a_new_header_that_moves_the_columns_is_followed(later, sent):
    first = "a,co2,rssi\nx,450.5,-60\n"
    rows = piped(plain(), first + later + first, keep=["a", "rssi"])
    assert rows[-2:] == [sent, "x,400.0,-60"]


def test_a_reader_may_begin_in_the_middle_of_a_json_line():
    assert piped(plain(), '00,"co2":777.1}\n{"a":1,"co2":950}\n') == ["co2", "1100.0"]
