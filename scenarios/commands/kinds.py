"""The kinds of mapping that a scenario can name, with their options."""

import json
from inspect import getdoc

import pandas as pd

from scenarios.spec.options import is_kind, options_model
from testbed.designs.registry import find_kind, kind_names
from testbed.errors import InputError, logger


def list_kinds() -> pd.DataFrame:
    """A row for each kind, built in or a plug-in, and after it a row for each of its options.

    The columns are `kind`, `option`, `default` and `description`. A plug-in that cannot be loaded
    is left out, with a warning.
    """
    rows = []
    for name in kind_names():
        try:
            declared = find_kind(name)
        except InputError as error:
            logger.warning("%s", error)
            continue
        rows.append((name, "", "", (getdoc(declared) or "").partition("\n")[0]))
        for key, option in (
            options_model(declared).model_fields.items() if is_kind(declared) else ()
        ):
            value = option.get_default(call_default_factory=True)
            default = "required" if option.is_required() else json.dumps(value, default=str)
            rows.append((name, key, "" if value is None else default, option.description or ""))
    return pd.DataFrame(rows, columns=["kind", "option", "default", "description"])
