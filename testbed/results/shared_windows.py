"""The windows on which mappings are compared."""

from typing import Any

import pandas as pd


def shared_windows(windows: pd.DataFrame) -> pd.DataFrame:
    """The rows at the starts that every mapping of their scenario has.

    A block mapping has rows only where a block begins, so a mean over each mapping's own rows
    would set different windows against each other.
    """
    mapping = windows.groupby(["mapping", "schedule"]).ngroup()
    in_scenario = mapping.groupby(windows["scenario"]).transform("nunique")
    at_start = mapping.groupby([windows["scenario"], windows["start"]]).transform("nunique")
    return windows[at_start == in_scenario]


def skips_windows(
    own: pd.DataFrame, windows: pd.DataFrame, settings: dict[str, Any], phases: bool
) -> bool:
    """Whether a mapping's `own` rows leave out windows of its scenario's run, as blocks do.

    Where starts are `phases`, as on a log, one row stands for all windows unless it is a block's.
    """
    if phases:
        blocks = bool((own["schedule"] == "block").any()) and settings.get("horizon") != 1
        return blocks and own["start"].nunique() == 1
    if own["start"].nunique() < windows["start"].nunique():
        return True
    one_block = settings.get("horizon", 0) in {1, settings.get("steps")}
    return bool((own["schedule"] == "block").any()) and not one_block
