"""A log as a source: its law is counted from one recording, and its trials replay another."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from itertools import pairwise, product
from math import inf, nan
from pathlib import Path
from typing import Any, Self

import numpy as np

from adversaries.label_attack import Label, LabelScore, attack_labels
from adversaries.log_attack import array_width, attack_log
from adversaries.log_target import LogTarget, tuning_rows
from adversaries.protocol import Knowledge
from adversaries.scoring import Score
from scenarios.execution.tasks import Rounds, Task, done
from scenarios.recordings.logs import read_logs
from scenarios.sources.protocol import AttackRequest, Declined, SamplePath, Shown, Source
from scenarios.sources.slow_secret import SLOW_WINDOWS, slow_secret
from scenarios.spec.schema import LogTable, ScenarioFile
from testbed.arrays import Floats, Indices
from testbed.designs.log_trials import LogLaws, LogSpending, LogTrials
from testbed.designs.problem import Problem
from testbed.designs.runs import Recorded
from testbed.errors import InputError, NoTablesError, counted
from testbed.inference.baum_welch import fit_latent_chains
from testbed.inference.chain_smoother import TooLargeError
from testbed.inference.darkness import replays_like_a_blackout
from testbed.inference.latent_chain import LatentChain
from testbed.inference.spells import mean_spells
from testbed.io.log_keys import UNITS
from testbed.laws.counting import Recording
from testbed.mappings.mapping import Mapping
from testbed.mappings.mechanisms.mechanism import Mechanised
from testbed.model.guides import split
from testbed.model.quantizer import Axis
from testbed.numerics.random_streams import random_stream
from testbed.results.warning_records import WarningRecord, warning
from testbed.simulation.measurement import Spending
from testbed.simulation.mechanism_runs import as_released, probed_on_log
from testbed.simulation.replay import (
    FEWEST_WINDOWS,
    replay,
    replayed_spending,
    windows_at,
)

_USUAL_ATTACK_TRIALS = 100_000
_WINDOWS_PER_CELL = 5
_FEW_CHANGES, _FEW_RECORDINGS = 30, 6
_PICTURED_ROWS = 120
_SAMPLED_WINDOWS = 10_000
_SHOWN_DAYS, _MOST_SHOWN_ROWS = 3, 5000
_SHOWN_CYCLES, _MOST_SHOWN_CYCLES = 6, 40
"""With no time, and at most. A cycle is a mean spell of each of the secret's values."""


