"""Mappings compared across the scenarios of a suite, and along its sweeps."""

from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd
import seaborn as sns

from reports.figures.canvas import Chart, Sheet, dodge
from reports.figures.certificates import standing_point
from reports.figures.lettering import legible
from reports.figures.sweep_costs import cost_chart
from reports.outcome import Outcome
from reports.palette import INK, Look
from reports.ranking import Contest, Standing
from reports.wording import listed

_SCENARIOS_PER_FIGURE = 25
_MOST_SWEEP_PANELS = 8
_RAW: dict[str, Any] = {"color": INK, "marker": "|", "markersize": 11, "linestyle": ""}


def suite_charts(contests: dict[Outcome, Contest]) -> list[Chart]:
    """The figures for one budget of each scenario."""
    looks = {label: look for outcome in contests for label, look in outcome.looks.items()}
    points = pd.DataFrame(
        _point(outcome, standing)
        for outcome, contest in contests.items()
        for standing in contest.field
        if not standing.diverges
    )
    if points.empty:
        return []
    lost = listed(f"{s.label} in {o.title}" for o, c in contests.items() for s in c.diverging)
    names, charts = [outcome.title for outcome in contests], []
    for first in range(0, len(names), _SCENARIOS_PER_FIGURE):
        rows = points[points["scenario"].isin(names[first : first + _SCENARIOS_PER_FIGURE])]
        part = first // _SCENARIOS_PER_FIGURE + 1
        caption = (
            "Each scenario at its smallest positive budget. Further left leaks less. Deployed "
            "leakage is a mean over the windows that all mappings have."
        )
        if (rows["in_loop"] & rows["bits"].isna() & rows["ceiling_bits"].isna()).all():
            continue
        if rows["in_loop"].all():
            caption = "Each scenario at its smallest positive budget. Further left leaks less."
        if rows["bits"].notna().any():
            caption += " Attacks, with 95% intervals, are on the attacked windows only."
        if rows["ceiling_bits"].notna().any():
            caption += (
                " Ceilings, with 95% intervals and a pale bar down to the floor, are means over "
                "all windows."
            )
        title = "Leakage across scenarios" + ", continued" * (part > 1)
        alt = "Each mapping's leakage in bits, a row for each scenario."
        paint = partial(_paint_comparison, rows)
        charts.append(Chart(f"comparison-{part}", title, caption, alt, paint, looks))
    keys = dict.fromkeys(key for outcome in contests for key in outcome.swept)
    keys.pop("seed", None)  # It is still there if only one of a scenario's seeds finished.
    for index, key in enumerate(keys, 1):
        rows, numeric = _along(key, points[[key in swept for swept in points["swept"]]])
        if numeric and (costs := cost_chart(index, key, rows, looks)):
            charts.append(costs)
        if rows["deployed_bits"].notna().any():
            charts.append(_sweep(index, key, rows, numeric, looks))
    note = " Values are means over seeds, and so are the ends of an attack's or a cost's interval."
    note *= any(outcome.seeds for outcome in contests)
    note += f" Not drawn, since runs diverge: {lost}." * bool(lost)
    return [replace(chart, caption=chart.caption + note) for chart in charts]


def _point(outcome: Outcome, standing: Standing) -> dict[str, Any]:
    spent = standing.windows["measured_distortion"]
    point = standing_point(standing, scenario=outcome.title, swept=outcome.swept)
    point["base"] = outcome.entry["swept"].get("base_scenario")
    point |= {"spent": spent.mean(), "least_spent": spent.min(), "most_spent": spent.max()}
    return point | {"raw_bits": outcome.mean_raw_bits, "in_loop": outcome.source.feedback}


def _along(key: str, points: pd.DataFrame) -> tuple[pd.DataFrame, bool]:
    """The points with one swept key's `value`, and whether the values are numbers.

    `row` names each one's plant and its other settings.
    """
    cells = list(points["swept"])
    values, bases = [cell[key] for cell in cells], points["base"]
    numeric = all(isinstance(value, int | float) for value in values)
    others = ([f"{k}={v}" for k, v in c.items() if k not in {key, "seed"}] for c in cells)
    rows = points.assign(
        value=values if numeric else [str(value) for value in values],
        row=[", ".join([base, *own]) for base, own in zip(bases, others, strict=True)],
    )
    return rows, numeric


