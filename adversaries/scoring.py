"""Scoring: what a predictor learns about secrets that it has never seen, in bits."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import log2, nan
from typing import NamedTuple, Self, TypeAlias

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
_CURVE_STRIDES = (16, 4)
"""The learning curve trains on every sixteenth example, on every fourth, and then on all."""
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
    recordings: Indices | None = None  # [scoring trial]: those that share one are a single draw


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


class Attempt(NamedTuple):
    """How one predictor did on the scoring examples. Each field is [trial, replay, ...]."""

    bits: Floats
    right: Floats  # 1 where the likeliest secret was the true one
    kept: Floats  # what `keep` made of the probabilities

    @classmethod
    def of(
        cls,
        predict: Predictor,
        samples: Samples,
        prior: Floats,
        keep: Callable[[Floats], Floats] = lambda probabilities: np.empty((len(probabilities), 0)),
    ) -> Self:
        parts = []
        for rows, probabilities in predictions(predict, samples.scoring.observations, len(prior)):
            secrets = samples.scoring.secrets[rows]
            right = probabilities.argmax(axis=1) == secrets
            parts.append((trial_bits(probabilities, secrets, prior), right, keep(probabilities)))
        shape = len(samples.scoring) // samples.scoring_replays, samples.scoring_replays
        fields = (np.concatenate(field, dtype=float) for field in zip(*parts, strict=True))
        return cls(*(field.reshape(*shape, *field.shape[1:]) for field in fields))


def score(
    prepare: Prepare,
    samples: Samples,
    prior: Floats,
    random: np.random.Generator,
    learns: bool,
    first: Attempt | None = None,
) -> Score:
    """Prepare a predictor and score it, unless that `first` attempt has been made already.

    One that `learns` also gets a control and a curve.
    """
    training, tuning, scoring = samples.training, samples.tuning, samples.scoring

    def spread(bits: Floats) -> float:
        if samples.dependent:
            return replayed_error(bits, samples.recordings)
        return standard_error(bits.mean(axis=1))

    def error(bits: Floats) -> float:
        return max(spread(bits), unseen_bits(len(bits)))

    def attempt(training: Examples, tuning: Examples) -> Attempt:
        with interruptible():
            return Attempt.of(prepare(training, tuning, random), samples, prior)

    bits, right, _ = first or attempt(training, tuning)
    control: Floats = np.zeros_like(bits)
    curve = []
    if learns:
        control = attempt(training.shuffled(random), tuning.shuffled(random)).bits
        windows = np.arange(len(training)).reshape(-1, samples.training_replays)
        for stride in _CURVE_STRIDES:
            if len(windows) >= stride * _FEWEST_EXAMPLES:
                kept = windows[::stride]
                gained = attempt(training[kept.ravel()], tuning[::stride]).bits
                curve.append(CurvePoint(len(kept), float(gained.mean()), error(gained)))
        curve.append(CurvePoint(len(windows), float(bits.mean()), error(bits)))
    lead = bits - control
    clear = max(bits.mean() - margin() * spread(bits), lead.mean() - margin() * spread(lead))
    return Score(
        bits=float(bits.mean()),
        standard_error=error(bits),
        trials=len(bits),
        accuracy=float(right.mean()),
        prior_accuracy=float((scoring.secrets == prior.argmax()).mean()),
        learned=bool(min(bits.mean(), lead.mean(), clear) > _HEDGE),
        control_bits=float(control.mean()) if learns else nan,
        curve=tuple(curve),
    )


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


def predictions(
    predict: Predictor, observations: Indices, secrets: int
) -> Iterator[tuple[slice, Floats]]:
    """The trials in parts that are small enough to predict at once, each with its probabilities."""
    size = max(_MOST_ENTRIES // max(secrets, 32), 1)
    for first in range(0, len(observations), size):
        batch = observations[first : first + size]
        yield slice(first, first + size), checked_probabilities(predict(batch), len(batch), secrets)
