"""What the commands print."""

import pandas as pd

from scenarios.checking import Checked
from testbed.results import Results

_VARIANT = ["scenario", "mapping", "schedule", "budget"]


def summary(results: Results) -> str:
    """One line for each mapping and budget: means over its windows, and its strongest attack."""
    windows, attacks = results.windows, results.attacks
    if windows.empty:
        return _attack_summary(attacks) if len(attacks) else "No scenario finished."
    groups = windows.groupby(_VARIANT, sort=False)
    table = groups[["raw_bits", "designed_bits", "deployed_bits", "deployed_distortion"]].mean()
    table.columns = pd.Index(["raw", "designed", "deployed", "distortion"])
    table["overspent"] = groups["budget_verdict"].agg(_violations)
    if len(results.observers):
        table["past bound"] = results.observers.groupby(_VARIANT)["verdict"].agg(_violations)
    if (working := attacks[attacks["status"] == "ok"]).size:
        table["best attack"] = working.groupby(_VARIANT)["bits"].max()
    shown = table.reset_index()
    if shown["scenario"].nunique() == 1:
        shown = shown.drop(columns="scenario")
    note = "Leakage is in bits per window, averaged over each mapping's windows."
    if "best attack" in shown:
        note += "\nThe best attack is over all views, on the attacked windows only."
    if windows["converged"].eq(False).any():
        note += "\nSome designs did not converge, and are not proven optimal: see gap_bits."
    return f"{_text(shown)}\n\n{note}"


def size_summary(checked: Checked) -> str:
    """What `testbed check` says of a valid scenario."""
    levels = f"{checked.sensor_levels} sensor × {checked.private_levels} private levels"
    return (
        f"{checked.name}: valid\n"
        f"  window law  {checked.cells:,} cells ({levels}, horizon {checked.horizon})\n"
        f"  windows     {checked.windows:,}\n"
        f"  budgets     {', '.join(f'{budget:g}' for budget in checked.budgets)}\n"
        f"  silence     {checked.silence_distortion:.4g}\n"
        f"  designs     {checked.designs:,}\n"
        f"  attacks     {checked.attacks:,}"
    )


def inverse_summary(table: pd.DataFrame) -> str:
    """The answer to `testbed least-distortion`."""
    note = "Bits and distortion are as deployed, in each mapping's worst window."
    if not table["reached"].all():
        note += "\nWhere the target is not reached, no budget brings that mapping so low."
    return f"{_text(table.drop(columns='scenario'))}\n\n{note}"


def _attack_summary(attacks: pd.DataFrame) -> str:
    columns = ["adversary", "bits", "bits_low", "bits_high", "control_bits", "bayes_risk", "status"]
    return _text(attacks[columns])


def _violations(verdicts: "pd.Series[str]") -> str:
    judged = (verdicts != "").sum()
    return f"{(verdicts == 'violated').sum()}/{judged}" if judged else "-"


def _text(table: pd.DataFrame) -> str:
    general = dict.fromkeys(("budget", "distortion", "deployed_distortion"), "{:.4g}".format)
    return table.to_string(
        index=False, na_rep="-", float_format="{:.3f}".format, formatters=general
    )
