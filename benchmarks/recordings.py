"""`python -m benchmarks.recordings FOLDER [PART]...` gives the manual's tables of public data.

FOLDER holds the files that the manual names, which are no part of this project.
"""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import click
import numpy as np
import pandas as pd

import scenarios
from benchmarks.studies import strongest, tables
from benchmarks.timing import Row, print_part, testbed
from testbed import Additive, Mapping, Problem

_POWER = {"sensors": ["Global_active_power"], "train": "household_month.csv.gz"}
_METER = {"sensors": ["Aggregate"], "train": "refit_house2/*.csv.gz", "missing": {"Aggregate": [0]}}
_KILOWATTS, _WATTS = [0.4, 0.8, 1.5, 2.5, 3.5], [150, 300, 600, 1200, 2400]
_HOMES = {
    "water heater": (_POWER, _KILOWATTS, "Sub_metering_3", 5),
    "kitchen": (_POWER, _KILOWATTS, "Sub_metering_1", 0),
    "dishwasher": (_METER, _WATTS, "Dishwasher", 10),
    "washer": (_METER, _WATTS, "WashingMachine", 10),
}
_NINE_MONTHS = """
horizon = 1
budgets = ["50%"]
sensor_quantizer = [{{ edges = {edges} }}]
private_quantizer = [{{ edges = [10] }}]
mapping = [{{ kind = "identity" }}, {{ kind = "dropout" }}, {{ kind = "stream" }}]

[log]
train = '{folder}/refit_house2/*.csv.gz'
sensors = ["Aggregate"]
private = ["Dishwasher"]
missing = {{ Aggregate = [0] }}
"""


def homes(folder: Path) -> Iterator[Row]:
    """What each mapping leaves of an appliance's leak, at half of silence."""
    for name, (log, edges, secret, threshold) in _HOMES.items():
        keys = {
            "horizon": 1,
            "budgets": ["50%"],
            "views": ["whole"],
            "adversaries": ["hmm", "latent", "boosting"],
            "log": log | {"train": str(folder / log["train"]), "private": [secret]},
            "sensor_quantizer": [{"edges": edges}],
            "private_quantizer": [{"edges": [threshold]}],
            "mapping": [{"kind": kind} for kind in ("identity", "dropout", "stream")],
        }
        yield from ({"secret": name} | row for row in _protection(keys))


def occupancy(folder: Path) -> Iterator[Row]:
    for interval in (None, "30min"):
        keys = _office(folder, levels=4, interval=interval) | {
            "budgets": ["50%", "90%"],
            "views": ["whole"],
            "mapping": [{"kind": kind} for kind in ("identity", "dropout", "causal", "stream")],
        }
        yield from ({"interval": interval or "1min"} | row for row in _protection(keys))


def spells(folder: Path) -> Iterator[Row]:
    """What `longest_spell` costs a sliding design."""
    scenario = scenarios.load(_office(folder, levels=6, interval=None))
    logs = scenario.source.logs
    problem = Problem(logs.sensor_quantizer, {1: logs.law}, None)
    for share in (0.1, 0.25, 0.5):
        for longest in (np.inf, None):
            design = Additive("sliding", longest_spell=longest)(problem, share * scenario.silence)
            yield {
                "raw bits": logs.law.raw_bits,
                "budget": f"{share:.0%}",
                "longest_spell": longest or "default",
                "designed bits": design.promises[1].bits,
                "chance of 100 unchanged readings": _unchanged(design.mapping, 100),
            }


def geometric(folder: Path) -> Iterator[Row]:
    files = (folder / f"geometric_{part}.csv" for part in ("train", "test"))
    with TemporaryDirectory() as out:
        attacks = scenarios.attack(*files, 1, out).attacks
    for row in attacks.itertuples():
        bits = f"{row.bits:.2f} ± {row.bits_high - row.bits:.2f}"
        yield {"learner": row.adversary, "bits": bits, "Bayes risk": row.bayes_risk}


def nine_months(folder: Path) -> Iterator[Row]:
    """`testbed run` with every default, from the nine files to the report."""
    with TemporaryDirectory() as scratch:
        path = Path(scratch, "dishwasher.toml")
        path.write_text(_NINE_MONTHS.format(edges=_WATTS, folder=folder.resolve()), "utf-8")
        done = testbed("run", path, "--out", Path(scratch, "out"), "--jobs", 2)
    yield {"seconds": round(done.seconds), "megabytes": done.megabytes}


def _office(folder: Path, levels: int, interval: str | None) -> dict[str, Any]:
    files = {part: str(folder / f"occupancy_{part}.txt") for part in ("train", "test")}
    return {
        "horizon": 2,
        "seed": 1,
        "budgets": ["50%"],
        "log": files | {"sensors": ["CO2"], "private": ["Occupancy"], "interval": interval},
        "sensor_quantizer": [{"count": levels}],
        "mapping": [{"kind": "identity"}],
    }


def _protection(keys: dict[str, Any]) -> Iterator[Row]:
    scenario = scenarios.load(keys)
    found = tables(scenario)
    attacks, costs = found["attacks"], found["costs"].set_index(["mapping", "budget"])
    removed = found["protection"].set_index(["mapping", "budget"])
    for key, rows in attacks.groupby(["mapping", "budget"], sort=False):
        by_adversary = rows.groupby("adversary", sort=False)["bits"].mean()
        share = removed.loc[key] if key in removed.index else pd.Series()
        yield {
            "mapping": key[0],
            "budget": f"{key[1] / scenario.silence:.0%}",
            "strongest": strongest(rows),
            "each": "; ".join(f"{name} {bits:.3f}" for name, bits in by_adversary.items()),
            "removed": "{removed:.0%} ({removed_low:.0%} to {removed_high:.0%})".format(**share)
            if len(share)
            else "",
            "error": float(costs.loc[key, "error"]),
        }


def _unchanged(mapping: Mapping, readings: int) -> float:
    """The chance that additive noise is 0 so many times, from the memory that makes it largest."""
    channel = mapping.channels[-1]
    chance = np.ones(len(channel.probability))
    for _ in range(readings):
        chance = channel.probability[:, 0, 0] * chance[channel.next_memory[:, 0, 0]]
    return float(chance.max())


PARTS = {
    "homes": homes,
    "occupancy": occupancy,
    "spells": spells,
    "geometric": geometric,
    "nine-months": nine_months,
}


@click.command()
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
def main(folder: Path, parts: tuple[str, ...]) -> None:
    """Run the named parts, or all of them, on the recordings in FOLDER."""
    for part in parts or PARTS:
        print_part(part, PARTS[part](folder))


if __name__ == "__main__":
    main()
