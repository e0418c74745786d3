"""The floor and the ceiling, window by window."""

from functools import partial
from math import nan
from typing import Any

import pandas as pd

from reports.figures.canvas import LIMIT_LINE, Chart, Key, Panel, Sheet
from reports.outcome import SCORES, Outcome
from reports.ranking import Standing
from reports.wording import budget_text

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
    alt = "Each mapping's floor and ceiling on leakage in bits, against the window's start."
    paint = partial(_paint, groups, outcome.leakage_limit)
    title = "Floor and ceiling, window by window"
    return Chart("certificates", title, caption, alt, paint, outcome.looks)


def standing_point(standing: Standing, **more: Any) -> dict[str, Any]:
    """A mapping at a budget as a figure's row, with its strongest attack and its mean bounds."""
    own = ("label", "budget", "deployed_bits", "distortion", "error_released", "loose")
    return (
        {name: getattr(standing, name) for name in own}
        | {name: getattr(standing.attack, name, nan) for name in SCORES}
        | {name: getattr(standing.certificate, name, nan) for name in BOUNDS}
        | {name: getattr(standing.control, name, nan) for name in ("cost_low", "cost_high")}
        | {"cost": standing.control_cost}
        | more
    )


def paint_means(axes: Panel, points: pd.DataFrame, cost: str) -> None:
    """Each mapping's mean ceiling against a cost, with the band down to its floor."""
    axes.trace(points, cost, "ceiling_bits")
    axes.trace(points, cost, "floor_bits", **_FLOOR)
    for own, look in axes.by_mapping(points.dropna(subset=[cost, *BOUNDS])):
        band = own[cost], own["floor_bits"], own["ceiling_bits"]
        axes.fill_between(*band, color=look.colour, alpha=0.25, linewidth=0)
        # A mapping with one budget has no curve for the band to follow.
        axes.vlines(*band, color=look.colour, alpha=0.25, linewidth=5)
        axes.whiskers(own[cost], own, "ceiling_bits", look, marker="")
    axes.trace(points[points["loose"]], cost, "ceiling_bits", **_LOOSE)


def bound_keys(loose: bool = False) -> list[Key]:
    return [("ceiling", {}), ("floor", _FLOOR), *[("loose", _LOOSE)] * loose]


def _paint(groups: dict[float, pd.DataFrame], limit: float | None, sheet: Sheet) -> None:
    titles = [f"Budget {budget_text(budget)}" for budget in groups]
    grid = sheet.titled_panels(titles, "Window start (step)", "Whole view (bits)", sharey=True)
    for axes, rows in zip(grid, groups.values(), strict=True):
        windows = rows["start"].nunique()
        axes.trace_course(rows, "start", "ceiling_bits", linewidth=1.1)
        axes.trace(rows, "start", "floor_bits", **_FLOOR)
        for own, look in axes.by_mapping(rows):
            band = own["start"], own["floor_bits"], own["ceiling_bits_high"]
            draw = axes.fill_between if windows > 1 else axes.vlines
            draw(*band, color=look.colour, alpha=0.15, linewidth=6 * (windows == 1))
        if limit is not None:
            axes.axhline(limit, **LIMIT_LINE)
        axes.count_along()
        axes.include_zero("y")
    keys = bound_keys() + [("leakage limit", LIMIT_LINE)] * (limit is not None)
    sheet.legend(keys, pd.concat(groups.values())["label"])
