"""Formulas. They are parsed into arithmetic and never passed to `eval`."""

import ast
import warnings
from collections.abc import Callable, Mapping
from operator import call
from typing import Any, TypeVar

import numpy as np

from testbed.arrays import Floats
from testbed.errors import InputError

MOST_CHARACTERS = 500

_CONSTANTS = {"pi": np.pi, "e": np.e}
_FUNCTIONS: dict[str, np.ufunc] = {
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{name: getattr(np, name) for name in ("exp", "log", "sqrt", "abs", "sign", "floor", "ceil")},
    "min": np.minimum,
    "max": np.maximum,
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
RESERVED = frozenset({"k", *_CONSTANTS, *_FUNCTIONS})
RELEASE = "z[0-9]+"
"""The pattern of a release's name."""

Value = TypeVar("Value")


def evaluate_formula(formula: str, steps: int) -> Floats:
    """The values of a formula in k alone, at k = 1 to `steps`."""
    names: dict[str, Any] = {"k": np.arange(1.0, steps + 1)}
    values: Floats = parsed(formula, names, float, call, {}) + np.zeros(steps)
    if not np.isfinite(values).all():
        step = np.flatnonzero(~np.isfinite(values))[0] + 1
        raise InputError(f"the formula {formula!r} is NaN or infinite at k = {step}.")
    return values


def parsed(
    formula: str,
    names: Mapping[str, Value],
    constant: Callable[[float], Value],
    apply: Callable[..., Value],
    barred: Mapping[str, str],
) -> Value:
    """The formula's value, as `apply(ufunc, *operands)` builds it. `barred` names have a reason."""
    if len(formula) > MOST_CHARACTERS:
        raise InputError(
            f"the formula has {len(formula):,} characters; the limit is {MOST_CHARACTERS}."
        )
    known = [name for name in names if name not in barred]

    def value(node: ast.expr) -> Value:
        match node:
            case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
                if np.isfinite(float(number)):
                    return constant(float(number))
                raise InputError("a number in it is NaN or infinite.")
            case ast.Name(id=name) if name in barred:
                raise InputError(f"{name!r} is not allowed here: {barred[name]}.")
            case ast.Name(id=name) if name in names:
                return names[name]
            case ast.Name(id=name) if name in _CONSTANTS:
                return constant(_CONSTANTS[name])
            case ast.UnaryOp(op=operator, operand=operand) if type(operator) in _OPERATORS:
                return apply(_OPERATORS[type(operator)], value(operand))
            case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _OPERATORS:
                return apply(_OPERATORS[type(operator)], value(left), value(right))
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]) if (
                name in _FUNCTIONS and len(arguments) == _FUNCTIONS[name].nin
            ):
                return apply(_FUNCTIONS[name], *map(value, arguments))
        raise InputError(
            f"{ast.unparse(node)!r} is not allowed. Use numbers, {', '.join(known)}, pi, e, "
            f"+ - * / ^ % and {', '.join(_FUNCTIONS)}."
        )

    try:
        with warnings.catch_warnings(action="ignore"):
            # In Python "#" would silently cut the formula short.
            source = " ".join(formula.split()).replace("^", "**").replace("#", "?")
            return value(ast.parse(source, mode="eval").body)
    except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError) as error:
        cause = error if isinstance(error, InputError) else "it cannot be parsed."
        fault = "is not arithmetic in k" if known == ["k"] else "is refused"
        raise InputError(f"the formula {formula!r} {fault}: {cause}") from None
