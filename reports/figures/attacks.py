"""What the adversaries learned: by view, by adversary, and by the size of their training set."""

from functools import partial
from itertools import cycle
from typing import Any

import pandas as pd
from matplotlib.ticker import NullLocator

from reports.figures.canvas import Chart, Key, Sheet, dodge
from reports.outcome import SCORES, Outcome, records, views_in
from reports.palette import INK, MARKERS, Look, look
from reports.wording import budget_text, listed

_SCORES = ["label", "budget", "start", "adversary", "view", *SCORES]
_DESIGNED: dict[str, Any] = {"color": INK, "linewidth": 1.2}
_MOST_CURVE_PANELS = 8


def attack_charts(outcome: Outcome) -> list[Chart]:
    rows, starts = _pictured(outcome)
    charts = [_adversaries(outcome, rows, starts[0])] if starts else []
    return [*charts, _curves(outcome)] if len(outcome.curves) else charts


def _pictured(outcome: Outcome) -> tuple[pd.DataFrame, list[int]]:
    """The attacks to draw, and their starts."""
    attacks = outcome.working_attacks
    pictured = attacks["budget"].isin(outcome.pictured_budgets)
    attacks = attacks[pictured | attacks["label"].isin(outcome.identities)]
    starts = _starts(outcome, attacks)
    return attacks[attacks["start"].isin(starts)][[*_SCORES, "designed_bits"]], starts


def table_charts(outcome: Outcome) -> list[Chart]:
    """The figures of an attack on a table, which has no mappings."""
    scored = outcome.attacks.dropna(subset="bits")
    scored = scored.sort_values("bits", ascending=False, kind="stable")
    charts = []
    if len(scored):
        caption = (
            "Further right means that more was learned. Bars are 95% intervals. A score near its "
            "control, the same learner trained on shuffled secrets, shows no leakage."
        )
        alt = "Each adversary's score in bits, beside its control."
        paint = partial(_paint_scores, scored[[*_SCORES, "control_bits", "status"]])
        charts.append(Chart("adversaries", "What each adversary learned", caption, alt, paint))
    if len(outcome.curves):
        rows = outcome.curves.assign(label=outcome.curves["adversary"], panel="")
        looks = {name: look(place) for place, name in enumerate(rows["label"].unique())}
        charts.append(_curve_chart(rows, looks, ""))
    return charts


def _starts(outcome: Outcome, attacks: pd.DataFrame) -> list[int]:
    """A start that all mappings share and one across blocks, or else the first two."""
    starts = sorted(map(int, attacks["start"].unique()))
    shared = [start for start in starts if start in outcome.shared_starts]
    across = [start for start in starts if start not in outcome.shared_starts]
    return [shared[0], across[0]] if shared and across else starts[:2]


def _place(outcome: Outcome, budget: float, start: int) -> str:
    across = ", across blocks" if outcome.straddled(start) else ""
    place = outcome.source.panel_place.format(start=start, across=across)
    return f"Budget {budget_text(budget)}, {place}"


def _unpromised(outcome: Outcome) -> str:
    labels = outcome.budget_only
    return f" There is no designed value for {listed(labels)}." * bool(labels)


def _panel(outcome: Outcome, rows: pd.DataFrame, budget: float, start: int) -> pd.DataFrame:
    at_budget = (rows["budget"] == budget) | rows["label"].isin(outcome.identities)
    return rows[at_budget & (rows["start"] == start)]


def _strongest_by(
    outcome: Outcome, rows: pd.DataFrame, starts: list[int], key: str
) -> list[tuple[str, pd.DataFrame]]:
    """A titled panel for each budget and start, with the strongest attack for each `key`."""
    strongest = rows.drop_duplicates(["label", "budget", "start", key])
    return [
        (_place(outcome, budget, start), _panel(outcome, strongest, budget, start))
        for budget in outcome.pictured_budgets
        for start in starts
    ]


def views_charts(outcome: Outcome) -> list[Chart]:
    """The figure of the views, if an attack worked."""
    rows, starts = _pictured(outcome)
    if not starts:
        return []
    caption = (
        "The strongest attack on each view, with its 95% interval, after the value designed for "
        "that window (hollow). A line that rises to the right leaks more to an eavesdropper on the "
        "stream than its design says."
    )
    if any(map(outcome.straddled, starts)):
        caption += " A block mapping has no designed value for a window across two blocks."
    caption += _unpromised(outcome)
    designed = not outcome.source.no_promises
    if not designed:
        caption = "The strongest attack on each view, with its 95% interval."
    alt = "Leakage in bits as the adversary's view widens, a line for each mapping."
    paint = partial(_paint_views, _strongest_by(outcome, rows, starts, "view"), designed)
    return [Chart("views", "Leakage as the view widens", caption, alt, paint, outcome.looks)]


def _paint_views(groups: list[tuple[str, pd.DataFrame]], designed: bool, sheet: Sheet) -> None:
    everything = pd.concat(rows for _, rows in groups)
    views, titles = views_in(everything), [title for title, _ in groups]
    grid = sheet.titled_panels(titles, "", "Leakage (bits)", height=2.1, sharey=True)
    for axes, (_, rows) in zip(grid, groups, strict=True):
        for place, (label, style) in enumerate(sheet.looks.items()):
            own = rows[rows["label"] == label]
            own = own.assign(x=own["view"].map(views.index)).sort_values("x")
            shift = dodge(place, len(sheet.looks), 0.4)
            if len(own):
                axes.whiskers(own["x"] + 1 + shift, own, "bits", style, linestyle="-")
                promised = own["designed_bits"].iloc[0]
                axes.plot(shift, promised, mfc="white", **style.line)
        axes.set_xticks(range(len(views) + 1), ["designed", *views])
        axes.set_xlim(-0.4 if designed else 0.6, len(views) + 0.4)
        axes.include_zero("y")
        axes.grid(False, axis="x")
    sheet.legend(mappings=everything["label"])


