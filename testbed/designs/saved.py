"""The saved kind: a mapping that exists already, run unchanged on another plant or log."""

from dataclasses import dataclass, replace
from pathlib import Path

from testbed.designs.kind import Kind, option
from testbed.designs.problem import Design, Problem, Windows
from testbed.errors import InputError, counted
from testbed.mappings.mapping import Mapping
from testbed.mappings.mapping_file import load_mapping
from testbed.model.quantizer import Quantizer, same_cells


@dataclass(frozen=True)
class Saved(Kind):
    """A mapping from a file, run unchanged and judged against each budget."""

    file: str = option("The mapping's .npz file, relative to the scenario file.")

    def opened(self, folder: Path) -> "Opened":
        path = folder / self.file
        return Opened(str(path), load_mapping(path))

    def __call__(self, problem: Problem, budget: float) -> Design:
        return self.opened(Path())(problem, budget)


@dataclass(frozen=True, eq=False)
class Opened(Kind):
    """A saved mapping that has been read.

    It carries the file's content, so a task is keyed by that, and a worker needs no file.
    """

    path: str
    mapping: Mapping

    def check_run(self, levels: int, private_levels: int, windows: Windows) -> None:
        if self.mapping.repeat_from is not None:
            return
        length = len(self.mapping.channels)
        ends = f"file: {self.path} ends after {counted(length, 'step')}"
        if windows.steps is None:
            raise InputError(
                f"{ends}, but a log, or a plant with a period, needs a mapping that runs for ever. "
                "Design it on a log or with a period."
            )
        if windows.steps > length:
            raise InputError(
                f"{ends}, but steps is {windows.steps:,}. Reduce steps, or design it with a "
                "period, so that it runs for ever."
            )

    def law_starts(self, windows: Windows) -> range:
        return range(1, 2)

    def __call__(self, problem: Problem, budget: float) -> Design:
        """The mapping as it was saved, with its distortion weighted as in the problem."""
        own, wanted = self.mapping.quantizer, problem.quantizer
        if not same_cells(own, wanted):
            raise InputError(f"{self.path} has other edges or levels than the problem's quantizer.")
        axes = (replace(a, weight=b.weight) for a, b in zip(own.axes, wanted.axes, strict=True))
        return Design(replace(self.mapping, quantizer=Quantizer(tuple(axes))))


KINDS: dict[str, type[Kind]] = {"saved": Saved}
