"""One attack on a simulated stream, from drawing its trials to its score."""

from functools import partial
from typing import Any

import numpy as np

from adversaries.protocol import Examples, Target
from adversaries.registry import as_adversary
from adversaries.scoring import Samples, Score, score
from testbed.errors import check_count
from testbed.model.quantizer import sequence_index
from testbed.numerics.random_streams import random_stream
from testbed.simulation.engine import simulate


def attack_stream(adversary: Any, target: Target, trials: int, seed: int) -> Score:
    """Simulate a released stream, and score how well an adversary guesses one window's secret.

    The score is evidence of leakage and never of privacy, since another adversary may do better.
    `adversaries.certify` bounds them all.

    Args:
        adversary: An `Adversary`, such as `Bayes`, or a scikit-learn classifier.
        target: The `Target`, which says what is attacked and which steps are seen.
        trials: The number of runs to score on. The adversary may train on as many others, and tune
            on a further quarter as many.
        seed: A whole number that fixes all the noise.

    Returns:
        The `Score`.

    Raises:
        InputError: The target has no model, its mapping ends too soon, or the adversary is of
            neither kind or does not return probabilities. Or `trials` is not a whole number from 1.

    Example:
        With no mapping, the best attack on one window finds the leakage that was computed:

        >>> import adversaries, scenarios, testbed
        >>> system = scenarios.load("reactor").system
        >>> problem = testbed.make_problem(system, steps=1, horizon=1)
        >>> mapping, law = testbed.identity(problem).mapping, problem.laws[1]
        >>> target = adversaries.Target(system, mapping, law, start=1, steps=1, view="window")
        >>> score = adversaries.attack_stream(adversaries.Bayes(), target, trials=4000, seed=1)
        >>> abs(score.bits - law.raw_bits) < 4 * score.standard_error
        True
    """
    check_count("trials", trials)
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
