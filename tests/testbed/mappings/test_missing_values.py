"""A value that is not there never passes as a reading, or as a blank."""

import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from testbed.errors import InputError
from testbed.io.reading import read_table
from testbed.mappings.live import MISSING, LiveMapping
from testbed.mappings.mapping import Channel, Mapping
from testbed.model.quantizer import Quantizer, make_axis


def unchanged(sensors):
    quantizer = Quantizer((make_axis([0], [-1, 1], ""),) * sensors)
    return LiveMapping(Mapping(quantizer, (Channel.memoryless(np.eye(quantizer.size)),), 1))


@pytest.mark.parametrize("gap", [None, pd.NA, np.ma.masked, np.ma.array(5.0, mask=True)], ids=type)
def test_every_mark_of_a_missing_reading_releases_nothing(gap):
    one, two = unchanged(1), unchanged(2)
    assert np.isnan(one.step(gap))
    assert np.isnan(two.step([3, gap])).all()
    assert two.release_cells([[3, gap], [3, 3]]).tolist() == [MISSING, 3]
    assert (one.steps, two.steps) == (1, 3)


@pytest.mark.parametrize(
    "readings",
    [
        np.ma.masked_equal([[3, -9999], [3, 3]], -9999),
        np.ma.masked_invalid([[3, np.inf], [3, 3]]),
        [np.ma.array([3, 3], mask=[0, 1]), np.ma.array([3, 3])],
        pd.DataFrame([[3, None], [3, 3]], dtype="Int64"),
        np.array([[3, pd.NA], [3, 3]], dtype=object),
    ],
    ids=["masked", "infinite", "rows", "nullable", "objects"],
)
def test_a_missing_reading_among_many_releases_nothing(readings):
    assert unchanged(2).release_cells(readings).tolist() == [MISSING, 3]


def workbook(path, rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    ("rows", "cell"),
    [
        ([["a", "b"], [1, 2], [2, "=A3"], [3, 4]], "B3"),
        ([["a", "b"], [1, "=A2"], [2, "=A3"]], "B2"),
        ([["a", "b"], ["=1", "=2"], ["=3", "=4"]], "B2"),
        ([["a", '="b"'], [1, 2], [3, 4]], "B1"),
        ([['="a"', '="b"'], [1, 2], [3, 4]], "A1"),
        ([["a", "b"], *[[1, 2]] * 600, [], ["=A2", "=B2"]], "B603"),
    ],
)
def test_a_formula_with_no_saved_value_is_named(tmp_path, rows, cell):
    with pytest.raises(InputError, match=f"log.xlsx: cell {cell} of sheet 'Sheet' .* recalculate"):
        read_table(workbook(tmp_path / "log.xlsx", rows)).numbers("b")


def test_saved_formulas_are_read_and_unsaved_ones_in_other_columns_do_no_harm(tmp_path):
    rows = [["a", "b", "c"], [1, 2, "=A2"], [2, "=7", "=A3"], [3, "=T(0)", "=A4"]]
    with (
        zipfile.ZipFile(workbook(tmp_path / "new.xlsx", rows)) as new,
        zipfile.ZipFile(tmp_path / "saved.xlsx", "w") as saved,
    ):
        for name in new.namelist():
            content = new.read(name).replace(b"<f>7</f>", b"<f>7</f><v>7</v>")
            saved.writestr(name, content.replace(b"><f>T(0)", b' t="str"><f>T(0)'))
    read = read_table(tmp_path / "saved.xlsx").numbers("b")
    np.testing.assert_array_equal(read, [2, 7, np.nan])
