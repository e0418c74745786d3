"""Imports Matplotlib whatever `MPLBACKEND` says. The package imports this before any figure.

A notebook passes its own backend to the commands that it starts, and Matplotlib refuses to load
where that one is not installed. Our figures need none, since they are drawn straight to files.
"""

import os
import sys
from contextlib import suppress


def _import_matplotlib() -> None:
    backend = os.environ.pop("MPLBACKEND")
    try:
        import matplotlib
    finally:
        os.environ["MPLBACKEND"] = backend
    with suppress(ValueError):  # A usable backend still holds for the user's own figures.
        matplotlib.rcParams["backend"] = backend


if os.environ.get("MPLBACKEND") and "matplotlib" not in sys.modules:
    _import_matplotlib()
