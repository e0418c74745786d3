"""The saved kind: a mapping that exists already, run unchanged on another plant or log."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import ClassVar

from testbed.designs.kind import Brought, Kind, option
from testbed.designs.problem import Design, Problem
from testbed.designs.runs import Run
from testbed.errors import InputError, counted, located
from testbed.mappings.mapping import all_sensors
from testbed.mappings.mapping_file import load_mapping
from testbed.model.guides import joined, released_places, split
from testbed.model.quantizer import Quantizer, same_cells


@dataclass(frozen=True)
class Saved(Kind):
    """A mapping from a file, run unchanged and judged against each budget."""

    file: str = option("The mapping's .npz file, relative to the scenario file.")
    reads_guides: ClassVar[bool] = True

    def opened(self, folder: Path) -> "Opened":
        with located("file: "):
            return Opened(Brought(str(folder / self.file), load_mapping(folder / self.file)))

    def __call__(self, problem: Problem, budget: float) -> Design:
        return self.opened(Path())(problem, budget)


@dataclass(frozen=True, eq=False)
class Opened(Kind):
    """A saved mapping that has been read, so that a task is keyed by the file's content."""

    file: Brought
    reads_guides: ClassVar[bool] = True

    @property
    def brought(self) -> Brought:
        return self.file

    def check_run(self, levels: int, private_levels: int, windows: Run) -> None:
        if windows.fits(mapping := self.file.mapping):
            return
        ends = f"file: {self.file.path} ends after {counted(len(mapping.channels), 'step')}"
        if windows.endless:
            raise InputError(
                f"{ends}, but a log, or a plant with a period, needs a mapping that runs for ever. "
                "Design it on a log or with a period."
            )
        raise InputError(
            f"{ends}, but steps is {windows.steps:,}. Reduce steps, or design it with a "
            "period, so that it runs for ever."
        )

    def law_starts(self, windows: Run) -> range:
        return range(1, 2)

    def __call__(self, problem: Problem, budget: float) -> Design:
        """The mapping as it was saved, with the problem's weights, needs and counters."""
        mapping = self.file.mapping
        own, wanted = (
            all_sensors(mapping),
            joined(problem.quantizer, mapping.guides and problem.guides),
        )
        if released_places(own) != released_places(wanted) or not same_cells(own, wanted):
            raise InputError(
                f"{self.file.path} has other edges or levels than the problem's quantizer."
            )
        axes = (
            replace(
                a,
                weight=b.weight,
                counter=(b if b.name else a).counter,
                group=(b if b.name else a).group,
                interval=b.interval or a.interval,
                mean_tolerance=b.mean_tolerance,
                alarm_above=b.alarm_above,
                alarm_below=b.alarm_below,
            )
            for a, b in zip(own.axes, wanted.axes, strict=True)
        )
        quantizer, guides = split(Quantizer(tuple(axes)))
        return Design(replace(mapping, quantizer=quantizer, guides=guides))


KINDS: dict[str, type[Kind]] = {"saved": Saved}
