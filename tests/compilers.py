"""The compilers that the tests of exported headers need."""

import os
import shutil

import pytest


def compiler(name):
    """The program's path. Without it a test is skipped, but never in CI."""
    path = shutil.which(name)
    if path is None:
        (pytest.fail if "CI" in os.environ else pytest.skip)(f"there is no {name}")
    return path
