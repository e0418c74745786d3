"""What a study needs of a source. It never asks which one it has."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from scenarios.execution.tasks import Rounds, Task
from testbed.arrays import Floats, Indices
from testbed.designs.problem import Problem, Windows
from testbed.laws.window_law import WindowLaw
from testbed.mappings.deployed_values import deployed_values
from testbed.mappings.mapping import Mapping
from testbed.model.quantizer import Quantizer
from testbed.model.system import System
from testbed.results.warning_records import WarningRecord
from testbed.simulation.views import View


class SamplePath(NamedTuple):
    """One run, to be drawn."""

    readings: Floats  # [step, sensor]
    private_outputs: Floats  # [step, private output]
    released: Indices  # [step]


@dataclass(frozen=True, eq=False)
class AttackRequest:
    """One adversary against one mapping, in one window."""

    label: str
    adversary: Any
    cached: bool  # False for a user's code
    mapping: Mapping
    deploys: bool  # whether the window law gives the mapping's exact leakage at this start
    law: WindowLaw
    start: int
    view: View


@dataclass(frozen=True)
class Declined:
    """What an attack's task gives in place of a score, if it is beyond its adversary's limit."""

    reason: str


class Source(Protocol):
    """Where readings and secrets come from. A subclass inherits the defaults that are given here.

    A source holds the settings that it needs, such as its trials and its seed.
    """

    @property
    def sensor_quantizer(self) -> Quantizer: ...

    @property
    def private_quantizer(self) -> Quantizer: ...

    @property
    def windows(self) -> Windows:
        """The windows to judge."""
        ...

    @property
    def attack_trials(self) -> int:
        """The most trials that score an attack."""
        ...

    def cell_shares(self) -> tuple[list[Floats], list[Floats]]:
        """For each private output and for each sensor, [step, cell]: each cell's probability."""
        ...

    def window_laws(self, starts: Sequence[int]) -> Rounds[dict[int, WindowLaw]]:
        """The laws at these starts, after any tasks that they need."""
        ...

    def measuring(self, label: str, mapping: Mapping) -> Task:
        """The task that gives a mapping's `Spending`, or with an observer its `Measurement`."""
        ...

    def attacking(self, request: AttackRequest) -> Task | None:
        """The task that gives an attack's `Score`, or None if this source cannot support it."""
        ...

    def sample_path(self, mapping: Mapping) -> SamplePath: ...

    def sample_releases(self, mapping: Mapping) -> tuple[Indices, Indices]:
        """Quantized cells, and the cells released for them, over many runs and steps.

        The two arrays have any one shape. By default they are just those of the sample path.
        """
        path = self.sample_path(mapping)
        return self.sensor_quantizer.encode(path.readings), path.released

    @property
    def design_windows(self) -> Windows:
        """The windows to design for. They may have no end, though those that are judged do."""
        return self.windows

    def problem(self, laws: dict[int, WindowLaw]) -> Problem:
        """What a design is given, with longer laws and trials if this source has them."""
        return Problem(self.sensor_quantizer, laws, self.windows.steps)

    @property
    def model(self) -> System | None:
        """The system, if the source follows one exactly."""
        return None

    @property
    def theta(self) -> float | None:
        """The ϑ of its observer, if it has one."""
        return None

    @property
    def usual_adversaries(self) -> tuple[str, ...]:
        """Those that join the default ones, in a scenario that names none."""
        return ()

    def further_starts(self, mapping: Mapping | None = None) -> range:
        """Starts beyond `windows` that have the law of start 1, and that `mapping` treats apart.

        With no mapping, they are all that any mapping could have.
        """
        return range(0)

    def deploying(self, label: str, mapping: Mapping, laws: dict[int, WindowLaw]) -> Task:
        """The task that gives a mapping's `DeployedValues`, at any further starts too."""
        return Task(label, deployed_values, (mapping, laws, 0))

    def warnings(self) -> list[WarningRecord]:
        """What is worth a warning before any work is done."""
        return []

    def trial_warnings(self) -> list[WarningRecord]:
        """The same, for what matters only if trials and attacks are run."""
        return []

    def resolved(self) -> dict[str, Any]:
        """What was worked out from the settings, for the manifest."""
        return {}

    def provenance(self) -> dict[str, Any]:
        """Further keys of the scenario's entry in the manifest: where its data came from."""
        return {}


def silence_by_sensor(source: Source) -> list[float]:
    """What each sensor adds to the silence distortion of the mean window."""
    window, found = np.ones(source.windows.horizon), []
    for axis, shares in zip(source.sensor_quantizer.axes, source.cell_shares()[1], strict=True):
        by_step = (shares @ np.subtract.outer(axis.levels, axis.levels) ** 2).min(axis=1)
        found.append(axis.weight * float(np.convolve(by_step, window, "valid").mean()))
    return found
