"""The linear recursion that both the plant and its observers follow, for many trials at once."""

from testbed.arrays import Floats
from testbed.numerics.compiled import compiled


@compiled
def recur(states: Floats, transition: Floats, gain: Floats, signal: Floats, drive: Floats) -> None:
    """Fill `states[k + 1] = transition @ states[k] + gain @ signal[k] + drive[k]` from row 0 on.

    `states` and `signal` are [step, ·, trial], and `drive` is [step, state].
    """
    steps, size, trials = states.shape
    for step in range(steps - 1):
        for state in range(size):
            following = states[step + 1, state]
            for trial in range(trials):
                following[trial] = drive[step, state]
            add_product(following, transition[state], states[step])
            add_product(following, gain[state], signal[step])


@compiled
def add_product(total: Floats, weights: Floats, rows: Floats) -> None:
    """total += weights @ rows, skipping the zeros that plant matrices are full of."""
    for row in range(len(weights)):
        weight = weights[row]
        if weight != 0:
            for trial in range(len(total)):
                total[trial] += weight * rows[row, trial]
