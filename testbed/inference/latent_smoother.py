"""α′(m′, x′) ∝ Σ [Σ α(m, x) p(x′ | x)] p(y | x′) p(z, m′ | m, y), for a latent chain's states x.

This is the recursion of `chain_steps`, with the move apart from the emission. The memories m that
fit a release are few, but any hidden state can follow any other, so those are taken together in
dense blocks. A history is the latest `horizon` secrets × hidden states + the hidden state.
"""

from typing import NamedTuple, Self

import numpy as np

from testbed.arrays import Floats, Indices
from testbed.inference.chain_smoother import ChainSmoother, Recursions
from testbed.inference.chain_steps import FLOOR, Evidence, Trail
from testbed.inference.latent_chain import LatentChain
from testbed.mappings.flat import FlatMapping
from testbed.mappings.live import MISSING
from testbed.numerics.compiled import compiled

MOST_MOVES = 2**22
"""The states that are possible at one step × the chain's own."""


class Blocks(NamedTuple):
    """A latent chain, arranged for the smoother. Its states are secret × hidden + hidden state."""

    moves: Floats  # [secret, hidden, next state]
    emissions: Floats  # [input, state]; one more row of ones serves a missing reading
    initial: Floats  # [state]
    windows: Indices  # [history]
    values: int  # the number of states
    horizon: int

    @classmethod
    def of(cls, chain: LatentChain, horizon: int) -> Self:
        states = chain.initial.size
        return cls(
            np.ascontiguousarray(chain.moves.reshape(chain.secrets, chain.hidden, states)),
            np.ascontiguousarray(
                np.vstack([chain.emissions.reshape(states, -1).T, np.ones(states)])
            ),
            chain.initial.ravel(),
            np.arange(chain.secrets**horizon).repeat(chain.hidden),
            states,
            horizon,
        )


def latent_smoother(chain: LatentChain, flat: FlatMapping, horizon: int) -> ChainSmoother[Blocks]:
    """The exact smoother of this chain through a mapping."""
    most = MOST_MOVES // chain.initial.size
    return ChainSmoother(Blocks.of(chain, horizon), Recursions(_forward, _backward), flat, most)


@compiled
def _forward(
    chain: Blocks, flat: FlatMapping, seen: Evidence, first: int, trail: Trail, most: int
) -> int:
    secrets, hidden, size = chain.moves.shape
    histories, (states, weights, ends, places) = len(chain.windows), trail
    chances, _, next_memory, branches = flat.outcomes
    predicted, taken = np.empty(size), 0
    while first + taken < len(seen.cells) and taken + 2 < len(ends):
        step, begin = first + taken, ends[taken + 1]
        if begin + most + size > len(states):
            break
        cell, end = seen.cells[step], begin
        low, high = (0, chances.shape[2]) if cell < 0 else (cell * branches, (cell + 1) * branches)
        for entry in range(ends[taken], begin, hidden):
            memory, history = divmod(states[entry], histories)
            row, window = seen.rows[step] + memory, history // hidden
            law, moves = weights[entry : entry + hidden], chain.moves[window % secrets]
            _predict(law, moves, chain.initial, seen.after_gap[step], predicted)
            for shown in range(chances.shape[1]):
                if cell == MISSING and shown != flat.stand_in:
                    continue
                emission = chain.emissions[-1 if cell == MISSING else shown]
                for outcome in range(low, high):
                    chance = chances[row, shown, outcome]
                    if chance == 0:
                        continue
                    state = next_memory[row, shown, outcome] * histories + window * size % histories
                    if places[state] < 0:
                        if end - begin >= most:
                            return -1
                        for value in range(size):
                            states[end + value], weights[end + value] = state + value, 0.0
                        places[state] = end
                        end += size
                    block = weights[places[state] : places[state] + size]
                    for value in range(size):
                        block[value] += chance * emission[value] * predicted[value]
        _normalise(weights[begin:end])
        for entry in range(begin, end, size):
            places[states[entry]] = -1
        taken += 1
        ends[taken + 1] = end
    return taken


@compiled
def _backward(
    chain: Blocks,
    flat: FlatMapping,
    seen: Evidence,
    first: int,
    taken: int,
    trail: Trail,
    later: Floats,
) -> None:
    secrets, hidden, size = chain.moves.shape
    histories, (states, _, ends, places) = len(chain.windows), trail
    chances, _, next_memory, branches = flat.outcomes
    ahead = np.empty(size)
    for law in range(taken - 1, -1, -1):
        step = first + law
        cell = seen.cells[step]
        low, high = (0, chances.shape[2]) if cell < 0 else (cell * branches, (cell + 1) * branches)
        for entry in range(ends[law + 1], ends[law + 2], size):
            places[states[entry]] = entry
        for entry in range(ends[law], ends[law + 1], hidden):
            memory, history = divmod(states[entry], histories)
            row, window = seen.rows[step] + memory, history // hidden
            ahead.fill(0.0)
            for shown in range(chances.shape[1]):
                if cell == MISSING and shown != flat.stand_in:
                    continue
                emission = chain.emissions[-1 if cell == MISSING else shown]
                for outcome in range(low, high):
                    chance = chances[row, shown, outcome]
                    if chance == 0:
                        continue
                    state = next_memory[row, shown, outcome] * histories + window * size % histories
                    block = later[places[state] : places[state] + size]
                    for value in range(size):
                        ahead[value] += chance * emission[value] * block[value]
            found, moves = later[entry : entry + hidden], chain.moves[window % secrets]
            _retrodict(ahead, moves, chain.initial, seen.after_gap[step], found)
        _normalise(later[ends[law] : ends[law + 1]])
        for entry in range(ends[law + 1], ends[law + 2], size):
            places[states[entry]] = -1


@compiled
def _predict(law: Floats, moves: Floats, initial: Floats, after_gap: int, found: Floats) -> None:
    """found = law @ moves. After a gap in time every state moves to the `initial` law."""
    mass = law.sum() if after_gap else 0.0
    for value in range(len(found)):
        found[value] = mass * initial[value]
    for state in range(0 if after_gap else len(law)):
        weight = law[state]
        for value in range(len(found)):
            found[value] += weight * moves[state, value]


@compiled
def _retrodict(
    ahead: Floats, moves: Floats, initial: Floats, after_gap: int, found: Floats
) -> None:
    """found = moves @ ahead, which is the transpose of `_predict`."""
    if after_gap:
        found.fill(_dot(initial, ahead))
    else:
        for state in range(len(found)):
            total = 0.0
            for value in range(len(ahead)):
                total += moves[state, value] * ahead[value]
            found[state] = total


@compiled
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for place in range(len(first)):
        total += first[place] * second[place]
    return total


@compiled
def _normalise(weights: Floats) -> None:
    total = 0.0
    for place in range(len(weights)):
        total += weights[place]
    for place in range(len(weights)):
        weights[place] = max(weights[place] * (1 / total), FLOOR)
