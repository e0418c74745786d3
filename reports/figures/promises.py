"""Promises beside results, window by window: distortion, leakage and the observer's shift."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from math import inf
from typing import Any

import pandas as pd

from reports.figures.canvas import LIMIT_LINE, MOST_MARKED_WINDOWS, Chart, Key, Panel, Sheet, dodge
from reports.figures.lettering import legible
from reports.outcome import SCORES, Outcome
from reports.sentences.promises import undesigned_note
from reports.wording import budget_text

_LINES: list[dict[str, Any]] = [
    {"linestyle": "--", "linewidth": 1, "markerfacecolor": "white"},
    {"linestyle": "-", "linewidth": 1.2, "markerfacecolor": "white"},
]
_POINTS: list[dict[str, Any]] = [
    {"linestyle": "", "marker": "D", "markerfacecolor": "white"},
    {"linestyle": "", "marker": "_", "markersize": 11, "markeredgewidth": 2},
]


@dataclass(frozen=True)
class _Quantity:
    """The columns of one figure, each with its name in the legend."""

    axis: str
    limit: tuple[str, str]
    lines: dict[str, str]  # dashed, then solid
    measured: tuple[str, str]


def distortion_chart(outcome: Outcome) -> Chart:
    quantity = _Quantity(
        "Distortion (sensor units²)",
        ("budget", "budget"),
        {"designed_distortion": "designed", "deployed_distortion": "deployed"},
        ("measured_distortion", outcome.source.measured_key),
    )
    caption = (
        "Designed is what the optimiser promised, and deployed what the mapping that really runs "
        "gives. A deployed value above the dotted line overspends the budget."
    )
    alt = "Each mapping's designed, deployed and measured distortion, beside the budget."
    if outcome.source.no_promises:
        quantity = replace(quantity, lines={})
        caption = "Each window is held to the dotted line, allowing for chance over all of them."
        alt = "Each mapping's measured distortion, beside the budget."
    if note := undesigned_note([outcome]):
        caption += f" {note}"
    if outcome.windows["measured_distortion"].notna().any():
        caption += (
            f" Measurements come from {outcome.source.measured_on}, with 95% intervals that may "
            "be too small to see."
        )
    caption += _thinning(outcome)
    paint = _painter(outcome, _every_window(outcome), quantity)
    return Chart("distortion", "Distortion against its budget", caption, alt, paint, outcome.looks)


def _every_window(outcome: Outcome) -> pd.DataFrame:
    """The windows' rows, and for those across two blocks what the certificates know."""
    keys, own, found = ["label", "budget", "start"], outcome.windows, outcome.certificates
    found = found[found["start"].between(1, own["start"].max()).fillna(False)]
    if found.empty:
        return own
    names = {f"distortion{end}": f"measured_distortion{end}" for end in ("", "_low", "_high")}
    across = found[[*keys, "deployed_distortion", *names]].rename(columns=names)
    rows = pd.concat([own, across]).drop_duplicates(keys)
    return rows.sort_values("start", kind="stable")


def leakage_chart(outcome: Outcome) -> Chart:
    quantity = _Quantity(
        "Leakage (bits)",
        ("raw_bits", "raw"),
        {"designed_bits": "designed", "deployed_bits": "deployed"},
        ("bits", outcome.source.measured_key),
    )
    keys = ["label", "budget", "start"]
    attacks = outcome.working_attacks[outcome.working_attacks["view"] == "window"]
    scores = attacks.drop_duplicates(keys)[[*keys, *SCORES]]
    rows = outcome.windows.merge(scores, how="left", on=keys)
    caption = (
        "Where deployed lies above designed, the mapping leaks more than its optimiser promised. "
        "The dotted line is the leakage with no mapping."
    )
    if note := undesigned_note([outcome]):
        caption += f" {note}"
    if outcome.budget_only:
        caption += (
            " A mapping that promises only its budget has no designed line, and a deployed value "
            "only where its memory is known, as at start 1."
        )
    if len(scores):
        caption += " Measurements are the strongest attack on the window view, with 95% intervals."
    alt = "Each mapping's designed, deployed and measured leakage in bits, beside the raw leakage."
    paint = _painter(outcome, rows, quantity)
    return Chart("leakage", "Leakage against its design", caption, alt, paint, outcome.looks)


