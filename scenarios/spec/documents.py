"""Finding scenario files, and the catalogue that ships inside the package.

This module is light to import, so that `testbed list` is quick.
"""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from testbed.errors import InputError, logger, reason, suggestion
from testbed.io.toml_file import read_toml

CATALOGUE = Path(__file__).parents[1] / "catalogue"


@dataclass(frozen=True)
class CatalogueEntry:
    """A built-in scenario or suite, from `list_catalogue`.

    Attributes:
        name: The name by which it can be run.
        description: One line on what it studies.
        path: Its file, which can be copied as a start for your own.
    """

    name: str
    description: str
    path: Path


def list_catalogue() -> list[CatalogueEntry]:
    """List the built-in scenarios and suites, as the command `testbed list` does.

    Returns:
        A `CatalogueEntry` for each, in order of name.
    """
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
