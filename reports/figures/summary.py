"""The first screen's picture: leakage against distortion, for one scenario or for a suite."""

from functools import partial
from math import nan
from typing import Any

import pandas as pd

from reports.figures.canvas import RING, SILENCE_LINE, Chart, Key, Sheet
from reports.palette import INK, look
from reports.ranking import Standing
from reports.recommendation import Recommendation

_SIZE = (5.4, 3.7)
"""Inches. It is narrow, so that its letters can be read on a phone."""
_MOST_SCENARIOS = 9
_CROSS: dict[str, Any] = {"marker": "x", "linestyle": "", "markersize": 10, "color": INK}
_AXES = {
    "ceiling": "Leakage (bits per window)",
    "attack": "Strongest attack (bits)",
    "deployed": "One window's leakage (bits)",
}
_CAPTIONS = {
    "ceiling": "Each band runs from the floor, which someone can learn, to the ceiling.",
    "attack": "Bands are 95% intervals. An attack is a lower bound on the leakage.",
    "deployed": "These values are computed, for someone who sees one window.",
}


def summary_chart(chosen: Recommendation) -> Chart:
    outcome, basis = chosen.outcome, chosen.contest.basis
    points = pd.DataFrame(_point(chosen, standing) for standing in chosen.ranking.standings)
    axes = ("Distortion (squared error per window)", _AXES[basis])
    alt = "Leakage against distortion, with a curve for each mapping. The chosen one is ringed."
    paint = partial(_paint, points, outcome.silence, axes)
    return Chart("summary", "", _caption(chosen), alt, paint, outcome.looks)


def _caption(chosen: Recommendation) -> str:
    if chosen.contest.basis == "attack" and chosen.standing.protection is not None:
        return "Bands are 95% intervals. More may leak."
    return _CAPTIONS[chosen.contest.basis]


def suite_summary_chart(choices: list[Recommendation]) -> Chart:
    """A curve for each scenario: no mapping, and then its chosen mapping at each budget."""
    shown, rows = choices[:_MOST_SCENARIOS], []
    for chosen in shown:
        for standing in chosen.ranking.standings:
            if standing is chosen.ranking.bare or standing.label == chosen.standing.label:
                point = _point(chosen, standing)
                point["label"] = chosen.outcome.title
                point["distortion"] /= chosen.outcome.silence or nan
                rows.append(point)
    bases = list(dict.fromkeys(chosen.contest.basis for chosen in shown))
    caption = _caption(shown[0]) if len(bases) == 1 else "Not every scenario has a ceiling."
    caption += " Values are means over seeds." * any(chosen.outcome.seeds for chosen in shown)
    caption += f" The first {len(shown)} scenarios are drawn." * (len(choices) > len(shown))
    looks = {chosen.outcome.title: look(place) for place, chosen in enumerate(shown)}
    axes = ("Distortion (share of silence)", _AXES[bases[0] if len(bases) == 1 else "ceiling"])
    alt = "Leakage against distortion, with a curve for each scenario's chosen mapping."
    paint = partial(_paint, pd.DataFrame(rows), 1.0, axes)
    return Chart("summary", "", caption, alt, paint, looks)


def _point(chosen: Recommendation, standing: Standing) -> dict[str, Any]:
    basis, distortion, low, high = chosen.contest.basis, standing.distortion, nan, nan
    if basis == "ceiling" and (found := standing.certificate) is not None:
        distortion, low, high = found.distortion, found.floor_bits, found.ceiling_bits
    elif basis == "attack" and (found := standing.attack) is not None:
        low, high = found.bits_low, found.bits_high
    point = {"distortion": distortion, "bits": standing.bits(basis), "low": low, "high": high}
    point["diverges"] = standing.diverges
    return point | {"label": standing.label, "chosen": chosen.met and standing is chosen.standing}


def _paint(points: pd.DataFrame, silence: float, titles: tuple[str, str], sheet: Sheet) -> None:
    (axes,), points = sheet.panels(1), points.dropna(subset=["distortion", "bits"])
    sheet.figure.set_size_inches(*_SIZE)
    axes.trace(points, "distortion", "bits")
    for own, (colour, _) in axes.by_mapping(points.dropna()):
        band = own["distortion"], own["low"], own["high"]
        axes.fill_between(*band, color=colour, alpha=0.2, linewidth=0)
        axes.vlines(*band, color=colour, alpha=0.35, linewidth=5)
    marked = points[points["chosen"]]
    axes.plot(marked["distortion"], marked["bits"], **RING)
    if len(lost := points[points["diverges"]]):
        axes.plot(lost["distortion"], lost["bits"], **_CROSS)
    axes.axvline(silence, **SILENCE_LINE)
    # Nothing is gained past silence, and an unlimited budget would squeeze the rest into a corner.
    reach = max([silence, *marked["distortion"]])
    if 0 < 2.5 * reach < points["distortion"].max():
        axes.set_xlim(-0.05 * reach, 2.5 * reach)
    axes.include_zero("y")
    axes.entitle(x=titles[0], y=titles[1])
    guides: list[Key] = [("chosen", RING | {"markersize": 9})] * bool(len(marked))
    guides += [("diverges", _CROSS | {"markersize": 7})] * bool(len(lost))
    sheet.legend([*guides, ("silence", SILENCE_LINE)], points["label"])
