"""Formulas as tables of arithmetic, which one compiled loop works through for many runs at once.

No code is generated, so a new model costs no compiling. Each operation goes over a block of runs
that fits the processor's nearest cache, and becomes vector instructions.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import factorial, log
from typing import NamedTuple

import numpy as np

from testbed.arrays import Floats, Indices
from testbed.errors import InputError
from testbed.numerics.compiled import compiled

OPERATIONS = (
    *(np.add, np.subtract, np.multiply, np.divide, np.minimum, np.maximum, np.negative, np.abs),
    *(np.sqrt, np.exp, np.tanh, np.power, np.mod, np.log, np.sin, np.cos, np.tan, np.sinh),
    *(np.cosh, np.sign, np.floor, np.ceil),
)
"""An operation's code is its place here."""
_BLOCK_NUMBERS = 2**13
_BLAMED_RUNS = 1024
_LOG_2 = log(2)
_SERIES = tuple(1 / factorial(power) for power in range(12, 0, -1))


@dataclass(frozen=True, eq=False)
class Formulas:
    """Functions of the step k and of variables, which are the rows of two arrays [·, run].

    Register 0 is k. Then come the constants, the variables, and each operation's result.
    """

    constants: Floats
    variables: Indices  # their rows, counted through both arrays
    code: Indices  # [operation, ·]: its code, and the registers of its two operands
    shared: int  # the first operations, which use no variable and so are the same in every run
    results: Indices  # registers
    keys: tuple[str, ...]  # [operation]: the formula that it belongs to

    def __call__(self, first: Floats, second: Floats, k: int) -> Floats:
        """[result, run], which may hold NaN or infinities."""
        tables = (self.constants, self.variables, self.code, self.shared, self.results)
        return _evaluate(*tables, np.ascontiguousarray(first), np.ascontiguousarray(second), k)

    def numbers(self, first: Floats, second: Floats, k: int, overflow: bool = False) -> Floats:
        """The same, but what is no number is an error, unless an `overflow` is allowed."""
        values = self(first, second, k)
        if not _finite(values.ravel()):
            runs = np.flatnonzero(~np.isfinite(values).all(axis=0))
            self.blame(first[:, runs], second[:, runs], k, overflow)
        return values

    def blame(self, first: Floats, second: Floats, k: int, overflow: bool = True) -> None:
        """Go through the operations again in NumPy, and name the first that spoils a result."""
        given = np.vstack([first, second])
        given = given[:, np.isfinite(given).all(axis=0)]
        for start in range(0, given.shape[1], _BLAMED_RUNS):
            self._blame(given[self.variables, start : start + _BLAMED_RUNS], k, overflow)

    def _blame(self, variables: Floats, k: int, overflow: bool) -> None:
        runs, first = variables.shape[1], 1 + len(self.constants) + len(variables)
        known = np.repeat(np.append(k, self.constants)[:, None], runs, axis=1)
        registers = np.vstack([known, variables, np.empty((len(self.code), runs))])
        steps = [(OPERATIONS[code], places[: OPERATIONS[code].nin]) for code, *places in self.code]
        with np.errstate(all="ignore"):
            for register, (function, places) in enumerate(steps, first):
                registers[register] = function(*registers[places])
        # An infinity does no harm unless it reaches a result, as in 1 / (1 + exp(800)).
        finite, spoils = np.isfinite(registers), np.zeros(registers.shape, bool)
        spoils[self.results] = ~finite[self.results]
        for register, (_, places) in reversed(list(enumerate(steps, first))):
            spoils[places] |= spoils[register] & ~finite[places]
        for place, (function, places) in enumerate(steps):
            faulty = spoils[first + place] & finite[places].all(axis=0)
            if overflow and place >= self.shared:
                faulty &= np.isnan(registers[first + place]) | (registers[places] == 0).any(axis=0)
            if faulty.any():
                shown = ", ".join(f"{operand:g}" for operand in registers[places, faulty.argmax()])
                raise InputError(
                    f"{self.keys[place]} gives no number at step {k}: it takes "
                    f"{function.__name__}({shown})."
                )


class Term(NamedTuple):
    """A value on a `Tape`."""

    place: int
    variables: frozenset[int] = frozenset()  # those that it depends on


class Tape:
    """Records arithmetic. What is done twice is recorded once."""

    def __init__(self) -> None:
        self._places: dict[tuple[str, float, int, int], int] = {("k", 0, 0, 0): 0}
        self._terms, self._keys, self._numbers = [Term(0)], [""], dict[int, float]()
        self.k, self.key = self._terms[0], ""

    def constant(self, number: float) -> Term:
        term = self._recorded(("constant", number, 0, 0), frozenset())
        self._numbers[term.place] = number
        return term

    def variable(self, row: int) -> Term:
        return self._recorded(("variable", row, 0, 0), frozenset([row]))

    def apply(self, function: np.ufunc, *operands: Term) -> Term:
        """It is counted toward the formula whose `key` is now set."""
        first, last = operands[0], operands[-1]
        if function is np.positive:
            return first
        if function is np.power and (power := self._numbers.get(last.place)) in (2, 3, 4):
            lower = first if power == 2 else self.apply(function, first, self.constant(power - 1))
            return self.apply(np.multiply, lower, first)
        entry = ("operation", OPERATIONS.index(function), first.place, last.place)
        return self._recorded(entry, first.variables | last.variables)

    def _recorded(self, entry: tuple[str, float, int, int], variables: frozenset[int]) -> Term:
        if (place := self._places.setdefault(entry, len(self._terms))) == len(self._terms):
            self._terms.append(Term(place, variables))
            self._keys.append(self.key)
        return self._terms[place]

    def formulas(self, results: Sequence[Term]) -> Formulas:
        """With only the operations that these results need."""
        entries, needed = list(self._places), {term.place for term in results}
        for place in reversed(range(len(entries))):
            if place in needed:
                needed |= set(entries[place][2:])
        constants, variables, operations = (
            [place for place in sorted(needed) if entries[place][0] == sort]
            for sort in ("constant", "variable", "operation")
        )
        operations.sort(key=lambda place: bool(self._terms[place].variables))
        register = {p: at for at, p in enumerate([0, *constants, *variables, *operations])}
        code = [(entries[p][1], *(register[at] for at in entries[p][2:])) for p in operations]
        return Formulas(
            np.array([entries[place][1] for place in constants], float),
            np.array([entries[place][1] for place in variables], np.int64),
            np.array(code, np.uint32).reshape(-1, 3),
            sum(not self._terms[place].variables for place in operations),
            np.array([register[term.place] for term in results], np.int64),
            tuple(self._keys[place] for place in operations),
        )


