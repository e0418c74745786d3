"""What a kind of mapping declares, whether it is built in or a plug-in."""

from abc import ABC, abstractmethod
from dataclasses import MISSING, dataclass, field
from typing import Any, ClassVar, Self

from testbed.designs.problem import Design, Designer, Problem, Windows
from testbed.mappings.mapping import Mapping


class Kind(ABC):
    """A kind of mapping: a frozen dataclass whose fields are the keys of its `[[mapping]]` table.

    A scenario's values are checked against the fields' types, and against the limits given to
    `option`. A field called `kind` is no option, and receives the name that the scenario used.
    Only `__call__` must be written.
    """

    spends: ClassVar[bool] = True
    """False for a kind that needs no budget, and so is studied once."""

    @abstractmethod
    def __call__(self, problem: Problem, budget: float) -> Design | Mapping:
        """Design the mapping."""

    @property
    def schedule(self) -> str:
        """Its entry in the tables. With `block`, only the windows that start a block are judged."""
        return ""

    def check(self, levels: int, private_levels: int, horizon: int) -> None:
        """Raise `InputError`, before any work, if it cannot serve a problem of this size."""
        return

    def check_run(self, levels: int, private_levels: int, windows: Windows) -> None:
        """The same, for a kind whose limits depend on the length of the run too."""
        self.check(levels, private_levels, windows.horizon)

    def law_starts(self, windows: Windows) -> range:
        """The starts of the window laws that it is designed from."""
        return windows.block_starts if self.schedule == "block" else windows.step_starts

    def warnings(self, design: Design, problem: Problem) -> list[str]:
        """What to tell the user about a design. Each sentence goes on from the mapping's name."""
        return []

    def resolving(self, bits: float) -> Self:
        """The same kind, solved closely enough to tell whether it leaks more than `bits`."""
        return self


def option(
    description: str,
    default: Any = MISSING,
    *,
    ge: float | None = None,
    gt: float | None = None,
    le: float | None = None,
    lt: float | None = None,
) -> Any:
    """A field of a `Kind`, with its line in `testbed kinds` and the limits of its value."""
    limits = {"ge": ge, "gt": gt, "le": le, "lt": lt}
    return field(default=default, metadata={"description": description, **limits})


@dataclass(frozen=True, eq=False)
class FunctionKind(Kind):
    """A bare function of the problem and the budget, which may use the law at any start."""

    designer: Designer
    schedule: str = ""

    def __call__(self, problem: Problem, budget: float) -> Design | Mapping:
        return self.designer(problem, budget)

    def law_starts(self, windows: Windows) -> range:
        return windows.step_starts
