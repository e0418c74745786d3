"""One attack on a log that is replayed whole through a mapping, from its releases to its score.

Each replay has fresh noise. An example shows one replay only, so nobody can average the noise
away, and the replays of a window stay together: in training, and as one sample of the score.
"""

from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from adversaries.log_target import LogTarget, Replay, tuning_rows
from adversaries.protocol import Examples, Needs, Predictor, Target, checked_probabilities
from adversaries.registry import as_adversary
from adversaries.scoring import Samples, Score, batches, score_with_trials
from testbed.arrays import Floats, Indices
from testbed.inference.alarms import Catch, Peaks, rare_values
from testbed.laws.counting import Recording
from testbed.numerics.holdout import EVERY, set_aside
from testbed.numerics.intervals import block_means
from testbed.numerics.random_streams import random_stream
from testbed.simulation.replay import Release, enough_replays, replay, windows_at

_SIDE = 64
_MOST_ENTRIES = 2**24
"""Windows × private sequences."""
_TRAINING_EXAMPLES, _MOST_TRAINING_REPLAYS = 16_000, 4
_SCORING_EXAMPLES, _MOST_SCORING_REPLAYS = 32_000, 8
_MOST_SCORED = 128_000
"""Windows × replays, for a mapping that needs more replays."""
_MOST_SMOOTHED = 2**19
"""Rows × replays, beyond the usual replays, for an adversary that smooths latent chains."""
_BLOCKS = 240


@dataclass(frozen=True, eq=False)
class Excerpt:
    """What an adversary saw and believed in some rows of the first scoring replay."""

    released: Indices  # [row]
    belief: Floats  # [row, private cell]


@dataclass(frozen=True, eq=False)
class LogScore(Score):
    """A score on a log, with what a verdict on the mapping needs."""

    # [block, replay]: the bits in equal blocks of the held-back rows, the same for every mapping
    blocks: Floats = field(default_factory=lambda: np.zeros((0, 1)))
    catches: tuple[Catch, ...] = ()  # one for each rare value of the secret
    excerpt: Excerpt | None = None


def array_width(horizon: int) -> int:
    """The steps in the `whole` view of an adversary that needs arrays of fixed width."""
    return 2 * _side(horizon) + horizon