def _adversaries(outcome: Outcome, rows: pd.DataFrame, start: int) -> Chart:
    caption = (
        "Each adversary on its best view, strongest on top, with 95% intervals. One that lies "
        "clearly to the right of the black line learned more than was designed for that window. "
        "Failed attacks are left out."
    )
    caption += _unpromised(outcome)
    alt = "The adversaries' scores in bits against each mapping, beside the designed value."
    designed = not outcome.source.no_promises
    if not designed:
        caption = (
            "Each adversary on its best view, strongest on top, with 95% intervals. Failed attacks "
            "are left out."
        )
        alt = "The adversaries' scores in bits against each mapping."
    groups = _strongest_by(outcome, rows, [start], "adversary")
    paint = partial(_paint_adversaries, groups, designed)
    return Chart("adversaries", "The adversaries, ranked", caption, alt, paint, outcome.looks)


def _paint_adversaries(
    groups: list[tuple[str, pd.DataFrame]], designed: bool, sheet: Sheet
) -> None:
    names = sorted({name for _, rows in groups for name in rows["adversary"]})
    markers = dict(zip(names, cycle(MARKERS)))
    height = 0.9 + len(sheet.looks) * max(0.32, 0.11 * len(names))
    grid = sheet.panels(len(groups), height=height, sharex=True, sharey=True)
    for axes, (title, rows) in zip(grid, groups, strict=True):
        for line, (label, style) in enumerate(sheet.looks.items()):
            own = records(rows[rows["label"] == label])
            for place, row in enumerate(own):
                y = line + dodge(place, len(own), 0.75)
                axes.plot([row.bits_low, row.bits_high], [y, y], color=style.colour, linewidth=1)
                axes.plot(row.bits, y, color=style.colour, marker=markers[row.adversary])
            if own:
                axes.plot([own[0].designed_bits] * 2, [line - 0.4, line + 0.4], **_DESIGNED)
        axes.list_down(sheet.looks, 22)
        axes.include_zero("x")
        axes.grid(False, axis="y")
        axes.entitle(title, x="Learned (bits)")
    keys: list[Key] = [(name, {"marker": markers[name], "linestyle": ""}) for name in names]
    keys += [("designed", {"marker": "|", "markersize": 11, "linestyle": ""})] * designed
    sheet.legend(keys)


def _paint_scores(rows: pd.DataFrame, sheet: Sheet) -> None:
    (axes,) = sheet.panels(1, height=0.8 + 0.4 * len(rows))
    lines = range(len(rows))
    control: dict[str, Any] = {"color": INK, "marker": "x", "linestyle": ""}
    found: dict[str, Any] = {"color": look(1).colour, "marker": "o", "linestyle": ""}
    axes.hlines(lines, rows["bits_low"], rows["bits_high"], color=found["color"])
    axes.plot(rows["bits"], lines, **found)
    axes.plot(rows["control_bits"], lines, **control)
    axes.list_down(
        [row.adversary + " (failed)" * (row.status == "failed") for row in records(rows)]
    )
    axes.entitle(x="Learned (bits)")
    sheet.legend([("score", found), ("control", control)])


def _curves(outcome: Outcome) -> Chart:
    budget = next((budget for budget in outcome.pictured_budgets if budget > 0), 0.0)
    start = _starts(outcome, outcome.curves)[0]
    rows = _panel(outcome, outcome.curves, budget, start)
    views = views_in(rows)
    rows = rows[rows["view"].isin(views[:1] + views[-1:])]
    attacks = records(_panel(outcome, outcome.attacks, budget, start))
    failed = {(row.adversary, row.view) for row in attacks if row.status == "failed"}
    titles = [
        f"{row.adversary}, {row.view} view" + " (failed)" * ((row.adversary, row.view) in failed)
        for row in records(rows)
    ]
    where = f"{_place(outcome, budget, start)}; curves.csv has the rest. "
    return _curve_chart(rows.assign(panel=titles), outcome.looks, where)


def _curve_chart(rows: pd.DataFrame, looks: dict[str, Look], where: str) -> Chart:
    caption = (
        f"{where}Bars are 95% intervals. A curve that still rises at its right end belongs to a "
        "starved attack, which would learn more from more examples."
    )
    alt = "Bits learned against the number of training examples."
    paint = partial(_paint_curves, rows[["panel", "label", "examples", *SCORES]])
    return Chart("curves", "Learning curves", caption, alt, paint, looks)


def _paint_curves(curves: pd.DataFrame, sheet: Sheet) -> None:
    groups = list(curves.groupby("panel", sort=False))[:_MOST_CURVE_PANELS]
    titles = [str(title) for title, _ in groups] or [""]
    grid = sheet.titled_panels(titles, "Training examples", "Learned (bits)", sharey=True)
    for axes, (_, rows) in zip(grid, groups, strict=False):
        for own, style in axes.by_mapping(rows.sort_values("examples")):
            axes.whiskers(own["examples"].astype(float), own, "bits", style, linestyle="-")
        sizes = sorted(set(rows["examples"]))
        axes.set_xscale("log")
        axes.set_xticks(sizes, [f"{size:,}" for size in sizes])
        axes.xaxis.set_minor_locator(NullLocator())
    sheet.legend(mappings=curves["label"])
