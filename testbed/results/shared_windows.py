"""The windows on which mappings are compared."""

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
