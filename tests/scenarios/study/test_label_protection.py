"""What the learners of labels find counts against a mapping's protection."""

import pytest

from adversaries.label_attack import LabelScore
from scenarios.study.output.log_rows import _by_labels
from scenarios.study.simulating import UNPROTECTED, Simulated


def score(bits, accuracy):
    ends = (bits, bits - 0.3, min(bits + 0.3, 1), accuracy, accuracy - 0.1, min(accuracy + 0.1, 1))
    return [LabelScore("who", "private", "window", "forest", 900, *ends, 0.5)]


@pytest.mark.parametrize(
    ("accuracy", "least_removed", "removed"), [(0.75, 1, 0.75), (0.75, 0.6, None), (0.55, 1, None)]
)
def test_a_clear_guess_that_the_attacks_missed_replaces_them(accuracy, least_removed, removed):
    labels = {UNPROTECTED: score(1, 1), "own": score(0.25, accuracy)}
    simulated = Simulated({}, {}, [], labels=labels)
    assert _by_labels({"removed_low": least_removed}, simulated, "own").get("removed") == removed
