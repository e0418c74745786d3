"""Mappings whose releases show their step, and a pipe that runs in this process."""

import io

import numpy as np

from testbed import Channel, Mapping, Quantizer, make_axis, release_pipe

CO2 = make_axis([500, 900], [400, 700, 1100], "co2")


def plain():
    """Releases each reading's own level."""
    return Mapping(Quantizer((CO2,)), (Channel.memoryless(np.eye(3)),), 1)


def counting(size=7):
    """Releases the number of steps before this one, modulo `size`, which it keeps in its memory."""
    axis = make_axis(np.arange(size - 1) + 0.5, np.arange(size), "co2")
    probability = np.broadcast_to(np.eye(size)[:, None], (size,) * 3)
    following = np.broadcast_to(((np.arange(size) + 1) % size)[:, None, None], (size,) * 3)
    return Mapping(Quantizer((axis,)), (Channel(probability, following),), 1)


def noisy(seed=0):
    """One channel to start, then two in turn. Each remembers the level last released."""
    laws = np.random.default_rng(seed).dirichlet([1, 1, 1], size=(3, 3, 3))
    following = np.broadcast_to(np.arange(3), (3, 3, 3))
    return Mapping(Quantizer((CO2,)), tuple(Channel(law, following) for law in laws), 2)


def piped(mapping, content, **options):
    """The lines that a pipe writes for this input."""
    out = io.BytesIO()
    content = content if isinstance(content, bytes) else content.encode()
    release_pipe(mapping, io.BytesIO(content), out, **options)
    return out.getvalue().decode().splitlines()
