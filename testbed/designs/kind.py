"""What a kind of mapping declares, whether it is built in or a plug-in."""

from abc import ABC, abstractmethod
from dataclasses import MISSING, dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Self

from testbed.designs.problem import Design, Designer, Problem, reads_guides
from testbed.designs.runs import Run
from testbed.mappings.mapping import Mapping
from testbed.mappings.mechanisms.mechanism import Mechanism


@dataclass(frozen=True, eq=False)
class Brought:
    """A finished mapping that a kind has read from a file."""

    path: str
    mapping: Mapping


class Kind(ABC):
    """The base class of a kind of mapping that has options.

    Derive a frozen dataclass from it, declare each field with `option`, and write `__call__`. The
    other methods have defaults. The fields become the keys of the kind's `[[mapping]]` table, and a
    scenario's values are checked against their types and limits. A field called `kind` is no
    option, and receives the name that the scenario used.
    """

    spends: ClassVar[bool] = True
    """False for a kind that needs no budget, and so is studied once."""

    reads_guides: ClassVar[bool] = False
    """True for a kind that can use `Problem.guides`. Any other is shown a problem without them."""

    @abstractmethod
    def __call__(self, problem: Problem, budget: float) -> Design | Mapping | Mechanism:
        """Design a mapping.

        Args:
            problem: The `Problem`, which holds the law of each window.
            budget: The most distortion that a window may have. It is 0 or more, and may be `inf`.

        Returns:
            A `Design`, a bare `Mapping`, which promises whatever it deploys, or a `Mechanism`.
        """

    @property
    def schedule(self) -> str:
        """Its schedule in the tables. With `block`, only windows that start a block are judged."""
        return ""

    @property
    def brought(self) -> Brought | None:
        """The finished mapping that it gives at every budget, or None if it designs its own.

        A scenario takes its sensors' quantizer from that mapping.
        """
        return None

    def opened(self, folder: Path) -> "Kind":
        """Read any files that its options name, once, when a scenario is loaded.

        Args:
            folder: The scenario's folder, to which paths are relative.

        Returns:
            A kind that holds their content, so that no worker needs them. By default, this one.
        """
        return self

    def check(self, levels: int, private_levels: int, horizon: int) -> None:
        """Refuse a problem that is too large, before any work is done. By default all are accepted.

        Args:
            levels: The number of cells of the sensors' quantizer.
            private_levels: The number of cells of the private quantizer.
            horizon: The number of steps in a window.

        Raises:
            InputError: The kind cannot serve a problem of this size.
        """
        return

    def check_run(self, levels: int, private_levels: int, windows: Run) -> None:
        """Refuse a run that is too large. Override it if the limits depend on the run's length.

        Args:
            levels: The number of cells of the sensors' quantizer.
            private_levels: The number of cells of the private quantizer.
            windows: The run's `steps`, `horizon` and `period`, as in `Problem.windows`.

        Raises:
            InputError: The kind cannot serve this run. By default `check` decides.
        """
        self.check(levels, private_levels, windows.horizon)

    def law_starts(self, windows: Run) -> range:
        """Say which window laws the design reads, so that a study need not compute the others.

        Args:
            windows: The run's `steps`, `horizon` and `period`, as in `Problem.windows`.

        Returns:
            Their first steps. By default that is every step, or on the `block` schedule the start
            of every block.
        """
        return windows.block_starts if self.schedule == "block" else windows.step_starts

    def warnings(self, design: Design, problem: Problem) -> list[str]:
        """Say what the user should know about a finished design.

        Args:
            design: The `Design` that this kind returned.
            problem: The `Problem` that it was made for.

        Returns:
            A list of sentences, each of which goes on from the mapping's name. It is empty by
            default.
        """
        return []

    def resolving(self, bits: float) -> Self:
        """Tighten the solver for a search, such as that of `scenarios.least_distortion`.

        Args:
            bits: The leakage that the search aims at.

        Returns:
            The same kind, solved closely enough to tell whether it leaks more than `bits`. By
            default it is unchanged.
        """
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
    """Declare a field of a `Kind` as an option that a scenario can set.

    The limits are checked when a scenario is loaded, and not when the class is called directly.

    Args:
        description: The option's line in `testbed kinds`.
        default: Its value if the scenario gives none. Without a default, the option is required.
        ge: The value must be at least this.
        gt: The value must be above this.
        le: The value must be at most this.
        lt: The value must be below this.

    Returns:
        A dataclass field, to be assigned in the body of the class.
    """
    limits = {"ge": ge, "gt": gt, "le": le, "lt": lt}
    return field(default=default, metadata={"description": description, **limits})


@dataclass(frozen=True, eq=False)
class FunctionKind(Kind):
    """A bare function of the problem and the budget, which may use the law at any start."""

    designer: Designer
    schedule: str = ""

    @property
    def reads_guides(self) -> bool:  # type: ignore[override]
        return reads_guides(self.designer)

    def __call__(self, problem: Problem, budget: float) -> Design | Mapping | Mechanism:
        return self.designer(problem, budget)

    def law_starts(self, windows: Run) -> range:
        return windows.step_starts
