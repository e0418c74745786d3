"""`python -m benchmarks.yardstick` sets `stream` against `blackout` on the linear catalogue."""

from collections.abc import Iterator

import scenarios
from benchmarks.studies import tables
from benchmarks.timing import Row, print_part

_MAPPINGS = [{"kind": "blackout"}, {"kind": "stream", "states": "auto"}]
_CHANGES = {"budgets": ["50%"], "mapping": _MAPPINGS, "adversaries": [], "certify": True}


def rows() -> Iterator[Row]:
    """Each mapping's mean floor and ceiling, at half of silence."""
    for name in sorted(checked.name for checked in scenarios.check("standard")):
        found = tables(scenarios.load(name, _CHANGES | {"trials": 2000, "certificate_gap": None}))
        means = found["certificates"].query("start.isna()").itertuples()
        yield {"plant": name} | {
            row.mapping: f"{row.floor_bits:.3f} to {row.ceiling_bits:.3f}" for row in means
        }


if __name__ == "__main__":
    print_part("The catalogue against a blackout", rows())
