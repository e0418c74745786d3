"""The colour and marker that a mapping keeps throughout a report.

In grey the colours are much alike, so every mapping's line carries its marker.
"""

from typing import Any, NamedTuple

INK = "#222222"
GREY = "#777777"
MARKERS = "os^DvPX<"
# From Okabe and Ito's colour-blind-safe set without its yellow, and one of Paul Tol's.
_COLOURS = ("#d55e00", "#0072b2", "#009e73", "#e69f00", "#cc79a7", "#56b4e9", "#332288")


class Look(NamedTuple):
    colour: str
    marker: str

    @property
    def line(self) -> dict[str, Any]:
        """As the properties of a Matplotlib line."""
        return {"color": self.colour, "marker": self.marker}


def look(place: int | None) -> Look:
    """The look of the mapping at this place, or for None that of the identity."""
    if place is None:
        return Look(GREY, "*")
    return Look(_COLOURS[place % len(_COLOURS)], MARKERS[place % len(MARKERS)])
