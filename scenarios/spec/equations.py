"""From `[equations]`, or a `[plant]` in a loop, and `[controller]` to a model of formulas."""

import keyword
import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from scenarios.spec.formula import RELEASE, RESERVED, parsed
from scenarios.spec.schema import ControllerTable, EquationsTable, ModeTable, PlantTable
from scenarios.spec.systems import unforced_plant
from testbed.arrays import Floats
from testbed.errors import InputError, counted, located
from testbed.mappings.memory import long_run_law
from testbed.model.nonlinear.equations import Equations, Mode
from testbed.model.nonlinear.noise import Noise
from testbed.model.plant import Plant, checked_covariance
from testbed.model.protocol import Model
from testbed.numerics.formulas import Formulas, Tape, Term


class Loop(NamedTuple):
    """A model, and formulas in its states and the release."""

    model: Model
    cost: Formulas | None = None
    inputs: Formulas | None = None
    input_names: Sequence[str] = ()
    plant: Plant | None = None  # if it is linear: its matrices, with inputs of 0


class _Scope:
    """The names that formulas may use so far, on one tape."""

    def __init__(self, states: int, controller: ControllerTable, releases: int) -> None:
        """`states` counts the modes too. They are the first variables, and are named later."""
        self.tape, self._controller = Tape(), controller
        self.names = {"k": self.tape.k}
        self._keys: dict[str, str] = {}  # where each name was defined
        self.barred: dict[str, str] = {}  # names that are not yet to be used, with the reason
        first = states + len(controller.states)
        self.names |= {f"z{n + 1}": self.tape.variable(first + n) for n in range(releases)}
        self.variables("controller.states", controller.states, states)

    def define(self, key: str, name: str, term: Term) -> None:
        name = unicodedata.normalize("NFKC", name)  # as Python's parser does
        if not name.isidentifier() or keyword.iskeyword(name):
            raise InputError(f"{key} has {name!r}, which cannot be a name in a formula.")
        if name in self.names or name in RESERVED or re.fullmatch(RELEASE, name):
            by = f" by {self._keys[name]}" if name in self._keys else ""
            raise InputError(f"{key} has {name!r}, a name that is taken{by}. Choose another.")
        self.names[name], self._keys[name] = term, key

    def variables(self, key: str, names: Iterable[str], first: int) -> None:
        for row, name in enumerate(names, first):
            self.define(key, name, self.tape.variable(row))

    def term(self, key: str, formula: str | float) -> Term:
        self.tape.key = key
        if not isinstance(formula, str):
            return self.tape.constant(formula)
        with located(f"{key}: "):
            return parsed(formula, self.names, self.tape.constant, self.tape.apply, self.barred)

    def terms(self, key: str, formulas: Sequence[str | float]) -> list[Term]:
        return [self.term(f"{key}[{at}]", formula) for at, formula in enumerate(formulas, start=1)]

    def inputs(self, key: str, formulas: dict[str, Any], unseen: Iterable[str]) -> list[Term]:
        """`key` gets each input's name or its position."""
        why = "the controller sees only the releases z1, z2, …, and never the plant's own states"
        self.barred, terms = dict.fromkeys(set(unseen) - set(self.names), why), []
        for at, (name, formula) in enumerate(formulas.items(), start=1):
            terms.append(term := self.term(key.format(name=name, at=at), formula))
            self.define(key.partition("{")[0][:-1], name, term)
        return terms

    def controller(self) -> tuple[Formulas, Floats]:
        """Its next states and its first. Call it while the plant's states are still barred."""
        table, size = self._controller, len(self._controller.states)
        _check_length("controller.next", table.next, "controller.states", size)
        start = np.array(table.initial, dtype=object)
        if start.ndim > 1:
            raise InputError("controller.initial must be a number, or a list of numbers.")
        if start.ndim:
            _check_length("controller.initial", start, "controller.states", size)
        following = self.tape.formulas(self.terms("controller.next", table.next))
        return following, start.astype(float) + np.zeros(size)

    def cost(self) -> Formulas | None:
        cost = self._controller.cost
        return None if cost is None else self.tape.formulas([self.term("controller.cost", cost)])


def equations_loop(
    table: EquationsTable, controller: ControllerTable, releases: int, settles: bool
) -> Loop:
    """If it `settles`, its start only says where the settling begins."""
    size, key = len(table.states), "next" if table.rates is None else "rates"
    _check_timing(table)
    _check_length(f"equations.{key}", getattr(table, key), "equations.states", size)
    scope = _Scope(size + len(table.modes), controller, releases)
    for name, number in table.parameters.items():
        scope.define("equations.parameters", name, scope.tape.constant(number))
    unseen = [*table.states, *table.modes, *table.terms]
    inputs = scope.inputs("equations.inputs.{name}", table.inputs, unseen)
    memory = scope.controller()
    scope.barred = {}
    scope.variables("equations.states", table.states, 0)
    scope.variables("equations.modes", table.modes, size)
    for name, formula in table.terms.items():
        scope.define("equations.terms", name, scope.term(f"equations.terms.{name}", formula))
    dynamics = scope.tape.formulas(scope.terms(f"equations.{key}", getattr(table, key)))
    cost = scope.cost()
    # Terms are read again with the inputs barred, so that none reaches an output through them.
    late = [*table.inputs, *(name for name in scope.names if re.fullmatch(RELEASE, name))]
    scope.barred = dict.fromkeys(late, "an input or a release comes only after the reading")
    for name, formula in table.terms.items():
        try:
            scope.term(name, formula)
        except InputError:
            scope.barred[name] = "it depends on an input, which comes only after the reading"
    outputs = scope.terms("equations.sensors", table.sensors)
    outputs += scope.terms("equations.private", table.private)
    modes = []
    for name, mode in table.modes.items():
        with located(f"equations.modes.{name}."):
            modes.append(_mode(mode))
    noises = _noises("equations.", table, size, len(table.sensors), settles)
    measured = scope.tape.formulas(outputs)
    model = Equations(dynamics, table.sample_time, measured, *memory, tuple(modes), *noises)
    return Loop(model, cost, scope.tape.formulas(inputs), list(table.inputs))


