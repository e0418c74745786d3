"""Mappings and adversaries as users might write them, most of them broken on purpose."""

import os
from dataclasses import dataclass
from typing import Literal

import numpy as np

from testbed import Additive, Channel, Design, InputError, Kind, Mapping, option


def hold_last(problem, budget):
    """Now and then repeat the last release: a sound mapping whose memory depends on the plant."""
    quantizer = problem.quantizer
    chance = min(budget / problem.horizon / quantizer.squared_distances.max(), 1)
    eye = np.eye(quantizer.size)
    probability = (1 - chance) * eye[None] + chance * eye[:, None]
    remember = np.broadcast_to(np.arange(quantizer.size), probability.shape)
    return Mapping(quantizer, [Channel(probability, remember)], repeat_from=1)


def clean_one_step_in_five(problem, budget):
    design = Additive()(problem, budget)
    eye = np.eye(problem.quantizer.size)
    channels = [
        Channel(0.8 * c.probability + 0.2 * eye, c.next_memory) for c in design.mapping.channels
    ]
    return Design(Mapping(problem.quantizer, channels), design.promises)


def reused_noise(problem, budget):
    """Each block's second step adds the first step's noise again."""
    design, levels = Additive()(problem, budget), problem.quantizer.size
    again = np.array([np.roll(np.eye(levels), noise, axis=1) for noise in range(levels)])
    channels = list(design.mapping.channels)
    channels[1::2] = [Channel(again, channel.next_memory) for channel in channels[1::2]]
    return Design(Mapping(problem.quantizer, channels), design.promises)


def overspent(problem, budget):
    return Additive()(problem, 1.2 * budget)


def bad_row(problem, budget):
    eye = np.eye(problem.quantizer.size)
    short = eye * np.where(np.arange(len(eye)) == 2, 0.9, 1)
    return Mapping(problem.quantizer, [Channel.memoryless(m) for m in (eye, eye, short)], 1)


@dataclass(frozen=True)
class Coin(Kind):
    """Now and then sends one fixed level."""

    chance: float = option("How often.", ge=0, le=1)
    level: Literal["lowest", "highest"] = option("Which level.", "lowest")

    def check(self, levels, private_levels, horizon):
        if horizon > 2:
            raise InputError("kind 'coin' stops at horizon 2.")

    def __call__(self, problem, budget):
        matrix = (1 - self.chance) * np.eye(problem.quantizer.size)
        matrix[:, 0 if self.level == "lowest" else -1] += self.chance
        return Mapping(problem.quantizer, [Channel.memoryless(matrix)], repeat_from=1)


class Dying:
    def prepare(self, target, training, tuning, random):
        os._exit(9)


class Histogram:
    """A sound adversary: the smoothed share of each secret, given the last release."""

    def prepare(self, target, training, tuning, random):
        counts = np.ones((target.law.levels, len(target.law.prior)))
        np.add.at(counts, (training.observations[:, -1], training.secrets), 1)
        table = counts / counts.sum(axis=1, keepdims=True)
        return lambda observations: table[observations[:, -1]]


class Blind:
    def prepare(self, target, training, tuning, random):
        return lambda observations: np.tile(target.law.prior, (len(observations), 1))


class Raising:
    def prepare(self, target, training, tuning, random):
        raise RuntimeError("out of ideas")


class Guessing:
    def prepare(self, target, training, tuning, random):
        return lambda observations: np.full((len(observations), len(target.law.prior)), 0.7)
