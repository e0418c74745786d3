"""A plant as a source: its laws are integrated, and its trials simulated."""

from collections.abc import Iterator, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from adversaries.certificates.experiment import private_priors
from adversaries.protocol import Knowledge
from scenarios.execution.tasks import Rounds, Task, done, required
from scenarios.sources.protocol import Source
from scenarios.sources.simulated import SimulatedSource, measured
from scenarios.sources.slow_secret import SLOW_WINDOWS, slow_secret
from scenarios.spec.schema import PlantTable, ScenarioFile
from scenarios.spec.systems import build_system
from testbed.arrays import Floats
from testbed.designs.problem import Problem, plant_problem
from testbed.designs.runs import Finite, Periodic
from testbed.errors import counted
from testbed.laws.window_law import integrate_outputs
from testbed.mappings.mapping import Mapping
from testbed.model.correlation import correlation_times
from testbed.model.fitting import cell_shares
from testbed.model.gaussian import lifted_outputs, output_moments
from testbed.model.system import System
from testbed.results.warning_records import WarningRecord, warning
from testbed.simulation.engine import simulate
from testbed.simulation.measurement import Spending

_MOST_OF_A_RUN, _FEW_WINDOWS = 0.75, 8
"""A secret is slow too if it lasts for this share of a run, and for more than so many windows."""
_HARDLY_MOVED, _FEWEST_WINDOWS = 0.7, 2
"""Fewer windows will do if it keeps this correlation, and so half its variance, for that share."""
_START = ("initial_mean", "initial_covariance")


class PlantSource(SimulatedSource):
    """The system of a `[plant]` scenario in an open loop, built and checked."""

    model: System
    offers = Source.offers | Knowledge.MODEL | Knowledge.MATRICES

    def __init__(self, settings: ScenarioFile, table: PlantTable, folder: Path) -> None:
        super().__init__(settings)
        self.model = build_system(settings, table, self.steps)
        self.ready(self.model)

    def cell_shares(self) -> tuple[list[Floats], list[Floats]]:
        steps = self.run.starts[-1] + self.settings.horizon - 1
        means, deviations = output_moments(self.model.plant, steps)
        axes = self.private_quantizer.axes + self.all_sensors.axes
        shares = [cell_shares(means[:, i], deviations[:, i], a.edges) for i, a in enumerate(axes)]
        secrets = len(self.private_quantizer.axes)
        return shares[:secrets], shares[secrets:]

    def problem(self, starts: Sequence[int]) -> Rounds[Problem]:
        horizon, tolerance = self.settings.horizon, self.settings.integration_tolerance
        outputs = lifted_outputs(self.model.plant, set(map(self.run.same_law, starts)), horizon)
        shared = (self.all_sensors, self.private_quantizer, horizon, tolerance)
        tasks = {
            k: Task.of(f"window law at start {k}", integrate_outputs, gaussian, *shared)
            for k, gaussian in outputs.items()
        }
        laws = yield from required(tasks)
        return plant_problem(self.model, {k: laws[self.run.same_law(k)] for k in starts}, self.run)

    def priors_under(self, mapping: Mapping) -> Rounds[Floats]:
        """The task is the same for every mapping, so it runs once."""
        run = (self.model, self.steps, self.settings.horizon)
        return done(Task.of("the secret's prior", private_priors, *run))

    def measuring(self, label: str, mapping: Mapping) -> Task[Spending]:
        sampling = (self.settings.trials, self.settings.seed)
        return Task.of(label, _measure, self.model, self.gain, mapping, self.run, *sampling)

    def warnings(self) -> Iterator[WarningRecord]:
        yield from super().warnings()
        given = self.settings.plant.model_dump(exclude_none=True) if self.settings.plant else {}
        if self.run.endless and (unused := [f"plant.{k}" for k in _START if k in given]):
            gist = "with a period the plant starts in its steady state"
            rest = f", so {' and '.join(unused)} {'are' if len(unused) > 1 else 'is'} not used."
            yield warning("unused_keys", gist, rest, keys=unused)
        yield from self._slow_secret()

    def _slow_secret(self) -> Iterator[WarningRecord]:
        horizon, steps = self.run.horizon, self.run.steps
        times = correlation_times(self.model.plant, steps)
        slow = times > SLOW_WINDOWS * horizon
        if steps:
            still = correlation_times(self.model.plant, steps, _HARDLY_MOVED)
            for stretch, windows in ((times, _FEW_WINDOWS), (still, _FEWEST_WINDOWS)):
                slow |= (stretch >= _MOST_OF_A_RUN * steps) & (stretch > windows * horizon)
        slow &= np.greater(self.private_quantizer.shape, 1)  # One cell holds no secret.
        if slow.any():
            lasts, output = int(times[slow].max()), int((times * slow).argmax()) + 1
            subject = f"private output {output}" if len(times) > 1 else "it"
            rest = (
                f": {subject} lasts at least {lasts:,} steps, and its mean may leak more than any "
                "window. To measure that, make a running mean the secret."
            )
            yield slow_secret(counted(horizon, "step"), rest, steps=lasts, private_output=output)

    def resolved(self) -> dict[str, Any]:
        names = [each.name for each in fields(self.model.plant) if each.name != "period"]
        plant = {name: getattr(self.model.plant, name).tolist() for name in names}
        observer = {} if self.gain is None else {"observer_gain": self.gain.tolist()}
        return {"discrete_plant": plant, "steps": self.steps} | observer


def _measure(
    system: System,
    gain: Floats | None,
    mapping: Mapping,
    run: Finite | Periodic,
    trials: int,
    seed: int,
) -> Spending:
    return measured(
        system, gain, mapping, run, simulate(system, mapping, run.judged.steps, trials, seed)
    )
