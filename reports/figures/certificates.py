"""The floor and the ceiling, window by window."""

from functools import partial
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from reports.figures.canvas import (
    LIMIT_LINE,
    Chart,
    Key,
    count_along,
    include_zero,
    legend,
    mapping_keys,
    panels,
    title_axes,
    trace,
    whiskers,
)
from reports.outcome import Outcome
from reports.palette import Look
from reports.wording import budget_text

BOUNDS = ["floor_bits", "ceiling_bits", "ceiling_bits_low", "ceiling_bits_high"]
_MOST_MARKED_WINDOWS = 40
_FLOOR: dict[str, Any] = {"linestyle": "-.", "linewidth": 0.8, "marker": ""}
_LOOSE: dict[str, Any] = {"marker": "o", "linestyle": "", "markersize": 10, "mfc": "none"}


def certificate_chart(outcome: Outcome) -> Chart:
    rows = outcome.certificates.dropna(subset="start").astype({"start": float})
    bare, columns = rows["label"].isin(outcome.identities), ["label", "start", *BOUNDS]
    groups = {
        budget: rows[bare | (rows["budget"] == budget)][columns]
        for budget in outcome.pictured_budgets
    }
    caption = (
        "What the whole stream says about each window's secret lies between the broken line of "
        "the floor and the solid ceiling; where they are close, one hides the other. The pale band "
        "reaches the top of each ceiling's own 95% interval. All windows are included."
    )
    return Chart(
        "certificates",
        "Floor and ceiling, window by window",
        caption,
        "Each mapping's floor and ceiling on leakage in bits, against the window's start.",
        partial(_paint, groups, outcome.looks, outcome.leakage_limit),
    )


def paint_means(axes: Axes, points: pd.DataFrame, cost: str, looks: dict[str, Look]) -> None:
    """Each mapping's mean ceiling against a cost, with the band down to its floor."""
    trace(axes, points, cost, "ceiling_bits", looks)
    trace(axes, points, cost, "floor_bits", looks, **_FLOOR)
    for label, own in points.dropna(subset=[cost, *BOUNDS]).groupby("label", sort=False):
        look, band = looks[str(label)], (own[cost], own["floor_bits"], own["ceiling_bits"])
        axes.fill_between(*band, color=look.colour, alpha=0.25, linewidth=0)
        # A mapping with one budget has no curve for the band to follow.
        axes.vlines(*band, color=look.colour, alpha=0.25, linewidth=5)
        whiskers(axes, own[cost], own, "ceiling_bits", look, marker="")
    trace(axes, points[points["loose"]], cost, "ceiling_bits", looks, **_LOOSE)


def bound_keys(loose: bool = False) -> list[Key]:
    return [("ceiling", {}), ("floor", _FLOOR), *[("loose", _LOOSE)] * loose]


def _paint(
    groups: dict[float, pd.DataFrame], looks: dict[str, Look], limit: float | None, figure: Figure
) -> None:
    grid = panels(figure, len(groups), sharey=True)
    for index, (axes, (budget, rows)) in enumerate(zip(grid, groups.items(), strict=True)):
        windows = rows["start"].nunique()
        size = 2.5 * (windows <= _MOST_MARKED_WINDOWS)
        trace(axes, rows, "start", "ceiling_bits", looks, linewidth=1.1, markersize=size)
        trace(axes, rows, "start", "floor_bits", looks, **_FLOOR)
        for label, own in rows.groupby("label", sort=False):
            band = own["start"], own["floor_bits"], own["ceiling_bits_high"]
            draw = axes.fill_between if windows > 1 else axes.vlines
            draw(*band, color=looks[str(label)].colour, alpha=0.15, linewidth=6 * (windows == 1))
        if limit is not None:
            axes.axhline(limit, **LIMIT_LINE)
        count_along(axes)
        include_zero(axes, "y")
        title = f"Budget {budget_text(budget)}"
        title_axes(axes, title, "Window start (step)", "" if index % 2 else "Whole view (bits)")
    keys = mapping_keys(looks, pd.concat(groups.values())["label"]) + bound_keys()
    legend(figure, keys + [("leakage limit", LIMIT_LINE)] * (limit is not None))
