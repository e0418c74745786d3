"""One attack on a log that is replayed whole through a mapping, from its releases to its score.

Each replay has fresh noise. An example shows one replay only, so nobody can average the noise
away, and the replays of a window stay together: in training, and as one sample of the score.
"""

from dataclasses import dataclass, field, replace
from functools import partial
from math import nan
from typing import Any

import numpy as np

from adversaries.log_beliefs import Beliefs, Excerpt, catches, marginals, predicted
from adversaries.log_target import LogTarget, Replay, tuning_rows
from adversaries.protocol import Examples, Needs, Target
from adversaries.registry import as_adversary
from adversaries.scoring import Attempt, Samples, Score, score
from testbed.arrays import Floats, Indices
from testbed.inference.alarms import Catch, rare_values
from testbed.inference.spells import spell_numbers, worst_tenth
from testbed.interrupts import interruptible
from testbed.laws.counting import Recording
from testbed.mappings.mapping import flat_form, has_tables
from testbed.mappings.mechanisms.mechanism import Mechanised
from testbed.numerics.holdout import EVERY, set_aside
from testbed.numerics.intervals import block_means
from testbed.numerics.random_streams import random_stream
from testbed.simulation.mechanism_runs import advanced, delay
from testbed.simulation.replay import Release, enough_replays, replay_often, windows_at

_SIDE = 64
_MOST_ENTRIES = 2**24
"""Windows × private sequences."""
_TRAINING_EXAMPLES, _MOST_TRAINING_REPLAYS = 16_000, 4
_SCORING_EXAMPLES, _MOST_SCORING_REPLAYS = 32_000, 8
_MOST_SCORED = 128_000
"""Windows × replays, for a mapping that needs more replays."""
_MOST_SMOOTHED = 2**19
"""Rows × replays, beyond the usual replays, for an adversary that smooths latent chains."""
_MOST_DEALT = 4
_BLOCKS, _FEWEST_BLOCKS = 240, 6


@dataclass(frozen=True, eq=False)
class LogScore(Score):
    """A score on a log, with what a verdict on the mapping needs."""

    # [block, replay]: the bits in equal blocks of the held-back rows, the same for every mapping
    blocks: Floats = field(default_factory=lambda: np.zeros((0, 1)))
    catches: tuple[Catch, ...] = ()  # one for each rare value of the secret
    excerpt: Excerpt | None = None
    worst_tenth_bits: float = nan  # the mean over the tenth of the secret's spells that leak most


