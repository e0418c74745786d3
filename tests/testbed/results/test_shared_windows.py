import pandas as pd

from testbed.results.shared_windows import shared_windows
from testbed.results.table_file import empty_table


def test_each_scenario_keeps_the_starts_that_all_its_mappings_have():
    starts = {("a", "sliding"): [1, 2, 3], ("a", "block"): [1, 3], ("b", "sliding"): [1, 2]}
    windows = pd.DataFrame(
        {"scenario": scenario, "mapping": "additive", "schedule": schedule, "start": start}
        for (scenario, schedule), own in starts.items()
        for start in own
    )
    kept = shared_windows(windows).groupby("scenario")["start"].agg(list)
    assert kept.to_dict() == {"a": [1, 3, 1, 3], "b": [1, 2]}


def test_no_windows_share_nothing():
    assert shared_windows(empty_table("windows")).empty
