"""One attack on a simulated stream, from drawing its trials to its score."""

from functools import partial
from typing import Any

import numpy as np

from adversaries.protocol import Examples, Target
from adversaries.registry import as_adversary
from adversaries.scoring import Samples, Score, score
from testbed.model.quantizer import sequence_index
from testbed.numerics.random_streams import random_stream
from testbed.simulation.engine import simulate


def attack_stream(adversary: Any, target: Target, trials: int, seed: int) -> Score:
    """Score an `Adversary` or a scikit-learn classifier on `trials` fresh trials.

    It may train on as many again, and tune on a further quarter as many.
    """
    adversary = as_adversary(adversary)
    learns = getattr(adversary, "learns", True)
    tuning = draw_examples(target, max(trials // 4, 8), seed, "tuning")
    training = draw_examples(target, trials, seed, "training") if learns else tuning[:0]
    samples = Samples(training, tuning, draw_examples(target, trials, seed, "scoring"))
    random = random_stream(seed, "adversary", target.start, target.view)
    return score(partial(adversary.prepare, target), samples, target.law.prior, random, learns)


def draw_examples(target: Target, trials: int, seed: int, purpose: str) -> Examples:
    """Simulate trials, and keep only what the adversary sees and what it must guess."""
    system, seen, window = target.model(), target.seen, target.window
    observations, secrets = [], []
    for batch in simulate(system, target.mapping, seen[-1], trials, seed, purpose):
        observations.append(batch.released[seen.start - 1 :].T.astype(np.int16))
        private = batch.private[window.start - 1 : window.stop - 1].T
        secrets.append(sequence_index(private, system.private_quantizer.size))
    return Examples(np.concatenate(observations), np.concatenate(secrets))
