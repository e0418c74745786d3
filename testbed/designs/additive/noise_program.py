"""The convex program for additive noise: Theorem 1, and its extension to overlapping windows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from testbed.arrays import Floats
from testbed.designs.additive.newton_system import Constraints
from testbed.laws.window_law import WindowLaw
from testbed.mappings.convolution import noise_costs
from testbed.model.quantizer import Quantizer


@dataclass(frozen=True, eq=False)
class NoiseProgram:
    """Minimise the mean leakage of consecutive windows, each within a positive budget.

    Neighbouring noise laws must agree on the steps that they share. If `stationary`, the one
    window is its own neighbour. A single window that is not stationary is Theorem 1.
    """

    laws: list[WindowLaw]
    quantizer: Quantizer
    noise_levels: int
    budget: float
    stationary: bool = False

    @property
    def horizon(self) -> int:
        return self.laws[0].horizon

    @cached_property
    def costs(self) -> Floats:
        """[window, noise sequence]: the distortion, which is linear in the noise law."""
        return np.array([noise_costs(law, self.quantizer, self.noise_levels) for law in self.laws])

    @cached_property
    def shares(self) -> Floats:
        """The costs as shares of the budget, and zero in a window that cannot overspend."""
        binding = self.costs.max(axis=1, keepdims=True) > self.budget
        return np.where(binding, self.costs / self.budget, 0)

    def with_slack(self, noise_laws: Floats) -> Floats:
        """[window, noise sequences + 1]: each law followed by its budget's unspent share."""
        return np.column_stack([noise_laws, 1 - (self.shares * noise_laws).sum(axis=1)])

    def interior(self) -> Floats:
        """A strictly feasible point: uniform noise now and then, and otherwise none."""
        windows, sequences = self.shares.shape
        rate = 0.7 / max(self.shares.mean(axis=1).max(), 0.7)
        law: Floats = (1 - rate) * np.eye(1, sequences) + rate / sequences
        return np.tile(law, (windows, 1))

    def within_budget(self, noise_laws: Floats) -> Floats:
        """The laws with a solver's rounding overspend taken out, by adding noise less often."""
        kept = 1 / max((self.shares * noise_laws).sum(axis=1).max(), 1)
        repaired: Floats = kept * noise_laws + (1 - kept) * np.eye(1, noise_laws.shape[1])
        return repaired

    def constraints(self) -> Constraints:
        """For each window: a sum of 1, the budget, and agreement with the next window."""
        windows, sequences = self.shares.shape
        shared = sequences // self.noise_levels if windows > 1 or self.stationary else 1
        height = 1 + shared  # Agreement on the first shared sequence follows from the other rows.
        sequence, ones = np.arange(sequences), np.ones(sequences)
        head, tail = sequence // self.noise_levels % shared, sequence % shared
        entries = []
        for window, shares in enumerate(self.shares):
            top, left = window * height, window * (sequences + 1)
            entries.append((ones, np.full(sequences, top), left + sequence))
            with_slack = left + np.arange(sequences + 1)
            entries.append((np.append(shares, 1), np.full(sequences + 1, top + 1), with_slack))
            if self.stationary or window < windows - 1:
                following = left if self.stationary else left + sequences + 1
                for sign, overlap, first in ((1, tail, left), (-1, head, following)):
                    kept = overlap > 0
                    rows = top + 1 + overlap[kept]
                    entries.append((sign * ones[kept], rows, first + sequence[kept]))
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        matrix = csr_array((values, (rows, columns)))
        return Constraints(matrix, (np.arange(matrix.shape[0]) % height < 2) * 1.0, windows)


@dataclass(frozen=True, eq=False)
class NoiseSolution:
    """Feasible noise laws, and a proven bound below the least mean leakage."""

    noise_laws: Floats  # [window, noise sequence]
    lower_bound: float
