"""`python -m benchmarks.recordings FOLDER [PART]...` gives the manual's tables of public data.

FOLDER holds the files that the manual names, which are no part of this project.
"""

import shutil
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import click
import numpy as np
import pandas as pd

import scenarios
from benchmarks.studies import strongest, tables
from benchmarks.timing import OUT, Row, print_part, testbed
from testbed import Additive, Mapping, Problem, read_results

_HOME = """
horizon = 1
budgets = ["50%"]
sensor_quantizer = [{{ edges = {edges} }}]
private_quantizer = [{{ edges = [{threshold}] }}]
mapping = [{{ kind = "identity" }}, {{ kind = "dropout" }}, {{ kind = "stream" }}]

[log]
train = '{files}'
sensors = ["{sensor}"]
private = ["{secret}"]
missing = {{ {sensor} = [0] }}
"""


def dishwasher(folder: Path) -> Iterator[Row]:
    files, edges = folder.resolve() / "refit_house2/*.csv.gz", [150, 300, 600, 1200, 2400]
    return _home(files=files, sensor="Aggregate", edges=edges, secret="Dishwasher", threshold=10)


def heater(folder: Path) -> Iterator[Row]:
    files, edges = folder.resolve() / "household_month.csv.gz", [0.4, 0.8, 1.5, 2.5, 3.5]
    return _home(
        files=files, sensor="Global_active_power", edges=edges, secret="Sub_metering_3", threshold=5
    )


def occupancy(folder: Path) -> Iterator[Row]:
    for interval in (None, "30min"):
        keys = _office(folder, levels=4, interval=interval) | {
            "budgets": ["50%"],
            "views": ["whole"],
            "mapping": [{"kind": kind} for kind in ("identity", "dropout", "causal", "stream")],
        }
        found = _protection(tables(scenarios.load(keys)))
        yield from ({"interval": interval or "1min"} | row for row in found)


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


def _home(**keys: object) -> Iterator[Row]:
    """`testbed run` with every default, from the files to the report."""
    out = OUT / str(keys["secret"])
    shutil.rmtree(out, ignore_errors=True)
    (path := out.with_suffix(".toml")).write_text(_HOME.format(**keys), "utf-8")
    done = testbed("run", path, "--out", out, "--jobs", 2)
    found = vars(read_results(out))
    cost = {"seconds": round(done.seconds), "megabytes": done.megabytes}
    yield from (row | cost for row in _protection(found))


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


def _protection(found: dict[str, pd.DataFrame]) -> Iterator[Row]:
    attacks = found["attacks"]
    costs = found["costs"].set_index(["mapping", "budget"])
    removed = found["protection"].set_index(["mapping", "budget"])
    for key, rows in attacks.groupby(["mapping", "budget"], sort=False):
        by_adversary = rows.query("view == 'whole'").groupby("adversary", sort=False)["bits"].mean()
        share = removed.loc[key] if key in removed.index else pd.Series()
        yield {
            "mapping": key[0],
            "budget": key[1],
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
    "dishwasher": dishwasher,
    "heater": heater,
    "occupancy": occupancy,
    "spells": spells,
    "geometric": geometric,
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