def attack_log(
    adversary: Any,
    target: LogTarget,
    test: Recording,
    most: int,
    seed: int,
    shown: Indices | None = None,
) -> LogScore:
    """Prepare on the training log and score on `test`, with at most `most` windows of each.

    The score is against the shares of `test` itself, so that a shift in them earns nothing. It
    has an excerpt of the rows of `test` that are to be `shown`.
    """
    adversary = as_adversary(adversary)
    learns, whole = getattr(adversary, "learns", True), Needs.of(adversary).whole_releases
    train, horizon, secrets = target.train, target.law.horizon, len(target.law.pmf)
    cut, replays = _cut_out(target), list[Replay]()
    offsets = range(cut.seen.start - cut.start, cut.seen.stop - cut.start)

    def observe(number: int, steps: Indices) -> Indices:
        """The observations of the windows that begin at these steps of one replay."""
        release, known = replays[number]
        if not whole:
            return release.around(steps, offsets)
        return np.column_stack([np.full(len(steps), number), np.searchsorted(known, steps)])

    def examples(
        log: Recording, rows: Indices, count: int, purpose: str, read: Indices | None = None
    ) -> tuple[Examples, int]:
        """The windows at `rows` in up to `count` replays, and how many replays that is.

        In the first of them, the windows to be `read` can be observed as well.
        """
        seen = list[Indices]()
        for release in _releases(target, log, count, random_stream(seed, purpose)):
            replays.append(Replay(release, log.steps[rows if seen or read is None else read]))
            seen.append(observe(len(replays) - 1, log.steps[rows]))
        observations = np.stack(seen, axis=1).reshape(len(rows) * len(seen), -1)
        truth = np.repeat(log.secrets(target.private, rows, horizon), len(seen))
        return Examples(observations, truth), len(seen)

    most = min(most, _MOST_ENTRIES // secrets)
    scored_rows, wanted = _scored_windows(target, test, most, seed, Needs.of(adversary))
    every = windows_at(test, target.mapping, horizon, target.start)
    every = np.union1d(every[:: -(-len(every) * secrets // _MOST_ENTRIES)], scored_rows)
    scoring, scored = examples(test, scored_rows, wanted, "scoring", every)
    training_rows, tuned_rows = _split(_windows(target, train, most, seed), train, horizon)
    tuning, _ = examples(train, tuned_rows, 1, "tuning")
    training, taught = tuning[:0], 1
    if learns or not whole:
        wanted = int(np.clip(_TRAINING_EXAMPLES // len(training_rows), 1, _MOST_TRAINING_REPLAYS))
        training, taught = examples(train, training_rows, wanted, "training")
    shares = np.bincount(scoring.secrets, minlength=secrets) / len(scoring)
    told = replace(target, replays=tuple(replays), shares=shares) if whole else cut
    watched: list[tuple[tuple[Catch, ...], Excerpt | None]] = []

    def prepare(training: Examples, tuning: Examples, random: np.random.Generator) -> Predictor:
        predict: Predictor = adversary.prepare(told, training, tuning, random)

        def beliefs(log: Recording, number: int, starts: Indices, rows: Indices) -> Floats:
            return _beliefs(lambda s: predict(observe(number, log.steps[s])), target, starts, rows)

        if not watched:  # At once, since a user's adversary may forget it when prepared again.
            read = range(
                min(scored, _MOST_SCORING_REPLAYS) if len(every) == len(scored_rows) else 1
            )
            held_back = [partial(beliefs, test, number, every) for number in read]
            catches = _catches(target, test, partial(beliefs, train, scored, tuned_rows), held_back)
            sent = replays[0].release.cells[test.steps]
            excerpt = None if shown is None else Excerpt(sent[shown], held_back[0](shown))
            watched.append((catches, excerpt))
        return predict

    random = random_stream(seed, "adversary", target.start, target.view)
    samples = Samples(training, tuning, scoring, True, taught, scored)
    found, bits = score_with_trials(prepare, samples, shares, random, learns)
    count = min(_BLOCKS, len(test) // 2)
    blocks = block_means(bits, scored_rows * count // len(test), count)
    return LogScore(**vars(found), blocks=blocks, catches=watched[0][0], excerpt=watched[0][1])


def _beliefs(predict: Predictor, target: LogTarget, starts: Indices, rows: Indices) -> Floats:
    """[row, private cell]: its chance, as a mean over the windows that cover each of `rows`.

    `predict` takes the windows' `starts`. A row that none of them covers has NaN.
    """
    horizon, size, secrets = target.law.horizon, target.private.size, len(target.law.pmf)
    starts = starts[np.searchsorted(rows, starts) < np.searchsorted(rows, starts + horizon)]
    sums = np.zeros((len(rows), size))
    for batch in batches(len(starts), secrets):
        first = starts[batch]
        chances = checked_probabilities(predict(first), len(first), secrets)
        for step in range(horizon):
            marginal = chances.reshape(len(first), size**step, size, -1).sum(axis=(1, 3))
            places = np.searchsorted(rows, first + step).clip(max=len(rows) - 1)
            wanted = rows[places] == first + step
            sums[places[wanted]] += marginal[wanted]
    totals = sums.sum(axis=1, keepdims=True)
    return (sums / np.where(totals > 0, totals, np.nan)).astype(np.float32)


def _catches(
    target: LogTarget,
    test: Recording,
    tuned: Callable[[Indices], Floats],
    held_back: Sequence[Callable[[Indices], Floats]],
) -> tuple[Catch, ...]:
    """For each rare value, an alarm that is set on the `tuned` beliefs and judged on the others.

    Those come from one replay or several, and the counts are their rounded means.
    """
    if not (rare := rare_values(target.secrets)):
        return ()

    def peaks(log: Recording, beliefs: Callable[[Indices], Floats]) -> list[Peaks]:
        cells, belief = target.private.encode(log.private_outputs), beliefs(np.arange(len(log)))
        return [Peaks.of(log, cells == value, belief[:, value], rare[value]) for value in rare]

    def mean_catch(value: int, tuning: Peaks, *judged: Peaks) -> Catch:
        threshold = tuning.best_threshold()
        counts = [astuple(replay.catch(value, threshold)) for replay in judged]
        return Catch(*np.mean(counts, axis=0).round().astype(int).tolist())

    replays = (peaks(test, beliefs) for beliefs in held_back)
    return tuple(map(mean_catch, rare, peaks(target.train, tuned), *replays))


def _scored_windows(
    target: LogTarget, test: Recording, most: int, seed: int, needs: Needs
) -> tuple[Indices, int]:
    """Their first rows, and the number of replays. More replays are paid for by fewer windows."""
    rows = _windows(target, test, most, seed)
    usual = int(np.clip(_SCORING_EXAMPLES // len(rows), 2, _MOST_SCORING_REPLAYS))
    replays = enough_replays(test, target.mapping, usual)
    if needs.latent_chains:
        replays = min(replays, max(usual, _MOST_SMOOTHED // len(test)))
    if replays > usual:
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
