"""A loop's figures: leakage against the cost of control, and one run of each mapping's loop."""

from functools import partial
from math import nan
from typing import Any

import numpy as np
import pandas as pd

from reports.figures.canvas import RING, Chart, Key, Sheet
from reports.figures.certificates import bound_keys, paint_means, standing_point
from reports.figures.lettering import legible
from reports.figures.paper import EXACT, NAMELESS, QUANTIZED, Signal, signals
from reports.outcome import Outcome
from reports.ranking import Ranking, Standing
from reports.sentences.certificates import variants
from reports.sentences.control import STEADY
from reports.wording import budget_text
from testbed.arrays import Arrays

_WIDE_COSTS = 30
"""The ratio of the greatest cost to the least beyond which their axis is logarithmic."""
_MOST_COLUMNS, _MOST_SECRETS, _MOST_INPUTS = 3, 2, 2
_INPUT: dict[str, Any] = {"drawstyle": "steps-mid", "linewidth": 1.2}
_CHOSEN: dict[str, Any] = RING | {"marker": "s", "markersize": 15}  # A ring means loose here.


def control_charts(ranking: Ranking, chosen: Standing | None) -> list[Chart]:
    """Nothing unless some loop that does not diverge has both a cost and a leakage."""
    certified = not ranking.outcome.certificates.empty
    points = pd.DataFrame(_point(standing, standing is chosen) for standing in ranking.standings)
    leak = "ceiling_bits" if certified else "bits"
    drawn = points[leak].notna() & np.isfinite(points["cost"])
    if not drawn.any():
        return []
    missing = [s for s, shown in zip(ranking.standings, drawn, strict=True) if not shown]
    causes = {
        "since runs diverge": [standing for standing in missing if standing.diverges],
        "for want of a value": [standing for standing in missing if not standing.diverges],
    }
    note = " ".join(f"Not drawn, {why}: {variants(own)}." for why, own in causes.items() if own)
    shown = (
        "The band runs from the mean floor to the mean ceiling on what the whole stream leaks."
        if certified
        else "There is no ceiling: the strongest attack is only a lower bound on the leakage."
    )
    caption = (
        f"Lower and further left is better. Each point is one budget. {shown} Bars are 95% "
        f"intervals. {STEADY} {note}"
    )
    alt = "Leakage and the secret's entropy against the cost of control, a curve for each mapping."
    title, looks = "Leakage against the cost of control", ranking.outcome.looks
    paint = partial(_paint_curves, points[drawn], leak, note)
    return [Chart("control", title, caption.strip(), alt, paint, looks)]


def _point(standing: Standing, chosen: bool) -> dict[str, Any]:
    entropy = getattr(standing.control, "entropy_bits", nan)
    return standing_point(standing, chosen=chosen, entropy_bits=entropy)


def _paint_curves(points: pd.DataFrame, leak: str, note: str, sheet: Sheet) -> None:
    above, below = sheet.panels(2, 1, 2.4, sharex=True, height_ratios=[5, 2])
    keys: list[Key] = []
    if leak == "ceiling_bits":
        paint_means(above, points, "cost")
        above.entitle(y="Floor to ceiling (bits)")
        keys += bound_keys(bool(points["loose"].any()))
    else:
        above.trace_scores(points, "cost")
        above.entitle(y="Strongest attack, a lower bound (bits)")
    for own, look in above.by_mapping(points):
        above.hlines(own[leak], own["cost_low"], own["cost_high"], color=look.colour, linewidth=1)
    if len(marked := points[points["chosen"]]):
        above.plot(marked["cost"], marked[leak], **_CHOSEN)
        keys.append(("chosen", _CHOSEN | {"markersize": 9}))
    below.trace(points, "cost", "entropy_bits")
    below.entitle(x="Cost of control", y="Entropy (bits)")
    if 0 < _WIDE_COSTS * points["cost"].min() < points["cost"].max():
        below.set_xscale("log")
    for axes in (above, below):
        axes.margins(x=0.08, y=0.12)
        axes.include_zero("y")
    if note:
        sheet.figure.supxlabel(legible(note, 110, 4), x=0.01, ha="left", fontsize=9)
    sheet.legend(keys, points["label"])


