"""What a study needs of a source. It never asks which one it has."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from adversaries.label_attack import LabelScore
from adversaries.protocol import Knowledge
from adversaries.scoring import Score
from scenarios.execution.tasks import Rounds, Task, at_once
from testbed.arrays import Floats, Indices
from testbed.designs.problem import Problem
from testbed.designs.runs import Run
from testbed.errors import InputError
from testbed.laws.window_law import WindowLaw
from testbed.mappings.mapping import Mapping
from testbed.mappings.mechanisms.mechanism import Mechanised
from testbed.model.guides import joined, released_places
from testbed.model.quantizer import Quantizer
from testbed.model.system import ModelSystem, System
from testbed.results.warning_records import WarningRecord
from testbed.simulation.measurement import Spending
from testbed.simulation.views import View


class SamplePath(NamedTuple):
    """One run, to be drawn."""

    readings: Floats  # [step, released sensor]
    private_outputs: Floats  # [step, private output]
    released: Indices  # [step]
    inputs: Floats | None = None  # [step, input], if they may follow the releases


class Shown(NamedTuple):
    """The held-back rows of a log in which an attack is pictured."""

    rows: Indices
    steps: Indices  # [row]: counted from the first of them
    readings: Floats  # [row, sensor]
    secrets: Indices  # [row]: the private cell
    interval: float  # the seconds in a step, or NaN


@dataclass(frozen=True, eq=False)
class AttackRequest:
    """One adversary against one mapping, in one window."""

    label: str
    adversary: Any
    mapping: Mapping
    law: WindowLaw
    start: int
    view: View


@dataclass(frozen=True)
class Declined:
    """What an attack's task gives in place of a score, if it is beyond its adversary's limit."""

    reason: str


class Source(ABC):
    """Where readings and secrets come from. A subclass inherits the defaults that are given here.

    A source holds the settings that it needs, such as its trials and its seed.
    """

    sensor_quantizer: Quantizer  # of the released sensors
    guides: Quantizer | None = None
    private_quantizer: Quantizer
    run: Run  # to design for; its `judged` part is measured and attacked
    attack_trials: int  # the most trials that score an attack
    offers = Knowledge.EXAMPLES | Knowledge.WINDOW_LAW  # to an adversary, at least on some view
    model: System | ModelSystem | None = None  # if the source follows one exactly
    feedback = False  # whether the releases move it, so that each mapping has its own laws
    excerpts = True  # whether the results may show its true readings and secrets

    @property
    def all_sensors(self) -> Quantizer:
        """The quantizer of all that a mapping reads, with the guides in their places."""
        return joined(self.sensor_quantizer, self.guides)

    @abstractmethod
    def cell_shares(self) -> tuple[list[Floats], list[Floats]]:
        """For each private output and each sensor or guide, [step, cell]: its probability."""

    @abstractmethod
    def problem(self, starts: Sequence[int]) -> Rounds[Problem]:
        """What a design is given: the laws at these starts, with no mapping in the loop."""

    def laws_under(self, mapping: Mapping, problem: Problem) -> Rounds[dict[int, WindowLaw]]:
        """The problem's laws with this mapping in the loop. With no feedback they are the same."""
        return at_once(problem.laws)

    def priors_under(self, mapping: Mapping) -> Rounds[Floats]:
        """[window, secret]: the secret's law in each window, with this mapping in the loop."""
        starts = self.run.judged.starts
        laws = yield from self.laws_under(mapping, (yield from self.problem(starts)))
        return np.array([laws[start].prior for start in starts])

    @abstractmethod
    def measuring(self, label: str, mapping: Mapping) -> Task[Spending]:
        """The task that measures a mapping. With an observer it gives a `Measurement`."""

    def probing(self, label: str, mapping: Mechanised) -> Task[str]:
        """The task that checks a mechanism, and says why it can have no ceiling, if so."""
        raise InputError("this source cannot run a mechanism.")

    def screening(self, label: str, mapping: Mapping) -> Task[bool] | None:
        """The task that says whether a mapping is a blackout in all but name, if it can tell."""
        return None

    def labelling(self, label: str, mapping: Mapping) -> Task[list[LabelScore]] | None:
        """The task that guesses each private and useful column, if it has such columns to tell."""
        return None

    def with_latent_chains(self, mechanism: Mechanised | None = None) -> Rounds[Self]:
        """The source, ready for the adversaries that need them. Only a log has any to fit.

        They are of its readings, or of what a `mechanism` releases.
        """
        return at_once(self)

    @abstractmethod
    def attacking(self, request: AttackRequest) -> Task[Score | Declined]:
        """The task that makes an attack."""

    @abstractmethod
    def sample_path(self, mapping: Mapping) -> SamplePath: ...

    def sample_releases(self, mapping: Mapping) -> tuple[Indices, Indices]:
        """Quantized cells, and the cells released for them, over many runs and steps.

        The two arrays have any one shape. By default they are just those of the sample path.
        """
        path = self.sample_path(mapping)
        return self.sensor_quantizer.encode(path.readings), path.released

    @property
    def shown(self) -> Shown | None:
        """The rows of which its attacks give an excerpt, if they give one."""
        return None

    @property
    def theta(self) -> float | None:
        """The ϑ of its observer, if it has one."""
        return None

    def warnings(self) -> Iterable[WarningRecord]:
        """What is worth a warning before any work is done."""
        return []

    def trial_warnings(self) -> Iterable[WarningRecord]:
        """The same, for what matters only if trials and attacks are run."""
        return []

    def resolved(self) -> dict[str, Any]:
        """What was worked out from the settings, for the manifest."""
        return {}

    def provenance(self) -> dict[str, Any]:
        """Further keys of the scenario's entry in the manifest: where its data came from."""
        return {}


def silence_by_sensor(source: Source) -> list[float]:
    """What each released sensor adds to the silence distortion of the mean window."""
    window, found = np.ones(source.run.horizon), []
    sensors, every = source.all_sensors, source.cell_shares()[1]
    for axis, shares in ((sensors.axes[at], every[at]) for at in released_places(sensors)):
        by_step = (shares @ np.subtract.outer(axis.levels, axis.levels) ** 2).min(axis=1)
        found.append(axis.weight * float(np.convolve(by_step, window, "valid").mean()))
    return found
