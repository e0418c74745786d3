"""What a stream mapping does: one run through it, and the levels that it confuses."""

from functools import partial
from typing import Any

import numpy as np
import seaborn as sns
from matplotlib.patches import Rectangle
from matplotlib.ticker import PercentFormatter

from reports.figures.canvas import Chart, Key, Sheet
from reports.figures.lettering import legible
from reports.figures.paper import EXACT, QUANTIZED, Signal, signals
from reports.outcome import Outcome
from reports.palette import INK, Look
from reports.wording import budget_text, digits_apart, number, percent
from testbed.arrays import Arrays, Floats

_MOST_SENSORS = _MOST_SECRETS = 2
_MOST_WRITTEN_LEVELS = 10
_MOST_TICKS = 12


def stream_charts(outcome: Outcome, details: Arrays) -> list[Chart]:
    """For each stream mapping, the figures whose arrays the folder has."""
    labels = dict.fromkeys(v.label for v in outcome.variants if v.traits.against_stream)
    charts, kinds = [], {"released": _path_chart, "confusion": _confusion_chart}
    if outcome.source.feedback:  # The loop's own figure has its run.
        del kinds["released"]
    for index, label in enumerate(labels):
        suffix, variants = f"-{index + 1}" * bool(index), outcome.pictured_variants(label)
        for name, chart in kinds.items():
            keys = {variant.budget: f"{name}_{place}" for place, variant in variants.items()}
            if arrays := {budget: details[key] for budget, key in keys.items() if key in details}:
                charts.append(chart(outcome, details, label, arrays, suffix))
    return charts


def _path_chart(
    outcome: Outcome, details: Arrays, label: str, released: dict[float, Floats], suffix: str
) -> Chart:
    shown = signals(outcome, "private", details["private_outputs"], details["private"], None)
    shown = [
        signal._replace(title=f"{signal.title}: the secret") for signal in shown[:_MOST_SECRETS]
    ]
    for budget, sent in released.items():
        sensors = signals(outcome, "sensor", details["readings"], details["quantized"], sent)
        shown += [
            signal._replace(title=f"{signal.title}, budget {budget_text(budget)}")
            for signal in sensors[:_MOST_SENSORS]
        ]
    caption = (
        f"{outcome.source.sample_path}: the secret, and below it what {label} releases at each "
        "budget shown. A hollow marker is a reading sent as its own level. A filled one was "
        "changed, and its stem shows by how much. One run is an example, and says nothing about "
        "the leakage."
    )
    if len(details["readings"]) > len(shown[0].exact):
        caption += f" Only the first {len(shown[0].exact)} steps are drawn."
    alt = "The secret by step, then the readings and their releases at each budget."
    paint = partial(_paint_path, shown, outcome.looks[label])
    return Chart(f"stream-path{suffix}", f"One run through {label}", caption, alt, paint)


def _paint_path(shown: list[Signal], look: Look, sheet: Sheet) -> None:
    steps = np.arange(1, len(shown[0].exact) + 1)
    changed: dict[str, Any] = {"color": look.colour, "marker": "o", "linestyle": ""}
    changed["markersize"] = 5 if len(steps) < 60 else 2.5
    kept: dict[str, Any] = changed | {"markerfacecolor": "white"}
    for axes, signal in zip(sheet.panels(len(shown), 1, 1.5, sharex=True), shown, strict=True):
        axes.plot(steps, signal.exact, **EXACT)
        axes.plot(steps, signal.quantized, **QUANTIZED)
        if (sent := signal.released) is not None:
            moved = sent != signal.quantized
            axes.vlines(steps[moved], signal.quantized[moved], sent[moved], look.colour, lw=0.8)
            axes.plot(steps[moved], sent[moved], **changed)
            axes.plot(steps[~moved], sent[~moved], **kept)
        axes.count_along()
        axes.entitle(signal.title, "Step" * (signal is shown[-1]))
        axes.set_ylabel(legible(signal.axis, 16, 3))  # These panels are low.
        axes.margins(y=0.1)
    keys: list[Key] = [("exact", EXACT), ("quantized", QUANTIZED)]
    sheet.legend([*keys, ("released unchanged", kept), ("released, changed", changed)])


def _confusion_chart(
    outcome: Outcome, details: Arrays, label: str, counts: dict[float, Floats], suffix: str
) -> Chart:
    levels = details["levels"]
    digits = max(digits_apart(sensor) for sensor in levels.T)
    names = [", ".join(number(value, digits) for value in level) for level in levels]
    caption = (
        f"How often {label} releases each level, given the quantized one, counted over "
        f"{int(next(iter(counts.values())).sum()):,} steps of {outcome.source.measured_on}. "
        "Each row sums to 100%, and the outlined diagonal is no change. Levels with like rows are "
        "hard to tell apart from one release. Beside each level is its share of the readings: a "
        "rare level's row is rough, and that of one that never occurred is grey. This is an "
        "average over steps: the mapping's choice may also depend on the step and on its memory."
    )
    alt = "For each budget, a matrix of the probability of each release given the quantized level."
    paint = partial(_paint_confusion, counts, names)
    return Chart(f"stream-confusion{suffix}", f"Which levels {label} confuses", caption, alt, paint)


def release_shares(counts: Floats) -> Floats:
    """p(released | quantized), with NaN in the row of a level that never occurred."""
    totals = counts.sum(axis=1, keepdims=True)
    shares: Floats = counts / np.where(totals > 0, totals, np.nan)
    return shares


def _paint_confusion(matrices: dict[float, Floats], names: list[str], sheet: Sheet) -> None:
    grid = sheet.panels(len(matrices), height=3.3 if len(matrices) > 1 else 4.5)
    colours = sns.color_palette("mako_r", as_cmap=True).with_extremes(bad="#d9d9d9")
    ticks = range(0, len(names), -(-len(names) // _MOST_TICKS))
    for axes, (budget, counts) in zip(grid, matrices.items(), strict=True):
        shares, seen = release_shares(counts), counts.sum(axis=1) / counts.sum()
        image = axes.imshow(shares, colours, vmin=0, vmax=1, origin="lower", aspect="auto")
        if len(names) <= _MOST_WRITTEN_LEVELS:
            for row, column in np.argwhere(shares >= 0.005):
                share = shares[row, column]
                ink = "white" if share > 0.4 else INK
                text = f"{100 * share:.0f}"
                axes.text(column, row, text, color=ink, ha="center", va="center", fontsize=8)
        for level in range(len(names)):
            axes.add_patch(Rectangle((level - 0.5, level - 0.5), 1, 1, fill=False, ec=INK, lw=0.6))
        axes.grid(False)
        axes.set_xticks(ticks, [names[i] for i in ticks], rotation=45, ha="right", fontsize=8)
        axes.set_yticks(ticks, [f"{names[i]} ({percent(seen[i])})" for i in ticks], fontsize=8)
        title = f"Budget {budget_text(budget)}: {percent(counts.trace() / counts.sum())} unchanged"
        axes.entitle(title, "Released level", "Quantized level")
    bar = sheet.figure.colorbar(image, ax=grid, format=PercentFormatter(1), aspect=35)
    bar.set_label("p(released | quantized)")
