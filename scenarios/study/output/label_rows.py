"""What each release of a log still shows of its private and useful columns: the `labels` rows."""

from collections.abc import Iterator

from scenarios.study.output.rows import Row, row_keys
from scenarios.study.scenario import Scenario
from scenarios.study.simulating import Simulated


def label_rows(scenario: Scenario, simulated: Simulated) -> Iterator[Row]:
    for variant, scores in simulated.labels.items():
        for score in scores:
            row = score._asdict()
            row["count"] = row.pop("units")
            yield row_keys(scenario, variant, None) | row
