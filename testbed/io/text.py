"""Text as people save it, and users' text kept as text in file names and spreadsheets."""

import codecs
import hashlib
import re

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")
_DEVICES = re.compile(r"con|prn|aux|nul|conin\$|conout\$|(com|lpt)[0-9¹²³]", re.IGNORECASE)


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a file's first bytes declare, or that the zero bytes of UTF-16 betray."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def names_device(file_name: str) -> bool:
    """Whether Windows takes this name for a device, as it does `aux` with any extension."""
    return bool(_DEVICES.fullmatch(file_name.partition(".")[0].rstrip(" ")))


def file_stem(name: str) -> str:
    """A safe file name for any text. Different texts get different names on any file system."""
    plain = re.sub(r"[^a-z0-9_-]+", "-", name.lower()).strip("-")[:48]
    if names_device(plain):
        plain = f"_{plain}"
    if plain == name and plain:
        return plain
    return f"{plain or 'name'}.{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def spreadsheet_text(text: str) -> str:
    """`text`, behind an apostrophe if a spreadsheet would otherwise run it as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def plain_text(cell: str) -> str:
    """The inverse of `spreadsheet_text`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
