"""What stays useful against what is given away, for all mappings and budgets."""

from functools import partial
from itertools import product
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.ticker import PercentFormatter

from reports.figures.canvas import LIMIT_LINE, RING, Chart, Key, Panel, Sheet
from reports.labels import Guess
from reports.palette import INK
from reports.ranking import Ranking, Standing
from reports.wording import budget_text

_MOST_PANELS = 6
_BARE: dict[str, Any] = {"marker": "*", "markersize": 12, "linestyle": "", "color": INK}
_BARRED: dict[str, Any] = {"marker": "x", "markersize": 11, "linestyle": "", "color": INK}


class _Pair(NamedTuple):
    """A private and a useful column: their rows with no mapping, and a point for each mapping."""

    secret: Any
    useful: Any
    points: pd.DataFrame


def label_charts(ranking: Ranking, chosen: Standing | None) -> list[Chart]:
    """Nothing unless there is a useful column, and a mapping that was judged on it."""
    standings = [standing for standing in ranking.real if standing.trade.guesses]
    first = standings[0].trade.guesses if standings else []
    places = (
        [place for place, guess in enumerate(first) if guess.row.role == role]
        for role in ("private", "useful")
    )
    pairs = [
        _Pair(
            _bare(first[x]),
            _bare(first[y]),
            pd.DataFrame(_point(standing, x, y, standing is chosen) for standing in standings),
        )
        for x, y in list(product(*places))[:_MOST_PANELS]
    ]
    caption = (
        "Higher and further left is better. Each point is one budget, which stands beside it. "
        "Bars are 95% intervals. A better learner may guess more of either column."
    )
    alt = "How often a useful column is guessed against how often the secret is, for each mapping."
    title, looks = "What stays useful against what is given away", ranking.outcome.looks
    return [Chart("labels", title, caption, alt, partial(_paint, pairs), looks)] * bool(pairs)


def _bare(guess: Guess) -> dict[str, Any]:
    return dict(guess.bare._asdict())


def _point(standing: Standing, x: int, y: int, chosen: bool) -> dict[str, Any]:
    trade = standing.trade
    shares = {
        axis + end: getattr(trade.guesses[place].row, f"accuracy{end}")
        for axis, place in (("x", x), ("y", y))
        for end in ("", "_low", "_high")
    }
    marks = {"chosen": chosen, "barred": trade.lost is not None}
    return {"label": standing.label, "budget": standing.budget} | marks | shares


def _paint(pairs: list[_Pair], sheet: Sheet) -> None:
    points = pairs[0].points
    for axes, pair in zip(sheet.panels(len(pairs), height=3.6), pairs, strict=True):
        _paint_pair(axes, pair)
    keys: list[Key] = [("no mapping", _BARE), ("chance", LIMIT_LINE)]
    keys += [("chosen", RING | {"markersize": 9})] * bool(points["chosen"].any())
    keys += [("a bad trade", _BARRED | {"markersize": 8})] * bool(points["barred"].any())
    sheet.legend(keys, points["label"])


def _paint_pair(axes: Panel, pair: _Pair) -> None:
    secret, useful, points = pair
    axes.axvline(secret["prior_accuracy"], **LIMIT_LINE)
    axes.axhline(useful["prior_accuracy"], **LIMIT_LINE)
    for turn, (own, look) in enumerate(axes.by_mapping(points)):
        faint: dict[str, Any] = {"color": look.colour, "linewidth": 1, "alpha": 0.35}
        axes.hlines(own["y"], own["x_low"], own["x_high"], **faint)
        axes.vlines(own["x"], own["y_low"], own["y_high"], **faint)
        for x, y, budget in zip(own["x"], own["y"], own["budget"], strict=True):
            place: dict[str, Any] = {
                "xytext": (7, -12 if turn % 2 else 6),
                "textcoords": "offset points",
            }
            axes.annotate(budget_text(budget), (x, y), color=look.colour, fontsize=8, **place)
    for column, style in (("chosen", RING), ("barred", _BARRED)):
        axes.plot(points["x"][points[column]], points["y"][points[column]], **style)
    axes.trace(points, "x", "y")
    axes.plot(secret["accuracy"], useful["accuracy"], **_BARE)
    axes.entitle(
        x=f"{secret['unit'].capitalize()}s that give {secret['column']} away",
        y=f"{useful['unit'].capitalize()}s that show {useful['column']}",
    )
    axes.set_xlim(left=0)
    axes.set_ylim(0, 1.05)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(PercentFormatter(1, decimals=0))
