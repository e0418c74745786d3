"""Scenario files, from TOML to checked keys.

`documents` finds a file, `changes` overrides its keys, and `model_keys` and `saved_keys` fill in
those that another file settles. `validation` holds them to the `schema`, and `options` a mapping's
to its kind. `systems` builds the plant that they describe, with `formula` for its inputs.
"""
