"""A commented scenario file to start from."""

import json
import os
from os import PathLike
from pathlib import Path

from testbed.errors import InputError, reason
from testbed.io.text import names_device

_TEMPLATE = Path(__file__).with_name("starter.toml")


def new(name: str | PathLike[str]) -> Path:
    """Write `NAME.toml`, which runs as it is, and return its path. It never overwrites a file.

    A name that Windows reserves, such as `aux`, is written as `_aux.toml`.
    """
    given = Path(name)
    title = given.name.removesuffix(".toml")
    if not title.strip(". ") or not title.isprintable() or len(title) > 200:
        raise InputError(f"{str(name)!r} cannot be a scenario's name. Give one line of text.")
    # On Windows, a colon would write into a hidden stream of another file.
    if os.name == "nt" and ":" in title:
        raise InputError(f"{title!r} cannot be a file's name on Windows. Choose another name.")
    path = given.with_name(f"{'_' * names_device(title)}{title}.toml")
    text = _TEMPLATE.read_text("utf-8").replace('"NAME"', json.dumps(title, ensure_ascii=False))
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{path}: it exists already, and is left as it is.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {reason(error)}.") from None
    return path
