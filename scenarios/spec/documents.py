"""Finding and reading TOML files, and the catalogue that ships inside the package.

This module is light to import, so that `testbed list` is quick.
"""

import tomllib
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from testbed.errors import InputError, logger, reason, suggestion
from testbed.io.text import marked_encoding

CATALOGUE = Path(__file__).parents[1] / "catalogue"
MOST_BYTES = 2**24


@dataclass(frozen=True)
class CatalogueEntry:
    """A scenario or suite that can be run by its name."""

    name: str
    description: str
    path: Path


def list_catalogue() -> list[CatalogueEntry]:
    """The built-in scenarios and suites, by name."""
    paths = sorted(CATALOGUE.glob("*.toml"), key=lambda path: path.stem)
    return [CatalogueEntry(path.stem, read_toml(path)["description"], path) for path in paths]


def locate(source: str | PathLike[str], folder: Path = Path()) -> Path:
    """The file that `source` names: a path relative to `folder`, or else a catalogue name."""
    path = folder / source
    names = sorted(each.stem for each in CATALOGUE.glob("*.toml"))
    try:
        if path.is_file():
            return path
        with_suffix = folder / f"{source}.toml"
        if str(source) in names:
            if with_suffix.is_file() and folder != CATALOGUE:
                logger.warning(
                    "%s is taken from the catalogue. For your own file, write %s.",
                    source,
                    with_suffix,
                )
            return CATALOGUE / f"{source}.toml"
        if with_suffix.is_file():
            return with_suffix
        problem = "a folder, not a scenario file" if path.is_dir() else "no such file"
    except OSError as error:
        problem = reason(error)
    raise InputError(
        f"{path}: {problem}, and not a name in the catalogue. {suggestion(str(source), names)}"
    )


def read_toml(path: Path) -> dict[str, Any]:
    """A TOML file in UTF-8 or UTF-16, with any line ending."""
    try:
        with path.open("rb") as file:
            content = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {reason(error)}.") from None
    if len(content) > MOST_BYTES:
        raise InputError(f"{path}: larger than the limit of {MOST_BYTES:,} bytes.")
    try:
        text = content.decode(marked_encoding(content[:1024]) or "utf-8")
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff"))
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
        raise InputError(
            f"{path}: line {line} is not UTF-8 text, and its code page cannot be told from the "
            "file. Save the file as UTF-8."
        ) from None
    except (ValueError, RecursionError) as error:
        backslash = "hex value" in str(error) or "'\\'" in str(error)
        advice = " In a path, write / for each backslash." if backslash else ""
        raise InputError(f"{path}: not valid TOML: {error}.{advice}") from None
