"""A meter's log in place of a model: report a home's power, and hide whether anyone is in.

This makes up a log, designs a mapping from it, releases the log through that mapping, and attacks
the last third, which the design never saw. It saves meter-log.png.
"""

from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression

import scenarios
import testbed

# Ninety days, every half hour. Someone comes or goes about once in five hours.
random = np.random.default_rng(1)
times = pd.date_range("2025-03-01", periods=90 * 48, freq="30min")
home = np.cumsum(random.random(len(times)) < 0.1) % 2
power = random.gamma(4, 60 + 110 * home).round()
log = pd.DataFrame({"time": times, "power": power, "home": home})

scenario = {
    "name": "meter",
    "horizon": 2,
    "budgets": ["50%"],
    "log": {"train": log, "sensors": ["power"], "private": ["home"]},
    "sensor_quantizer": [{"count": 4}],
    "mapping": [{"kind": "stream", "memory": 1, "iterations": 30}],
}
results = scenarios.design(scenario, jobs=1)  # scenarios.run would add attacks and a report.
(variant,) = results.manifest["scenarios"][0]["variants"]
mapping = testbed.load_mapping(results.folder / variant["file"])

# The noise comes from the operating system, so every release is different.
with TemporaryDirectory() as folder:
    testbed.release_log(mapping, log, Path(folder, "released.csv"), keep=["time"])
    released = pd.read_csv(Path(folder, "released.csv"))["power"].to_numpy()
quantized = mapping.quantizer.levels[mapping.quantizer.encode(power[:, None]), 0]


def guessed_right(readings):
    """How often one simple attack tells whether anyone is in, from the nine nearest readings."""
    seen, secret = np.lib.stride_tricks.sliding_window_view(readings / 1000, 9), home[4:-4]
    split = 2 * len(times) // 3
    return (
        LogisticRegression().fit(seen[:split], secret[:split]).score(seen[split:], secret[split:])
    )


accuracy = {"Quantized": guessed_right(quantized), "Released": guessed_right(released)}

figure, panels = plt.subplots(2, figsize=(8, 4.5), sharex=True, sharey=True, layout="constrained")
hours = np.arange(144) / 2
for axes, name, readings in zip(panels, accuracy, (quantized, released), strict=True):
    verdict = f"{name}: this attack guesses right {accuracy[name]:.0%} of the time"
    print(verdict)
    axes.fill_between(hours, 1.1 * quantized.max() * home[-144:], step="mid", color="0.88")
    axes.step(hours, readings[-144:], where="mid")
    axes.set(title=verdict, ylabel="Power (W)")
panels[1].set_xlabel("Hour of the last three days (grey while someone is in)")
figure.savefig("meter-log.png", dpi=90)
