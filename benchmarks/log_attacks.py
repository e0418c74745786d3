"""How much the two strongest attacks on a log find where the truth is known.

A long log is simulated from a plant, so the plant's certificate says what its release leaks. With
the secret's spells shuffled, it leaks nothing.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import adversaries
import scenarios
import testbed
from benchmarks.studies import best_attacks, strongest, tables
from benchmarks.timing import OUT, Row

_SHUFFLED_ROWS, _SHUFFLES = 12_000, 20
_KINDS = {
    "identity": testbed.identity,
    **{
        name: testbed.Baseline(name)
        for name in ("dropout", "randomized_response", "laplace", "gaussian")
    },
    "additive": testbed.Additive("sliding"),
    "causal": testbed.Causal(),
    "stream": testbed.Stream(memory=1, iterations=100),
}
_PLANTS: dict[str, dict[str, Any]] = {
    "a slow secret under a fast signal": {
        "horizon": 1,
        "plant": {
            "A": [[0.995, 0], [0, 0.6]],
            "C": [[1, 1]],
            "private": [[1, 0]],
            "process_covariance": [0.009975, 0.32],
            "sensor_covariance": 0.05,
        },
        "sensor_quantizer": [{"count": 6}],
        "private_quantizer": [{"edges": [0.0]}],
    },
    "a secret behind a lag": {
        "horizon": 2,
        "plant": {
            "A": [[0.8, 0.2], [0, 0.97]],
            "C": [[1, 0]],
            "private": [[0, 1]],
            "process_covariance": [0.02, 0.0591],
            "sensor_covariance": 0.1,
        },
        "sensor_quantizer": [{"count": 4}],
        "private_quantizer": [{"edges": [0.0]}],
    },
    "an oscillator with two sensors, three classes": {
        "horizon": 1,
        "plant": {
            "A": [[0.93, 0.25], [-0.25, 0.93]],
            "C": [[1, 0], [0, 1]],
            "private": [[1, 1]],
            "process_covariance": [0.07, 0.07],
            "sensor_covariance": [0.3, 0.3],
        },
        "sensor_quantizer": [{"count": 3}, {"count": 2}],
        "private_quantizer": [{"count": 3}],
    },
}


def rows() -> Iterator[Row]:
    for (name, keys), length in zip(_PLANTS.items(), (150_000, 60_000, 60_000), strict=True):
        yield from ({"plant": name} | row for row in _against_the_floor(keys, length))


def shuffled() -> Iterator[Row]:
    """Logs in which the secret is as slow as ever, and has no link to the readings."""
    system, found = _plant(_PLANTS["a slow secret under a fast signal"]).system, []
    for seed in range(_SHUFFLES):
        log, random = _simulated(system, _SHUFFLED_ROWS, seed), np.random.default_rng(seed)
        secrets = system.private_quantizer.encode(log[["secret"]].to_numpy())
        spells = np.split(secrets, 1 + np.flatnonzero(np.diff(secrets)))
        for value in (0, 1):  # Each value keeps its own spells, in a new order.
            spells[value::2] = [
                spells[value::2][i] for i in random.permutation(len(spells[value::2]))
            ]
        log["secret"] = np.concatenate(spells) - 0.5
        found.append(
            best_attacks(tables(_study(system, log, 1, [{"kind": "identity"}]))["attacks"])
        )
    best = pd.DataFrame(found)
    yield {
        "logs": _SHUFFLES,
        "mean of the strongest attack": float(best["bits"].mean()),
        "intervals wholly above 0": int((best["bits_low"] > 0).sum()),
    }


def _against_the_floor(keys: dict[str, Any], length: int) -> Iterator[Row]:
    plant, horizon = _plant(keys), keys["horizon"]
    system, problem = plant.system, testbed.make_problem(plant.system, horizon, horizon)
    mappings = {name: kind(problem, plant.budgets[0]).mapping for name, kind in _KINDS.items()}
    (folder := OUT / "mappings").mkdir(parents=True, exist_ok=True)
    for name, mapping in mappings.items():
        testbed.save_mapping(mapping, folder / f"{name}.npz")
    saved = [
        {"kind": "saved", "name": name, "file": str(folder / f"{name}.npz")} for name in mappings
    ]
    attacks = tables(_study(system, _simulated(system, length, 0), horizon, saved))["attacks"]
    for name, mapping in mappings.items():
        floor, ceiling = _middle_of_a_long_run(system, mapping, horizon)
        own = attacks[attacks["mapping"] == name]
        yield {
            "mapping": name,
            "floor": floor,
            "ceiling": ceiling,
            "strongest attack": strongest(own),
            "of the floor": f"{best_attacks(own)['bits'] / floor:.0%}",
        }


def _middle_of_a_long_run(
    system: testbed.System, mapping: testbed.Mapping, horizon: int
) -> tuple[float, float]:
    """The mean floor and ceiling of windows that, as in a log, have many releases on both sides."""
    steps = int(np.clip(6 / (1 - np.abs(np.linalg.eigvals(system.plant.A)).max()), 300, None))
    finite = testbed.Mapping(mapping.quantizer, [mapping.channel(k + 1) for k in range(steps)])
    table = adversaries.certify(system, finite, steps, horizon, trials=200, most_particles=128)
    middle = table[table["start"].between(steps // 6, steps - steps // 6).fillna(False)]
    return float(middle["floor_bits"].mean()), float(middle["ceiling_bits"].mean())


def _plant(keys: dict[str, Any]) -> scenarios.Scenario:
    return scenarios.load(keys | {"period": 1, "budgets": ["50%"], "mapping": {"kind": "identity"}})


def _simulated(system: testbed.System, rows: int, seed: int) -> pd.DataFrame:
    mapping = testbed.identity(testbed.make_problem(system, 1, 1)).mapping
    (run,) = testbed.simulate(system, mapping, rows, 1, seed, "a log")
    log = pd.DataFrame(run.readings[..., 0]).add_prefix("sensor ")
    return log.assign(secret=run.private_outputs[:, 0, 0])


def _study(
    system: testbed.System, log: pd.DataFrame, horizon: int, mappings: list[dict[str, str]]
) -> scenarios.Scenario:
    return scenarios.load(
        {
            "horizon": horizon,
            "budgets": ["50%"],
            "views": ["whole"],
            "adversaries": ["latent", "boosting"],
            "log": {"train": log, "sensors": list(log)[:-1], "private": ["secret"], "time": ""},
            "sensor_quantizer": [
                {"edges": axis.edges, "levels": axis.levels}
                for axis in system.sensor_quantizer.axes
            ],
            "private_quantizer": [{"edges": system.private_quantizer.axes[0].edges}],
            "mapping": mappings,
        }
    )
