"""A battery that levels a home's load, as a mechanism, against `stream` at the same distortion."""

import numpy as np

import scenarios
import testbed

HOME = {
    "name": "home",
    "steps": 12,
    "horizon": 1,
    "budgets": ["50%"],
    "adversaries": [],
    "certify": True,
    "certificate_trials": 500,
    "equations": {
        "states": ["base"],
        "modes": {"heater": {"values": [0, 1], "stay": 0.7}},  # kW, and the secret
        "next": ["0.8 * base"],
        "sensors": ["1 + base + heater"],
        "private": ["heater"],
        "process_covariance": 0.05,
        "sensor_covariance": 0.01,
        "initial_mean": 0,
        "initial_covariance": 0.14,
    },
    "sensor_quantizer": [{"count": 4}],
    "private_quantizer": [{"edges": [0.5]}],
    "mapping": [{"kind": "identity"}, {"kind": "stream", "iterations": 100}],
}


def battery(power):
    """It holds the grid's load at 1.5 kW, as far as its power and four steps of charge allow."""

    def initial(random, count):
        return random.uniform(0, 4 * power, (count, 1))

    def step(random, charge, k, load):
        charging = np.clip(
            1.5 - load, -np.minimum(power, charge), np.minimum(power, 4 * power - charge)
        )
        return load + charging, charge + charging

    return testbed.Mechanism(initial, step)


if __name__ == "__main__":
    scenario = scenarios.load(HOME).with_mapping("battery", testbed.at_budget(battery, 0, 2))
    results = scenarios.run(scenario, "results/home", jobs=1)
    bounds = results.leaderboard.set_index("mapping")[["distortion", "floor_bits", "ceiling_bits"]]
    print(bounds.round(3))
