"""The mappings and adversaries that a scenario has chosen: ours, a plug-in's, or a user's own."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from adversaries.protocol import Knowledge, Needs
from adversaries.registry import NAMES, built_in, usual_adversaries
from scenarios.spec.options import make_kind
from scenarios.spec.schema import MappingTable, ScenarioFile, path_text
from testbed.designs.baselines import Identity
from testbed.designs.kind import Kind
from testbed.designs.registry import built_in_kinds
from testbed.errors import InputError, located, users_code
from testbed.plugins import load_plugin
from testbed.simulation.views import VIEWS, View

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
    """One adversary: a built-in one, or a user's own object."""

    name: str
    adversary: Any
    built_in: bool = False
    views: Sequence[View] = VIEWS  # of the scenario's, those that it attacks

    @property
    def needs(self) -> Needs:
        return Needs.of(self.adversary)


IDENTITY = MappingChoice("identity", "identity", Identity())


def mapping_choice(table: MappingTable, folder: Path) -> MappingChoice:
    """Resolve a `[[mapping]]` table, whose paths are relative to `folder`."""
    kind = make_kind(table)
    if isinstance(file := getattr(table, "file", None), str):
        with located("file "):
            path_text(file)
    with users_code(f"kind {table.kind!r} failed: "):
        return MappingChoice(table.name or table.kind, table.kind, kind.opened(folder))


def adversary_choices(settings: ScenarioFile, offered: Knowledge) -> tuple[AdversaryChoice, ...]:
    """Those that the scenario names, or else the usual ones for what its source has `offered`."""
    if "adversaries" in settings.model_fields_set:
        return tuple(_named(name, settings.particles, offered) for name in settings.adversaries)
    return tuple(
        AdversaryChoice(name, built_in(name, settings.particles), True, views)
        for name, views in usual_adversaries(offered, settings.views).items()
    )


def _named(name: str, particles: int, offered: Knowledge) -> AdversaryChoice:
    """Resolve a name in `adversaries`, and refuse one that needs more than is `offered`."""
    if name in NAMES:
        choice = AdversaryChoice(name, built_in(name, particles), built_in=True)
    else:
        choice = AdversaryChoice(name, load_plugin(_ADVERSARY_PLUGINS, "adversaries:", name, NAMES))
    if not choice.needs.met_by(offered):
        raise InputError(f"adversaries has {name!r}, which {choice.needs.one_of.lack}")
    return choice
