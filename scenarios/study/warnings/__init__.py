"""What a study warns of, before its work and after it."""

from scenarios.study.designing import Variant

Warnings = dict[str, list[Variant]]
"""Each warning's text, with the variants that it is about. With none, it is about them all."""
