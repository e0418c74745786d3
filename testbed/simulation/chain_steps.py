"""α′(m′, h′) ∝ Σ α(m, h) p(y, x | h) p(z, m′ | m, y), and its transpose for the backward pass.

These are the forward and backward recursions of a chain that is seen through a mapping. The sum
runs over the memory m, the history h, and the inputs y and values x that lead from h to h′.

A state is the mapping's memory × histories + the chain's history. Only the states that can have
given the release so far are held, so a large memory costs little if few of its values fit.
"""

from typing import NamedTuple

import numpy as np

from testbed.arrays import Floats, Indices
from testbed.mappings.flat import FlatMapping
from testbed.mappings.live import MISSING
from testbed.numerics.compiled import compiled
from testbed.simulation.source_chain import SourceChain

UNSEEN = -2
"""In place of a released cell: something was sent, and the adversary does not see it."""
_FLOOR = 1e-100
"""No possible state is rounded away, since a later release may leave no other."""
_index = np.uint64
"""An index that cannot be negative is not checked for that at each use."""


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
    chain: SourceChain, flat: FlatMapping, seen: Evidence, first: int, trail: Trail, most: int
) -> int:
    """Filter on from step `first`, whose prior is law 0 of the trail, while there is room.

    Returns the number of steps taken, or -1 if one of them has more than `most` states.
    """
    histories, values = np.uint32(len(chain.contexts)), _index(chain.values)
    chances, _, next_memory, branches = flat.outcomes
    moves, successors, inputs = chain.moves, chain.successors, _index(chances.shape[1])
    states, weights, ends, places = trail
    taken = 0
    while first + taken < len(seen.cells) and taken + 2 < len(ends):
        step, begin = first + taken, _index(ends[taken + 1])
        if begin + most + values > len(states):
            break
        cell, end = seen.cells[step], begin
        low, high = (0, chances.shape[2]) if cell < 0 else (cell * branches, (cell + 1) * branches)
        for entry in range(_index(ends[taken]), begin):
            memory, history = divmod(np.uint32(states[entry]), histories)
            row = _index(seen.rows[step] + memory)
            context = _index(len(moves) - 1 if seen.after_gap[step] else chain.contexts[history])
            for outcome in range(_index(low), _index(high)):
                for reading in range(inputs):
                    shown = _index(flat.stand_in) if cell == MISSING else reading
                    chance = chances[row, shown, outcome]
                    if chance == 0:
                        continue
                    following, pair = next_memory[row, shown, outcome], reading * values
                    state = _index(following * histories + successors[history, reading])
                    if places[state] < 0:
                        if end - begin >= most:
                            return -1
                        places[state] = end
                        for value in range(values):
                            states[end + value], weights[end + value] = state + value, 0.0
                        end += values
                    place, mass = _index(places[state]), chance * weights[entry]
                    for value in range(values):
                        weights[place + value] += mass * moves[context, pair + value]
        scale = 1 / weights[begin:end].sum()
        for entry in range(begin, end):
            weights[entry] = max(weights[entry] * scale, _FLOOR)
            places[_index(states[entry])] = -1
        taken += 1
        ends[taken + 1] = end
    return taken


@compiled
def backward(
    chain: SourceChain,
    flat: FlatMapping,
    seen: Evidence,
    first: int,
    taken: int,
    trail: Trail,
    later: Floats,
) -> None:
    """Fill `later` with the likelihood of all later releases, for each entry of the trail.

    It must hold those of the trail's last law already. Each law's are known up to a factor.
    """
    histories, values = np.uint32(len(chain.contexts)), _index(chain.values)
    chances, _, next_memory, branches = flat.outcomes
    moves, successors, inputs = chain.moves, chain.successors, _index(chances.shape[1])
    states, _, ends, places = trail
    for law in range(taken - 1, -1, -1):
        step = first + law
        cell = seen.cells[step]
        low, high = (0, chances.shape[2]) if cell < 0 else (cell * branches, (cell + 1) * branches)
        for entry in range(ends[law + 1], ends[law + 2]):
            places[states[entry]] = entry
        for entry in range(_index(ends[law]), _index(ends[law + 1])):
            memory, history = divmod(np.uint32(states[entry]), histories)
            row, total = _index(seen.rows[step] + memory), 0.0
            context = _index(len(moves) - 1 if seen.after_gap[step] else chain.contexts[history])
            for outcome in range(_index(low), _index(high)):
                for reading in range(inputs):
                    shown = _index(flat.stand_in) if cell == MISSING else reading
                    chance = chances[row, shown, outcome]
                    if chance == 0:
                        continue
                    following, pair = next_memory[row, shown, outcome], reading * values
                    state = _index(following * histories + successors[history, reading])
                    place = _index(places[state])
                    for value in range(values):
                        total += chance * moves[context, pair + value] * later[place + value]
            later[entry] = total
        scale = 1 / later[ends[law] : ends[law + 1]].max()
        for entry in range(ends[law], ends[law + 1]):
            later[entry] = max(later[entry] * scale, _FLOOR)
        for entry in range(ends[law + 1], ends[law + 2]):
            places[states[entry]] = -1


@compiled
def window_laws(
    chain: SourceChain, trail: Trail, masses: Floats, laws: Indices, found: Floats
) -> None:
    """Set `found[i, secrets]` to the shares of `masses` within law `laws[i]` of the trail."""
    histories = np.uint32(len(chain.contexts))
    for i in range(len(laws)):
        found[i] = 0.0
        for entry in range(trail.ends[laws[i]], trail.ends[laws[i] + 1]):
            found[i, chain.windows[np.uint32(trail.states[entry]) % histories]] += masses[entry]
        found[i] /= found[i].sum()
