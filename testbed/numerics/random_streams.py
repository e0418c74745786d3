"""Random streams derived from a seed and the names of what they are for."""

import hashlib
import json

import numpy as np


def random_stream(seed: int, *names: str | int) -> np.random.Generator:
    """The generator that belongs to `names`. No other stream is affected by its use."""
    digest = hashlib.sha256(json.dumps([str(part) for part in (seed, *names)]).encode()).digest()
    return np.random.Generator(np.random.SFC64(int.from_bytes(digest)))
