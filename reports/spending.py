"""How often a mapping overspends its budget, counting the windows across two blocks."""

from math import inf, nan
from typing import NamedTuple

import pandas as pd


class Overspending(NamedTuple):
    """One mapping at one budget, over all windows of the run."""

    violated: int
    judged: int
    windows: int
    excess: float  # of the worst window that is violated, as a share of the budget

    @property
    def by(self) -> str:
        """'by up to 7%', or nothing where no share can be given."""
        if not 0 < self.excess < inf:
            return ""
        if self.excess < 0.001:
            return "by under 0.1%"
        return f"by up to {self.excess:.{0 if self.excess >= 0.01 else 1}%}"


def overspending(certificates: pd.DataFrame, budget: float) -> Overspending | None:
    """From a certificate's rows for single windows, or None if there are none."""
    if certificates.empty:
        return None
    verdicts = certificates["budget_verdict"]
    over = certificates[verdicts == "violated"]
    worst = float(over["deployed_distortion"].fillna(over["distortion"]).max())
    excess = worst / budget - 1 if budget else nan
    return Overspending(len(over), int((verdicts != "").sum()), len(verdicts), excess)
