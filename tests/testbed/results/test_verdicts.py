"""One verdict on a mapping's budget serves the first screen and `--strict` alike."""

import pytest
from report_folders import certificate, folder, window

from reports.recommendation import assess
from testbed import read_results
from testbed.results.verdicts import BudgetVerdict

SLIDING = [window("a", 0.1, start) for start in (1, 2, 3)]
BLOCKS = [window("a", 0.1, start, schedule="block") for start in (1, 3)]


def certified(spent, **columns):
    return certificate("a", [0.2] * len(spent), spent=spent, **columns)


def last(**columns):
    return [*SLIDING[:2], SLIDING[2] | columns]


@pytest.mark.parametrize(
    ("windows", "certificates", "verdict", "passes"),
    [
        (SLIDING, [], "KEPT", True),
        (last(budget_verdict="violated"), [], "OVERSPENT", False),
        (last(measured_verdict="violated"), [], "OVERSPENT", False),
        (last(budget_verdict=""), [], "UNCHECKED", True),
        (SLIDING, certified([2, 2, 2, 3], start_up=2), "OVERSPENT", False),
        (SLIDING, certified([2, 2, 3]), "OVERSPENT", True),  # A finite run is held to its own rows.
        (BLOCKS, [], "UNCHECKED", True),
        (BLOCKS, certified([2, 2, 2], schedule="block"), "KEPT", True),
        (BLOCKS, certified([2, 3, 2], schedule="block", start_up=2), "OVERSPENT_ACROSS", True),
    ],
)
def test_the_worst_verdict_is_given_and_strict_fails_only_on_a_promised_window(
    tmp_path, windows, certificates, verdict, passes
):
    results = read_results(folder(tmp_path, windows, certificates=certificates))
    ((_, _, chosen),) = assess(results)
    assert chosen.standing.spending.verdict is BudgetVerdict[verdict]
    assert (chosen.met, results.promises_hold) == (verdict == "KEPT", passes)
