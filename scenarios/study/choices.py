"""The mappings and adversaries that a scenario has chosen: ours, a plug-in's, or a user's own."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from adversaries.registry import NAMES
from scenarios.spec.options import make_kind
from scenarios.spec.schema import MappingTable, path_text
from testbed.designs.baselines import Identity
from testbed.designs.kind import Kind
from testbed.designs.registry import built_in_kinds
from testbed.errors import located, users_code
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
    def in_blocks(self) -> bool:
        """Whether it is held to its budget only in the windows that begin a block."""
        return self.schedule == "block"


@dataclass(frozen=True, eq=False)
class AdversaryChoice:
    """A built-in adversary by its name, or a user's own object."""

    name: str
    custom: Any = None


IDENTITY = MappingChoice("identity", "identity", Identity())


def mapping_choice(table: MappingTable, folder: Path) -> MappingChoice:
    """Resolve a `[[mapping]]` table, whose paths are relative to `folder`."""
    kind = make_kind(table)
    if isinstance(file := getattr(table, "file", None), str):
        with located("file "):
            path_text(file)
    with users_code(f"kind {table.kind!r} failed: "):
        return MappingChoice(table.name or table.kind, table.kind, kind.opened(folder))


def adversary_choice(name: str) -> AdversaryChoice:
    """Resolve a name in `adversaries`."""
    if name in NAMES:
        return AdversaryChoice(name)
    return AdversaryChoice(name, load_plugin(_ADVERSARY_PLUGINS, "adversaries:", name, NAMES))
