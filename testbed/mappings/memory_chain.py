"""`settling_time`, for a caller that has simulated its runs already."""

from testbed.arrays import Indices
from testbed.mappings import settling_time as settling
from testbed.mappings.mapping import Mapping, flat_form
from testbed.model.system import System


def settling_time(system: System, mapping: Mapping, runs: Indices) -> int | None:
    laws = settling.reading_laws(system)
    return settling.settling_time(flat_form(mapping), laws, len(runs), lambda: runs)
