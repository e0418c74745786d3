"""The hidden Markov attack on a log: fit a chain to it, and smooth that through the mapping."""

from contextlib import suppress
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from adversaries.calibration import Calibrated, calibrated
from adversaries.log_target import LogTarget
from adversaries.protocol import Examples, Knowledge, Needs, Predictor, Target
from testbed.arrays import Floats, Indices
from testbed.inference.chain_smoother import MOST_STATES, ChainSmoother, TooLargeError
from testbed.inference.chain_steps import recursion
from testbed.inference.source_chain import count_moves, make_chain
from testbed.mappings.guided import narrowed
from testbed.mappings.mapping import all_sensors, flat_form
from testbed.simulation.replay import Release

MOST_MOVES = 2**19
"""The states that are possible at one step × the pairs of a secret and a reading."""
_HIGHER_ORDERS = (2, 3)
_LARGEST_HIGHER_ORDER = 2**12
"""An order above 1 is tried if its table has no more entries than this."""
_MOST_TUNING_WINDOWS = 2**13
_SEQUEL = 1024
"""The steps that are read beyond the last tuning window."""


@dataclass(frozen=True)
class Hmm:
    """Takes the secret and the quantized reading for a Markov chain, and knows the mapping.

    The chain's order, and how far to trust its posterior, are chosen on the tuning windows with a
    chain that was counted without them. The chain that attacks is counted from the whole log.
    """

    learns: ClassVar[bool] = False
    needs: ClassVar[Needs] = Needs(Knowledge.LOG, whole_releases=True)

    def prepare(
        self, target: Target, training: Examples, tuning: Examples, random: np.random.Generator
    ) -> Predictor:
        log = LogTarget.of(target)
        pairs = all_sensors(narrowed(log.mapping)).size * log.private.size
        fits = {1: _tuned(log, tuning, 1)}
        with suppress(TooLargeError):
            for order in _HIGHER_ORDERS:
                if pairs ** (order + 1) <= _LARGEST_HIGHER_ORDER:
                    fits[order] = _tuned(log, tuning, order)
        order = min(fits, key=lambda order: fits[order].loss)
        smoother = _smoother(log, np.ones(len(log.train), dtype=bool), order)

        def posteriors(log: LogTarget, release: Release, steps: Indices) -> Floats:
            return smoother.posteriors(release, steps, log.view)

        return lambda observations: fits[order].predict(log.read(posteriors, observations))


def _smoother(target: LogTarget, rows: NDArray[np.bool_], order: int) -> ChainSmoother:
    mapping, private, horizon = narrowed(target.mapping), target.private, target.law.horizon
    sensors = all_sensors(mapping)
    pairs = sensors.size * private.size
    histories = pairs**order * private.size ** max(horizon - order, 0)
    if pairs ** (order + 1) > MOST_MOVES or histories > MOST_STATES // 16:
        raise TooLargeError(
            f"{sensors.size:,} sensor × {private.size:,} private levels at horizon {horizon} make "
            "too large a chain"
        )
    moves = count_moves(target.train, sensors, private, rows, order)
    chain = make_chain(moves, order, private.size, horizon)
    return ChainSmoother(chain, recursion, flat_form(mapping), MOST_MOVES // pairs)


def _tuned(target: LogTarget, tuning: Examples, order: int) -> Calibrated:
    horizon, rows = target.law.horizon, np.ones(len(target.train), dtype=bool)
    replays, windows = tuning.observations.T
    for number in np.unique(replays):
        firsts = np.searchsorted(target.train.steps, target.replays[number].steps)
        rows[firsts[:, None] + np.arange(horizon)] = False
    smoother = _smoother(target, rows, order)
    replays, windows = replays[:_MOST_TUNING_WINDOWS], windows[:_MOST_TUNING_WINDOWS]
    posteriors = np.empty((len(windows), len(target.law.pmf)))
    for number in np.unique(replays):
        release, steps = target.replays[number]
        steps = steps[windows[replays == number]]
        release = release[: steps[-1] + horizon + _SEQUEL]
        posteriors[replays == number] = smoother.posteriors(release, steps, target.view)
    examples = Examples(posteriors, tuning.secrets[: len(windows)])
    # A chain's posterior is too sure, if anything, and a slow secret's few spells cannot show that.
    return calibrated(np.asarray, examples, target.blind_guess, sharpest=1)
