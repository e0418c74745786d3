"""A digest of everything that Numba builds into a kernel's machine code.

A kernel holds copies of the kernels that it calls and of the constants that it reads, whichever
files they come from. So the digest follows the names in its code, and pays no heed to files.
"""

import hashlib
from collections.abc import Iterator
from enum import EnumType
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.extending import is_jitted


def kernel_digest(kernel: Any, signature: Any) -> bytes:
    """It changes whenever compiling `kernel` for the types in `signature` might give other code."""
    ingredients = (numba.__version__, np.__version__, signature, kernel)
    parts = _Ingredients(_package(kernel)).of(ingredients, ())
    return hashlib.sha256("\0".join(parts).encode()).digest()


class _Ingredients:
    """Describes values in words that are the same in every process."""

    def __init__(self, package: str) -> None:
        self._package = package  # Of plain functions, only this package's are looked into.
        self._seen: set[Any] = set()

    def of(self, value: Any, names: tuple[str, ...]) -> Iterator[str]:
        """`names` are those in the code that uses `value`: all that it can read of a module."""
        yield type(value).__name__
        inner = self._contents(value, names)
        if inner is None:
            yield _words(value)
            return
        if is_jitted(value) or isinstance(value, FunctionType):
            names = _names(value.__code__)
        yield str(len(inner))
        for each in inner:
            yield from self.of(each, names)

    def _contents(self, value: Any, names: tuple[str, ...]) -> list[Any] | None:
        """The values that `value` is made of, or None if its own words say all."""
        match value:
            case _ if is_jitted(value):
                return [value.targetoptions, *self._function(value.py_func)]
            case FunctionType() if _package(value) == self._package:
                return self._function(value)
            case CodeType():
                return [value.co_code, value.co_consts, value.co_names, value.co_varnames]
            case ModuleType():
                # Their versions stand for NumPy and Numba, which load some parts lazily.
                fresh = value not in (np, numba) and self._first_time((value, names))
                return [value.__name__, *(_read(vars(value), names) if fresh else [])]
            case numba.types.BaseTuple():
                return [str(value), getattr(value, "fields", ()), getattr(value, "types", ())]
            case tuple() | list():
                return [*getattr(value, "_fields", ()), *value]
            case dict():
                return sorted(value.items(), key=lambda item: repr(item[0]))
            case set() | frozenset():
                return sorted(value, key=repr)
            case EnumType():
                return [repr(value.__members__)]
            case type() if issubclass(value, tuple):
                return [getattr(value, "_fields", ()), getattr(value, "_field_defaults", {})]
        return None

    def _function(self, function: Any) -> list[Any]:
        if not self._first_time(function):
            return [function.__qualname__]
        return [
            function.__code__,
            function.__defaults__,
            [cell.cell_contents for cell in function.__closure__ or ()],
            _read(function.__globals__, _names(function.__code__)),
        ]

    def _first_time(self, key: Any) -> bool:
        fresh = key not in self._seen
        self._seen.add(key)
        return fresh


def _words(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    # The repr of a library's function holds its address, which differs between processes.
    return f"{_package(value)}.{value.__name__}" if hasattr(value, "__name__") else repr(value)


def _names(code: CodeType) -> tuple[str, ...]:
    """The globals and attributes that `code` mentions, with those of its inner functions."""
    inner = [each for each in code.co_consts if isinstance(each, CodeType)]
    return (*code.co_names, *(name for each in inner for name in _names(each)))


def _read(namespace: dict[str, Any], names: tuple[str, ...]) -> list[tuple[str, Any]]:
    return [(name, namespace[name]) for name in names if name in namespace]


def _package(value: Any) -> str:
    return str(getattr(value, "__module__", "")).partition(".")[0]
