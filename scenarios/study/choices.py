"""The mappings and adversaries that a scenario has chosen: ours, a plug-in's, or a user's own."""

from dataclasses import dataclass
from math import lcm
from typing import Any

from adversaries.registry import NAMES
from scenarios.spec.options import make_kind
from scenarios.spec.schema import MappingTable
from testbed.designs.baselines import Identity
from testbed.designs.kind import Kind
from testbed.designs.problem import Windows
from testbed.designs.registry import built_in_kinds
from testbed.designs.saved import Opened
from testbed.errors import users_code
from testbed.plugins import load_plugin

_ADVERSARY_PLUGINS = "privacy_testbed.adversaries"


@dataclass(frozen=True, eq=False)
class MappingChoice:
    """One `[[mapping]]`, ready to be designed at any budget."""

    name: str
    kind: str
    designer: Kind

    @property
    def schedule(self) -> str:
        return self.designer.schedule

    @property
    def built_in(self) -> bool:
        return self.kind in built_in_kinds()

    @property
    def saved(self) -> bool:
        """Whether it comes from a file, and so is the same at every budget."""
        return isinstance(self.designer, Opened)

    def judged_starts(self, windows: Windows) -> range:
        """The windows in which it is held to its budget."""
        return windows.starts[:: windows.horizon if self.schedule == "block" else 1]

    def cycle(self, windows: Windows) -> int | None:
        """The steps after which its design repeats, if the `windows` have no end."""
        block = windows.horizon if self.schedule == "block" else 1
        return None if windows.steps else lcm(windows.period or 1, block)


@dataclass(frozen=True, eq=False)
class AdversaryChoice:
    """A built-in adversary by its name, or a user's own object."""

    name: str
    custom: Any = None


IDENTITY = MappingChoice("identity", "identity", Identity())


def mapping_choice(
    table: MappingTable, levels: int, private_levels: int, windows: Windows, saved: Opened | None
) -> MappingChoice:
    """Resolve a `[[mapping]]` table, and refuse settings that do not fit a problem of this size."""
    designer = saved or make_kind(table)
    with users_code(f"kind {table.kind!r} failed: "):
        designer.check_run(levels, private_levels, windows)
    return MappingChoice(table.name or table.kind, table.kind, designer)


def adversary_choice(name: str) -> AdversaryChoice:
    """Resolve a name in `adversaries`."""
    if name in NAMES:
        return AdversaryChoice(name)
    return AdversaryChoice(name, load_plugin(_ADVERSARY_PLUGINS, "adversaries:", name, NAMES))
