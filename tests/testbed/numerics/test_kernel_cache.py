"""Compiled kernels are reused from disk exactly when they are whole and up to date."""

import os
import subprocess
import sys
from importlib import import_module, invalidate_caches

import pytest

HEADER = "import numpy as np\nfrom testbed.numerics.compiled import compiled\n"
SOURCES = {
    "constants.py": "OFFSET = 100.0\nUNUSED = 1\n",
    "records.py": "from collections import namedtuple\nPair = namedtuple('Pair', 'left right')\n",
    "deep/down/inner.py": f"{HEADER}TABLE = np.array([10.0, 20.0])\n"
    "@compiled\ndef inner(x, scale=1.0):\n    return 2.0 * x * scale + TABLE[1]\n",
    "outer.py": f"{HEADER}from kernels import constants\n"
    "from kernels.deep.down.inner import inner\n"
    "@compiled\ndef outer(pair):\n    return inner(pair.left) + constants.OFFSET\n",
}


@pytest.fixture
def package(tmp_path, monkeypatch):
    for name, text in SOURCES.items():
        path = tmp_path / "kernels" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    assert called() == (122, "compiled")
    return tmp_path / "kernels"


def called():
    """The outer kernel's value after a fresh import, and where its machine code came from."""
    invalidate_caches()
    try:
        outer = import_module("kernels.outer").outer
        value = outer(import_module("kernels.records").Pair(1.0, 5.0))
        return value, "reused" if outer.stats.cache_hits else "compiled"
    finally:
        for name in [name for name in sys.modules if name.partition(".")[0] == "kernels"]:
            del sys.modules[name]


@pytest.mark.parametrize(
    ("file", "old", "new", "expected"),
    [
        ("deep/down/inner.py", "2.0 * x", "3.0 * x", (123, "compiled")),
        ("deep/down/inner.py", "20.0", "30.0", (132, "compiled")),
        ("deep/down/inner.py", "scale=1.0", "scale=2.0", (124, "compiled")),
        ("constants.py", "100.0", "200.0", (222, "compiled")),
        ("records.py", "left right", "right left", (130, "compiled")),
        ("constants.py", "UNUSED = 1", "UNUSED = 2", (122, "reused")),
    ],
)
def test_a_kernel_follows_edits_to_what_it_uses_and_no_others(package, file, old, new, expected):
    (package / file).write_text(SOURCES[file].replace(old, new))
    assert called() == expected


def test_a_damaged_file_mends_itself(package):
    def flipped(content):
        middle = len(content) // 2
        return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]

    for damage in (lambda content: b"", lambda content: content[:200], flipped):
        for path in package.rglob("*.nbc"):
            path.write_bytes(damage(path.read_bytes()))
        assert called() == (122, "compiled")
        assert called() == (122, "reused")


def test_another_process_reuses_the_machine_code(package):
    script = (
        "from kernels.outer import outer; from kernels.records import Pair; "
        "print(outer(Pair(1.0, 5.0)), len(outer.stats.cache_hits))"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": ""}
    printed = subprocess.check_output(
        [sys.executable, "-c", script], cwd=package.parent, env=environment, text=True
    )
    assert printed.split() == ["122.0", "1"]
