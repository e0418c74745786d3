"""What the whole stream leaks, and what each mapping spends, against a swept number."""

from functools import partial
from math import inf, nan

import pandas as pd

from reports.figures.canvas import LIMIT_LINE, Chart, Panel, Sheet
from reports.figures.certificates import bound_keys, paint_means
from reports.palette import Look

_MOST_ROWS = 8


def cost_chart(index: int, key: str, points: pd.DataFrame, looks: dict[str, Look]) -> Chart | None:
    """Nothing unless the key has several values, and something bounds or measures leakage."""
    certified, attacked = points["ceiling_bits"].notna(), points["bits"].notna()
    if points["value"].nunique() < 2 or not (certified | attacked).any():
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
    caption += " On the right is the cost of control." * bool(points["cost"].notna().any())
    settings = points.replace({"budget": {inf: nan}}).groupby("row", sort=False)
    groups = [(str(title), rows.sort_values("value")) for title, rows in settings]
    if len(groups) > _MOST_ROWS:
        caption += f" Only the first {_MOST_ROWS} of {len(groups)} settings are drawn."
    alt = f"Each mapping's leakage in bits, and its distortion beside the budget, against {key}."
    paint = partial(_paint, key, groups[:_MOST_ROWS])
    title = f"Leakage and distortion against {key}"
    return Chart(f"sweep-{index}-costs", title, caption, alt, paint, looks)


def _paint(key: str, groups: list[tuple[str, pd.DataFrame]], sheet: Sheet) -> None:
    points = pd.concat(rows for _, rows in groups)
    across = 3 if points["cost"].notna().any() else 2
    grid = sheet.panels(across * len(groups), across)
    for line, (title, rows) in enumerate(groups):
        left, right, *control = grid[across * line : across * (line + 1)]
        if rows["ceiling_bits"].notna().any():
            paint_means(left, rows, "value")
            left.entitle(title, key, "Whole view (bits)")
        else:
            left.trace_scores(rows, "value")
            left.entitle(title, key, "Strongest attack (bits)")
        _paint_distortion(right, rows)
        right.entitle("", key, "Measured distortion")
        for axes in control:
            axes.trace(rows, "value", "cost")
            axes.entitle("", key, "Cost of control")
        for axes in (left, right, *control):
            axes.include_zero("y")
            if (rows["value"] % 1 == 0).all():
                axes.count_along()
    keys = bound_keys(bool(points["loose"].any())) if points["ceiling_bits"].notna().any() else []
    keys += [("budget", LIMIT_LINE)] * bool(points["budget"].notna().any())
    sheet.legend(keys, points["label"])


def _paint_distortion(axes: Panel, rows: pd.DataFrame) -> None:
    axes.trace(rows, "value", "spent")
    for own, look in axes.by_mapping(rows):
        band = own["value"], own["least_spent"], own["most_spent"]
        axes.fill_between(*band, color=look.colour, alpha=0.25, linewidth=0)
    budgets = rows.drop_duplicates("value")
    axes.plot(budgets["value"], budgets["budget"], **LIMIT_LINE)
