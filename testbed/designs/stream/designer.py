"""The stream kind: its options and limits, and which of its two forms it tries."""

from dataclasses import dataclass
from math import inf, nan
from typing import ClassVar, Literal

from testbed.designs.baselines import Baseline, identity
from testbed.designs.blackout import mean_spell
from testbed.designs.kind import Kind, option
from testbed.designs.loop.designer import loop_design
from testbed.designs.machines.designer import MOST_STATES, check_machine, machine_design
from testbed.designs.problem import Design, Problem, buys_nothing, unguided, validate_budget
from testbed.designs.runs import Run
from testbed.designs.stream.released import exact_design, released_design, released_size, samples_of
from testbed.errors import InputError, logger
from testbed.mappings.guided import widened
from testbed.progress import part_of_progress

_SLOW = 16
"""A secret that keeps its value for so many steps outlasts any memory of the released form."""
_UNCALIBRATED = (
    "was calibrated on its surrogate, since the problem has no trials of the true source. It may "
    "overspend there."
)
_SHORT_MEMORY = (
    "remembers only a few steps, but the secret keeps its value for {:,.0f} on average. Set "
    'states = "auto" to let it try hidden memory.'
)


@dataclass(frozen=True)
class Stream(Kind):
    """A mapping that is designed against the whole stream, with every window within the budget.

    It lowers the mean over windows of what the whole release says about a window's secret. No
    optimum is proven, and it promises only its budget, so judge it by `adversaries.certify`. Call
    an instance with a `Problem` and a budget to get a `Design`.

    In its released form it remembers its last few readings and releases. In its hidden form it is a
    small machine whose memory moves at random. That suits a slow secret, and is the form that reads
    guides and keeps a mean tolerance and alarms. If the releases move the plant, it is optimised on
    runs of that loop instead, and remembers at most its last reading and release.

    Attributes:
        memory: The number of past steps that a release may depend on, from 0 to 4. By default it is
            2 where that is cheap, and otherwise 1. Setting it asks for the released form.
        iterations: The number of steps that the optimiser takes.
        states: The most hidden states, from 1 to 16, or `auto` to choose between the two forms. If
            it is None the form is the released one, unless there is a guide, a tolerance or an
            alarm.
    """

    memory: int | None = option(
        "The past steps that it may use; by default 2 where that is cheap, and else 1.",
        None,
        ge=0,
        le=4,
    )
    iterations: int = option("Steps of the optimiser.", 500, ge=1, le=100_000)
    states: int | Literal["auto"] | None = option(
        'The most hidden states, or "auto" to choose among hidden and released forms.', None
    )
    reads_guides: ClassVar[bool] = True

    def check_run(self, levels: int, private_levels: int, windows: Run) -> None:
        if self.memory is not None and self.memory < 0:
            raise InputError(f"memory is {self.memory}, but must be 0 or more.")
        if self.iterations < 1:
            raise InputError(f"iterations is {self.iterations}, but must be at least 1.")
        if self.states not in (None, "auto", *range(1, MOST_STATES + 1)):
            raise InputError(
                f'states is {self.states!r}, but must be "auto" or from 1 to {MOST_STATES}.'
            )
        if self.states is not None and self.memory is not None:
            raise InputError("states and memory ask for different forms. Give only one of them.")
        if self.states in (None, "auto"):
            released_size(levels, private_levels, windows, self.memory)
        else:
            check_machine(int(self.states), levels, levels, private_levels, windows)

    def law_starts(self, windows: Run) -> range:
        return windows.starts

    def warnings(self, design: Design, problem: Problem) -> list[str]:
        if not problem.trials:
            return [_UNCALIBRATED]
        unasked = (self.states, self.memory, problem.loop) == (None,) * 3 and not self._hidden(
            problem
        )
        return [_SHORT_MEMORY.format(mean_spell(problem))] if unasked and _slow(problem) else []

    def __call__(self, problem: Problem, budget: float) -> Design:
        """Optimise the mapping, and calibrate its distortion on runs of the true source.

        If a simple mapping with no memory does as well as the released form, it is taken instead.

        Args:
            problem: The `Problem`. If it has no `trials`, a warning says that the mapping may
                overspend, and there is no hidden form.
            budget: The most distortion that a window may have. It may be `inf`.

        Returns:
            A `Design` with a `Promise` of distortion for every window. Their `bits` are NaN.

        Raises:
            InputError: The budget is negative or NaN, an option is out of range or does not fit
                the problem, or the problem is too large.
        """
        validate_budget(budget)
        self.check_run(problem.quantizer.size, problem.laws[1].private_levels, problem.windows)
        plain, bound = unguided(problem), _has_needs(problem)
        if bound and self.memory is not None:
            raise InputError(
                "memory asks for the released form, which keeps no mean_tolerance and no alarm. "
                "Leave memory out."
            )
        if problem.loop and not buys_nothing(budget, problem.quantizer):
            most = 1 if self.memory == 0 else self.states if isinstance(self.states, int) else None
            return loop_design(problem, problem.loop, budget, most, self.iterations)
        silent = exact_design(Baseline("dropout")(plain, inf).mapping, plain, 0.0)
        affordable = all(p.distortion <= budget for p in (silent.promises or {}).values())
        if budget > 0 and affordable and not bound:
            return _for(problem, silent)
        if buys_nothing(budget, problem.quantizer):
            return _for(problem, exact_design(identity(plain).mapping, plain, nan))
        if not self._hidden(problem):
            if problem.trials is None:
                logger.warning("the stream mapping %s", _UNCALIBRATED)
            return _for(problem, released_design(plain, budget, self.memory, self.iterations))
        states, rival = None if self.states in (None, "auto") else int(self.states), None
        # On a log the released form takes longest, and is no match for a slow secret.
        if not (states or bound or (problem.windows.recorded and _slow(problem))):
            with part_of_progress(0, 4):
                rival = _for(problem, released_design(plain, budget, None, self.iterations))
        return machine_design(problem, budget, states, self.iterations, samples_of(problem), rival)

    def _hidden(self, problem: Problem) -> bool:
        """Whether machines are tried."""
        if self.states not in (None, "auto") or _has_needs(problem):
            return True
        worthwhile = problem.guides is not None or (self.states == "auto" and _slow(problem))
        return worthwhile and self.memory is None and problem.trials is not None


def _has_needs(problem: Problem) -> bool:
    """Whether the receiver needs a mean or an alarm kept."""
    return any(axis.has_needs for axis in problem.quantizer.axes)


def _slow(problem: Problem) -> bool:
    """A machine's table serves every step, so it suits only a source whose laws stay the same."""
    steady = problem.windows.endless and len(problem.step_starts) == 1
    return steady and problem.longer_laws is not None and _SLOW < mean_spell(problem) < inf


def _for(problem: Problem, design: Design) -> Design:
    """A design that ignores the guides, with tables that take them."""
    return Design(widened(design.mapping, problem.guides), design.promises)
