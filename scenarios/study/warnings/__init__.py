"""What a study warns of: `beforehand` from the scenario alone, and `afterwards` from its work.

Each check gives a `WarningRecord`, or None. A source adds those that only it can know of.
"""

from scenarios.study.designing import Variant
from testbed.results.warning_records import VariantKey


def variant_key(variant: Variant) -> VariantKey:
    return VariantKey(variant.choice.name, variant.choice.schedule, variant.budget)
