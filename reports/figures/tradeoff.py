"""Leakage against what it costs: a curve for each mapping."""

from functools import partial
from math import nan
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from reports.figures.canvas import (
    SILENCE_LINE,
    Chart,
    Key,
    include_zero,
    legend,
    mapping_keys,
    panels,
    title_axes,
    trace,
    trace_scores,
)
from reports.figures.certificates import SCORES, bound_keys, paint_means, standing_point
from reports.outcome import views_in
from reports.palette import GREY, Look
from reports.ranking import Ranking
from reports.sentences.leakage import scope
from reports.wording import number

_RAW: dict[str, Any] = {"color": GREY, "linestyle": ":"}


def tradeoff_chart(ranking: Ranking) -> Chart:
    outcome, attacks, keys = ranking.outcome, ranking.outcome.compared_attacks, ["label", "budget"]
    points = pd.DataFrame(
        standing_point(standing)
        | {"budget": standing.budget, "distortion": standing.distortion}
        | {"error": standing.error_released}
        | {"mean_distortion": getattr(standing.certificate, "distortion", nan)}
        for standing in ranking.standings
    )
    view = next(reversed(views_in(attacks)), "")
    strongest = attacks[attacks["view"] == view].drop_duplicates(keys)
    points = points.drop(columns=SCORES).merge(strongest[keys + SCORES], how="left", on=keys)
    silence = outcome.shared(outcome.windows).drop_duplicates("start")["silence_distortion"].mean()

    caption = (
        "Lower and further left is better. Each point is one budget. Deployed leakage and cost are "
        f"taken {scope(outcome)}. At the silence distortion, {number(silence)}, sending a fixed "
        "sequence leaks nothing, so leakage to the right of that line is avoidable."
    )
    if len(outcome.certificates):
        caption += (
            " The top row shows what the whole stream leaks: a band from the mean floor to the "
            "mean ceiling, with the ceiling's 95% interval. Its leakage and distortion are over "
            "all windows."
        )
    if view:
        caption += (
            f" The last row shows a lower bound, the strongest attack on the {view} view, with "
            f"its 95% interval. It is measured on {outcome.source.attacked_only}, so compare "
            "mappings within a row."
        )
    return Chart(
        "tradeoff",
        "Leakage against cost",
        caption,
        "Curves of leakage in bits against distortion, one for each mapping.",
        partial(_paint, points, outcome.looks, float(silence), outcome.mean_raw_bits, view),
    )


def _paint(
    points: pd.DataFrame,
    looks: dict[str, Look],
    silence: float,
    raw: float,
    view: str,
    figure: Figure,
) -> None:
    costs = {"distortion": "Distortion per window (sensor units²)"}
    if points["error"].notna().any():
        costs["error"] = "Observer's RMS error (state units)"
    leaks = {"deployed_bits": "Deployed leakage (bits)"}
    if certified := points["ceiling_bits"].notna().any():
        leaks = {"ceiling_bits": "Floor to ceiling (bits)"} | leaks
    if view:
        leaks["bits"] = f"Attack, {view} view (bits)"
    pairs = [(leak, cost) for leak in leaks for cost in costs]
    grid = panels(figure, len(pairs), len(costs), 2.8, sharex="col", sharey="row")
    for axes, (leak, cost) in zip(grid, pairs, strict=True):
        if leak == "ceiling_bits":
            paint_means(axes, points, "mean_distortion" if cost == "distortion" else cost, looks)
        elif leak == "bits":
            trace_scores(axes, points, cost, looks)
        else:
            trace(axes, points, cost, leak, looks)
            axes.axhline(raw, **_RAW)
        if cost == "distortion":
            axes.axvline(silence, **SILENCE_LINE)
        include_zero(axes, "y")
        title_axes(axes, x=costs[cost], y=leaks[leak] if cost == "distortion" else "")
    guides: list[Key] = [("raw leakage", _RAW), ("silence", SILENCE_LINE)]
    if certified:
        guides += bound_keys(bool(points["loose"].any()))
    legend(figure, mapping_keys(looks, points["label"]) + guides)
