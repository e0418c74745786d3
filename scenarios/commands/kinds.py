"""The kinds of mapping that a scenario can name, with their options."""

import json
from inspect import cleandoc
from typing import Any

import pandas as pd

from scenarios.spec.options import is_kind, options_model
from testbed.designs.registry import find_kind, kind_names
from testbed.errors import InputError, logger


def list_kinds() -> pd.DataFrame:
    """List the kinds of mapping that a scenario can name, built in or plug-ins, and their options.

    This is the command `testbed kinds`. A plug-in that cannot be loaded is left out, with a
    warning.

    Returns:
        A DataFrame with the columns `kind`, `option`, `default` and `description`. Each kind has a
        row with an empty `option`, and after it a row for each of its options.
    """
    rows = []
    for name in kind_names():
        try:
            declared = find_kind(name)
            options = options_model(declared).model_fields if is_kind(declared) else {}
        except InputError as error:
            logger.warning("%s", error)
            continue
        rows.append((name, "", "", _summary(name, declared)))
        for key, option in options.items():
            value = option.get_default(call_default_factory=True)
            default = "required" if option.is_required() else json.dumps(value, default=str)
            rows.append((name, key, "" if value is None else default, option.description or ""))
    return pd.DataFrame(rows, columns=["kind", "option", "default", "description"])


def _summary(name: str, declared: Any) -> str:
    """The first line of its docstring, or the line that the docstring gives to this name."""
    lines = cleandoc(declared.__doc__ or "").splitlines() or [""]
    own = [line.partition(": ")[2] for line in lines if line.startswith(f"- `{name}`: ")]
    made_up = is_kind(declared) and lines[0].startswith(f"{declared.__name__}(")  # by @dataclass
    return "" if made_up else (own or lines)[0]
