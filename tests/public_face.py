"""What users rely on, as plain data: `python tests/public_face.py` prints it for a new release."""

import inspect
import json
import re
from dataclasses import fields, is_dataclass
from importlib import import_module

from scenarios.cli import testbed as command_line

MODULES = (
    *("testbed", "testbed.invariants", "testbed.strategies"),
    *("adversaries", "reports", "scenarios"),
)


def parameters(function):
    """Each parameter as `name`, `name=default`, and after `*` if it must be named. No address."""
    return [
        "*" * (each.kind is each.KEYWORD_ONLY)
        + each.name
        + ("" if each.default is each.empty else re.sub(r" at 0x\w+", "", f"={each.default!r}"))
        for each in inspect.signature(function).parameters.values()
    ]


def members(cls):
    """The constructor, methods and attributes that a class has from this project."""
    found = dict.fromkeys(each.name for each in fields(cls)) if is_dataclass(cls) else {}
    for base in reversed(cls.__mro__):
        if base.__module__.split(".")[0] in MODULES:
            for name, member in vars(base).items():
                if not name.startswith("_") or name in {"__init__", "__call__"}:
                    routine = inspect.isfunction(member) or isinstance(member, classmethod)
                    found[name] = parameters(getattr(cls, name)) if routine else None
    return found


def names():
    found = {}
    for module in map(import_module, MODULES):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = parameters(value) if inspect.isfunction(value) else None
            if inspect.isclass(value):
                found |= {f"{path}.{member}": each for member, each in members(value).items()}
    return found


def commands():
    """For each command its arguments and flags, with what each takes."""

    def form(each):
        words = [each.param_type_name, each.type.name, *["required"] * each.required]
        return " ".join(words + ["repeatable"] * each.multiple)

    return {
        name: {flag: form(each) for each in command.params for flag in each.opts}
        for name, command in {"": command_line, **command_line.commands}.items()
    }


def keys():
    """Every dotted key of a scenario or suite, with each mapping's options under its kind."""
    from scenarios.spec.options import option_names
    from scenarios.spec.schema import ScenarioFile, SuiteFile
    from scenarios.spec.validation import keys_at
    from testbed.designs.registry import built_in_kinds

    top = [*ScenarioFile.model_fields]
    inner = [f"{t}.{key}" for t in top if t != "mapping" for key in keys_at(ScenarioFile, [t])]
    kinds = [
        f"mapping[{kind}].{key}"
        for kind in built_in_kinds()
        for key in ("kind", "name", *option_names(kind))
    ]
    return [*top, *inner, *kinds, *(f"suite.{key}" for key in SuiteFile.model_fields)]


def columns():
    from testbed.results.columns import TABLES

    return {name: each.names for name, each in TABLES.items()}


def public_face():
    return {"names": names(), "commands": commands(), "keys": keys(), "columns": columns()}


if __name__ == "__main__":
    print(json.dumps(public_face(), indent=1))
