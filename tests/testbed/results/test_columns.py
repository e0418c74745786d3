"""Tables can gain columns, and folders tables, while every older folder still opens."""

import json
from dataclasses import dataclass, field, fields, replace
from functools import partial
from pathlib import Path
from shutil import copytree

import pandas as pd
import pytest
from examples import small

import reports
import scenarios
from scenarios.study.output.verdicts import judged_table
from testbed import InputError, Results, read_results
from testbed.results import reading
from testbed.results.columns import COUNT, FLAG, NUMBER, TABLES, TEXT, Columns
from testbed.results.folder import ResultFolder
from testbed.results.table_file import empty_table, table_bytes

SAMPLE = Path(__file__).parents[2] / "formats/1/results"
NEW = {"new_bits": NUMBER, "new_word": TEXT, "new_count": COUNT, "new_flag": FLAG}


@pytest.fixture
def old(tmp_path):
    return copytree(SAMPLE, tmp_path / "old")


@pytest.fixture
def grown(monkeypatch):
    """A later release, with four more columns in `windows` and a table `extras`."""

    @dataclass(frozen=True, eq=False)
    class Grown(Results):
        extras: pd.DataFrame = field(default_factory=partial(empty_table, "extras"))

    windows = TABLES["windows"]
    monkeypatch.setitem(TABLES, "windows", replace(windows, added={**windows.added, **NEW}))
    monkeypatch.setitem(TABLES, "extras", Columns(added=NEW))
    monkeypatch.setattr(reading, "Results", Grown)


def rewrite(folder, **tables):
    """Put tables into a folder as a run would have written them."""
    store = ResultFolder(folder)
    files = {f"{name}.csv": table_bytes(table) for name, table in tables.items()}
    store.publish(store.manifest(), files, keep=store.manifest()["files"])


def lose(path, column):
    pd.read_csv(path).drop(columns=column).to_csv(path, index=False)


def test_results_has_a_field_for_each_declared_table():
    assert [each.name for each in fields(Results)] == ["folder", "manifest", *TABLES]


def test_the_original_columns_are_those_of_the_format_1_sample():
    headers = {path.stem: list(pd.read_csv(path)) for path in SAMPLE.glob("*.csv")}
    assert {name: each.required for name, each in TABLES.items() if each.original} == headers


def test_an_older_folder_opens_with_new_columns_empty_and_a_new_table_absent(old, grown, caplog):
    results = read_results(old)
    assert not caplog.text
    assert list(results.windows) == TABLES["windows"].names
    assert (results.windows["new_word"] == "").all()
    assert results.windows[["new_bits", "new_count", "new_flag"]].isna().all(axis=None)
    assert results.windows.dtypes.equals(empty_table("windows").dtypes)
    assert results.extras.empty
    assert list(results.extras) == TABLES["extras"].names


def test_an_older_folder_redraws_the_same_report(old, request):
    before = reports.write_report(old).read_bytes()
    request.getfixturevalue("grown")
    assert reports.write_report(old).read_bytes() == before


def test_a_new_column_comes_before_those_of_a_sweep(old, grown):
    swept = {"horizon": 2, "base_scenario": "sample"}
    rewrite(old, windows=pd.read_csv(old / "windows.csv").assign(**swept))
    assert list(read_results(old).windows) == [*TABLES["windows"].names, *swept]


def test_a_new_table_is_written_and_read_with_an_empty_start(old, grown):
    rows = [{"scenario": "sample", "start": start, "new_count": 7} for start in (1, None)]
    rewrite(old, extras=judged_table("extras", rows, []))
    assert (old / "extras.csv").read_text().splitlines()[1] == "sample,,,,1,,,7,"
    assert read_results(old).extras["start"].tolist() == [1, pd.NA]


def test_a_folder_that_lost_an_original_column_is_damaged(old, grown):
    lose(old / "windows.csv", "gap_bits")
    with pytest.raises(InputError, match=r"windows\.csv: damaged: the column gap_bits is missing"):
        read_results(old)


def test_a_folder_that_lost_a_new_column_that_it_was_written_with_is_damaged(tmp_path, grown):
    scenarios.design(small(), tmp_path, jobs=1)
    assert "new_bits" in json.loads((tmp_path / "manifest.json").read_text())["columns"]["windows"]
    lose(tmp_path / "windows.csv", "new_bits")
    with pytest.raises(InputError, match="damaged: the column new_bits is missing"):
        read_results(tmp_path)


def test_a_folder_with_unknown_columns_and_tables_opens_and_keeps_them(old):
    windows = pd.read_csv(old / "windows.csv").assign(later_bits=0.5)
    rewrite(old, windows=windows, later=windows)
    reports.write_report(old)
    assert (read_results(old).windows["later_bits"] == 0.5).all()
    assert (old / "later.csv").is_file()