class LogSource(Source):
    """The recordings of a `[log]` scenario, read and checked, and taken as stationary."""

    offers = Source.offers | Knowledge.LOG
    chains: tuple[LatentChain, ...] = ()

    def __init__(self, settings: ScenarioFile, table: LogTable, folder: Path) -> None:
        for key in ("plant", "equations", "simulator", "controller", "steps", "period", "observer"):
            if key in settings.model_fields_set:
                raise InputError(f"{key} does not apply to a scenario with a log. Leave it out.")
        self.settings, self.logs = settings, read_logs(settings, table, folder)
        self.sensor_quantizer, self.guides = split(self.logs.sensor_quantizer)
        self.private_quantizer = self.logs.private_quantizer
        self.run, self.excerpts = Recorded(settings.horizon), table.excerpt
        self.attack_trials = settings.attack_trials or _USUAL_ATTACK_TRIALS

    def cell_shares(self) -> tuple[list[Floats], list[Floats]]:
        train, horizon = self.logs.train, self.settings.horizon
        rows = train.around(train.window_starts(horizon), 0, horizon).T

        def shares(values: Floats, axis: Axis) -> Floats:
            cells = np.searchsorted(axis.edges, values)[rows]
            return np.array([np.bincount(at, minlength=len(axis.levels)) / len(at) for at in cells])

        private = map(shares, train.private_outputs.T, self.private_quantizer.axes)
        return list(private), list(map(shares, train.stream[train.steps].T, self.all_sensors.axes))

    def problem(self, starts: Sequence[int]) -> Rounds[Problem]:
        yield {}  # Counting is quick, but progress is measured in rounds.
        unlabelled = replace(self.logs.train, useful=None, tuning=None)
        longer = LogLaws(unlabelled, self.sensor_quantizer, self.private_quantizer)
        laws = dict.fromkeys(self.run.choices, self.logs.law)
        trials = LogTrials(longer, self.guides)
        spending = LogSpending(unlabelled, self.all_sensors, self.settings.horizon)
        return Problem(
            self.sensor_quantizer, laws, None, longer, trials, guides=self.guides, spending=spending
        )

    def measuring(self, label: str, mapping: Mapping) -> Task[Spending]:
        logs, seed = self.logs, self.settings.seed
        return Task.of(label, replayed_spending, logs.train, logs.test, mapping, logs.horizon, seed)

    def probing(self, label: str, mapping: Mechanised) -> Task[str]:
        return Task.of(label, probed_on_log, self.logs.train, mapping)

    def screening(self, label: str, mapping: Mapping) -> Task[bool]:
        rows = (self.logs.test, self.private_quantizer)
        return Task.of(label, replays_like_a_blackout, *rows, mapping, self.settings.seed)

    def labelling(self, label: str, mapping: Mapping) -> Task[list[LabelScore]] | None:
        train, test, private = self.logs.train, self.logs.test, self.private_quantizer
        if train.groups is None and train.useful is None:
            return None
        cells = (
            np.unravel_index(private.encode(log.private_outputs), private.shape)
            for log in (train, test)
        )
        secrets = zip(private.axes, *cells, strict=True)
        labels = [Label(axis.name, "private", *classes) for axis, *classes in secrets]
        if train.useful is not None and test.useful is not None:
            useful = zip(self.logs.useful_names, train.useful.T, test.useful.T, strict=True)
            labels += [Label(name, "useful", *classes) for name, *classes in useful]
        sampling = (self.settings.horizon, self.settings.seed)
        return Task.of(label, attack_labels, train, test, mapping, labels, *sampling)

    def with_latent_chains(self, mechanism: Mechanised | None = None) -> Rounds[Self]:
        train, quantizers = self.logs.train, (self.all_sensors, self.private_quantizer)
        aside, seed = tuning_rows(train, self.settings.horizon), self.settings.seed
        if mechanism:
            train = yield from done(
                Task.of("a mechanism's release", as_released, train, mechanism, seed)
            )
            quantizers = (self.sensor_quantizer, self.private_quantizer)
        fitting = Task.of("the latent chains", fit_latent_chains, train, *quantizers, aside, seed)
        ready = copy(self)
        ready.chains = yield from done(fitting)
        return ready

    def attacking(self, request: AttackRequest) -> Task[Score | Declined]:
        test, mapping = self.logs.test, request.mapping
        # An adversary knows the mapping, so it practises on the steps that it will be scored on.
        train = self.logs.train.in_place_of(test)
        windows = (
            windows_at(e, mapping, request.law.horizon, request.start) for e in (train, test)
        )
        if min(map(len, windows)) < FEWEST_WINDOWS:
            reason = f"a log has fewer than {FEWEST_WINDOWS} windows at start {request.start}"
            return Task.of(request.label, _declined, reason)
        window = (request.law, request.start, len(train.stream), request.view)
        target = LogTarget(None, mapping, *window, train, self.private_quantizer, self.chains)
        sampling = (self.attack_trials, self.settings.seed, self.shown.rows if self.shown else None)
        return Task.of(request.label, _attack, request.adversary, target, test, *sampling)

    @cached_property
    def shown(self) -> Shown | None:
        """A few days in which the secret changes most, thinned if they are too many to draw."""
        if not self.excerpts:
            return None
        train, test, private = self.logs.train, self.logs.test, self.private_quantizer
        cycle = mean_spells(private.encode(train.private_outputs)).sum()
        interval = self.logs.interval or nan
        span = _SHOWN_DAYS * UNITS["d"] / interval if interval > 0 else _SHOWN_CYCLES * cycle
        rows = self._busiest(int(max(min(span, _MOST_SHOWN_CYCLES * cycle), _PICTURED_ROWS)))
        rows = rows[:: -(-len(rows) // _MOST_SHOWN_ROWS)]
        steps, secrets = test.steps[rows], private.encode(test.private_outputs[rows])
        return Shown(rows, steps - steps[0], test.readings[rows], secrets, interval)

    def _busiest(self, count: int) -> Indices:
        """So many held-back rows, with as many of the secret's changes as can be in the middle."""
        cells = self.private_quantizer.encode(self.logs.test.private_outputs)
        if len(cells) <= count:
            return np.arange(len(cells))
        busy = (np.diff(cells, prepend=cells[0]) != 0).astype(int)
        for width in (count // 2, count - count // 2 + 1):  # Two running sums weigh the middle.
            sums = np.concatenate([[0], np.cumsum(busy)])
            busy = sums[width:] - sums[:-width]
        return np.arange(count) + int(busy.argmax())

    def sample_path(self, mapping: Mapping) -> SamplePath:
        """The rows of the held-back log in which the secret changes most."""
        test, shown = self.logs.test, self._busiest(_PICTURED_ROWS)
        sent = replay(test, mapping, random_stream(self.settings.seed, "path")).cells
        return SamplePath(
            test.readings[shown], test.private_outputs[shown], sent[test.steps[shown]]
        )

    def sample_releases(self, mapping: Mapping) -> tuple[Indices, Indices]:
        """Windows spread evenly over one replay of the held-back log."""
        test, horizon = self.logs.test, self.settings.horizon
        starts = test.window_starts(horizon)
        rows = test.around(starts[:: len(starts) // _SAMPLED_WINDOWS + 1], 0, horizon)
        sent = replay(test, mapping, random_stream(self.settings.seed, "releases")).cells
        return self.sensor_quantizer.encode(test.readings)[rows], sent[test.steps[rows]]

    def warnings(self) -> Iterator[WarningRecord]:
        yield from self.logs.warnings
        train, horizon = self.logs.train, self.settings.horizon
        windows = self.logs.accounts["train"]["windows"]
        cells = (self.sensor_quantizer.size * self.private_quantizer.size) ** horizon
        if windows < _WINDOWS_PER_CELL * cells:
            gist = "the training log is too short for the alphabet"
            rest = (
                f": {counted(windows, 'window')} for a law of {cells:,} cells. Counting then "
                "overstates the leakage, and designs fit noise. Reduce the horizon or the levels."
            )
            yield warning("short_log", gist, rest, windows=windows, cells=cells)
        if "trials" in self.settings.model_fields_set:
            gist = "trials has no effect on a log, whose own windows are the trials"
            yield warning("unused_keys", gist, keys=["trials"])
        changes, recordings = self._changes(train), len(train.parts)
        spell = len(train) / (changes + recordings)
        if changes + recordings > 1 and spell > SLOW_WINDOWS * horizon:
            rest = (
                f": in the training log it keeps its value for {spell:,.0f} rows on average. An "
                "adversary can pool all those rows, so a low designed value is no protection. "
                "Judge by the whole view, and consider a longer log.interval."
                if changes
                else f": it keeps its value through each recording, of {spell:,.0f} rows on "
                "average. An adversary can pool all those rows, so a low designed value is no "
                "protection. Judge by the recordings that it gives away."
            )
            yield slow_secret(counted(horizon, "row"), rest, spell=spell)

    def trial_warnings(self) -> Iterator[WarningRecord]:
        test = self.logs.test
        changes, recordings = self._changes(test), len(test.parts)
        if not np.ptp(self.private_quantizer.encode(test.private_outputs)):
            gist = "the secret never changes in the held-back log"
            yield warning("few_changes", gist, ", so the attacks mean nothing.", changes=0)
        elif recordings > 1:
            if recordings < (_FEW_RECORDINGS if changes >= _FEW_CHANGES else _FEW_CHANGES):
                gist = f"only {recordings} recordings are held back"
                rest = ". Each counts as one draw, so the attacks' intervals are wide and rough."
                yield warning("few_changes", gist, rest, changes=changes)
        elif changes < _FEW_CHANGES:
            yield warning(
                "few_changes",
                f"the secret changes only {counted(changes, 'time')} in the held-back log",
                ", so the attacks rest on few independent stretches and their intervals are only "
                "rough.",
                changes=changes,
            )

    def _changes(self, recording: Recording) -> int:
        """Of the secret, within recordings."""
        secrets = self.private_quantizer.encode(recording.private_outputs)
        return int(np.count_nonzero(np.diff(secrets)[np.diff(recording.row_groups) == 0]))

    def resolved(self) -> dict[str, Any]:
        labels, outputs = self.logs.labels, self.logs.train.private_outputs.T
        names = [
            _cell_names(axis, values, labels.get(axis.name, []))
            for axis, values in zip(self.private_quantizer.axes, outputs, strict=True)
        ]
        return {
            "labels": labels,
            "array_width": array_width(self.settings.horizon),
            "secret_values": list(map(", ".join, product(*names))),
        }

    def provenance(self) -> dict[str, Any]:
        return {"log": self.logs.accounts}


def _cell_names(axis: Axis, values: Floats, labels: list[str]) -> list[str]:
    """Such as 'person = ann', 'busy = 1' or 'Dishwasher > 10', from a column's training values."""
    if np.isin(values, axis.levels).all() and not labels:
        labels = [f"{level:g}" for level in axis.levels]
    if len(labels) == len(axis.levels):
        return [f"{axis.name} = {label}" for label in labels]
    return [
        f"{axis.name} > {low:g}"
        if high == inf
        else f"{low:g} < " * (low > -inf) + f"{axis.name} ≤ {high:g}"
        for low, high in pairwise([-inf, *axis.edges.tolist(), inf])
    ]


def _attack(
    adversary: Any, target: LogTarget, test: Recording, most: int, seed: int, shown: Indices | None
) -> Score | Declined:
    try:
        return attack_log(adversary, target, test, most, seed, shown)
    except (TooLargeError, NoTablesError) as limit:
        return Declined(str(limit))


def _declined(reason: str) -> Declined:
    return Declined(reason)
