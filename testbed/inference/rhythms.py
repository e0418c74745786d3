"""What a learner is shown of motion: spreads, correlations between sensors, and rhythms.

Each is a statistic of the released cells over a span around the window. A span never leaves the
window's recording, or what the view shows. Whole numbers are summed, so that equal spans give
exactly equal features anywhere in a log.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numpy as np

from testbed.arrays import Floats, Indices
from testbed.inference.features import Sight

SIDES = (2, 8, 32, 128)
"""The steps by which the spans reach to either side of the window."""
_LAGS = (1, 2, 3, 4, 6, 8, 11, 16, 23, 32)
_CROSS_LAGS = (1, 3, 8)
_MOST_BANDS = 8


@dataclass(frozen=True, eq=False)
class _Spans:
    """[window]: the steps from `first` up to, but not including, `stop`."""

    first: Indices
    stop: Indices

    @classmethod
    def around(cls, sight: Sight, side: int) -> Self:
        steps = sight.steps
        first = steps - side * sight.shows(-side, 0)
        stop = steps + sight.horizon + side * sight.shows(0, sight.horizon + side)
        begins, ends = sight.release.ends(steps)
        return cls(np.maximum(first, begins), np.minimum(stop, ends + 1))

    def mean(self, series: Indices, lag: int = 0) -> Floats:
        """[window]: the mean of a series whose entry k also rests on step k + lag; 0 if none."""
        sums = np.concatenate([[0], np.cumsum(series)])
        first = np.minimum(self.first, len(series))
        stop = np.maximum(self.stop - lag, first)
        mean: Floats = (sums[stop] - sums[first]) / np.maximum(stop - first, 1)
        return mean

    def covariance(self, earlier: Indices, later: Indices, lag: int = 0) -> Floats:
        """[window]: cov(earlier[k], later[k + lag]), over the pairs that lie within the span."""
        x, y = earlier[: max(len(earlier) - lag, 0)], later[lag:]
        return self.mean(x * y, lag) - self.mean(x, lag) * self.mean(y, lag)


def rhythms(sight: Sight, sides: Sequence[int] = SIDES) -> Floats:
    """[window, feature]: the same statistics over a span for each of the `sides`."""
    columns = (
        column.astype(np.float32)
        for side in (sides if sight.view != "window" else [0])
        for column in _statistics(sight, _Spans.around(sight, side), sight.horizon + 2 * side)
    )
    return np.column_stack(list(columns))


def _statistics(sight: Sight, spans: _Spans, width: int) -> Iterator[Floats]:
    """Each sensor's mean, spread, band shares and autocorrelations, then each pair's correlation.

    A pair also has its lead, r(lag) − r(−lag), which tells which way a motion turns.
    """
    series = [cells.astype(int) for cells in sight.cells]
    spreads = [np.sqrt(np.maximum(spans.covariance(x, x), 0)) for x in series]

    def correlation(i: int, j: int, lag: int) -> Floats:
        scale = spreads[i] * spreads[j]
        return spans.covariance(series[i], series[j], lag) / np.where(scale > 0, scale, np.inf)

    for i, levels in enumerate(sight.mapping.quantizer.shape):
        yield from (spans.mean(series[i]), spreads[i])
        bands = min(levels, _MOST_BANDS)
        yield from (spans.mean(series[i] * bands // levels == band) for band in range(bands))
        yield spans.mean(np.abs(np.diff(series[i])), 1)
        yield from (correlation(i, i, lag) for lag in _LAGS if 2 * lag < width)
    for i, j in combinations(range(len(series)), 2):
        yield correlation(i, j, 0)
        for lag in (lag for lag in _CROSS_LAGS if 2 * lag < width):
            yield correlation(i, j, lag) - correlation(j, i, lag)
