"""A rival's one knob, turned up until it spends the budget."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf, isfinite

import numpy as np

from testbed.designs.problem import Problem, as_designed, reads_guides, validate_budget
from testbed.errors import InputError, MechanismError, apart, described
from testbed.mappings.mapping import Mapping
from testbed.mappings.mechanisms.mechanism import Mechanism

_GRID, _MOST_HALVINGS, _CLOSE = 5, 30, 2e-3


def at_budget(
    make: Callable[[float], Mechanism | Mapping], low: float, high: float
) -> Callable[[Problem, float], Mechanism | Mapping]:
    """Make a design function that spends each budget, so that rivals meet at equal distortion.

    It finds the greatest strength that keeps the budget in every window, on runs that are not those
    on which it is judged, or on a log's training rows. It looks at five strengths from the top
    down and then bisects, so distortion should grow with strength.

    Args:
        make: A function from a strength to a `Mechanism` or a `Mapping`.
        low: The least strength to try.
        high: The greatest.

    Returns:
        A function of a `Problem` and a budget, for `Scenario.with_mapping`. It fails if even `low`
        overspends.

    Raises:
        InputError: `make` is no function, or the range is not finite and in order.

    Example:
        >>> import scenarios, testbed
        >>> def noise(deviation):
        ...     return testbed.Mechanism(
        ...         lambda random, count: None,
        ...         lambda random, memory, k, readings: (random.normal(readings, deviation), None),
        ...     )
        >>> design = testbed.at_budget(noise, 0, 5)
        >>> scenarios.load("reactor").with_mapping("noise", design).mappings[-1].name
        'noise'
    """
    if not callable(make):
        raise InputError(f"at_budget needs a function of a strength, not a {type(make).__name__}.")
    if not (isfinite(low) and isfinite(high) and low <= high):
        raise InputError(
            f"at_budget has the range {low:g} to {high:g}, which must be finite and rise."
        )
    return _AtBudget(make, float(low), float(high))


@dataclass(frozen=True, eq=False)
class _AtBudget:
    make: Callable[[float], Mechanism | Mapping]
    low: float
    high: float

    @property
    def reads_guides(self) -> bool:
        return reads_guides(self.make)

    def __call__(self, problem: Problem, budget: float) -> Mechanism | Mapping:
        validate_budget(budget)
        if problem.spending is None:
            raise InputError("at_budget needs trials of the source, and the problem has none.")
        spending, above = problem.spending, self.high

        def spent(strength: float) -> float:
            made = self._made(strength)
            code = isinstance(made, Mechanism)
            return spending(
                made if code else as_designed(made, problem, True).mapping, self.reads_guides
            )

        if budget == inf:
            return self._made(self.high)
        for kept in np.linspace(self.high, self.low, _GRID).tolist():
            if (least := spent(kept)) <= budget:
                break
            above = kept
        else:
            raise MechanismError(
                "even at its least strength, {:g}, it spends {} of a budget of {}.".format(
                    self.low, *apart(least, budget, 3)
                )
            )
        for _ in range(_MOST_HALVINGS):
            if above - kept <= _CLOSE * (above - self.low):
                break
            middle = (kept + above) / 2
            kept, above = (middle, above) if spent(middle) <= budget else (kept, middle)
        return self._made(kept)

    def _made(self, strength: float) -> Mechanism | Mapping:
        try:
            return self.make(strength)
        except Exception as error:
            raise MechanismError(
                f"at strength {strength:g} it failed: {described(error)}"
            ) from None
