"""The mappings and adversaries that a scenario can name: ours, and those of installed plug-ins."""

from dataclasses import dataclass
from importlib.metadata import entry_points
from typing import Any

from adversaries.registry import NAMES
from scenarios.spec.schema import MappingTable
from testbed.designs.additive.kind import Additive
from testbed.designs.baselines import Baseline, identity
from testbed.designs.causal.kind import Causal
from testbed.designs.problem import Designer
from testbed.errors import InputError, described, suggestion

MAPPING_PLUGINS = "privacy_testbed.mappings"
ADVERSARY_PLUGINS = "privacy_testbed.adversaries"
BASELINES = ("dropout", "randomized_response", "laplace", "gaussian")
MAPPING_KEYS: dict[str, tuple[str, ...]] = {
    "additive": ("schedule", "noise_levels", "tolerance", "solver"),
    "causal": ("tolerance",),
    **dict.fromkeys(("identity", *BASELINES), ()),
}
"""For each built-in kind, the keys that shape it."""


@dataclass(frozen=True, eq=False)
class MappingChoice:
    """One `[[mapping]]`, ready to be designed at any budget."""

    name: str
    kind: str
    schedule: str  # empty if it has none
    designer: Designer

    @property
    def built_in(self) -> bool:
        return self.kind in MAPPING_KEYS


@dataclass(frozen=True, eq=False)
class AdversaryChoice:
    """A built-in adversary by its name, or a user's own object."""

    name: str
    custom: Any = None


IDENTITY = MappingChoice("identity", "identity", "", identity)


def mapping_choice(
    table: MappingTable, levels: int, private_levels: int, horizon: int
) -> MappingChoice:
    """Resolve a `[[mapping]]` table, and refuse settings that do not fit a problem of this size."""
    kind, name = table.kind, table.name or table.kind
    settings = table.model_dump(exclude_none=True, exclude={"kind", "name"})
    designer: Designer
    if kind not in MAPPING_KEYS:
        designer = _plugin(MAPPING_PLUGINS, "kind", kind, tuple(MAPPING_KEYS))
        _refuse_unused(settings, ("schedule",), kind)
        return MappingChoice(name, kind, table.schedule or "", designer)
    if kind == "causal" and settings.pop("schedule", "block") != "block":
        raise InputError(
            f"schedule is {table.schedule!r}, but a causal mapping runs on 'block' only."
        )
    _refuse_unused(settings, MAPPING_KEYS[kind], kind)
    if kind in {"additive", "causal"}:
        optimiser = Additive(**settings) if kind == "additive" else Causal(**settings)
        optimiser.check(levels, private_levels, horizon)
        return MappingChoice(name, kind, table.schedule or "block", optimiser)
    return MappingChoice(name, kind, "", identity if kind == "identity" else Baseline(kind))


def adversary_choice(name: str) -> AdversaryChoice:
    """Resolve a name in `adversaries`."""
    if name in NAMES:
        return AdversaryChoice(name)
    custom = _plugin(ADVERSARY_PLUGINS, "adversaries:", name, NAMES)
    return AdversaryChoice(name, custom)


def _refuse_unused(settings: dict[str, Any], keys: tuple[str, ...], kind: str) -> None:
    for key in settings:
        if key not in keys:
            raise InputError(f"{key} does not apply to the kind {kind!r}. Leave it out.")


def _plugin(group: str, key: str, name: str, built_in: tuple[str, ...]) -> Any:
    installed = entry_points(group=group)
    if name not in installed.names:
        choices = [*built_in, *sorted(installed.names)]
        raise InputError(f"{key} {name!r} is unknown. {suggestion(name, choices)}")
    try:
        return installed[name].load()
    except Exception as error:
        raise InputError(f"{key} the plug-in {name!r} failed to load: {described(error)}") from None
