"""Arrays that pass to and from a user's code, with a row for each run."""

from dataclasses import dataclass, replace
from math import prod
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from testbed.arrays import Floats
from testbed.errors import InputError, counted

PROBED_RUNS = 257
"""No model is likely to have so many states, so an array that lies the wrong way shows."""


@dataclass(frozen=True)
class RowForm:
    """The shape and the type of a row as its owner knows it. Here every row is flat floats."""

    shape: tuple[int, ...]
    dtype: str

    @classmethod
    def of(cls, values: Any) -> Self:
        """From the rows of `PROBED_RUNS` runs."""
        array = _array(values, "an array")
        if array.shape[:1] != (PROBED_RUNS,):
            raise InputError(
                f"gave shape {array.shape} for {PROBED_RUNS} runs, but must give a row for each."
            )
        return cls(array.shape[1:], array.dtype.str)

    def widened_for(self, values: Any) -> Self:
        """Rows that start as whole numbers may not stay so."""
        return replace(self, dtype=np.result_type(self.dtype, _array(values, "an array")).str)

    def given(self, rows: Floats) -> NDArray[Any]:
        """A copy in its owner's form."""
        return np.array(rows, self.dtype, order="C").reshape(len(rows), *self.shape)

    def rows(self, values: Any, count: int, name: str, overflow: bool = False) -> Floats:
        if (array := _array(values, name)).shape != (count, *self.shape):
            raise InputError(
                f"gave {name} of shape {array.shape}, but for {counted(count, 'run')} they had "
                f"shape {(count, *self.shape)} before."
            )
        if not np.can_cast(array.dtype, self.dtype, "same_kind") or (
            array.dtype.kind in "iu" and np.abs(array).max(initial=0) > 2**53
        ):
            raise InputError(f"gave {name} that their first type cannot hold. Start with floats.")
        return _finite(np.array(array, float).reshape(count, prod(self.shape)), name, overflow)


def as_rows(values: Any, count: int, width: int, name: str, reason: str) -> Floats:
    """[run, ·] of finite numbers. One column may be given as a vector."""
    array = _array(values, name)
    if array.shape != (count, width) and (array.shape, width) != ((count,), 1):
        raise InputError(
            f"gave {name} of shape {array.shape}, but for {counted(count, 'run')} they need shape "
            f"{(count, width)}: {reason}."
        )
    return _finite(np.array(array, float).reshape(count, width), name, overflow=False)


def _array(values: Any, name: str) -> NDArray[Any]:
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "biuf":
        raise InputError(f"gave {type(values).__name__}, but must give {name} of real numbers.")
    return array


def _finite(rows: Floats, name: str, overflow: bool) -> Floats:
    """A row with an infinity has overflowed, whatever else it holds."""
    if not np.isfinite(rows).all():
        faulty = ~np.isfinite(rows).all(axis=1) & ~(overflow & np.isinf(rows).any(axis=1))
        if faulty.any():
            what = "NaN" if np.isnan(rows[faulty]).any() else "an infinity"
            raise InputError(f"gave {what} in the {name} of {counted(int(faulty.sum()), 'run')}.")
    return rows
