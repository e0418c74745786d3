"""Writing the report into its result folder."""

from collections.abc import Callable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

from testbed.result_folder import ResultFolder

DrawAll: TypeAlias = Callable[[Sequence[Callable[[], Any]]], list[Any]]
"""Calls each drawing, perhaps in other processes, and returns their results in order."""


def write_report(folder: str | PathLike[str]) -> Path:
    """Draw the report from a result folder alone, and return the path of its page."""
    raise NotImplementedError


def publish_report(folder: ResultFolder, draw_all: DrawAll) -> None:
    """Replace the report of a folder whose lock is held."""
