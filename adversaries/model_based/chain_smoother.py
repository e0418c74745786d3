"""The exact smoother for a `Mapping`, with its limits reported as an adversary's."""

from adversaries.log_reading import TooLargeError
from testbed.arrays import Floats, Indices
from testbed.mappings.mapping import Mapping, flat_form
from testbed.simulation import chain_smoother as exact
from testbed.simulation.replay import Release
from testbed.simulation.source_chain import SourceChain
from testbed.simulation.views import View

MOST_STATES = exact.MOST_STATES


class ChainSmoother:
    def __init__(self, chain: SourceChain, mapping: Mapping, most: int) -> None:
        try:
            self._smoother = exact.ChainSmoother(chain, flat_form(mapping), most)
        except exact.TooLargeError as limit:
            raise TooLargeError(*limit.args) from None

    def posteriors(self, release: Release, steps: Indices, view: View) -> Floats:
        try:
            return self._smoother.posteriors(release, steps, view)
        except exact.TooLargeError as limit:
            raise TooLargeError(*limit.args) from None
