"""A figure with its words, and the one way in which all of them become files."""

import io
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from threading import Lock
from typing import Any, NamedTuple, TypeAlias

import matplotlib.style
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from reports.figures.lettering import families, legible
from reports.palette import INK, Look

WIDTH, COLUMN_WIDTH = 8.0, 5.4
"""Inches. The second is still legible when it is printed in one column of two."""
DOTS_PER_INCH = 150
MOST_MARKED_WINDOWS = 40
_MARKS_ON_A_COURSE = 5
LIMIT_LINE: dict[str, Any] = {"color": INK, "linestyle": ":", "linewidth": 1.6}
SILENCE_LINE: dict[str, Any] = {"color": INK, "linestyle": "--", "linewidth": 1}
RING: dict[str, Any] = {
    **{"marker": "o", "linestyle": "", "markersize": 13},
    **{"color": INK, "mfc": "none", "mew": 1.5},
}
Key: TypeAlias = tuple[str, dict[str, Any]]
"""A legend's entry: its text, and the properties of its line."""

# Matplotlib's settings are global, and a cluster's worker may draw in several threads.
_drawing = Lock()


class Picture(NamedTuple):
    png: bytes
    pdf: bytes


class Panel(Axes):
    """Axes that draw each mapping's rows, told apart by their `label`, in its own look."""

    looks: dict[str, Look]

    def entitle(self, title: str = "", x: str = "", y: str = "") -> None:
        self.set_title(legible(title, 46))
        self.set_xlabel(legible(x, 46), visible=True)
        self.set_ylabel(legible(y, 28, 3), visible=True)

    def count_along(self) -> None:
        """Whole numbers on the horizontal axis."""
        self.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))

    def include_zero(self, axis: str) -> None:
        self.update_datalim([(0, 0)], updatex=axis == "x", updatey=axis == "y")
        self.autoscale_view()

    def list_down(self, names: Collection[str], width: int = 36) -> None:
        """A line for each name, the first on top."""
        self.set_yticks(range(len(names)), [legible(name, width) for name in names])
        self.set_ylim(len(names) - 0.5, -0.5)

    def by_mapping(self, rows: pd.DataFrame) -> list[tuple[pd.DataFrame, Look]]:
        return [(own, self.looks[str(label)]) for label, own in rows.groupby("label", sort=False)]

    def trace(self, rows: pd.DataFrame, x: str, y: str, **line: Any) -> None:
        """A line for each mapping. Unless `line` sets a marker, it has the mapping's own."""
        for own, look in self.by_mapping(rows.dropna(subset=[x, y])):
            self.plot(own[x], own[y], **look.line | line)

    def trace_course(self, rows: pd.DataFrame, x: str, y: str, **line: Any) -> None:
        """`trace` over many windows, with a few markers that the mappings take turns to show."""
        for place, (own, look) in enumerate(self.by_mapping(rows.dropna(subset=[x, y]))):
            every = -(-len(own) // _MARKS_ON_A_COURSE)
            self.plot(own[x], own[y], markevery=(place % every, every), **look.line | line)

    def whiskers(self, x: Any, rows: pd.DataFrame, y: str, look: Look, **line: Any) -> None:
        """Measurements as markers, each with its 95% interval."""
        self.vlines(x, rows[f"{y}_low"], rows[f"{y}_high"], color=look.colour, linewidth=1)
        style: dict[str, Any] = {**look.line, "linestyle": "", **line}
        self.plot(x, rows[y], **style)

    def trace_scores(self, rows: pd.DataFrame, x: str) -> None:
        """A line through each mapping's attack scores, with their 95% intervals."""
        self.trace(rows, x, "bits")
        for own, look in self.by_mapping(rows):
            self.whiskers(own[x], own, "bits", look, marker="")


@dataclass(frozen=True)
class Sheet:
    """A figure that is being drawn, with the looks of the mappings in it."""

    figure: Figure
    looks: dict[str, Look]

    def panels(
        self, count: int, columns: int = 2, height: float = 2.5, **shared: Any
    ) -> list[Panel]:
        """So many panels, row by row, each `height` inches high."""
        columns = min(columns, count)
        rows = -(-count // columns)
        self.figure.set_size_inches(WIDTH, max(rows * height, 3) + 0.5)
        made = self.figure.subplots(rows, columns, squeeze=False, subplot_kw=AS_PANELS, **shared)
        grid = list(made.flat)
        for spare in grid[count:]:
            spare.remove()
        for axes in grid[:count]:
            axes.looks = self.looks
            axes.locator_params(nbins=5)
            axes.tick_params(labelbottom=True)
        return grid[:count]

    def titled_panels(
        self, titles: Sequence[str], x: str, y: str, columns: int = 2, **layout: Any
    ) -> list[Panel]:
        """A panel for each title, all of the same quantities. Only a row's first one names `y`."""
        grid = self.panels(len(titles), columns, **layout)
        if len(titles) == 1:
            self.figure.set_figwidth(COLUMN_WIDTH)
        for index, (axes, title) in enumerate(zip(grid, titles, strict=True)):
            axes.entitle(title, x, "" if index % columns else y)
        return grid

    def legend(self, guides: Sequence[Key] = (), mappings: Iterable[str] = ()) -> None:
        """One legend above all panels, with the mappings first. The figure grows to hold it."""
        shown, width = set(mappings), self.figure.get_figwidth()
        keys = [(label, look.line) for label, look in self.looks.items() if label in shown]
        keys += guides
        if not keys:
            return
        texts = [legible(text) for text, _ in keys]
        inches = [0.6 + 0.078 * max(map(len, text.splitlines()), default=0) for text in texts]
        rows = 1 if sum(inches) < width else -(-len(keys) // max(int(width / max(inches)), 1))
        styles: list[dict[str, Any]] = [{"color": INK, **line} for _, line in keys]
        # The texts are set afterwards, since Matplotlib may drop one that starts with "_".
        box = self.figure.legend(
            [Line2D([], [], **style) for style in styles],
            ["key"] * len(keys),
            loc="outside upper center",
            ncols=-(-len(keys) // rows),
            frameon=False,
            columnspacing=1.4,
        )
        for slot, text in zip(box.get_texts(), texts, strict=True):
            slot.set_text(text)
        self.figure.set_figheight(self.figure.get_figheight() + 0.22 * (rows - 1))


AS_PANELS: dict[str, Any] = {"axes_class": Panel}


@dataclass(frozen=True, eq=False)
class Chart:
    name: str  # of its files
    title: str
    caption: str  # how to read it
    description: str  # what it shows, for someone who cannot see it
    draw: Callable[[Sheet], None]  # picklable, with its data
    looks: dict[str, Look] = field(default_factory=dict)

    def paint(self, figure: Figure) -> None:
        self.draw(Sheet(figure, self.looks))


def render(paint: Callable[[Figure], None]) -> Picture:
    """The same bytes for the same data, whatever the user's Matplotlib settings."""
    with _drawing, matplotlib.style.context(["default", _style()]):
        figure = Figure(layout="constrained", dpi=DOTS_PER_INCH)
        FigureCanvasAgg(figure)
        paint(figure)
        # One layout serves both files.
        if engine := figure.get_layout_engine():
            engine.execute(figure)
        figure.set_layout_engine(None)
        png, pdf = io.BytesIO(), io.BytesIO()
        figure.savefig(png, format="png", metadata={"Software": None})
        figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return Picture(png.getvalue(), pdf.getvalue())


def _style() -> dict[str, Any]:
    return dict(sns.axes_style("whitegrid")) | {
        "font.family": families(),
        "font.size": 9.5,
        "axes.titlesize": 10,
        "axes.titlelocation": "left",
        "axes.titley": 1.0,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.formatter.useoffset": False,
        "figure.constrained_layout.w_pad": 0.07,
        "figure.constrained_layout.h_pad": 0.06,
        "grid.color": "#e8e8e8",
        "lines.linewidth": 1.4,
        "lines.markersize": 5.5,
        "text.parse_math": False,
        "pdf.fonttype": 42,
    }


def dodge(place: int, count: int, span: float = 0.5) -> float:
    """The offset that sets one of several marks beside the others."""
    return (place - (count - 1) / 2) * span / count
