"""Deployment: design a mapping that runs for ever, certify it, run it live, and export it to C.

The device is restarted half way, and goes on from its saved state. This writes room.npz, room.h
and deployment.png.
"""

from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt
import numpy as np

import adversaries
import testbed

PERIOD, HORIZON, STEPS, RESTART = 4, 2, 60, 30

# A room's temperature, from its set point. The secret is whether it is over a degree too warm.
plant = testbed.make_plant(
    A=0.6,
    B=1,
    input=[[0.3], [0.0], [-0.3], [0.0]],
    period=PERIOD,
    C=1,
    private=1,
    process_covariance=0.6,
    sensor_covariance=0.2,
)
sensor = testbed.Quantizer((testbed.make_axis([-1, 0, 1], [-1.5, -0.5, 0.5, 1.5], "temperature"),))
secret = testbed.Quantizer((testbed.make_axis([1], [0, 1.5]),))
system = testbed.System(plant, sensor, secret)

problem = testbed.make_problem(system, PERIOD, HORIZON)
mapping = testbed.Stream(memory=1, iterations=30)(problem, budget=1).mapping

# Deploy only a mapping that is certified. The last row's verdict is the worst of all windows.
certificate = adversaries.certify(
    system, mapping, PERIOD, HORIZON, trials=400, gap=0.1, leakage_limit=0.4
)
if certificate["verdict"].iloc[-1] != "certified":
    raise SystemExit("The mapping is not certified within 0.4 bits. Raise the budget.")
testbed.save_mapping(mapping, "room.npz")
header = testbed.export_mapping("room.npz", "room.h")
print(f"Certified within 0.4 bits. {header.path} has {header.table_bytes:,} bytes of tables.")

# A simulated run stands for the sensor, and a temporary folder for the device's storage.
readings = next(testbed.simulate(system, mapping, STEPS, trials=1, seed=1)).readings[:, 0, 0]
sent = []
with TemporaryDirectory() as storage:
    state = Path(storage, "room.state")
    device = testbed.LiveMapping("room.npz")
    for step, reading in enumerate(readings):
        if step == RESTART:
            device = testbed.LiveMapping.restore("room.npz", state)
        level = device.step(reading)
        device.save(state)  # Save before sending, so that no step is ever released twice.
        sent.append(level)

figure, axes = plt.subplots(figsize=(8, 3.5), layout="constrained")
steps = np.arange(1, STEPS + 1)
axes.plot(steps, readings, "k", linewidth=1, label="read")
axes.step(steps, sent, ".-", where="mid", label="sent")
axes.axhline(1, color="C3", linestyle=":", label="too warm above this")
axes.axvline(RESTART + 0.5, color="0.5", linestyle="--", label="restart")
axes.set(xlabel="Step", ylabel="Temperature from the set point (K)")
figure.legend(loc="outside upper center", ncols=4)
figure.savefig("deployment.png", dpi=90)
