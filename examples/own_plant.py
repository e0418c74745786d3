"""Your own python-control plant: report a tank's level, and hide what is being drawn from it.

This designs two mappings at two budgets, and certifies each against someone who records the
whole stream. It needs the package `control`, and saves own-plant.png.
"""

import control
import matplotlib.pyplot as plt
import pandas as pd

import adversaries
import scenarios
import testbed

STEPS, HORIZON = 5, 2

# The states are the level and the customer's demand, as departures from their averages.
tank = control.ss([[-1.0, -1.5], [0.0, -0.3]], [[1.0], [0.0]], [[1.0, 0.0]], 0)

scenario = scenarios.load(
    {
        "name": "tank",
        "steps": STEPS,
        "horizon": HORIZON,
        "budgets": ["30%", "70%"],
        "plant": {
            "model": control.c2d(tank, 1.0),
            "private": [[0, 1]],
            "process_covariance": [0.05, 0.45],
            "sensor_covariance": 0.05,
            "initial_mean": 0,
            "initial_covariance": [[1.6, -1.0], [-1.0, 1.0]],
        },
        "sensor_quantizer": [{"count": 4}],
        "private_quantizer": [{"edges": [0]}],  # Is the demand above its average?
        "mapping": [{"kind": "identity"}],
    }
)
problem = testbed.make_problem(scenario.system, STEPS, HORIZON)


def certified(name, kind, budget):
    """The last row of a certificate, which is the mean over the windows."""
    mapping = kind(problem, budget).mapping
    table = adversaries.certify(scenario.system, mapping, STEPS, HORIZON, trials=600)
    return {"mapping": name, "budget": budget, **table.iloc[-1]}


kinds = {"dropout": testbed.Baseline("dropout"), "stream": testbed.Stream(memory=1, iterations=40)}
rows = [certified("no mapping", testbed.identity, 0)]
rows += [certified(name, kinds[name], budget) for name in kinds for budget in scenario.budgets]
bounds = pd.DataFrame(rows)[["mapping", "budget", "floor_bits_low", "ceiling_bits_high"]]
print(bounds.round(3).to_string(index=False))

figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
for number, (name, own) in enumerate(bounds.groupby("mapping", sort=False)):
    low, high, colour = own["floor_bits_low"], own["ceiling_bits_high"], f"C{number}"
    axes.fill_between(own["budget"], low, high, color=colour, alpha=0.3)
    axes.plot(own["budget"], high, "v-", color=colour, label=name)
    axes.plot(own["budget"], low, "^", color=colour)
axes.set(xlabel="Budget (squared error in a window)", ylabel="Leakage of a window (bits)", ylim=0)
axes.set_title("Floor ▲ and ceiling ▼, at the outer ends of their 95% intervals")
axes.legend()
figure.savefig("own-plant.png", dpi=90)