def shift_chart(outcome: Outcome) -> Chart:
    quantity = _Quantity(
        "Shift (state units)",
        ("bound", "bound ϑ√ε"),
        {"rms_shift": "RMS shift"},
        ("mean_shift", "mean shift"),
    )
    return Chart(
        "observer-shift",
        "The observer's shift against its bound",
        "How far the released readings move an observer's estimates within a window. The mean "
        "shift, with its 95% interval, must stay under the dotted bound. The RMS shift is the "
        "cost in a typical run. An infinite budget has no bound." + _thinning(outcome),
        "Each mapping's mean and RMS observer shift by window, beside the bound.",
        _painter(outcome, outcome.observers, quantity),
        outcome.looks,
    )


def _thinning(outcome: Outcome) -> str:
    if outcome.observers["start"].nunique() <= MOST_MARKED_WINDOWS:
        return ""
    return f" At most {MOST_MARKED_WINDOWS} evenly spaced measurements are marked on a curve."


def _painter(outcome: Outcome, rows: pd.DataFrame, quantity: _Quantity) -> Callable[[Sheet], None]:
    if outcome.budgets:
        rows = rows[~rows["label"].isin(outcome.identities)]
    measured = [quantity.measured[0] + end for end in ("", "_low", "_high")]
    columns = ["label", "start", quantity.limit[0], *quantity.lines, *measured]
    shown = rows[columns].astype({"start": float})
    groups = {budget: shown[rows["budget"] == budget] for budget in outcome.pictured_budgets}
    return partial(_paint, groups, quantity)


def _paint(groups: dict[float, pd.DataFrame], quantity: _Quantity, sheet: Sheet) -> None:
    everything = pd.concat(groups.values())
    single = everything["start"].nunique() == 1
    titles = [f"Budget {budget_text(budget)}" for budget in groups]
    grid = sheet.titled_panels(titles, "" if single else "Window start (step)", quantity.axis)
    for axes, rows in zip(grid, groups.values(), strict=True):
        (_side_by_side if single else _over_time)(axes, rows, quantity)
        if (limit := rows[quantity.limit[0]].max()) < inf:
            # Without some room around the limit, rounding errors would fill the panel.
            axes.update_datalim([(0, 0.95 * limit), (0, 1.05 * limit)], updatex=False)
            axes.autoscale_view()
    styles = _POINTS if single else _LINES
    keys: list[Key] = list(zip(quantity.lines.values(), styles, strict=False))
    if everything[quantity.measured[0]].notna().any():
        keys.append((quantity.measured[1], {"marker": "o", "linestyle": ""}))
    keys.append((quantity.limit[1], LIMIT_LINE))
    sheet.legend(keys, () if single else everything["label"])


def _over_time(axes: Panel, rows: pd.DataFrame, quantity: _Quantity) -> None:
    for column, line in zip(quantity.lines, _LINES, strict=False):
        lone = rows.groupby("label")["start"].transform("size") == 1
        axes.trace_course(rows[~lone], "start", column, **line)
        axes.trace(rows[lone], "start", column, marker="_", markersize=11)
    measured = quantity.measured[0]
    groups = axes.by_mapping(rows.dropna(subset=measured))
    for place, (own, look) in enumerate(groups):
        marked = own[:: -(-len(own) // MOST_MARKED_WINDOWS)]
        starts = marked["start"] + dodge(place, len(groups), 0.4)
        axes.whiskers(starts, marked, measured, look, markersize=4.5)
    limit = rows.groupby("start")[quantity.limit[0]].max()
    if (limit < inf).all():
        axes.plot(limit.index, limit.to_numpy(), **LIMIT_LINE)
    axes.count_along()


def _side_by_side(axes: Panel, rows: pd.DataFrame, quantity: _Quantity) -> None:
    """With one window there is no course over time, so the mappings lie along the axis."""
    rows = rows.assign(place=range(len(rows)))
    for step, (column, point) in enumerate(zip(quantity.lines, _POINTS, strict=False)):
        axes.trace(rows.assign(x=rows["place"] + 0.2 * (step - 1)), "x", column, **point)
    for own, look in axes.by_mapping(rows):
        axes.whiskers(own["place"] + 0.2, own, quantity.measured[0], look, marker="o")
    if (limit := rows[quantity.limit[0]].max()) < inf:
        axes.axhline(limit, **LIMIT_LINE)
    crowded: dict[str, Any] = {"rotation": 35, "ha": "right"} if len(rows) > 3 else {}
    names = [legible(label, 24 if crowded else 14) for label in rows["label"]]
    axes.set_xticks(rows["place"], names, **crowded)
    axes.set_xlim(-0.5, len(rows) - 0.5)
    axes.grid(False, axis="x")