def linear_loop(
    table: PlantTable, controller: ControllerTable, releases: int, settles: bool
) -> Loop:
    """Its states are x1, x2, … and its inputs u1, u2, …."""
    plant = unforced_plant(table)
    scope, states = _Scope(plant.states, controller, releases), _numbered("x", plant.states)
    formulas = dict(zip(_numbered("u", len(table.input or [])), table.input or [], strict=True))
    inputs = scope.inputs("plant.input[{at}]", formulas, states)
    memory, tape = scope.controller(), scope.tape
    scope.barred, tape.key = {}, "plant.A"
    scope.variables("plant", states, 0)

    def times(matrix: Floats, terms: list[Term]) -> Formulas:
        def row(weights: Floats) -> Term:
            pairs = ((tape.constant(w), t) for w, t in zip(weights, terms, strict=True) if w)
            products = [tape.apply(np.multiply, *pair) for pair in pairs] or [tape.constant(0)]
            return reduce(lambda total, term: tape.apply(np.add, total, term), products)

        return tape.formulas(list(map(row, matrix)))

    x = [scope.names[name] for name in states]
    dynamics = times(np.hstack([plant.A, plant.B]), x + inputs)
    measured = times(np.vstack([plant.C, plant.private]), x)
    noises = _noises("plant.", table, plant.states, plant.sensors, settles)
    model = Equations(dynamics, None, measured, *memory, (), *noises)
    return Loop(model, scope.cost(), tape.formulas(inputs), list(formulas), plant)


def simulator_loop(model: Model, states: int, controller: ControllerTable, releases: int) -> Loop:
    """Only a cost can be added to a simulator, whose columns are then x1, x2, …."""
    if controller.states or controller.next:
        raise InputError("controller.states does not apply to a simulator. Keep them in its rows.")
    scope = _Scope(states, controller, releases)
    scope.variables("simulator", _numbered("x", states), 0)
    return Loop(model, scope.cost())


def _numbered(letter: str, count: int) -> list[str]:
    return [f"{letter}{number}" for number in range(1, count + 1)]


def _check_length(key: str, values: Any, other: str, size: int) -> None:
    if len(values) != size:
        raise InputError(
            f"{key} has {counted(len(values), 'value')}, but {other} has {counted(size, 'name')}."
        )


def _check_timing(table: EquationsTable) -> None:
    if (table.next is None) == (table.rates is None):
        raise InputError(
            "equations needs either next, with each state's next value, or rates, with its "
            "derivative, and not both."
        )
    if table.rates is not None and table.sample_time is None:
        raise InputError("equations.sample_time is missing, and equations.rates needs it.")
    if table.next is not None and table.sample_time is not None:
        raise InputError(
            "equations.sample_time does not apply to next. If those are derivatives, call them "
            "rates."
        )


def _noises(
    key: str, table: EquationsTable | PlantTable, states: int, sensors: int, settles: bool
) -> tuple[Noise, Floats]:
    start = {"initial_mean": table.initial_mean, "initial_covariance": table.initial_covariance}
    if not settles and (missing := [name for name, value in start.items() if value is None]):
        raise InputError(f"{key}{missing[0]} is missing. Give it, or a period for a settled plant.")
    mean, spread = (0 if value is None else value for value in start.values())
    return (
        Noise.of(key, states, mean, spread, table.process_covariance),
        checked_covariance("sensor_covariance", table.sensor_covariance, sensors, "sensor", key),
    )


def _mode(table: ModeTable) -> Mode:
    values, size = np.array(table.values), len(table.values)
    if len(set(table.values)) < size:
        raise InputError("values has one value twice.")
    if (table.stay is None) == (table.transitions is None):
        raise InputError("stay or transitions is needed, but not both.")
    if table.stay is not None:
        moves = np.where(np.eye(size), table.stay, (1 - table.stay) / (size - 1))
    else:
        moves = np.array(table.transitions, dtype=object)
        if moves.shape != (size, size):
            raise InputError(f"transitions must be {size} × {size}: a row for each of its values.")
        moves = moves.astype(float)
        if (wrong := (moves < 0).any(axis=1) | (np.abs(moves.sum(axis=1) - 1) > 1e-6)).any():
            raise InputError(
                f"transitions must hold chances of 0 or more that sum to 1 in each row, but row "
                f"{wrong.argmax() + 1} is {moves[wrong.argmax()].tolist()}."
            )
        moves /= moves.sum(axis=1, keepdims=True)
    return Mode(values, moves, long_run_law(np.full(size, 1 / size), moves))
