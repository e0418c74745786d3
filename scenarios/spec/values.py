"""Values from Python, in the types that a TOML file would have given."""

import sys
from os import PathLike, fspath
from typing import Any

import numpy as np


def is_frame(value: Any) -> bool:
    """Whether it is a DataFrame. There can be none before pandas, which is slow, is imported."""
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame)


def plain_entry(key: Any, value: Any) -> Any:
    """The value of a key. A DataFrame stays one where it is a log, and is otherwise a matrix."""
    return value if key in {"train", "test"} and is_frame(value) else plain_value(value)


def plain_value(value: Any) -> Any:
    """A copy in new tables and lists, with NumPy's values as Python's and paths as text."""
    if isinstance(value, dict):
        return {key: plain_entry(key, item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain_value(item) for item in value]
    if isinstance(value, np.inexact):  # The widest of these have no Python type for `tolist`.
        return float(value) if isinstance(value, np.floating) else complex(value)
    if hasattr(type(value), "__array__"):
        return plain_value(np.asanyarray(value).tolist())
    return fspath(value) if isinstance(value, PathLike) else value
