"""Kinds of mapping by name: those of this package's modules, and those of installed plug-ins."""

from functools import cache
from importlib import import_module
from pkgutil import iter_modules
from typing import Any

from testbed import designs
from testbed.designs.kind import Kind
from testbed.plugins import load_plugin, plugin_names

_PLUGINS = "privacy_testbed.mappings"


@cache
def built_in_kinds() -> dict[str, type[Kind]]:
    """The `KINDS` of each module or folder in `testbed.designs`."""
    parts = iter_modules(designs.__path__, f"{designs.__name__}.")
    declared = [getattr(import_module(part.name), "KINDS", {}) for part in parts]
    found = {name: kind for kinds in declared for name, kind in kinds.items()}
    if len(found) < sum(map(len, declared)):
        raise RuntimeError("two modules of testbed.designs declare a kind of the same name")
    return dict(sorted(found.items()))


def kind_names() -> list[str]:
    """The built-in kinds, and then the plug-ins."""
    return list(dict.fromkeys([*built_in_kinds(), *plugin_names(_PLUGINS)]))


def find_kind(name: str) -> Any:
    """A subclass of `Kind`, or a plug-in's bare function."""
    return built_in_kinds().get(name) or load_plugin(_PLUGINS, "kind", name, built_in_kinds())
