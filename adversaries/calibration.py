"""Calibration: make a predictor as confident as held-back examples show that it should be."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize_scalar

from adversaries.protocol import Examples, Predictor
from adversaries.scoring import trial_bits
from testbed.arrays import Floats

_LEAST_CAUTION = 1e-4
_LEAST_EVIDENCE = 3.0
"""A log-likelihood ratio over the blind guess that luck gives about once in a hundred fits."""
_MOST_ENTRIES = 2**21
_SCARCE = 2
"""A class is scarce in training if its share of the test rows is over so many times as large."""


@dataclass(frozen=True, eq=False)
class Calibrated:
    """(1 − caution) · p + caution · base, where p ∝ base · (raw / base) ** sharpness.

    The caution is what gives a secret that never occurred in training a finite loss.
    """

    raw: Predictor
    base: Floats  # [secret]: the guess with no observation
    sharpness: float
    caution: float
    loss: float  # the mean log loss on the tuning examples

    def predict(self, observations: NDArray[Any]) -> Floats:
        if self.caution == 1:  # The blind guess.
            return np.tile(self.base, (len(observations), 1))
        evidence = _evidence(self.raw(observations), self.base)
        sharpened = _sharpened(evidence, self.base, self.sharpness)
        return (1 - self.caution) * sharpened + self.caution * self.base


def calibrated(raw: Predictor, tuning: Examples, base: Floats, sharpest: float = 3) -> Calibrated:
    """`raw` with the sharpness and caution of least log loss on `tuning`.

    One that does no better there than luck would becomes the blind guess.
    """
    tuning = _enough(tuning, base)
    base = np.maximum(base, 1e-15)
    evidence = _evidence(raw(tuning.observations), base)
    blind = base[tuning.secrets]

    def best_caution(sharpness: float) -> Any:
        right = _sharpened(evidence, base, sharpness)[np.arange(len(tuning)), tuning.secrets]
        return minimize_scalar(
            lambda caution: -np.log(right + caution * (blind - right)).mean(),
            bounds=(_LEAST_CAUTION, 1),
            options={"xatol": _LEAST_CAUTION},
        )

    best = minimize_scalar(
        lambda x: best_caution(x).fun, bounds=(0, sharpest), options={"xatol": 0.01}
    )
    blind_loss = float(-np.log(blind).mean())
    if (blind_loss - best.fun) * len(tuning) < _LEAST_EVIDENCE:
        return Calibrated(raw, base, 0.0, 1.0, blind_loss)
    return Calibrated(raw, base, float(best.x), float(best_caution(best.x).x), float(best.fun))


def pooled(first: Predictor, second: Predictor, tuning: Examples, base: Floats) -> Predictor:
    """p ∝ first ** weight · second ** (1 − weight), at the weight of least log loss on `tuning`."""
    tuning = _enough(tuning, base)

    def evidence(observations: NDArray[Any]) -> Floats:
        return np.array([_evidence(predict(observations), base) for predict in (first, second)])

    def pool(both: Floats, weight: float) -> Floats:
        return _sharpened(weight * both[0] + (1 - weight) * both[1], base, 1)

    known, truth = evidence(tuning.observations), (np.arange(len(tuning)), tuning.secrets)
    best = minimize_scalar(
        lambda weight: -np.log(pool(known, weight)[truth]).mean(),
        bounds=(0, 1),
        options={"xatol": 0.01},
    )
    return lambda observations: pool(evidence(observations), best.x)


def at_shares(predict: Predictor, blind: Floats, shares: Floats, tuning: Examples) -> Predictor:
    """`predict`, moved by Bayes' rule from the prior `blind` to `shares`. If blind, it scores 0.

    The rule magnifies any error about a class that was scarce in training. So the evidence for
    such a class is trusted only as far as the tuning examples bear it out.
    """
    scarce, tuned = shares > _SCARCE * blind, np.bincount(tuning.secrets, minlength=len(shares))

    def posterior(evidence: Floats, trust: float) -> Floats:
        trusted = np.where(scarce, trust * (tuned > 0), 1)
        odds = shares * (trusted * evidence + 1 - trusted)
        probabilities: Floats = odds / odds.sum(axis=1, keepdims=True)
        return probabilities

    trust = 0.0
    if witnesses := tuned[scarce].sum():
        evidence, weights = predict(tuning.observations) / blind, shares / np.maximum(tuned, 1)

        def loss(trust: float) -> float:
            bits = trial_bits(posterior(evidence, trust), tuning.secrets, shares)
            return -float(weights[tuning.secrets] @ bits)

        trust = minimize_scalar(loss, bounds=(0, witnesses / (witnesses + 1))).x
    return lambda observations: posterior(predict(observations) / blind, trust)


def _enough(tuning: Examples, base: Floats) -> Examples:
    """The first examples, as many as can be held with a probability for each secret."""
    return tuning[: max(_MOST_ENTRIES // len(base), 256)]


def _evidence(probabilities: Floats, base: Floats) -> Floats:
    return np.log(probabilities / base + 1e-6)


def _sharpened(evidence: Floats, base: Floats, sharpness: float) -> Floats:
    weights = base * np.exp(sharpness * evidence)
    probabilities: Floats = weights / weights.sum(axis=1, keepdims=True)
    return probabilities