class _Replays:
    """The replays of one attack, numbered as they are drawn, and what is observed of them."""

    def __init__(self, target: LogTarget, whole: bool, seed: int) -> None:
        self.target, self.whole, self.seed = target, whole, seed
        self.drawn: list[Replay] = []
        mapping, self._delay = target.mapping, 0
        if isinstance(mapping, Mechanised) and target.view == "whole":
            self._delay = delay(target.train, mapping, seed)

    def _released(self, log: Recording, random: np.random.Generator, count: int) -> list[Release]:
        releases = list(replay_often(log, self.target.mapping, random, count))
        if not self.drawn:
            self.sent = releases[0].cells  # of the first replay, as it went out
        if not self._delay:
            return releases
        return [replace(each, cells=advanced(each.cells, log, self._delay)) for each in releases]

    def examples(
        self, log: Recording, rows: Indices, count: int, purpose: str, read: Indices | None = None
    ) -> Examples:
        """The windows at `rows` in `count` new replays, or in one if they are all the same.

        In the first of them, the windows to be `read` can be observed as well.
        """
        target, random, seen = self.target, random_stream(self.seed, purpose), list[Indices]()
        releases = self._released(log, random, count)
        alike = all(np.array_equal(release.cells, releases[0].cells) for release in releases)
        for release in releases[:1] if alike else releases:
            self.drawn.append(Replay(release, log.steps[rows if seen or read is None else read]))
            seen.append(self.observe(len(self.drawn) - 1, log.steps[rows]))
        truth = np.repeat(log.secrets(target.private, rows, target.law.horizon), len(seen))
        return Examples(np.stack(seen, axis=1).reshape(len(truth), -1), truth)

    def dealt(self, log: Recording, rows: Indices, purpose: str) -> Examples:
        """Each window at `rows` once. They are dealt among several replays if a memory is hidden.

        In a single replay, the few spells of a rare secret might all fall in blackouts.
        """
        target, random = self.target, random_stream(self.seed, purpose)
        hidden = not has_tables(target.mapping) or flat_form(target.mapping).outcomes.branches > 1
        count = min(enough_replays(log, target.mapping, 1), _MOST_DEALT, len(rows)) if hidden else 1
        hands, seen = [np.arange(first, len(rows), count) for first in range(count)], []
        for hand, release in zip(hands, self._released(log, random, count), strict=True):
            self.drawn.append(Replay(release, log.steps[rows[hand]]))
            seen.append(self.observe(len(self.drawn) - 1, log.steps[rows[hand]]))
        truth = log.secrets(target.private, rows, target.law.horizon)
        return Examples(np.concatenate(seen)[np.argsort(np.concatenate(hands))], truth)

    def observe(self, number: int, steps: Indices) -> Indices:
        """The observations of the windows that begin at these steps of one replay."""
        release, known = self.drawn[number]
        if self.whole:
            return np.column_stack([np.full(len(steps), number), np.searchsorted(known, steps)])
        cut = _cut_out(self.target)
        return release.around(steps, range(cut.seen.start - cut.start, cut.seen.stop - cut.start))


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
    learns, needs = getattr(adversary, "learns", True), Needs.of(adversary)
    train, horizon, secrets = target.train, target.law.horizon, len(target.law.pmf)
    most = min(most, _MOST_ENTRIES // secrets)
    scored_rows, wanted = _scored_windows(target, test, most, seed, needs)
    windows = windows_at(test, target.mapping, horizon, target.start)
    every = np.union1d(windows[:: -(-len(windows) * secrets // _MOST_ENTRIES)], scored_rows)
    replays = _Replays(target, needs.whole_releases, seed)
    scoring = replays.examples(test, scored_rows, wanted, "scoring", every)
    training_rows, tuned_rows = _split(_windows(target, train, most, seed), train, horizon)
    tuning = replays.dealt(train, tuned_rows, "tuning")
    training = tuning[:0]
    if learns or not needs.whole_releases:
        wanted = int(np.clip(_TRAINING_EXAMPLES // len(training_rows), 1, _MOST_TRAINING_REPLAYS))
        if wanted > 1:
            training = replays.examples(train, training_rows, wanted, "training")
        else:
            training = replays.dealt(train, training_rows, "training")
    taught, scored = len(training) // len(training_rows) or 1, len(scoring) // len(scored_rows)
    recordings = test.row_groups
    samples = Samples(training, tuning, scoring, True, taught, scored, recordings[scored_rows])

    shares = np.bincount(scoring.secrets, minlength=secrets) / len(scoring)
    told = replace(target, replays=tuple(replays.drawn), shares=shares)
    prepare = partial(adversary.prepare, told if needs.whole_releases else _cut_out(target))
    random = random_stream(seed, "adversary", target.start, target.view)
    # All is asked of the first predictor at once: an adversary may forget it when prepared again.
    with interruptible():
        predict = prepare(training, tuning, random)
        first = Attempt.of(predict, samples, shares, partial(marginals, target))
        rare, unscored = rare_values(target.secrets), np.setdiff1d(every, scored_rows)
        # Only the first replay can be observed at the windows that were not scored.
        kept = first.kept[:, : 1 if len(unscored) else _MOST_SCORING_REPLAYS]
        held_back = [Beliefs(test, scored_rows, chances) for chances in kept.swapaxes(0, 1)]
        if not rare:
            unscored = unscored[:0] if shown is None else _covering(unscored, shown, horizon)
        more = predicted(target, predict, replays.observe(0, test.steps[unscored]))
        held_back[0] = held_back[0].joined(unscored, more)
        caught: tuple[Catch, ...] = ()
        if rare:
            tuned = Beliefs(train, tuned_rows, predicted(target, predict, tuning.observations))
            caught = catches(target, rare, tuned, held_back)
    sent = replays.sent[test.steps]
    excerpt = None if shown is None else Excerpt(sent[shown], held_back[0].at(shown))

    found = score(prepare, samples, shares, random, learns, first)
    blocks = _blocks(first.bits, scored_rows, recordings)
    spells = spell_numbers(target.private.encode(test.private_outputs)) + recordings
    worst = worst_tenth(first.bits, spells[scored_rows], spells[windows])
    return LogScore(
        **vars(found), blocks=blocks, catches=caught, excerpt=excerpt, worst_tenth_bits=worst
    )


def _blocks(bits: Floats, rows: Indices, recordings: Indices) -> Floats:
    """[block, replay]: in blocks of whole `recordings[row]`, or if they are few, of rows."""
    if (whole := int(recordings[-1]) + 1) >= _FEWEST_BLOCKS:
        count = min(_BLOCKS, whole)
        return block_means(bits, recordings[rows] * count // whole, count)
    count = min(_BLOCKS, len(recordings) // 2)
    return block_means(bits, rows * count // len(recordings), count)


def _covering(starts: Indices, rows: Indices, horizon: int) -> Indices:
    """The first rows of those windows that hold any of `rows`."""
    return starts[np.searchsorted(rows, starts) < np.searchsorted(rows, starts + horizon)]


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


def _side(horizon: int) -> int:
    return -(-_SIDE // horizon) * horizon


def _cut_out(target: LogTarget) -> Target:
    """The target of arrays that are cut from a release, each a run whose step 1 begins a block."""
    horizon = target.law.horizon
    start = _side(horizon) + target.start
    return Target(None, target.mapping, target.law, start, array_width(horizon), target.view)
