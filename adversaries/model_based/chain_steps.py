"""The forward and backward recursions of a chain that is seen through a mapping.

A state is the mapping's memory × histories + the chain's history. Only the states that can have
given the release so far are held, so a large memory costs little if few of its values fit.
"""

from typing import NamedTuple

import numpy as np

from adversaries.model_based.chain import PairChain
from testbed.arrays import Floats, Indices
from testbed.mappings.live import MISSING
from testbed.numerics.compiled import compiled

UNSEEN = -2
"""In place of a released cell: something was sent, and the adversary does not see it."""
_FLOOR = 1e-100
"""No possible state is rounded away, since a later release may leave no other."""
_index = np.uint64
"""An index that cannot be negative is not checked for that at each use."""


class Channels(NamedTuple):
    """All of a mapping's channels in one table, with a row for each channel's each memory."""

    probability: Floats  # [row, released, quantized]
    next_memory: Indices  # [row, released, quantized]
    stand_in: int  # the cell that the mapping is shown where a reading is missing


class Evidence(NamedTuple):
    """Each field is [step]."""

    cells: Indices  # the released cell, `MISSING` or `UNSEEN`
    rows: Indices  # the first row of its channel
    after_gap: Indices  # 1 or 0


class Trail(NamedTuple):
    """Room for the filtered laws of successive steps. Law i lies from ends[i] to ends[i + 1]."""

    states: Indices
    weights: Floats
    ends: Indices
    places: Indices  # [state]: scratch, which is -1 between steps


@compiled
def forward(
    chain: PairChain, channels: Channels, seen: Evidence, first: int, trail: Trail, most: int
) -> int:
    """Filter on from step `first`, whose prior is law 0 of the trail, while there is room.

    Returns the number of steps taken, or -1 if one of them has more than `most` states.
    """
    histories, secrets = np.uint32(len(chain.contexts)), _index(chain.private_levels)
    levels = _index(channels.probability.shape[1])
    states, weights, ends, places = trail
    moves, probability, next_memory = chain.moves, channels.probability, channels.next_memory
    taken = 0
    while first + taken < len(seen.cells) and taken + 2 < len(ends):
        step, begin = first + taken, _index(ends[taken + 1])
        if begin + most + secrets > len(states):
            break
        cell, end = seen.cells[step], begin
        low, high = (0, levels) if cell < 0 else (cell, cell + 1)
        for entry in range(_index(ends[taken]), begin):
            memory, history = divmod(np.uint32(states[entry]), histories)
            row, shifted = _index(seen.rows[step] + memory), chain.shifted[history]
            context = _index(len(moves) - 1 if seen.after_gap[step] else chain.contexts[history])
            for released in range(_index(low), _index(high)):
                for reading in range(levels):
                    shown = _index(channels.stand_in) if cell == MISSING else reading
                    chance = probability[row, released, shown]
                    if chance == 0:
                        continue
                    pair = reading * secrets
                    state = _index(next_memory[row, released, shown] * histories + shifted) + pair
                    if places[state] < 0:
                        if end - begin >= most:
                            return -1
                        places[state] = end
                        for secret in range(secrets):
                            states[end + secret], weights[end + secret] = state + secret, 0.0
                        end += secrets
                    place, mass = _index(places[state]), chance * weights[entry]
                    for secret in range(secrets):
                        weights[place + secret] += mass * moves[context, pair + secret]
        scale = 1 / weights[begin:end].sum()
        for entry in range(begin, end):
            weights[entry] = max(weights[entry] * scale, _FLOOR)
            places[_index(states[entry])] = -1
        taken += 1
        ends[taken + 1] = end
    return taken


@compiled
def backward(
    chain: PairChain,
    channels: Channels,
    seen: Evidence,
    first: int,
    taken: int,
    trail: Trail,
    later: Floats,
) -> None:
    """Fill `later` with the likelihood of all later releases, for each entry of the trail.

    It must hold those of the trail's last law already. Each law's are known up to a factor.
    """
    histories, secrets = np.uint32(len(chain.contexts)), _index(chain.private_levels)
    levels = _index(channels.probability.shape[1])
    states, _, ends, places = trail
    moves, probability, next_memory = chain.moves, channels.probability, channels.next_memory
    for law in range(taken - 1, -1, -1):
        step = first + law
        cell = seen.cells[step]
        low, high = (0, levels) if cell < 0 else (cell, cell + 1)
        for entry in range(ends[law + 1], ends[law + 2]):
            places[states[entry]] = entry
        for entry in range(_index(ends[law]), _index(ends[law + 1])):
            memory, history = divmod(np.uint32(states[entry]), histories)
            row, shifted, total = _index(seen.rows[step] + memory), chain.shifted[history], 0.0
            context = _index(len(moves) - 1 if seen.after_gap[step] else chain.contexts[history])
            for released in range(_index(low), _index(high)):
                for reading in range(levels):
                    shown = _index(channels.stand_in) if cell == MISSING else reading
                    chance = probability[row, released, shown]
                    if chance == 0:
                        continue
                    pair = reading * secrets
                    state = _index(next_memory[row, released, shown] * histories + shifted) + pair
                    place = _index(places[state])
                    for secret in range(secrets):
                        total += chance * moves[context, pair + secret] * later[place + secret]
            later[entry] = total
        scale = 1 / later[ends[law] : ends[law + 1]].max()
        for entry in range(ends[law], ends[law + 1]):
            later[entry] = max(later[entry] * scale, _FLOOR)
        for entry in range(ends[law + 1], ends[law + 2]):
            places[states[entry]] = -1


@compiled
def window_laws(
    chain: PairChain, trail: Trail, masses: Floats, laws: Indices, found: Floats
) -> None:
    """Set `found[i, secrets]` to the shares of `masses` within law `laws[i]` of the trail."""
    histories = np.uint32(len(chain.contexts))
    for i in range(len(laws)):
        found[i] = 0.0
        for entry in range(trail.ends[laws[i]], trail.ends[laws[i] + 1]):
            found[i, chain.windows[np.uint32(trail.states[entry]) % histories]] += masses[entry]
        found[i] /= found[i].sum()