def _paint_comparison(rows: pd.DataFrame, sheet: Sheet) -> None:
    lines = {name: line for line, name in enumerate(rows["scenario"].unique())}
    rows = rows.assign(line=rows["scenario"].map(lines))
    labels = [label for label in sheet.looks if label in set(rows["label"])]
    columns = {} if rows["in_loop"].all() else {"deployed_bits": "Deployed leakage (bits)"}
    if rows["bits"].notna().any():
        columns["bits"] = "Strongest attack (bits)"
    if rows["ceiling_bits"].notna().any():
        columns["ceiling_bits"] = "Ceiling, whole view (bits)"
    if rows["cost"].notna().any():
        columns["cost"] = "Cost of control"
    grid = sheet.panels(len(columns), 4, height=0.6 + 0.45 * len(lines), sharey=True)
    for axes, (column, title) in zip(grid, columns.items(), strict=True):
        for place, label in enumerate(labels):
            own, (colour, marker) = rows[rows["label"] == label], sheet.looks[label]
            y = own["line"] + dodge(place, len(labels), 0.7)
            axes.plot(own[column], y, color=colour, marker=marker, linestyle="")
            if column != "deployed_bits":
                ends = own[f"{column}_low"], own[f"{column}_high"]
                axes.hlines(y, *ends, color=colour, linewidth=1)
            if column == "ceiling_bits":
                axes.hlines(y, own["floor_bits"], own[column], color=colour, linewidth=4, alpha=0.3)
        for line in range(0, len(lines), 2):
            axes.axhspan(line - 0.5, line + 0.5, color="#f4f4f4", zorder=0)
        axes.list_down(lines)
        axes.include_zero("x")
        axes.grid(False, axis="y")
        axes.entitle(x=title)
    if deployed := "deployed_bits" in columns:
        grid[0].plot(rows["raw_bits"], rows["line"], **_RAW)
    sheet.legend([("raw", _RAW)] * deployed, labels)


def _sweep(
    index: int, key: str, rows: pd.DataFrame, numeric: bool, looks: dict[str, Look]
) -> Chart:
    caption = (
        "Mean deployed leakage at each scenario's smallest positive budget, with a line for each "
        "mapping and each setting of any other swept key. A budget given as a share moves with "
        "the scenario."
    )
    if len(bases := rows["base"].unique()) > _MOST_SWEEP_PANELS:
        caption += f" Only the first {_MOST_SWEEP_PANELS} of {len(bases)} plants are drawn."
        rows = rows[rows["base"].isin(bases[:_MOST_SWEEP_PANELS])]
    alt = f"Each mapping's deployed leakage in bits against {key}."
    paint = partial(_paint_sweep, key, rows, numeric)
    return Chart(f"sweep-{index}", f"Leakage against {key}", caption, alt, paint, looks)


def _paint_sweep(key: str, points: pd.DataFrame, numeric: bool, sheet: Sheet) -> None:
    groups = list(points.groupby("base", sort=False))
    for axes, (base, rows) in zip(sheet.panels(len(groups)), groups, strict=True):
        values = list(rows["value"].unique())
        x = rows["value"] if numeric else rows["value"].map(values.index)
        known = rows.assign(x=x).dropna(subset="deployed_bits")
        for own, look in axes.by_mapping(known):
            lines = {"units": "row", "estimator": None} | look.line
            sns.lineplot(own, x="x", y="deployed_bits", ax=axes, **lines)
        if not numeric:
            axes.set_xticks(range(len(values)), [legible(value, 12, 3) for value in values])
        elif all(value == round(value) for value in values):
            axes.count_along()
        axes.include_zero("y")
        axes.entitle(str(base), key, "Deployed leakage (bits)")
    sheet.legend(mappings=points.dropna(subset="deployed_bits")["label"])
