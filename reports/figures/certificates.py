"""The floor and the ceiling, window by window."""

from functools import partial
from math import nan
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from reports.figures.canvas import (
    LIMIT_LINE,
    MOST_MARKED_WINDOWS,
    Chart,
    Key,
    by_mapping,
    count_along,
    include_zero,
    legend,
    mapping_keys,
    titled_panels,
    trace,
    whiskers,
)
from reports.outcome import Outcome
from reports.palette import Look
from reports.ranking import Standing
from reports.wording import budget_text

SCORES = ["bits", "bits_low", "bits_high"]
BOUNDS = ["floor_bits", "ceiling_bits", "ceiling_bits_low", "ceiling_bits_high"]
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


def standing_point(standing: Standing) -> dict[str, Any]:
    """A mapping at a budget as a figure's row, with its strongest attack and its mean bounds."""
    return (
        {"label": standing.label, "deployed_bits": standing.deployed_bits, "loose": standing.loose}
        | {name: getattr(standing.attack, name, nan) for name in SCORES}
        | {name: getattr(standing.certificate, name, nan) for name in BOUNDS}
    )


def paint_means(axes: Axes, points: pd.DataFrame, cost: str, looks: dict[str, Look]) -> None:
    """Each mapping's mean ceiling against a cost, with the band down to its floor."""
    trace(axes, points, cost, "ceiling_bits", looks)
    trace(axes, points, cost, "floor_bits", looks, **_FLOOR)
    for own, look in by_mapping(points.dropna(subset=[cost, *BOUNDS]), looks):
        band = own[cost], own["floor_bits"], own["ceiling_bits"]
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
    titles = [f"Budget {budget_text(budget)}" for budget in groups]
    grid = titled_panels(figure, titles, "Window start (step)", "Whole view (bits)", sharey=True)
    for axes, rows in zip(grid, groups.values(), strict=True):
        windows = rows["start"].nunique()
        size = 2.5 * (windows <= MOST_MARKED_WINDOWS)
        trace(axes, rows, "start", "ceiling_bits", looks, linewidth=1.1, markersize=size)
        trace(axes, rows, "start", "floor_bits", looks, **_FLOOR)
        for own, look in by_mapping(rows, looks):
            band = own["start"], own["floor_bits"], own["ceiling_bits_high"]
            draw = axes.fill_between if windows > 1 else axes.vlines
            draw(*band, color=look.colour, alpha=0.15, linewidth=6 * (windows == 1))
        if limit is not None:
            axes.axhline(limit, **LIMIT_LINE)
        count_along(axes)
        include_zero(axes, "y")
    keys = mapping_keys(looks, pd.concat(groups.values())["label"]) + bound_keys()
    legend(figure, keys + [("leakage limit", LIMIT_LINE)] * (limit is not None))
