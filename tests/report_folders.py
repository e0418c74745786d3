"""Result folders built by hand, so that every sentence of a report has a known answer."""

import pandas as pd

from reports.writing import plan_pages
from testbed.results.columns import TABLES
from testbed.results.folder import ResultFolder
from testbed.results.reading import read_results
from testbed.results.table_file import table_bytes

AWKWARD = "_<b>Réacteur 反应器 $x_1$ 50% ../x"
LOG = {
    "train": {"file": "june.csv", "rows": 900, "windows": 880, "left_out": {"missing value": 7}},
    "test": {"file": "july.csv", "rows": 400, "windows": 398, "left_out": {}},
}
TABLE = {
    "train": {"file": "my train.csv", "rows": 900, "left_out": {}},
    "test": {"file": "test.csv", "rows": 400, "left_out": {"blank secret": 2}},
    "secret": "who; ls",
    "observations": ["x", "y"],
    "secrets": 10,
}


def _keys(mapping, schedule, budget, start):
    keys = {"mapping": mapping, "schedule": schedule, "budget": budget, "start": start}
    return {"scenario": "tank"} | keys


def window(mapping, bits, start=1, budget=2.0, schedule="", **columns):
    return _keys(mapping, schedule, budget, start) | {
        "raw_bits": 1.0,
        "designed_bits": bits,
        "deployed_bits": bits,
        "designed_distortion": min(budget, 5),
        "deployed_distortion": min(budget, 5),
        "silence_distortion": 5.0,
        "budget_verdict": "holds",
        "integration_error": 1e-5,
        **columns,
    }


def attack(mapping, bits, start=1, budget=2.0, schedule="", half=0.01, **columns):
    return _keys(mapping, schedule, budget, start) | {
        "adversary": "bayes",
        "view": "window",
        "designed_bits": bits,
        "bits": bits,
        "bits_low": bits - half,
        "bits_high": bits + half,
        "verdict": "consistent",
        "held": True,
        "status": "ok",
        **columns,
    }


def observer(mapping, start=1, budget=2.0, schedule="", **columns):
    return _keys(mapping, schedule, budget, start) | {
        "theta": 0.5,
        "bound": 0.5 * budget**0.5,
        "mean_shift": 0.1,
        "error_quantized": 1.0,
        "error_released": 1.25,
        "verdict": "holds",
        **columns,
    }


def certificate(mapping, ceilings, budget=2.0, schedule="", spent=(), **columns):
    """A row for each window's ceiling, with a floor 0.02 below it, and the row of their mean."""

    def row(start, ceiling):
        return _keys(mapping, schedule, budget, start) | {
            "floor_bits": ceiling - 0.02,
            "ceiling_bits": ceiling,
            "ceiling_bits_low": ceiling - 0.05,
            "ceiling_bits_high": ceiling + 0.05,
            "ceiling_accuracy": 0.7,
            "ceiling_accuracy_high": 0.7101,
            "prior_accuracy": 0.6,
            "distortion": budget,
            "tight": True,
            **columns,
        }

    rows = [
        row(start, ceiling)
        | {"deployed_distortion": cost, "budget_verdict": "violated" if cost > budget else "holds"}
        for start, (ceiling, cost) in enumerate(
            zip(ceilings, spent or [budget] * len(ceilings), strict=True), 1
        )
    ]
    top = max(ceilings)
    worst = {"worst_bits": top, "worst_bits_low": top - 0.08, "worst_bits_high": top + 0.08}
    mean = row(None, sum(ceilings) / len(ceilings))
    return [*rows, mean | worst | {"worst_start": ceilings.index(top) + 1}]


def comparison(mapping, other, verdict, budget=2.0):
    return _keys(mapping, "", budget, None) | {"other_mapping": other, "verdict": verdict}


def learner(adversary, bits, accuracy, **columns):
    """A row of an attack on a table."""
    blank = dict.fromkeys(["view", "designed_bits", "verdict", "held"])
    guesses = {"accuracy": accuracy, "prior_accuracy": 0.1, "bayes_risk": 1 - accuracy}
    return attack("", bits, None, None, adversary=adversary, **blank, **guesses, **columns)


def entry(name="tank", windows=(), **known):
    keys = [(w["mapping"], w["schedule"], w["budget"]) for w in windows if w["scenario"] == name]
    variants = [
        {"mapping": mapping, "kind": mapping, "schedule": schedule, "budget": str(budget)}
        | {"file": f"mappings/{mapping}.{budget:g}.npz"}
        for mapping, schedule, budget in dict.fromkeys(keys)
    ]
    always = {"description": "", "swept": {}, "warnings": [], "failures": []}
    return {"name": name, "variants": variants} | always | known


def folder(path, windows=(), heading=None, entries=None, known=None, **tables):
    """Write the rows as a result folder. `known` adds to its one scenario's entry."""
    manifest = {
        "name": "study",
        "description": "",
        "command": "run",
        "source": "tank.toml",
        "changes": {},
        "versions": {"numpy": "2.0"},
        "scenarios": entries or [entry("tank", windows, **(known or {}))],
    } | (heading or {})
    files = {
        f"{name}.csv": table_bytes(pd.DataFrame(list(rows)).reindex(columns=TABLES[name].names))
        for name, rows in ({"windows": windows} | tables).items()
    }
    ResultFolder(path).publish(manifest, files)
    return path


def front_page(path, *arguments, **keywords):
    return plan_pages(read_results(folder(path, *arguments, **keywords)))[0]


def said(page, tone=None):
    """All its findings, or those of one tone."""
    return " ".join(each.text for each in page.findings if tone in (None, each.tone))


def parts(page, anchor):
    return next(
        section.parts for section in page.questions + page.sections if section.anchor == anchor
    )


def column(table, heading):
    place = [cell.text for cell in table.header].index(heading)
    return [row[place] for row in table.rows]
