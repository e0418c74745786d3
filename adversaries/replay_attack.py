"""One attack on a log that is replayed whole through a mapping, from its releases to its score.

Each replay has fresh noise. An example shows one replay only, so nobody can average the noise
away, and the replays of a window stay together: in training, and as one sample of the score.
"""

from functools import partial

import numpy as np

from adversaries.log_reading import LogReader, LogTarget, Reading, Tuning
from adversaries.protocol import Adversary, Examples, Target
from adversaries.scoring import Samples, Score, score
from testbed.arrays import Indices
from testbed.laws.counting import Recording
from testbed.numerics.random_streams import random_stream
from testbed.simulation.replay import Release, enough_replays, replay, windows_at

_SIDE = 64
_PARTS, _TUNING_EVERY = 40, 5
_WINDOWS_PER_PART = 8
"""Times the horizon: shorter parts would lose too many windows at their ends."""
_MOST_ENTRIES = 2**24
"""Windows × private sequences."""
_TRAINING_EXAMPLES, _MOST_TRAINING_REPLAYS = 16_000, 4
_SCORING_EXAMPLES, _MOST_SCORING_REPLAYS = 32_000, 8
_MOST_SCORED = 128_000
"""Windows × replays, for a mapping that needs more replays."""


def array_width(horizon: int) -> int:
    """The steps in the `whole` view of an adversary that needs arrays of fixed width."""
    return 2 * _side(horizon) + horizon


def attack_log(
    adversary: Adversary, target: LogTarget, test: Recording, most: int, seed: int
) -> Score:
    """Prepare on the training log and score on `test`, with at most `most` windows of each.

    The score is against the shares of `test` itself, so that a shift in them earns nothing.
    """
    train, horizon, secrets = target.train, target.law.horizon, len(target.law.pmf)
    most = min(most, _MOST_ENTRIES // secrets)
    training_rows, tuning_rows = _split(_windows(target, train, most, seed), horizon)
    scoring_rows = _windows(target, test, most, seed)
    tuning = Tuning(
        tuning_rows,
        train.secrets(target.private, tuning_rows, horizon),
        replay(train, target.mapping, random_stream(seed, "tuning")),
    )
    own = adversary.read_log(target, tuning) if isinstance(adversary, LogReader) else None
    reading = own or _fixed_width(adversary, target)

    def examples(recording: Recording, rows: Indices, releases: list[Release]) -> Examples:
        seen = np.stack([reading.observe(each, recording.steps[rows]) for each in releases], axis=1)
        truth = recording.secrets(target.private, rows, horizon)
        return Examples(seen.reshape(-1, seen.shape[-1]), np.repeat(truth, len(releases)))

    wanted = np.clip(_SCORING_EXAMPLES // len(scoring_rows), 2, _MOST_SCORING_REPLAYS)
    replays = enough_replays(test, target.mapping, int(wanted))
    if replays > wanted:
        scoring_rows = _windows(target, test, min(most, _MOST_SCORED // replays), seed)
    scored = _releases(target, test, replays, random_stream(seed, "scoring"))
    scoring = examples(test, scoring_rows, scored)
    samples = Samples(scoring[:0], scoring[:0], scoring, True, 1, len(scored))
    if reading.needs_examples:
        wanted = np.clip(_TRAINING_EXAMPLES // len(training_rows), 1, _MOST_TRAINING_REPLAYS)
        taught = _releases(target, train, int(wanted), random_stream(seed, "training"))
        training = examples(train, training_rows, taught)
        tuned = examples(train, tuning_rows, [tuning.release])
        samples = Samples(training, tuned, scoring, True, len(taught), len(scored))
    shares = np.bincount(scoring.secrets, minlength=secrets) / len(scoring)
    random = random_stream(seed, "adversary", target.start, target.view)
    return score(reading.prepare, samples, shares, random, getattr(adversary, "learns", True))


def _windows(target: LogTarget, recording: Recording, most: int, seed: int) -> Indices:
    """Their first rows. Too many are thinned at random, since a stride might follow a cycle."""
    rows = windows_at(recording, target.mapping, target.law.horizon, target.start)
    kept = max(most, _TUNING_EVERY)
    if len(rows) <= kept:
        return rows
    return np.sort(random_stream(seed, "windows").choice(rows, kept, replace=False))


def _split(rows: Indices, horizon: int) -> tuple[Indices, Indices]:
    """Training windows, and tuning windows in long parts from all over. They share no row."""
    parts = np.clip(len(rows) // (_WINDOWS_PER_PART * horizon), _TUNING_EVERY, _PARTS)
    tunes = np.arange(len(rows)) * parts // len(rows) % _TUNING_EVERY == 2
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


def _fixed_width(adversary: Adversary, target: LogTarget) -> Reading:
    """Arrays cut from the release, as if each were a run whose step 1 begins a block."""
    horizon = target.law.horizon
    start = _side(horizon) + target.start
    run = Target(None, target.mapping, target.law, start, array_width(horizon), target.view)
    offsets = range(run.seen.start - start, run.seen.stop - start)
    return Reading(partial(Release.around, offsets=offsets), partial(adversary.prepare, run))
