"""What is certified, and how its run is simulated, cut and swept."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf
from typing import Self

import numpy as np
from scipy.special import entr

from adversaries.certificates.endless import Endless, endless_run
from adversaries.model_based.kalman_smoother import traceable
from adversaries.model_based.smc.kalman_proposal import FixedIntervalProposal
from adversaries.model_based.smc.proposal import PathProposal, Segment
from adversaries.model_based.smc.sampled_proposal import SampledProposal
from testbed.arrays import Floats
from testbed.laws.window_law import integrate_outputs
from testbed.mappings.guided import as_read
from testbed.mappings.mapping import Mapping, flat_form
from testbed.mappings.mechanisms.embedded import embedded
from testbed.mappings.mechanisms.mechanism import Mechanised
from testbed.model.gaussian import Gaussian, lifted_outputs
from testbed.model.protocol import dense
from testbed.model.quantizer import Quantizer, make_axis
from testbed.model.system import ModelSystem, System, as_model, in_loop
from testbed.simulation.counted_laws import law_runs, no_mapping
from testbed.simulation.engine import Runs, no_states, run_model

_BATCH = 500
_MOST_STATE_STEPS = 2**22
"""Over the trials of a batch, which are held together."""
_PRIOR_ERROR = 1.01
"""The integrated prior's entropy is well within 1% of the true one."""
_COUNTED_ERRORS = 4
_LEAST_REACH = 8


