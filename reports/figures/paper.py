"""The paper's figures over time: sample paths, and optimal against raw leakage."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import seaborn as sns

from reports.figures.canvas import Chart, Key, Sheet
from reports.outcome import Outcome, Variant
from reports.palette import GREY, INK
from reports.wording import budget_text
from testbed.arrays import Arrays, Floats

_MOST_STEPS = 200
_MOST_OUTPUTS = 4
NAMELESS = "Value (its own units)"
_DASHES: list[Any] = ["-", (0, (4, 1.5)), (0, (4, 1.2, 1, 1.2)), (0, (1, 1))]
EXACT: dict[str, Any] = {"color": GREY, "linewidth": 1}
QUANTIZED: dict[str, Any] = {"color": INK, "drawstyle": "steps-mid"}
_RAW: dict[str, Any] = {"color": INK, "linewidth": 1.8}


class Signal(NamedTuple):
    """One output over the steps of a run."""

    title: str
    axis: str
    exact: Floats
    quantized: Floats
    released: Floats | None


def featured(outcome: Outcome) -> dict[int, Variant]:
    """The pictured variants of the mapping nearest to the paper's."""

    def nearness(variant: Variant) -> tuple[bool, ...]:
        traits, receding = variant.traits, variant.key.schedule == "receding"
        # A mapping against the stream has figures of its own.
        return not traits.against_stream, traits.from_paper, receding, traits.designed

    real = [variant for variant in outcome.variants if variant.traits.protects]
    return outcome.pictured_variants(max(real, key=nearness).label) if real else {}


def path_chart(outcome: Outcome, details: Arrays) -> Chart:
    variants = featured(outcome)
    place = min(variants, key=lambda each: variants[each].budget == 0, default=None)
    released = details.get(f"released_{place}")
    paths = [
        *signals(outcome, "sensor", details["readings"], details["quantized"], released),
        *signals(outcome, "private", details["private_outputs"], details["private"], None),
    ]
    keys: list[Key] = [("exact", EXACT), ("quantized", QUANTIZED)]
    path = outcome.source.sample_path
    caption = f"{path}. A quantized line that sits at its top or bottom level is saturated."
    if place is not None and released is not None:
        label, budget = variants[place].label, budget_text(variants[place].budget)
        keys.append(("released", outcome.looks[label].line | {"linestyle": ""}))
        caption += f" The markers are what {label} releases at budget {budget}."
    if len(details["readings"]) > _MOST_STEPS:
        caption += f" Only the first {_MOST_STEPS} steps are drawn."
    alt = "The sensor readings and the private outputs by step, exact and quantized."
    return Chart("sample-paths", "Sample paths", caption, alt, partial(_paint_paths, paths, keys))


def signals(
    outcome: Outcome, kind: str, exact: Floats, quantized: Floats, released: Floats | None
) -> list[Signal]:
    """The first few outputs of one `kind`, sensor or private, with the names of their axes."""
    tables = outcome.settings.get(f"{kind}_quantizer", [])
    settings = outcome.settings.get(outcome.source.key, {})
    columns = settings.get("sensors" if kind == "sensor" else "private", [])
    outputs, count = exact.shape[1], max(len(tables), exact.shape[1])
    guides = [place for place, table in enumerate(tables) if table.get("released") is False]
    paths = []
    for index, place in enumerate([p for p in range(count) if p not in guides][:_MOST_OUTPUTS]):
        names = [table.get("label") for table in tables[place : place + 1]]
        names += columns[place : place + 1] if isinstance(columns, list) else [columns]
        title = "Sensor" if kind == "sensor" else "Private output"
        title += f" {index + 1} of {outputs}" * (outputs > 1)
        cut = np.s_[:_MOST_STEPS, index]
        axis = str(next(filter(None, names), NAMELESS))
        sent = None if released is None else released[cut]
        paths.append(Signal(title, axis, exact[cut], quantized[cut], sent))
    return paths


def _paint_paths(paths: list[Signal], keys: list[Key], sheet: Sheet) -> None:
    for axes, path in zip(sheet.panels(len(paths)), paths, strict=True):
        steps = np.arange(1, len(path.exact) + 1)
        sns.lineplot(x=steps, y=path.exact, estimator=None, ax=axes, **EXACT)
        sns.lineplot(x=steps, y=path.quantized, estimator=None, ax=axes, **QUANTIZED)
        if path.released is not None:
            axes.plot(steps, path.released, markersize=4 if len(steps) < 60 else 2, **keys[-1][1])
        axes.count_along()
        axes.entitle(path.title, "Step", path.axis)
    sheet.legend(keys)


def optimum_charts(outcome: Outcome) -> list[Chart]:
    """Nothing unless some mapping is optimised in more than one window."""
    windows = outcome.windows.astype({"start": float})
    optimised = windows["gap_bits"].notna() & windows["budget"].isin(outcome.pictured_budgets)
    rows = windows[optimised][["label", "budget", "start", "designed_bits"]].dropna()
    if rows["start"].nunique() < 2:
        return []
    raw = windows.groupby("start")["raw_bits"].max()
    caption = (
        "The optimiser's value in each window, for each budget, under the leakage with no mapping. "
        "A larger budget can only lower the optimum. These are designed values: the section on "
        "promises shows what is deployed."
    )
    alt = "Designed and raw leakage in bits by window, a panel for each optimised mapping."
    paint = partial(_paint_optimum, rows, raw)
    return [Chart("optimum", "Optimal against raw leakage", caption, alt, paint, outcome.looks)]


def _paint_optimum(rows: pd.DataFrame, raw: "pd.Series[float]", sheet: Sheet) -> None:
    dashes = dict(zip(sorted(set(rows["budget"])), _DASHES, strict=False))
    groups = list(rows.groupby("label", sort=False))
    columns = 3 if len(groups) == 3 else 2
    titles, y = [str(label) for label, _ in groups], "Leakage (bits)"
    grid = sheet.titled_panels(titles, "Window start (step)", y, columns, sharey=True)
    for axes, (label, own) in zip(grid, groups, strict=True):
        axes.plot(raw.index, raw.to_numpy(), **_RAW)
        for budget, curve in own.groupby("budget"):
            line = {"linestyle": dashes[budget], "marker": "o" if len(curve) == 1 else None}
            line["color"] = sheet.looks[str(label)].colour
            x, bits = curve["start"].to_numpy(), curve["designed_bits"].to_numpy()
            sns.lineplot(x=x, y=bits, estimator=None, ax=axes, **line)
        axes.count_along()
        axes.include_zero("y")
    keys: list[Key] = [
        (f"budget {budget_text(budget)}", {"color": GREY, "ls": ls})
        for budget, ls in dashes.items()
    ]
    sheet.legend([("raw", _RAW), *keys])
