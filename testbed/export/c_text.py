"""Users' names and arrays of numbers, as text that is valid in both C and C++."""

import re
import zlib
from typing import Any

from numpy.typing import NDArray

_LONGEST_IDENTIFIER = 40
"""With any ending that the header adds, a name stays within C99's 63 significant characters."""

_LONGEST_COMMENT = 200


def identifier(name: str) -> str:
    """A lower-case start for C names. An ending is always added, so a keyword does no harm.

    A name that would lose letters gets a checksum, which keeps it apart from others like it.
    """
    plain = "_".join(re.findall(r"[a-z0-9]+", name.lower()))
    if not plain[:1].isalpha():
        plain = f"mapping_{plain}".rstrip("_")
    if name.isascii() and len(plain) <= _LONGEST_IDENTIFIER:
        return plain
    checksum = zlib.crc32(name.encode(errors="surrogatepass"))
    return f"{plain[: _LONGEST_IDENTIFIER - 9].rstrip('_')}_{checksum:08x}"


def quoted(name: str) -> str:
    """`name` for a comment, in ASCII, with nothing that could end the comment or join two lines."""
    shown = name if len(name) <= _LONGEST_COMMENT else f"{name[:_LONGEST_COMMENT]}..."
    return '"' + re.sub(r'[^ -~]|[*?\\"]', lambda found: f"<U+{ord(found[0]):04X}>", shown) + '"'


def c_type(values: NDArray[Any]) -> str:
    """The C type of an array of unsigned integers or of floats."""
    if values.dtype.kind == "f":
        return "float" if values.itemsize == 4 else "double"
    return f"uint{8 * values.itemsize}_t"


def initializer(values: NDArray[Any]) -> str:
    """The lines between an array's braces. Each float has the digits that give it back exactly."""
    form, in_a_line = {
        "uint8_t": ("{}", 18),
        "uint16_t": ("{}u", 12),
        "uint32_t": ("0x{:08x}u", 7),
        "uint64_t": ("0x{:016x}u", 4),
        "float": ("{:.8e}f", 5),
        "double": ("{!r}", 3),
    }[c_type(values)]
    texts = [form.format(each) for each in values.ravel().tolist()]
    lines = (texts[start : start + in_a_line] for start in range(0, len(texts), in_a_line))
    return ",\n".join("    " + ", ".join(line) for line in lines)
