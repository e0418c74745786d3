"""Scoring: what a predictor learns about secrets that it has never seen, in bits."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import log2, nan
from typing import TypeAlias

import numpy as np

from adversaries.protocol import Examples, Predictor, checked_probabilities
from testbed.arrays import Floats, Indices
from testbed.interrupts import interruptible
from testbed.numerics.intervals import margin, replayed_error, standard_error

Prepare: TypeAlias = Callable[[Examples, Examples, np.random.Generator], Predictor]
"""From training and tuning examples to a predictor."""

_HEDGE = 1e-6
"""The prior's share in every prediction. It bounds one trial's loss, and costs 1.5e-6 bits."""
_MOST_ENTRIES = 2**18
_CURVE_STRIDES = (16, 4, 1)
"""The learning curve trains on every sixteenth example, on every fourth, and on all."""
_FEWEST_EXAMPLES = 20


@dataclass(frozen=True, eq=False)
class Samples:
    """Three sets of examples that share no trial."""

    training: Examples
    tuning: Examples
    scoring: Examples
    dependent: bool = False  # whether neighbouring examples may be alike, as in a log
    training_replays: int = 1  # so many examples in a row show one window, each with fresh noise
    scoring_replays: int = 1  # the same; together they count as one trial


@dataclass(frozen=True)
class CurvePoint:
    """A learner's score after training on so many examples."""

    examples: int
    bits: float
    standard_error: float


@dataclass(frozen=True)
class Score:
    """What an attack learned about secrets that it had not seen before.

    Attributes:
        bits: The mean of log₂ of the probability that it gave the true secret, over the prior's. In
            expectation this is at most the true leakage. A poor attack can score below 0.
        standard_error: The standard error of `bits`.
        trials: The number of trials that were scored.
        accuracy: The share of trials in which its best guess of the whole secret was right.
        prior_accuracy: The same share for a blind guess, which always names the likeliest secret.
        learned: Whether it beat both the blind guess and its control, one of them beyond chance.
        control_bits: Its score after training on shuffled secrets, or NaN if it does not learn.
        curve: Its scores after training on more and more examples, each with `examples`, `bits` and
            `standard_error`. It is empty if the adversary does not learn.
    """

    bits: float
    standard_error: float
    trials: int
    accuracy: float
    prior_accuracy: float  # of always guessing the likeliest secret
    learned: bool  # whether it beats the blind guess and its control, one of them beyond chance
    control_bits: float = nan  # after training on shuffled secrets
    curve: tuple[CurvePoint, ...] = ()


def score(
    prepare: Prepare, samples: Samples, prior: Floats, random: np.random.Generator, learns: bool
) -> Score:
    """Prepare a predictor and score it. One that `learns` also gets a control and a curve."""
    return score_with_trials(prepare, samples, prior, random, learns)[0]


def score_with_trials(
    prepare: Prepare, samples: Samples, prior: Floats, random: np.random.Generator, learns: bool
) -> tuple[Score, Floats]:
    """The score, and [trial, replay]: the bits behind it. They are the first predictor's."""
    training, tuning, scoring = samples.training, samples.tuning, samples.scoring

    def spread(bits: Floats) -> float:
        return replayed_error(bits) if samples.dependent else standard_error(bits.mean(axis=1))

    def error(bits: Floats) -> float:
        return max(spread(bits), unseen_bits(len(bits)))

    def attempt(training: Examples, tuning: Examples) -> tuple[Floats, Floats]:
        """[trial, replay]: the bits gained, and 1 for a right guess."""
        with interruptible():
            outcomes = _outcomes(prepare(training, tuning, random), scoring, prior)
        bits, right = (each.reshape(-1, samples.scoring_replays) for each in outcomes)
        return bits, right

    bits, right = attempt(training, tuning)
    control: Floats = np.zeros_like(bits)
    curve = []
    if learns:
        control, _ = attempt(training.shuffled(random), tuning.shuffled(random))
        windows = np.arange(len(training)).reshape(-1, samples.training_replays)
        for stride in _CURVE_STRIDES:
            if stride == 1 or len(windows) >= stride * _FEWEST_EXAMPLES:
                kept = windows[::stride]
                gained = (
                    bits if stride == 1 else attempt(training[kept.ravel()], tuning[::stride])[0]
                )
                curve.append(CurvePoint(len(kept), float(gained.mean()), error(gained)))
    lead = bits - control
    clear = max(bits.mean() - margin() * spread(bits), lead.mean() - margin() * spread(lead))
    found = Score(
        bits=float(bits.mean()),
        standard_error=error(bits),
        trials=len(bits),
        accuracy=float(right.mean()),
        prior_accuracy=float((scoring.secrets == prior.argmax()).mean()),
        learned=bool(min(bits.mean(), lead.mean(), clear) > _HEDGE),
        control_bits=float(control.mean()) if learns else nan,
        curve=tuple(curve),
    )
    return found, bits


def unseen_bits(trials: float) -> float:
    """How far one surprise, too rare to have shown in so many trials, would move their mean."""
    return (log2(trials) + 2) / trials


def trial_bits(probabilities: Floats, secrets: Indices, prior: Floats) -> Floats:
    """[trial]: log₂ p̂(s | view) − log₂ p(s), for the secret s that was true.

    A secret too rare for the prior to resolve earns nothing, rather than a windfall.
    """
    given, blind = probabilities[np.arange(len(secrets)), secrets], prior[secrets]
    ratios = np.divide(given, blind, out=np.ones(len(secrets)), where=blind > 1e-12)
    return np.log2((1 - _HEDGE) * ratios + _HEDGE)


def batches(trials: int, secrets: int) -> Iterator[slice]:
    """The trials in parts that are small enough to predict at once."""
    size = max(_MOST_ENTRIES // max(secrets, 32), 1)
    return (slice(first, first + size) for first in range(0, trials, size))


def _outcomes(predict: Predictor, examples: Examples, prior: Floats) -> tuple[Floats, Floats]:
    """[trial]: the bits gained, and 1 where the likeliest secret was the true one."""
    bits, right = np.empty((2, len(examples)))
    for rows in batches(len(examples), len(prior)):
        batch = examples[rows]
        probabilities = checked_probabilities(predict(batch.observations), len(batch), len(prior))
        bits[rows] = trial_bits(probabilities, batch.secrets, prior)
        right[rows] = probabilities.argmax(axis=1) == batch.secrets
    return bits, right