@dataclass(frozen=True, eq=False)
class Experiment:
    """A mapping on a system, for the windows of one run.

    A linear plant is swept with the Kalman proposal, and any other model with the sampled one.
    """

    system: System | ModelSystem
    mapping: Mapping
    horizon: int
    priors: Floats  # [window, secret]
    endless: Endless | None = None  # if the run stands for a stream with no end

    @property
    def steps(self) -> int:
        """The length of a run, which goes on past the last window if the stream has no end."""
        beyond = self.endless.margin + self.endless.told if self.endless else 0
        return len(self.priors) + self.horizon - 1 + beyond

    @property
    def start_up(self) -> int:
        """The first windows, which are left out of the mean."""
        return self.endless.start_up if self.endless else 0

    def place(self, start: int) -> int:
        """Where, among its windows, the one at this start is certified."""
        return (self.endless.like(start) if self.endless else start) - 1

    @property
    def silent(self) -> bool:
        """Whether the mapping never looks at a reading, so that it is known to leak nothing."""
        outcomes = flat_form(self.mapping).outcomes
        if in_loop(self.system) and not np.isin(outcomes.chance, (0, 1)).all():
            return False  # Its own tosses move the plant, and so tell of the secret.
        return all((table == table[:, :1]).all() for table in outcomes.by_release())

    @cached_property
    def traceable(self) -> bool:
        """Whether floats can follow the plant closely enough for anything to be certified."""
        return isinstance(self.system, ModelSystem) or traceable(self.system.plant, self.steps)

    @property
    def most_bits(self) -> Floats:
        """[window]: what cannot be passed, which is the secret's entropy where that is known."""
        most = np.full(len(self.priors), np.log2(self.priors.shape[1]))
        if isinstance(self.system, ModelSystem):
            higher = self.priors + _COUNTED_ERRORS * np.sqrt(self.priors / self.prior_runs)
            higher += _COUNTED_ERRORS**2 / self.prior_runs
            # No law's entropy passes its mean surprise under any other, here the counted one.
            bits: Floats = np.minimum((higher * -np.log2(self.priors + 1e-300)).sum(axis=1), most)
            return bits
        return np.minimum(_PRIOR_ERROR * entropies(self.priors), most) if self.traceable else most

    @property
    def prior_runs(self) -> float:
        """The fewest runs from which its priors were counted; infinite if they are integrals."""
        if isinstance(self.system, System):
            return inf
        return min(law_runs(self.steps), self.system.start_runs)

    def batches(self, trials: int) -> list[int]:
        """The sizes of the batches that make up so many trials."""
        if isinstance(self.system, System):
            states = self.system.plant.states
        else:
            states = self.system.model.initial(np.random.default_rng(0), 1).size
        numbers = self.steps * (states + len(self.system.sensor_quantizer.axes))
        size = min(_BATCH, _MOST_STATE_STEPS // numbers + 1)
        return [min(size, trials - first) for first in range(0, trials, size)]

    def runs(self, trials: int, seed: int, purpose: str) -> Iterator[Runs]:
        """For one seed and purpose, every mapping faces the same noise."""
        run = (as_model(self.system, self.steps), self.mapping, self.steps, trials, seed, purpose)
        # The Kalman proposal follows the readings alone.
        return run_model(*run, no_states) if isinstance(self.system, System) else run_model(*run)

    def proposal(self) -> PathProposal:
        system, mapping, steps = self.system, self.mapping, self.steps
        if isinstance(system, System):
            return FixedIntervalProposal(system, mapping, steps, self.horizon, len(self.priors))
        return SampledProposal(system, mapping, range(1, steps + 1), self.horizon, self.priors)

    def reaches(self) -> list[int | None]:
        """Distances to a cut that double, as long as they cut much, and then no cut at all.

        A stream with no end is always cut, or what follows the run would not be counted, but
        never much nearer than true readings carry. If a step has no density, cuts tell too much.
        """
        if isinstance(self.system, ModelSystem) and not dense(self.system.model):
            return [None]
        doubling = [_LEAST_REACH << times for times in range(self.steps.bit_length())]
        if endless := self.endless:
            nearer = (r for r in doubling if 2 * endless.told <= 3 * r <= 2 * endless.margin)
            return [*nearer, endless.margin]
        return [*(reach for reach in doubling if 5 * reach <= self.steps), None]

    def cut_at(self, reach: int | None) -> Self:
        """The same, but if it has no end, with no longer a run than cuts at this reach need."""
        if not self.endless or reach is None:
            return self
        spare = self.endless.margin - reach
        endless = replace(self.endless, start_up=self.start_up - spare, margin=reach)
        return replace(self, priors=self.priors[: len(self.priors) - spare], endless=endless)

    def segments(self, reach: int | None) -> list[Segment]:
        """With cuts so many steps from their windows. None serves both start-up and later ones."""
        starts, run = range(1, len(self.priors) + 1), range(1, self.steps + 1)
        if reach is None:
            return [Segment(starts, run)]
        groups = (
            part[first:][: 2 * reach]
            for part in (starts[: self.start_up], starts[self.start_up :])
            for first in range(0, len(part), 2 * reach)
        )
        return [
            Segment(group, run[max(group[0] - 1 - reach, 0) : group[-1] - 1 + self.horizon + reach])
            for group in groups
        ]


def as_swept(
    system: System | ModelSystem, mapping: Mapping, steps: int
) -> tuple[System | ModelSystem, Mapping]:
    """A mechanism becomes part of the model, and guides that a mapping ignores are left out."""
    if isinstance(mapping, Mechanised):
        return (system := embedded(system, mapping, steps)), no_mapping(system)
    return as_read(system, mapping)


def certified_windows(
    system: System | ModelSystem, mapping: Mapping, priors: Floats
) -> tuple[Floats, Endless | None]:
    """An experiment's last two fields. It has no end if a linear plant and the mapping repeat."""
    if isinstance(system, ModelSystem):
        return priors, None
    if endless := endless_run(system, mapping):
        priors = priors[np.arange(endless.start_up + endless.settled) % (system.plant.period or 1)]
    return priors, endless


def private_priors(system: System, steps: int, horizon: int) -> Floats:
    """[window, secret]: the law of each window's private sequence, over a period at least."""
    private, blind = system.private_quantizer, Quantizer((make_axis([], [0]),))
    size, priors = horizon * len(private.axes), []
    windows = max(steps - horizon + 1, system.plant.period or 0)
    starts = range(1, (system.plant.period or windows) + 1)
    for outputs in lifted_outputs(system.plant, starts, horizon).values():
        # A constant in place of each step's sensors leaves just the secrets to integrate.
        mean = np.pad(outputs.mean[:size], (0, horizon))
        secrets = Gaussian(mean, np.pad(outputs.root[:size], ((0, horizon), (0, 0))))
        priors.append(integrate_outputs(secrets, blind, private, horizon, 5e-4).prior)
    return np.array(priors)[np.arange(windows) % len(priors)]


def entropies(priors: Floats) -> Floats:
    """[window]: the most bits that can leak."""
    bits: Floats = entr(priors).sum(axis=1) / np.log(2)
    return bits
