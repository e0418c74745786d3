"""A commented scenario file to start from."""

from __future__ import annotations

import csv
import io
import json
import os
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from testbed.errors import InputError, file_errors
from testbed.io.text import names_device

if TYPE_CHECKING:
    from testbed.io.logs.joining import LogInput


def new(name: str | PathLike[str], *, log: LogInput | None = None, equations: bool = False) -> Path:
    """Write a commented scenario file to start from, which runs as it is.

    This is the command `testbed new`. It never overwrites a file.

    Args:
        name: The scenario's name, which may follow a folder. The file is `NAME.toml`. A name that
            Windows reserves, such as `aux`, is written as `_aux.toml`.
        log: A log to study, as a path, a pattern, a list of paths or a DataFrame, from whose
            columns a sensor and a secret are guessed. A DataFrame is saved beside the scenario as
            `NAME.csv`. With no log, the scenario has a small plant.
        equations: Whether that plant is written as `[equations]`, in a loop with its controller.

    Returns:
        The path of the scenario file.

    Raises:
        InputError: The name cannot be a file's, the file exists or cannot be written, or the log
            cannot be used or comes with `equations`.
    """
    if equations and log is not None:
        raise InputError("a scenario starts from a log or from equations. Ask for only one.")
    given = Path(name)
    title = given.name.removesuffix(".toml")
    if not title.strip(". ") or not title.isprintable() or len(title) > 200:
        raise InputError(f"{str(name)!r} cannot be a scenario's name. Give one line of text.")
    # On Windows, a colon would write into a hidden stream of another file.
    if os.name == "nt" and ":" in title:
        raise InputError(f"{title!r} cannot be a file's name on Windows. Choose another name.")
    path = given.with_name(f"{'_' * names_device(title)}{title}.toml")
    if log is None:
        starter = Path(__file__).with_name("loop_starter.toml" if equations else "starter.toml")
        text = starter.read_text("utf-8").replace('"NAME"', json.dumps(title, ensure_ascii=False))
    else:
        text = _from_log(path, title, log)
    _write(path, text)
    return path


def _from_log(path: Path, title: str, log: LogInput) -> str:
    # These are slow to import, and the plain starter does not need them.
    from scenarios.commands.log_starter import log_starter
    from scenarios.recordings.guessing import guess_keys
    from testbed.io.log_keys import LogKeys
    from testbed.io.logs.joining import read_log

    _check_new(path)
    table = read_log(log, LogKeys())
    guess = guess_keys(table)
    if isinstance(log, str | PathLike):
        return log_starter(title, _from_folder(Path(log), path.parent), guess)
    if isinstance(log, Sequence):
        return log_starter(title, [_from_folder(Path(file), path.parent) for file in log], guess)
    rows = io.StringIO()
    header = [table.names] if table.has_header else []
    csv.writer(rows, lineterminator="\n").writerows([*header, *table.cells.tolist()])
    _write(path.with_suffix(".csv"), rows.getvalue())
    return log_starter(title, path.with_suffix(".csv").name, guess)


def _from_folder(file: Path, folder: Path) -> str:
    """A file's path as a scenario in `folder` gives it."""
    whole = file.parent.resolve() / file.name
    if file.is_absolute() or whole.anchor != folder.resolve().anchor:
        return whole.as_posix()
    return Path(os.path.relpath(whole, folder.resolve())).as_posix()


def _write(path: Path, text: str) -> None:
    _check_new(path)
    with file_errors(path, "written"), path.open("x", encoding="utf-8") as file:
        file.write(text)


def _check_new(path: Path) -> None:
    if os.path.lexists(path):
        raise InputError(f"{path}: it exists already, and is left as it is.")
