"""The verdict `consistent` covers two cases: the values agree, or the trials cannot tell."""

from typing import Any

from reports.outcome import Outcome

_NEAR, _NARROW = 0.1, 0.25
"""Of the value that an attack is held to: its distance from the score, and half the interval."""
_LEAST_BITS = 0.01


def undecided(outcome: Outcome, attack: Any) -> bool:
    """Whether an attack is called consistent only because its trials were too few."""
    if attack.verdict != "consistent":
        return False
    limit, half = outcome.held_to(attack), (attack.bits_high - attack.bits_low) / 2
    near = abs(attack.bits - limit) <= max(_NEAR * limit, _LEAST_BITS)
    return not (near and half <= max(_NARROW * limit, _LEAST_BITS))
