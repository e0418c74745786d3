"""The paper's pictures of laws: the window law, the optimal noise, and the released law."""

from functools import partial
from itertools import count
from typing import Any, NamedTuple

import numpy as np
import seaborn as sns
from matplotlib.colors import PowerNorm
from matplotlib.ticker import MaxNLocator

from reports.figures.canvas import AS_PANELS, Chart, Panel, Sheet
from reports.figures.paper import featured
from reports.outcome import Outcome
from reports.palette import INK, MARKERS
from reports.wording import budget_text
from testbed.arrays import Arrays, Floats

_MOST_STEMS = 4096
_STORED_POINTS = 2**16
_ZOOMED_POINTS = 6
_ORDER = "Mass points count sequences with the first step changing fastest"


class _Law(NamedTuple):
    title: str
    colour: str
    pmf: Floats
    starts: Floats | None = None
    course: Floats | None = None  # [start, mass point]


def law_charts(outcome: Outcome, details: Arrays) -> list[Chart]:
    first = outcome.source.first_law
    law = _Law(first, INK, details["law"], details["law_starts"], details["law_course"])
    origin = ", from which every mapping is designed"
    if outcome.source.feedback:
        origin = " in the loop with no mapping. Each mapping's own loop has another"
    caption = (
        f"The joint law p(ỹ, s̃) of the quantized and private sequences{origin}. {_ORDER}, and the "
        "private sequence slowest."
    )
    if _changes(law):
        caption += " The other panels follow its first points from window to window."
    if len(law.pmf) == _STORED_POINTS:
        caption += f" At most the first {_STORED_POINTS:,} points are drawn."
    alt = "The probability of each mass point of the window law."
    charts = [Chart("window-law", "The window law", caption, alt, partial(_paint_law, law))]

    noises, joints, label = [], [], ""
    for place, variant in featured(outcome).items():
        label = variant.label
        title, colour = f"Budget {budget_text(variant.budget)}", outcome.looks[label].colour
        if f"noise_{place}" in details:
            arrays = (details[f"noise{part}_{place}"] for part in ("", "_starts", "_course"))
            noises.append(_Law(title, colour, *arrays))
        if f"joint_{place}" in details:
            joints.append(_Law(f"Released, {title.lower()}", colour, details[f"joint_{place}"]))
    if noises:
        caption = (
            f"The law of the noise sequence that {label} designs for its first window. {_ORDER}, "
            "and point 1 is no noise at all: the smaller the budget, the more mass lies there."
        )
        if _changes(noises[0]):
            caption += " On the right, the first points are followed from window to window."
        alt = "The probability of each noise sequence, for each budget."
        paint = partial(_paint_noise, noises)
        charts.append(Chart("noise-law", "The optimal noise law", caption, alt, paint))
    if joints:
        caption = (
            f"The first window's p(ỹ, s̃), then p(z, s̃) as {label} deploys it. Each stretch of the "
            "axis is one private sequence: the more alike their shapes, the less leaks. As the "
            "budget falls to 0, the released law returns to the quantized one."
        )
        alt = "The joint law with the private sequence, before and after the mapping."
        laws = [_Law("Quantized, no mapping", INK, law.pmf), *joints[:1], *joints[1:][-1:]]
        paint = partial(_paint_joints, laws)
        charts.append(Chart("released-law", "Before and after the mapping", caption, alt, paint))
    return charts


def _changes(law: _Law) -> bool:
    return law.starts is not None and len(law.starts) > 1


def _stems(axes: Panel, law: _Law, quantity: str) -> None:
    """Where there are more points than can be seen, a stem is the tallest of its neighbours."""
    firsts = np.arange(0, len(law.pmf), -(-len(law.pmf) // _MOST_STEMS))
    heights = np.maximum.reduceat(law.pmf, firsts)
    # One broken line draws far faster than a collection of stems.
    tops = np.column_stack([np.zeros_like(heights), heights, np.full_like(heights, np.nan)])
    width = float(np.clip(140 / len(firsts), 0.6, 8))
    axes.plot(
        np.repeat(firsts + 1, 3), tops.ravel(), color=law.colour, lw=width, solid_capstyle="butt"
    )
    axes.set_ylim(bottom=0)
    axes.count_along()
    axes.entitle(law.title, "Mass point", quantity)


def _course(axes: Panel, law: _Law) -> None:
    assert law.starts is not None
    assert law.course is not None
    half, points = (law.starts[1] - law.starts[0]) / 2, law.course.shape[1]
    image = axes.imshow(
        law.course.T,
        cmap=sns.color_palette("mako_r", as_cmap=True),
        norm=PowerNorm(0.5, 0, max(float(law.course.max()), 1e-12)),
        aspect="auto",
        origin="lower",
        interpolation="nearest",
        extent=(law.starts[0] - half, law.starts[-1] + half, 0.5, points + 0.5),
    )
    axes.figure.colorbar(image, ax=axes, ticks=MaxNLocator(3))
    axes.grid(False)
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
    axes.count_along()
    axes.entitle(f"Probability of points 1 to {points}", "Window start (step)", "Mass point")


def _paint_law(law: _Law, sheet: Sheet) -> None:
    if law.starts is None or law.course is None or not _changes(law):
        _stems(sheet.panels(1)[0], law, "Probability p(ỹ, s̃)")
        return
    sheet.figure.set_size_inches(8, 5.2)
    grid: dict[str, Any] = sheet.figure.subplot_mosaic("aa;bc", subplot_kw=AS_PANELS)
    _stems(grid["a"], law, "Probability p(ỹ, s̃)")
    _course(grid["b"], law)
    zoomed = law.course.T[:_ZOOMED_POINTS]
    colours = sns.color_palette("mako", len(zoomed))
    for point, row, colour, marker in zip(count(1), zoomed, colours, MARKERS):
        grid["c"].plot(law.starts, row, color=colour, label=point, marker=marker, markersize=2.5)
    grid["c"].legend(title="Point", frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    grid["c"].count_along()
    grid["c"].entitle(f"First {len(zoomed)} points", "Window start (step)", "Probability")


def _paint_noise(laws: list[_Law], sheet: Sheet) -> None:
    over_time = _changes(laws[0])
    grid = iter(sheet.panels(len(laws) * (1 + over_time), height=1.9))
    for law in laws:
        _stems(next(grid), law, "Probability q(v)")
        if over_time:
            _course(next(grid), law)


def _paint_joints(laws: list[_Law], sheet: Sheet) -> None:
    top = 1.05 * max(float(law.pmf.max()) for law in laws)
    for axes, law in zip(sheet.panels(len(laws), 1, 1.7), laws, strict=True):
        _stems(axes, law, "Probability")
        axes.set_ylim(0, top or 1)
