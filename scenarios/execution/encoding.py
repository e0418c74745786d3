"""Records as JSON and arrays, to fingerprint a task's inputs and to store its result.

Pickles would be shorter, but a result folder must be safe to receive from a stranger.
"""

import hashlib
import json
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from importlib import import_module
from types import FunctionType
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from scenarios.execution.versions import computes
from testbed.arrays import Arrays

_fingerprints: WeakKeyDictionary[Any, str] = WeakKeyDictionary()


class UsersCodeError(TypeError):
    """A value holds a user's functions, whose changes no digest would show."""


def fingerprint(value: Any) -> str:
    """A digest of `value`'s content. Records are immutable, so each is hashed only once."""
    if isinstance(value, np.ndarray):
        header = f"{value.dtype.str}{value.shape}".encode()
        return hashlib.sha256(header + value.tobytes()).hexdigest()
    remembered = is_dataclass(value) and type(value).__eq__ is object.__eq__
    if remembered and value in _fingerprints:
        return _fingerprints[value]
    digest = hashlib.sha256(json.dumps(_tree(value, fingerprint)).encode()).hexdigest()
    if remembered:
        _fingerprints[value] = digest
    return digest


def encode(value: Any) -> Arrays:
    """`value` as named arrays, one of which holds its structure."""
    arrays: Arrays = {}

    def branch(part: Any) -> Any:
        if not isinstance(part, np.ndarray):
            return _tree(part, branch)
        name = str(len(arrays))
        arrays[name] = part
        return ["array", name]

    tree = json.dumps(branch(value)).encode()
    return arrays | {"tree": np.frombuffer(tree, dtype=np.uint8)}


def decode(arrays: Arrays) -> Any:
    """The inverse of `encode`. It builds nothing but containers and this project's records."""

    def built(tree: Any) -> Any:
        match tree:
            case ["array", name]:
                return arrays[name]
            case ["list", items]:
                return [built(item) for item in items]
            case ["tuple", items]:
                return tuple(built(item) for item in items)
            case ["dict", items]:
                return {built(key): built(item) for key, item in items}
            case ["record", module, name, items] if computes(module):
                record = getattr(import_module(module), name)
                is_record = is_dataclass(record) and isinstance(record, type)
                if is_record and record.__module__ == module:
                    names = [part.name for part in fields(record) if part.init]
                    return record(**dict(zip(names, map(built, items), strict=True)))
            case None | bool() | int() | float() | str():
                return tree
        raise ValueError("not a value that encode writes")

    return built(json.loads(arrays["tree"].tobytes()))


def _tree(value: Any, branch: Callable[[Any], Any]) -> Any:
    match value:
        case np.generic():
            return value.item()
        case None | bool() | int() | float() | str():
            return value
        case list() | tuple():
            return [type(value).__name__, [branch(item) for item in value]]
        case dict():
            return ["dict", [[branch(key), branch(item)] for key, item in value.items()]]
        case FunctionType() if computes(value.__module__) and not value.__closure__:
            return ["function", value.__module__, value.__qualname__]
    if getattr(value, "users_own", False):
        raise UsersCodeError
    if not is_dataclass(value):
        raise TypeError(f"a {type(value).__name__} cannot be encoded")
    items = [branch(getattr(value, each.name)) for each in fields(value) if each.init]
    return ["record", type(value).__module__, type(value).__qualname__, items]
