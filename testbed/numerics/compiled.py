"""Numba compilation for the few loops that NumPy cannot vectorise."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

from testbed.numerics.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise. Infinities and NaN keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
}


def compiled(function: Function) -> Function:
    """Compile `function` on its first call, and keep the machine code on disk if possible."""
    kernel = numba.njit(**_OPTIONS)(function)
    if kernel is not function:  # NUMBA_DISABLE_JIT leaves it as it is.
        with suppress(RuntimeError):  # No writable folder for the cache.
            kernel._cache = KernelCache(kernel)
    return cast(Function, kernel)