def loop_charts(outcome: Outcome, details: Arrays, standings: list[Standing]) -> list[Chart]:
    """A column for each of these mappings that has a run of its own, a few to a figure."""
    places = {standing: outcome.variants.index(standing.variant) for standing in standings}
    runs = [
        (standing, _signals(outcome, details, place))
        for standing, place in places.items()
        if f"readings_{place}" in details
    ]
    charts = []
    for part, first in enumerate(range(0, len(runs), _MOST_COLUMNS), 1):
        own = runs[first : first + _MOST_COLUMNS]
        columns = [(standing.label, _heading(standing), paths) for standing, paths in own]
        steps = len(own[0][1][0].exact)
        caption = (
            "One simulated run of each loop, at the budget that is named: the secret, the readings "
            "with their releases, and any inputs. One run is an example, and says nothing about "
            "the leakage."
        )
        if len(details[f"readings_{places[own[0][0]]}"]) > steps:
            caption += f" Only the first {steps} steps are drawn."
        alt = "Private outputs, readings, releases and inputs by step, a column for each mapping."
        # A run that leaves all bounds would flatten the others on a shared axis.
        alike = not any(standing.diverges for standing, _ in own)
        name, title = f"loop-paths{f'-{part}' * (part > 1)}", "Sample paths of the loop"
        paint = partial(_paint_runs, columns, alike)
        charts.append(Chart(name, title, caption, alt, paint, outcome.looks))
    return charts


def _heading(standing: Standing) -> str:
    budget = f" at {budget_text(standing.budget)}" * standing.protects
    return standing.label + budget + " (runs diverge)" * standing.diverges


def _signals(outcome: Outcome, details: Arrays, place: int) -> list[Signal]:
    """An input has no quantized values, so its own stand in for them, and it has no `axis`."""
    own = {name.removesuffix(f"_{place}"): values for name, values in details.items()}
    secrets = signals(outcome, "private", own["private_outputs"], own["private"], None)
    sensors = signals(outcome, "sensor", own["readings"], own["quantized"], own["released"])
    inputs = own.get("inputs", np.empty((0, 0)))[: len(sensors[0].exact)].T[:_MOST_INPUTS]
    names = outcome.entry["resolved"].get("inputs", [])
    moves = [
        Signal(f"Input {name}", "", u, u, None) for name, u in zip(names, inputs, strict=False)
    ]
    return [*secrets[:_MOST_SECRETS], *sensors, *moves]


def _paint_runs(columns: list[tuple[str, str, list[Signal]]], alike: bool, sheet: Sheet) -> None:
    across, down = len(columns), len(columns[0][2])
    grid = sheet.panels(across * down, across, 1.35, sharex=True, sharey=alike and "row")
    for column, (label, heading, paths) in enumerate(columns):
        colour = sheet.looks[label].colour
        for axes, path in zip(grid[column::across], paths, strict=True):
            steps = np.arange(1, len(path.exact) + 1)
            if path.axis:
                axes.plot(steps, path.exact, **EXACT)
                axes.plot(steps, path.quantized, **QUANTIZED, linewidth=0.9)
            else:
                axes.plot(steps, path.exact, color=colour, **_INPUT)
            if path.released is not None:
                size = 3.5 if len(steps) < 60 else 1.5
                axes.plot(steps, path.released, "o", color=colour, markersize=size)
            axes.count_along()
            axes.tick_params(labelbottom=path is paths[-1])
            axes.set_title(legible(heading, 84 // across) * (path is paths[0]))
            axes.set_xlabel("Step" * (path is paths[-1]))
            named = path.title if path.axis in {"", NAMELESS} else path.axis
            axes.set_ylabel(legible(named, 14, 3) * (column == 0))
    released: Key = ("released", {"marker": "o", "linestyle": ""})
    sheet.legend([("exact", EXACT), ("quantized", QUANTIZED), released])
