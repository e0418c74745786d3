"""TOML files as editors save them."""

import tomllib
from pathlib import Path
from typing import Any

from testbed.errors import InputError, reason
from testbed.io.text import marked_encoding

MOST_BYTES = 2**24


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


def toml_text(text: str) -> str:
    """Any text as a TOML string on one line."""
    escaped = text.replace("\\", "\\\\").replace('"', '\\"')
    return '"' + "".join(c if c.isprintable() else f"\\U{ord(c):08X}" for c in escaped) + '"'
