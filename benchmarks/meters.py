"""`python -m benchmarks.meters FOLDER [NAME]...` gives the table of the manual's page on meters.

FOLDER holds the public recordings that the manual names, which are no part of this project.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

import scenarios
from benchmarks.studies import tables
from benchmarks.timing import Row, print_part

_MONTH = ("household_month.csv.gz", "Global_active_power", [0.4, 0.8, 1.5, 2.5, 3.5])
_REFIT = ("refit_house2/*.csv.gz", "Aggregate", [150, 300, 600, 1200, 2400])
HOMES = {
    "heater": (*_MONTH, "Sub_metering_3", 5),
    "kitchen": (*_MONTH, "Sub_metering_1", 0),
    "dishwasher": (*_REFIT, "Dishwasher", 10),
    "washer": (*_REFIT, "WashingMachine", 10),
}
SETTINGS = ("no guide", "guide", "guide and mean", "guide and mean, other half-year")


def keys(folder: Path, name: str, setting: str) -> dict[str, Any]:
    files, sensor, edges, secret, threshold = HOMES[name]
    guided = setting != "no guide"
    own = {"edges": edges} | ({"mean_tolerance": "2%"} if "mean" in setting else {})
    split = {"train": str(folder.resolve() / files)}
    if "half-year" in setting:
        months = sorted(map(str, folder.resolve().glob(files)))
        split = {"train": months[: len(months) // 2], "test": months[len(months) // 2 :]}
    return {
        "horizon": 1,
        "budgets": ["50%"],
        "views": ["whole"],
        "adversaries": ["latent", "boosting"],
        "log": {
            **split,
            "sensors": [sensor] + [secret] * guided,
            "private": [secret],
            "missing": {sensor: [0]},
        },
        "sensor_quantizer": [own] + [{"edges": [threshold], "released": False}] * guided,
        "private_quantizer": [{"edges": [threshold]}],
        "mapping": [{"kind": "identity"}, {"kind": "stream", "states": "auto"}]
        + [{"kind": "blackout"}] * (not guided),
    }


def rows(folder: Path, name: str, setting: str) -> Iterator[Row]:
    scenario = scenarios.load(keys(folder, name, setting))
    found = {key: table for key, table in tables(scenario).items() if len(table)}
    means, windows = (found[key].set_index("mapping") for key in ("receiver", "windows"))
    for row in found["protection"].query("budget > 0").itertuples():
        mean, spent = means.loc[row.mapping], windows.loc[row.mapping]
        yield {
            "setting": setting,
            "mapping": row.mapping,
            "bits": f"{row.bits:.3f} of {row.unprotected_bits:.3f}",
            "removed": f"{row.removed:.0%} ({row.removed_low:.0%} to {row.removed_high:.0%})",
            "worst tenth": f"{row.worst_tenth_bits:.2f} of {row.unprotected_worst_tenth_bits:.2f}",
            "spent": f"{spent.measured_distortion / row.budget:.0%}",
            "mean": f"{mean.released_mean / mean.true_mean - 1:+.1%}",
        }


@click.command()
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("names", nargs=-1, type=click.Choice(list(HOMES)))
def main(folder: Path, names: tuple[str, ...]) -> None:
    """Study the named secrets, or all of them, on the recordings in FOLDER."""
    for name in names or HOMES:
        settings = SETTINGS if "*" in HOMES[name][0] else SETTINGS[:-1]
        print_part(name, (row for setting in settings for row in rows(folder, name, setting)))


if __name__ == "__main__":
    main()
