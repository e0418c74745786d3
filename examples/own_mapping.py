"""Your own mapping, with its property test: pull the readings towards their mean.

`python own_mapping.py` runs the test, compares the mapping with two built-in ones on the reactor,
and saves own-mapping.png. `pytest own_mapping.py` runs the test alone.
"""

import matplotlib.pyplot as plt
import numpy as np
from hypothesis import given, settings

import scenarios
import testbed
from testbed import invariants, strategies


def shrink(problem, budget):
    """Pull every level towards the mean reading, as far as the budget allows in every window."""
    levels, costs = problem.quantizer.levels, problem.quantizer.squared_distances
    chances = np.array([law.step_marginals for law in problem.laws.values()])  # window, step, level
    mean = chances.mean(axis=(0, 1)) @ levels
    for share in np.linspace(1, 0, 21):
        pulled = levels + share * (mean - levels)
        nearest = np.linalg.norm(pulled[:, None] - levels, axis=2).argmin(axis=1)
        table = np.eye(len(levels))[nearest]  # The chance of each release, for each reading.
        if (chances @ (table * costs).sum(axis=1)).sum(axis=1).max() <= budget:
            break
    return testbed.Mapping(problem.quantizer, [testbed.Channel.memoryless(table)], repeat_from=1)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(strategies.cases())
def test_shrink_is_sound(case):
    """On random plants, quantizers and budgets, it is a true channel that keeps its budget."""
    invariants.check_all(shrink, case)


if __name__ == "__main__":
    test_shrink_is_sound()
    print("shrink passed its property test")

    problem = testbed.make_problem(scenarios.load("reactor").system, steps=2, horizon=2)
    law, budgets = problem.laws[1], np.linspace(0, 4, 9)
    dropout, causal = testbed.Baseline("dropout"), testbed.Causal()
    mappings = {
        "shrink": [shrink(problem, budget) for budget in budgets],
        "dropout": [dropout(problem, budget).mapping for budget in budgets],
        "causal (optimal for one window)": [causal(problem, budget).mapping for budget in budgets],
    }

    figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
    bits = {}
    for name, own in mappings.items():
        bits[name] = [testbed.deploy(mapping, law, start=1).bits for mapping in own]
        axes.plot(budgets, bits[name], "o-", label=name)
    axes.set(xlabel="Budget (squared error in a window)", ylabel="Leakage of the window (bits)")
    axes.set(title="The reactor's first window, to someone who sees only that window", ylim=0)
    axes.legend()
    figure.savefig("own-mapping.png", dpi=90)
