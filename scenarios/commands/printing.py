"""What the commands print."""

import pandas as pd

from reports.sources import source_profile
from scenarios.commands.check import Checked
from testbed.results.reading import Results
from testbed.results.shared_windows import shared_windows

_VARIANT = ["scenario", "mapping", "schedule", "budget"]


def summary(results: Results) -> str:
    """One line for each mapping and budget, compared on the windows that all mappings have."""
    windows, attacks = results.windows, results.attacks
    if windows.empty:
        return _attack_summary(results) if len(attacks) else "No scenario finished."
    shared = shared_windows(windows)
    columns = ["raw_bits", "designed_bits", "deployed_bits", "deployed_distortion"]
    table = shared.groupby(_VARIANT, sort=False)[columns].mean(skipna=False)
    table.columns = pd.Index(["raw", "designed", "deployed", "distortion"])
    table["overspent"] = windows.groupby(_VARIANT)["budget_verdict"].agg(_violations)
    if windows["measured_distortion"].notna().any():
        table.insert(4, "measured", shared.groupby(_VARIANT)["measured_distortion"].mean())
    if len(results.observers):
        table["past bound"] = results.observers.groupby(_VARIANT)["verdict"].agg(_violations)
    working = attacks[attacks["status"] == "ok"].merge(shared[[*_VARIANT, "start"]])
    if len(working):
        table["best attack"] = working.groupby(_VARIANT)["bits"].max()
    shown = table.reset_index()
    if shown["scenario"].nunique() == 1:
        shown = shown.drop(columns="scenario")
    note = "Bits and distortion are means over the windows that all mappings have."
    if "best attack" in shown:
        note += "\nThe best attack is over all views, on the attacked window alone."
    profiles = dict.fromkeys(map(source_profile, results.manifest["scenarios"]))
    note += "".join(f"\n{each.summary_note}" for each in profiles if each.summary_note)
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


def _attack_summary(results: Results) -> str:
    columns = ["adversary", "bits", "bits_low", "bits_high", "control_bits", "bayes_risk", "status"]
    table = results.manifest["scenarios"][0]["table"]
    left_out = [f"{name} ({why})" for name, why in table.get("columns_left_out", {}).items()]
    return (
        f"{_text(results.attacks[columns])}\n\n"
        f"Secret: {table['secret']}\n"
        f"Columns used: {', '.join(table['observations'])}\n"
        f"Columns left out: {', '.join(left_out) or 'none'}"
    )


def _violations(verdicts: "pd.Series[str]") -> str:
    judged = (verdicts != "").sum()
    return f"{(verdicts == 'violated').sum()}/{judged}" if judged else "-"


def _text(table: pd.DataFrame) -> str:
    general = dict.fromkeys(("budget", "distortion", "measured", "deployed_distortion"), _general)
    return table.to_string(
        index=False, na_rep="-", float_format="{:z.3f}".format, formatters=general
    )


def _general(value: float) -> str:
    return f"{value:.0f}" if 1e4 <= value < 1e9 else f"{value:.4g}"
