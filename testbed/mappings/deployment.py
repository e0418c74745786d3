"""What a mapping really gives in a window, computed from the window law."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, islice

import numpy as np
from scipy.sparse import csr_array

from testbed.arrays import Floats, Indices
from testbed.errors import check_count
from testbed.laws.information import mutual_information
from testbed.laws.window_law import WindowLaw, step_marginals
from testbed.mappings.convolution import Convolution, noise_costs, shifted, step_costs
from testbed.mappings.mapping import Channel, Mapping

_MOST_ENTRIES = 2**26
"""The most numbers that the forward pass may hold at once."""


@dataclass(frozen=True, eq=False)
class Deployment:
    """What a running mapping really gives in one window, as `deploy` computes it.

    Attributes:
        pmf: The joint probabilities, `[private sequence, released sequence]`. Sequences are
            numbered as in `WindowLaw`.
        distortion: The expected squared error between the released and the quantized levels, with
            the sensors' weights, summed over the window's steps.
        step_distortions: What each step adds to that sum.
    """

    pmf: Floats  # [private sequence, released sequence]
    distortion: float
    step_distortions: tuple[float, ...] = ()  # what each of its steps adds to that

    @property
    def bits(self) -> float:
        """The leakage, in bits, to someone who sees the releases of this window and no others."""
        return mutual_information(self.pmf)


def deploy(mapping: Mapping, law: WindowLaw, start: int) -> Deployment | None:
    """Compute a mapping's leakage and distortion in one window, without simulation.

    This is what the running mapping gives, which may differ from what its design promised. Someone
    who sees the whole stream can learn more, and `adversaries.certify` bounds that.

    Args:
        mapping: The `Mapping`.
        law: The `WindowLaw` of the window.
        start: The window's first step, counted from 1.

    Returns:
        The `Deployment`. It is None if the mapping's memory at `start` depends on earlier readings,
        which the window's law does not cover, or is too large to enumerate.

    Raises:
        InputError: `start` is not a whole number from 1, or the mapping ends before the window.

    Example:
        >>> import scenarios, testbed
        >>> problem = testbed.make_problem(scenarios.load("reactor").system, steps=2, horizon=2)
        >>> mapping = testbed.Baseline("dropout")(problem, budget=0.5).mapping
        >>> deployed = testbed.deploy(mapping, problem.laws[1], start=1)
        >>> round(deployed.distortion, 3), deployed.bits < problem.laws[1].raw_bits
        (0.5, True)
    """
    check_count("start", start)
    mapping.channel(start + law.horizon - 1)
    return deploy_from(mapping, law, start, next(islice(memory_laws(mapping), start - 1, None)))


def memory_laws(mapping: Mapping) -> Iterator[Floats | None]:
    """The law of the memory at steps 1, 2, and so on; None where it may depend on the plant."""
    law: Floats | None = np.eye(1, len(mapping.channel(1).probability))[0]
    for step in count(1):
        yield law
        if not mapping.covers(step + 1):
            return
        law = _next_law(mapping.channel(step), law, len(mapping.channel(step + 1).probability))


def _next_law(channel: Channel, law: Floats | None, memories: int) -> Floats | None:
    """The next memory is independent of the plant if its transitions ignore all that is not."""
    present, levels, _ = channel.probability.shape
    live = np.arange(present) if law is None else np.flatnonzero(law)
    rows = np.repeat(np.arange(len(live) * levels), levels)
    transitions = csr_array(
        (
            channel.probability[live].ravel().astype(float),
            (rows, channel.next_memory[live].ravel()),
        ),
        shape=(len(live) * levels, memories),
    )
    like = np.arange(len(live) * levels) // levels * levels * (law is not None)
    if abs(transitions - transitions[like]).max() > 1e-13:
        return None
    following: Floats = (
        transitions[[0]].toarray()[0] if law is None else law[live] @ transitions[::levels]
    )
    return following


def deploy_from(
    mapping: Mapping, law: WindowLaw, start: int, memory_law: Floats | None
) -> Deployment | None:
    """`deploy`, given the law of the memory at `start`."""
    if memory_law is None:
        return None
    channels = [mapping.channel(step) for step in range(start, start + law.horizon)]
    noise_law = additive_noise_law(channels, memory_law)
    if noise_law is None or np.count_nonzero(noise_law) == 1:
        return forward_pass(channels, memory_law, law, mapping.quantizer.squared_distances)
    pmf = np.maximum(Convolution(law.by_step, law.levels).apply(noise_law), 0)
    shifts = step_marginals(noise_law, law.levels, law.horizon)
    by_step = (shifts * step_costs(law, mapping.quantizer, law.levels)).sum(axis=1)
    distortion = float(noise_law @ noise_costs(law, mapping.quantizer, law.levels))
    return Deployment(pmf, distortion, tuple(by_step.tolist()))


def additive_noise_law(channels: list[Channel], memory_law: Floats) -> Floats | None:
    """The law of the shifts Z − Ỹ over these steps, or None if they depend on the readings."""
    levels = channels[0].probability.shape[-1]
    by_shift = (slice(None), np.arange(levels)[:, None], shifted(levels, levels))
    paths = csr_array(memory_law[None])  # [shifts so far, memory]
    for channel in channels:
        probability, following = channel.probability[by_shift], channel.next_memory[by_shift]
        if (probability != probability[:, :1]).any() or (following != following[:, :1]).any():
            return None
        live = paths.tocoo()
        rows = live.row.astype(np.int64)[:, None] * levels + np.arange(levels)
        masses = live.data[:, None] * probability[live.col, 0]
        paths = csr_array(
            (masses.ravel(), (rows.ravel(), following[live.col, 0].ravel())),
            shape=(paths.shape[0] * levels, following.max() + 1),
        )
        paths.eliminate_zeros()
    noise_law: Floats = paths.sum(axis=1)
    return noise_law


def forward_pass(
    channels: list[Channel], memory_law: Floats, law: WindowLaw, distances: Floats
) -> Deployment | None:
    """Any mapping's deployment: turn one step at a time from quantized into released.

    A branch is a sequence released so far together with a memory. For each branch that can occur,
    the pass holds its joint mass with the readings still to come and the private sequence.
    """
    levels = law.levels
    memories: Indices = np.flatnonzero(memory_law)
    if len(memories) * law.pmf.size > _MOST_ENTRIES:
        return None
    sent = np.zeros(len(memories), dtype=np.int64)
    masses = np.outer(memory_law[memories], law.pmf.T)
    spent = []
    for step, channel in enumerate(channels, start=1):
        masses = masses.reshape(len(memories) * levels, -1)
        probability = channel.probability[memories]
        spent.append(float(masses.sum(axis=1) @ (probability * distances).sum(axis=-1).ravel()))
        branch, quantized, released = np.nonzero(probability)
        following = channel.next_memory[memories[branch], quantized, released].astype(np.int64)
        following *= step < len(channels)  # The last memory no longer matters.
        span = following.max() + 1
        keys = (sent[branch] * levels + released) * span + following
        branches, child = np.unique(keys, return_inverse=True)
        if len(branches) * masses.shape[1] > _MOST_ENTRIES:
            return None
        moves = (probability[branch, quantized, released], (child, branch * levels + quantized))
        masses = csr_array(moves, shape=(len(branches), len(masses)), dtype=float) @ masses
        sent, memories = np.divmod(branches, span)
    pmf = np.zeros(law.pmf.shape)
    pmf[:, sent] = masses.T
    return Deployment(pmf, sum(spent), tuple(spent))
