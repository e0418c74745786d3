"""What the whole stream leaks, and what each mapping spends, against a swept number."""

from functools import partial
from math import inf, nan
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from reports.figures.canvas import (
    LIMIT_LINE,
    Chart,
    by_mapping,
    count_along,
    include_zero,
    legend,
    mapping_keys,
    panels,
    title_axes,
    trace,
    trace_scores,
)
from reports.figures.certificates import bound_keys, paint_means, standing_point
from reports.outcome import Outcome
from reports.palette import Look
from reports.ranking import Contest, Standing

_MOST_ROWS = 8


def cost_chart(
    index: int, key: str, contests: dict[Outcome, Contest], looks: dict[str, Look]
) -> Chart | None:
    """Nothing unless the key's values are numbers, and something bounds or measures leakage."""
    values = [outcome.entry["swept"][key] for outcome in contests]
    if not all(isinstance(value, int | float) for value in values) or len(set(values)) < 2:
        return None
    points = pd.DataFrame(
        _point(outcome, key, standing)
        for outcome, contest in contests.items()
        for standing in contest.field
    )
    certified, attacked = points["ceiling_bits"].notna(), points["bits"].notna()
    if not (certified | attacked).any():
        return None
    caption = "Each scenario at its smallest positive budget."
    if certified.any():
        caption += (
            " What the whole stream says about a window's secret, as a mean over windows, lies in "
            "the band from the floor to the ceiling. Bars are the ceiling's 95% intervals."
        )
    if not certified.all():
        caption += (
            " With no certificate, the strongest attack is shown with its 95% interval. It is only "
            "a lower bound."
        )
    caption += (
        " The measured distortion is the mean over a mapping's windows, in a band from the least "
        "to the greatest. Each window is held to the dotted budget."
    )
    groups = [(str(t), rows.sort_values("value")) for t, rows in points.groupby("row", sort=False)]
    if len(groups) > _MOST_ROWS:
        caption += f" Only the first {_MOST_ROWS} of {len(groups)} settings are drawn."
    return Chart(
        f"sweep-{index}-costs",
        f"Leakage and distortion against {key}",
        caption,
        f"Each mapping's leakage in bits, and its distortion beside the budget, against {key}.",
        partial(_paint, key, groups[:_MOST_ROWS], looks),
    )


def _point(outcome: Outcome, key: str, standing: Standing) -> dict[str, Any]:
    swept, spent = dict(outcome.entry["swept"]), standing.windows["measured_distortion"]
    value, base = swept.pop(key), swept.pop("base_scenario")
    return standing_point(standing) | {
        "row": ", ".join([base, *(f"{name}={setting}" for name, setting in swept.items())]),
        "value": value,
        "budget": standing.budget if standing.budget < inf else nan,
        "spent": spent.mean(),
        "least_spent": spent.min(),
        "most_spent": spent.max(),
    }


def _paint(
    key: str, groups: list[tuple[str, pd.DataFrame]], looks: dict[str, Look], figure: Figure
) -> None:
    grid = panels(figure, 2 * len(groups))
    for left, right, (title, rows) in zip(grid[::2], grid[1::2], groups, strict=True):
        title_axes(left, title, key, _paint_leakage(left, rows, looks))
        _paint_distortion(right, rows, looks)
        title_axes(right, "", key, "Measured distortion")
        for axes in (left, right):
            include_zero(axes, "y")
            if (rows["value"] % 1 == 0).all():
                count_along(axes)
    points = pd.concat(rows for _, rows in groups)
    keys = mapping_keys(looks, points["label"])
    if points["ceiling_bits"].notna().any():
        keys += bound_keys(bool(points["loose"].any()))
    legend(figure, keys + [("budget", LIMIT_LINE)] * bool(points["budget"].notna().any()))


def _paint_leakage(axes: Axes, rows: pd.DataFrame, looks: dict[str, Look]) -> str:
    """Returns the axis's title."""
    if rows["ceiling_bits"].notna().any():
        paint_means(axes, rows, "value", looks)
        return "Whole view (bits)"
    trace_scores(axes, rows, "value", looks)
    return "Strongest attack (bits)"


def _paint_distortion(axes: Axes, rows: pd.DataFrame, looks: dict[str, Look]) -> None:
    trace(axes, rows, "value", "spent", looks)
    for own, look in by_mapping(rows, looks):
        band = own["value"], own["least_spent"], own["most_spent"]
        axes.fill_between(*band, color=look.colour, alpha=0.25, linewidth=0)
    budgets = rows.drop_duplicates("value")
    axes.plot(budgets["value"], budgets["budget"], **LIMIT_LINE)
