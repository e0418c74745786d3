"""Users' text in figures, in fonts that can show it."""

from functools import cache
from textwrap import wrap

from matplotlib import font_manager

_FONTS = (
    *("DejaVu Sans", "Noto Sans CJK SC", "Noto Sans CJK JP", "WenQuanYi Zen Hei"),
    *("Microsoft YaHei", "Hiragino Sans GB", "Arial Unicode MS"),
)


@cache
def families() -> list[str]:
    """Matplotlib's own font, then those installed that have the scripts it lacks."""
    regular = {font.name for font in font_manager.fontManager.ttflist if font.weight == 400}
    return [family for family in _FONTS if family in regular]


@cache
def _glyphs() -> frozenset[int]:
    files = (
        font_manager.findfont(font_manager.FontProperties(family=[name])) for name in families()
    )
    return frozenset(code for file in files for code in font_manager.get_font(file).get_charmap())


def legible(text: str, width: int = 36, lines: int = 2) -> str:
    """`text` in a few lines, with a code point in place of each character that no font has.

    A text that is too long loses its middle, since the names in a sweep differ at their ends.
    """
    known = (
        each if ord(each) in _glyphs() or each.isspace() else f" U+{ord(each):04X} "
        for each in text
    )
    spelled = " ".join("".join(known).split())
    wrapped = wrap(spelled, width)
    if len(wrapped) > lines:
        wrapped = [*wrapped[: lines - 1], f"…{spelled[1 - width :]}"]
    return "\n".join(wrapped)
