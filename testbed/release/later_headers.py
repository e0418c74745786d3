"""A header that comes again in a pipe, as when the sensor's reader has restarted.

It may have other names, or be joined to noise or to a row that was cut. If it moved the columns
unnoticed, true readings would go out in a kept one.
"""

from testbed.io.tables.text_rows import is_value
from testbed.release.lines import Line

_SHORTEST_PART = 3
"""A name of at least so many characters is also found within a longer one."""


class LaterHeaders:
    """Knows a later header by the names that it shares with the first."""

    def __init__(self, header: list[str]) -> None:
        self.first = _trimmed(header)
        self._names = [each for each in self.first if each and self.first.count(each) == 1]
        self._words = [each.lower().encode() for each in self._names]

    def may_be_in(self, line: Line) -> bool:
        """A quick test, since every line is put to it."""
        content = (line.content or b"").lower()
        return not content.isascii() or sum(word in content for word in self._words) > 1

    def names_in(self, cells: list[str]) -> list[str] | None:
        """[cell]: its name in the first header, or "". None unless the line ends in a whole one."""
        cells = _trimmed(cells)
        if any(map(is_value, cells)):
            cells = cells[-len(self.first) :]
        if len(cells) < len(self.first) or any(map(is_value, cells)):
            return None
        folded, found = [each.casefold() for each in cells], [""] * len(cells)
        for name in sorted(
            self._names, key=lambda each: (each.casefold() not in folded, -len(each))
        ):
            word = name.casefold()
            within = len(word) >= _SHORTEST_PART and word not in folded
            places = [
                at
                for at, cell in enumerate(folded)
                if not found[at] and (word in cell if within else word == cell)
            ]
            if len(places) == 1:
                found[places[0]] = name
        if sum(map(bool, found)) < 2:
            return None
        in_place = all(new in {"", old} for new, old in zip(found, self.first, strict=False))
        return self.first if in_place and len(found) == len(self.first) else found


def _trimmed(cells: list[str]) -> list[str]:
    """Without the empty cell of a separator that ends the line."""
    return cells[:-1] if cells and not cells[-1] else cells
