"""Your own simulator, in its loop: a remote controller fills a tank, and the demand is the secret.

This sets what each mapping can leak against what it costs the controller, and saves
own-simulator.png.
"""

import matplotlib.pyplot as plt
import numpy as np

import scenarios
import testbed


def initial(random, count):
    """A row for each run: the level, and whether a customer is drawing water."""
    return np.column_stack([random.normal(1, 0.1, count), random.integers(2, size=count)])


def step(random, states, k, released):
    level, drawing = states.T
    pump = np.clip(0.45 + 0.5 * (1 - released[:, 0]), 0, 1)  # It knows only the release.
    outflow = (0.3 + 0.3 * drawing) * np.sqrt(level)
    level = np.maximum(random.normal(level + pump - outflow, 0.05), 0)
    switches = random.random(len(states)) < 0.2
    return np.column_stack([level, np.where(switches, 1 - drawing, drawing)])


def outputs(random, states, k):
    """The readings, and the private outputs."""
    return states[:, :1], states[:, 1:]


scenario = {
    "name": "tank",
    "simulator": testbed.Simulator(initial, step, outputs, sensor_covariance=0.005),
    "controller": {"cost": "(x1 - 1)^2"},
    "steps": 5,
    "horizon": 1,
    "budgets": ["30%", "70%"],
    "trials": 4000,
    "adversaries": [],
    "certify": True,
    "certificate_trials": 400,
    "certificate_gap": 0.05,
    "sensor_quantizer": [{"count": 4}],
    "private_quantizer": [{"edges": [0.5]}],
    "mapping": [{"kind": "identity"}, {"kind": "dropout"}, {"kind": "gaussian"}],
}
results = scenarios.run(scenario, jobs=1)

means = results.certificates.query("start.isna()")
curve = means.merge(results.control, on=["mapping", "budget"])
print(curve[["mapping", "budget", "ceiling_bits_high", "cost", "diverged"]].round(3))

figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
for name, own in curve.groupby("mapping", sort=False):
    axes.plot(own["cost"], own["ceiling_bits_high"], "o-", linewidth=3, label=name)
axes.set(xlabel="Cost of control (the level's mean squared error)", ylabel="Ceiling (bits)", ylim=0)
axes.legend()
figure.savefig("own-simulator.png", dpi=90)