@compiled
def _evaluate(
    constants: Floats,
    variables: Indices,
    code: Indices,
    shared: int,
    results: Indices,
    first: Floats,
    second: Floats,
    k: int,
) -> Floats:
    loaded, runs = 1 + len(constants), first.shape[1]
    computed = loaded + len(variables)
    block = max(min(_BLOCK_NUMBERS // (computed + len(code)) // 32 * 32, 512), 128)
    registers, values = np.zeros((computed + len(code), block)), np.empty((len(results), runs))
    registers[0, 0] = k
    for place in range(len(constants)):
        registers[1 + place, 0] = constants[place]
    _operate(registers, code[:shared], computed, 1)
    for place in range(computed + shared):
        for i in range(1, block):
            registers[place, i] = registers[place, 0]
    for start in range(0, runs, block):
        count = min(block, runs - start)
        for place, row in enumerate(variables):
            source = first[row] if row < len(first) else second[row - len(first)]
            _copy(source[start : start + count], registers[loaded + place])
        _operate(registers, code[shared:], computed + shared, count)
        for row, place in enumerate(results):
            _copy(registers[place, :count], values[row, start:])
    return values


@compiled
def _finite(values: Floats) -> bool:
    faults = 0
    for i in range(len(values)):
        faults += not abs(values[i]) < np.inf
    return faults == 0


@compiled
def _copy(source: Floats, target: Floats) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@compiled
def _operate(registers: Floats, code: Indices, first: int, count: int) -> None:
    """The test of the code is moved out of each loop, so the common operations have their own."""
    for place in range(len(code)):
        operation, out = code[place, 0], registers[first + place]
        a, b = registers[code[place, 1]], registers[code[place, 2]]
        if operation == 0:
            for i in range(count):
                out[i] = a[i] + b[i]
        elif operation == 1:
            for i in range(count):
                out[i] = a[i] - b[i]
        elif operation == 2:
            for i in range(count):
                out[i] = a[i] * b[i]
        elif operation == 3:
            for i in range(count):
                out[i] = a[i] / b[i]
        elif operation == 4:
            for i in range(count):
                out[i] = a[i] if (a[i] < b[i]) | np.isnan(a[i]) else b[i]
        elif operation == 5:
            for i in range(count):
                out[i] = a[i] if (a[i] > b[i]) | np.isnan(a[i]) else b[i]
        elif operation == 6:
            for i in range(count):
                out[i] = -a[i]
        elif operation == 7:
            for i in range(count):
                out[i] = abs(a[i])
        elif operation == 8:
            for i in range(count):
                out[i] = np.sqrt(a[i])
        elif operation == 9:
            _exponentials(a[:count], out)
        elif operation == 10:
            for i in range(count):
                out[i] = _tanh(a[i])
        else:
            for i in range(count):
                out[i] = _seldom(operation, a[i], b[i])


@compiled
def _seldom(operation: int, a: float, b: float) -> float:
    if operation == 11:
        return float(a**b)
    if operation == 12:
        return a % b
    if operation == 13:
        return float(np.log(a))
    if operation <= 16:
        return float(np.sin(a) if operation == 14 else np.cos(a) if operation == 15 else np.tan(a))
    if operation <= 18:
        return float(np.sinh(a) if operation == 17 else np.cosh(a))
    return float(np.sign(a) if operation == 19 else np.floor(a) if operation == 20 else np.ceil(a))


@compiled
def _split_exp(x: float) -> tuple[float, float]:
    """2ⁿ and p with eˣ = 2ⁿ (1 + p), by a series, which vectorises where the library's does not."""
    n = np.floor(x * (1 / _LOG_2) + 0.5)
    rest, series = x - n * _LOG_2, 0.0
    for coefficient in _SERIES:
        series = (series + coefficient) * rest
    return float(np.int64((np.int64(np.int32(n)) + 1023) << 52).view(np.float64)), series


@compiled
def _exponentials(x: Floats, out: Floats) -> None:
    """Near the ends of the floats, where 2ⁿ is not one of them, the library takes over."""
    extreme = 0
    for i in range(len(x)):
        scale, series = _split_exp(x[i] if abs(x[i]) < 708 else 0.0)
        out[i] = scale * (1 + series)
        extreme += not abs(x[i]) < 708
    for i in range(len(x) if extreme else 0):
        if not abs(x[i]) < 708:
            out[i] = np.exp(x[i])


@compiled
def _tanh(x: float) -> float:
    scale, series = _split_exp(2 * abs(x) if abs(x) < 20 else 40.0)
    grown = scale * series if scale == 1 else scale * (1 + series) - 1
    value = grown / (grown + 2)
    return value if x > 0 else -value if x < 0 else x
