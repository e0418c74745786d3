"""Loops of one state, as scenarios and, with no use of the package, as chains on a grid."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.stats import norm

import scenarios
from testbed import Channel, Mapping

EDGES, LEVELS = np.array([-1.5, 0, 1.5]), np.array([-2.2, -0.75, 0.75, 2.2])
IDENTITY, NOISY, RANDOM = (share * np.eye(4) + (1 - share) / 4 for share in (1, 0.4, 0))
GRID = (np.arange(120) - 59.5) * 0.11


def two_wells(equations=(), **keys):
    """A key that is given as None is left out."""
    table = {
        "states": ["x"],
        "parameters": {"gain": 0.3},
        "inputs": {"u": "-gain * z1"},
        "next": ["0.5 * x + 0.8 * tanh(2 * x) + u"],
        "sensors": ["x"],
        "private": ["x"],
        "process_covariance": 0.36,
        "sensor_covariance": 1,
        "initial_mean": 0,
        "initial_covariance": 1,
    } | dict(equations)
    document = {
        "name": "wells",
        "steps": 6,
        "horizon": 1,
        "budgets": [100],
        "trials": 2000,
        "adversaries": [],
        "certify": False,
        "equations": {key: value for key, value in table.items() if value is not None},
        "controller": {"cost": "x^2"},
        "sensor_quantizer": [{"edges": EDGES.tolist(), "levels": LEVELS.tolist()}],
        "private_quantizer": [{"edges": [0.0]}],
        "mapping": [{"kind": "identity"}],
    } | keys
    return {key: value for key, value in document.items() if value is not None}


def through(quantizer, matrix):
    return Mapping(quantizer, [Channel.memoryless(matrix)], repeat_from=1)


def warned(results, kind=None):
    """The texts of the warnings, or of those of one kind."""
    (entry,) = results.manifest["scenarios"]
    return " ".join(w["text"] for w in entry["warning_records"] if kind in (None, w["kind"]))


@dataclass(frozen=True)
class Wells:
    """x ← x / 2 + 0.8 tanh 2x + push − gain · z − lag_gain · (the z before) + noise.

    If the `push` is not 0 its sign switches at random, and is then the secret in place of x's.
    """

    gain: float = 0.3
    lag_gain: float = 0.0
    push: float = 0.0

    def system(self, steps):
        inputs = {"u": f"-{self.gain} * z1" + f" - {self.lag_gain} * last" * bool(self.lag_gain)}
        equations, keys = {"inputs": inputs}, {}
        if self.push:
            push = {"values": [-self.push, self.push], "transitions": [[0.9, 0.1], [0.2, 0.8]]}
            following = ["0.5 * x + 0.8 * tanh(2 * x) + u + push"]
            equations |= {"modes": {"push": push}, "next": following, "private": ["push"]}
        if self.lag_gain:
            keys["controller"] = {"states": ["last"], "next": ["z1"]}
        return scenarios.load(two_wells(equations, steps=steps, **keys)).system

    def smoothed(self, likelihood, released):
        """p(secret | all) as [step, run, secret], and p(all). `likelihood` is [point, release]."""
        pushes, modes, switches = [0.0], np.ones(1), np.ones((1, 1))
        if self.push:
            pushes, modes = [-self.push, self.push], np.array([2, 1]) / 3
            switches = np.array([[0.9, 0.1], [0.2, 0.8]])
        x, push = np.tile(GRID, len(modes)), np.repeat(pushes, len(GRID))
        switching = np.kron(switches, np.ones((len(GRID),) * 2))
        sent = LEVELS[released]
        inputs = -self.gain * sent - self.lag_gain * np.vstack([0 * sent[0], sent[:-1]])
        moves = {}
        for u in np.unique(inputs):
            centres = 0.5 * x + 0.8 * np.tanh(2 * x) + push + u
            density = np.exp(-((x - centres[:, None]) ** 2) / 0.72) * switching
            moves[u] = density / density.sum(axis=1, keepdims=True)

        def moved(laws, step, backwards=False):
            found = np.empty_like(laws)
            for u, move in moves.items():
                found[inputs[step] == u] = laws[inputs[step] == u] @ (move.T if backwards else move)
            return found

        seen = np.tile(likelihood, (len(modes), 1)).T[released]
        forecast = np.kron(modes, norm.pdf(GRID) / norm.pdf(GRID).sum())
        beliefs, evidence = [], 1.0
        for step in range(len(released)):
            chance = (forecast * seen[step]).sum(axis=1)
            beliefs.append(forecast * seen[step] / chance[:, None])
            forecast, evidence = moved(beliefs[-1], step), evidence * chance
        later = np.ones_like(forecast)
        for step in reversed(range(len(released) - 1)):
            later = moved(later * seen[step + 1], step, backwards=True)
            later /= later.max(axis=1, keepdims=True)
            beliefs[step] *= later
        found = np.array(beliefs) @ np.eye(2)[((push if self.push else x) > 0).astype(int)]
        return found / found.sum(axis=-1, keepdims=True), evidence

    def joint(self, likelihood, steps):
        """[step, its secret, z(1), …, z(steps)], over every stream."""
        streams = np.array(list(product(range(4), repeat=steps))).T
        posteriors, chances = self.smoothed(likelihood, streams)
        return (posteriors.swapaxes(1, 2) * chances).reshape(steps, 2, *[4] * steps)


def cell_chances(edges=EDGES, deviation=1.0):
    """[point, cell] for a sensor of x."""
    return np.diff(norm.cdf(edges, GRID[:, None], deviation), prepend=0, append=1)
