"""Leakage against what it costs: a curve for each mapping."""

from functools import partial
from math import nan
from typing import Any

import pandas as pd

from reports.figures.canvas import SILENCE_LINE, Chart, Key, Sheet
from reports.figures.certificates import bound_keys, paint_means, standing_point
from reports.outcome import SCORES, views_in
from reports.palette import GREY
from reports.ranking import Ranking
from reports.sentences.certificates import variants
from reports.sentences.leakage import scope
from reports.wording import number

_RAW: dict[str, Any] = {"color": GREY, "linestyle": ":"}


def tradeoff_charts(ranking: Ranking) -> list[Chart]:
    """Nothing for a loop in which no leakage was measured."""
    outcome, attacks, keys = ranking.outcome, ranking.outcome.compared_attacks, ["label", "budget"]
    points = pd.DataFrame(
        standing_point(standing, mean_distortion=getattr(standing.certificate, "distortion", nan))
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
    raw: float | None = outcome.mean_raw_bits
    if outcome.source.no_promises:
        if outcome.certificates.empty and not view:
            return []
        silence, raw = outcome.silence, None
        caption = (
            "Lower and further left is better. Each point is one budget, in that mapping's own "
            f"loop. The silence distortion, {number(silence)}, is that of the loop with no mapping."
        )
    if lost := variants(standing for standing in ranking.standings if standing.diverges):
        caption += f" Runs diverge under {lost}."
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
    alt = "Curves of leakage in bits against distortion, one for each mapping."
    paint = partial(_paint, points, float(silence), raw, view)
    return [Chart("tradeoff", "Leakage against cost", caption, alt, paint, outcome.looks)]


def _paint(
    points: pd.DataFrame, silence: float, raw: float | None, view: str, sheet: Sheet
) -> None:
    costs = {"distortion": "Distortion per window (sensor units²)"}
    if points["error_released"].notna().any():
        costs["error_released"] = "Observer's RMS error (state units)"
    leaks = {} if raw is None else {"deployed_bits": "Deployed leakage (bits)"}
    if certified := points["ceiling_bits"].notna().any():
        leaks = {"ceiling_bits": "Floor to ceiling (bits)"} | leaks
    if view:
        leaks["bits"] = f"Attack, {view} view (bits)"
    pairs = [(leak, cost) for leak in leaks for cost in costs]
    grid = sheet.panels(len(pairs), len(costs), 2.8, sharex="col", sharey="row")
    for axes, (leak, cost) in zip(grid, pairs, strict=True):
        if leak == "ceiling_bits":
            paint_means(axes, points, "mean_distortion" if cost == "distortion" else cost)
        elif leak == "bits":
            axes.trace_scores(points, cost)
        elif raw is not None:
            axes.trace(points, cost, leak)
            axes.axhline(raw, **_RAW)
        if cost == "distortion":
            axes.axvline(silence, **SILENCE_LINE)
        axes.include_zero("y")
        axes.entitle(x=costs[cost], y=leaks[leak] if cost == "distortion" else "")
    guides: list[Key] = [("raw leakage", _RAW)] * (raw is not None)
    guides.append(("silence", SILENCE_LINE))
    if certified:
        guides += bound_keys(bool(points["loose"].any()))
    sheet.legend(guides, points["label"])
