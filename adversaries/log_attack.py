"""One attack on a log that is replayed whole through a mapping, from its releases to its score.

Each replay has fresh noise. An example shows one replay only, so nobody can average the noise
away, and the replays of a window stay together: in training, and as one sample of the score.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from adversaries.log_target import LogTarget, Replay, tuning_rows
from adversaries.protocol import Examples, Needs, Target
from adversaries.registry import as_adversary
from adversaries.scoring import Samples, Score, score
from testbed.arrays import Indices
from testbed.laws.counting import Recording
from testbed.numerics.holdout import EVERY, set_aside
from testbed.numerics.random_streams import random_stream
from testbed.simulation.replay import Release, enough_replays, replay, windows_at

_SIDE = 64
_MOST_ENTRIES = 2**24
"""Windows × private sequences."""
_TRAINING_EXAMPLES, _MOST_TRAINING_REPLAYS = 16_000, 4
_SCORING_EXAMPLES, _MOST_SCORING_REPLAYS = 32_000, 8
_MOST_SCORED = 128_000
"""Windows × replays, for a mapping that needs more replays."""


def array_width(horizon: int) -> int:
    """The steps in the `whole` view of an adversary that needs arrays of fixed width."""
    return 2 * _side(horizon) + horizon


def attack_log(adversary: Any, target: LogTarget, test: Recording, most: int, seed: int) -> Score:
    """Prepare on the training log and score on `test`, with at most `most` windows of each.

    The score is against the shares of `test` itself, so that a shift in them earns nothing.
    """
    adversary = as_adversary(adversary)
    learns, whole = getattr(adversary, "learns", True), Needs.of(adversary).whole_releases
    train, horizon, secrets = target.train, target.law.horizon, len(target.law.pmf)
    cut, replays = _cut_out(target), list[Replay]()
    offsets = range(cut.seen.start - cut.start, cut.seen.stop - cut.start)

    def examples(log: Recording, rows: Indices, count: int, purpose: str) -> tuple[Examples, int]:
        """The windows at `rows` in up to `count` replays, and how many replays that is."""
        seen, steps = [], log.steps[rows]
        for release in _releases(target, log, count, random_stream(seed, purpose)):
            numbers = np.column_stack([np.full(len(rows), len(replays)), np.arange(len(rows))])
            seen.append(numbers if whole else release.around(steps, offsets))
            replays.append(Replay(release, steps))
        observations = np.stack(seen, axis=1).reshape(len(rows) * len(seen), -1)
        truth = np.repeat(log.secrets(target.private, rows, horizon), len(seen))
        return Examples(observations, truth), len(seen)

    most = min(most, _MOST_ENTRIES // secrets)
    scoring, scored = examples(test, *_scored_windows(target, test, most, seed), "scoring")
    training_rows, tuned_rows = _split(_windows(target, train, most, seed), train, horizon)
    tuning, _ = examples(train, tuned_rows, 1, "tuning")
    training, taught = tuning[:0], 1
    if learns or not whole:
        wanted = np.clip(_TRAINING_EXAMPLES // len(training_rows), 1, _MOST_TRAINING_REPLAYS)
        training, taught = examples(train, training_rows, int(wanted), "training")
    prepare = partial(adversary.prepare, replace(target, replays=tuple(replays)) if whole else cut)
    shares = np.bincount(scoring.secrets, minlength=secrets) / len(scoring)
    random = random_stream(seed, "adversary", target.start, target.view)
    samples = Samples(training, tuning, scoring, True, taught, scored)
    return score(prepare, samples, shares, random, learns)


def _scored_windows(
    target: LogTarget, test: Recording, most: int, seed: int
) -> tuple[Indices, int]:
    """Their first rows, and the number of replays. More replays are paid for by fewer windows."""
    rows = _windows(target, test, most, seed)
    usual = int(np.clip(_SCORING_EXAMPLES // len(rows), 2, _MOST_SCORING_REPLAYS))
    if (replays := enough_replays(test, target.mapping, usual)) > usual:
        rows = _windows(target, test, min(most, _MOST_SCORED // replays), seed)
    return rows, replays


def _windows(target: LogTarget, recording: Recording, most: int, seed: int) -> Indices:
    """Their first rows. Too many are thinned at random, since a stride might follow a cycle."""
    rows = windows_at(recording, target.mapping, target.law.horizon, target.start)
    kept = max(most, EVERY)
    if len(rows) <= kept:
        return rows
    return np.sort(random_stream(seed, "windows").choice(rows, kept, replace=False))


def _split(rows: Indices, train: Recording, horizon: int) -> tuple[Indices, Indices]:
    """Training windows, and tuning windows in long parts from all over. They share no row."""
    tunes = tuning_rows(train, horizon)[rows]
    if tunes.all() or not tunes.any():  # There are only a few windows.
        tunes = set_aside(len(rows), EVERY)
    training, tuning = rows[~tunes], rows[tunes]
    apart = np.searchsorted(tuning, training - horizon, "right") == np.searchsorted(
        tuning, training + horizon
    )
    return training[apart] if apart.any() else training, tuning


def _releases(
    target: LogTarget, recording: Recording, count: int, random: np.random.Generator
) -> list[Release]:
    """So many replays, or one if they are all the same."""
    found = [replay(recording, target.mapping, random) for _ in range(count)]
    return found[:1] if all(np.array_equal(e.cells, found[0].cells) for e in found) else found


def _side(horizon: int) -> int:
    return -(-_SIDE // horizon) * horizon


def _cut_out(target: LogTarget) -> Target:
    """The target of arrays that are cut from a release, each a run whose step 1 begins a block."""
    horizon = target.law.horizon
    start = _side(horizon) + target.start
    return Target(None, target.mapping, target.law, start, array_width(horizon), target.view)
