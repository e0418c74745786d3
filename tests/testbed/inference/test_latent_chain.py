"""The latent chain's fit and smoother, against sums over every path and against a known chain."""

from collections import defaultdict
from itertools import product

import numpy as np
import pytest
from examples import grid

from testbed.inference.baum_welch import Rows, baum_welch, expected_counts, fit_latent_chains
from testbed.inference.chain_smoother import TooLargeError
from testbed.inference.latent_chain import LatentChain
from testbed.inference.latent_smoother import latent_smoother
from testbed.laws.counting import Recording
from testbed.mappings.flat import FlatMapping, Schedule
from testbed.mappings.live import MISSING
from testbed.numerics.holdout import set_aside
from testbed.simulation.replay import Release

INPUTS, STAND_IN = 3, 1


def random_chain(random, secrets=2, hidden=2):
    states = secrets * hidden
    return LatentChain(
        random.dirichlet(np.ones(states)).reshape(secrets, hidden),
        random.dirichlet(np.ones(states), states).reshape(secrets, hidden, secrets, hidden),
        random.dirichlet(np.ones(INPUTS), (secrets, hidden)),
    )


def random_channels(random, memories=2):
    """Two channels from three inputs to two releases, each of which has two next memories."""
    shape = (memories, INPUTS, 2, 2)
    return [
        (
            random.dirichlet(np.ones(4), shape[:2]).reshape(shape),
            random.integers(memories, size=shape),
        )
        for _ in range(2)
    ]


def over_all_paths(chain, channels, release, seen, window):
    """p(the secrets in `window` | the releases at the steps `seen`), with every path kept apart."""
    states = list(np.ndindex(chain.initial.shape))
    paths = {((), state, 0): chain.initial[state] for state in states}
    for step, cell in enumerate(release.cells):
        (chances, following), longer = channels[step % 2], defaultdict(float)
        sent = [cell] if step in seen and cell != MISSING else [0, 1]
        choices = product(paths.items(), states, range(INPUTS), sent, range(2))
        for ((secrets, before, memory), chance), state, reading, released, branch in choices:
            move = chain.initial[state] if release.after_gap[step] else chain.moves[before][state]
            outcome = memory, STAND_IN if cell == MISSING else reading, released, branch
            emitted = chain.emissions[state][reading] * chances[outcome]
            longer[(*secrets, state[0]), state, following[outcome]] += chance * move * emitted
        paths = longer
    law = np.zeros([chain.secrets] * len(window))
    for (secrets, _, _), chance in paths.items():
        law[secrets[window.start : window.stop]] += chance
    return law.ravel() / law.sum()


@pytest.mark.parametrize("view", ["window", "past", "whole"])
@pytest.mark.parametrize(("secrets", "horizon"), [(2, 1), (2, 3), (3, 2)])
def test_the_posterior_is_the_sum_over_all_paths(secrets, horizon, view):
    random, length = np.random.default_rng([secrets, horizon]), 7 - secrets
    chain, channels = random_chain(random, secrets), random_channels(random)
    release = Release(random.integers(2, size=length), np.zeros(length, dtype=bool))
    if view != "window":  # Who sees one window does not know what was missing before it.
        release.cells[1], release.after_gap[3] = MISSING, True
    steps = np.arange(length - horizon + 1)
    flat = FlatMapping.of(channels, Schedule.of(2, 1), STAND_IN)
    found = latent_smoother(chain, flat, horizon).posteriors(release, steps, view)
    for step in steps:
        window = range(step, step + horizon)
        seen = {"window": window, "past": range(window.stop), "whole": range(length)}[view]
        assert found[step] == pytest.approx(over_all_paths(chain, channels, release, seen, window))


def test_a_release_of_many_segments_is_smoothed_as_by_the_textbook():
    random, length = np.random.default_rng(1), 40_000
    chain, noise = random_chain(random, hidden=32), random.dirichlet(np.ones(2), INPUTS)
    channel = noise[None, ..., None], np.zeros((1, INPUTS, 2, 1), int)
    cells = random.integers(2, size=length)
    smoother = latent_smoother(chain, FlatMapping.of([channel], Schedule.of(1, 1), 0), 1)
    found = smoother.posteriors(Release(cells, np.zeros(length, bool)), np.arange(length), "whole")

    moves, likelihoods = chain.moves.reshape(64, 64), (chain.emissions.reshape(64, -1) @ noise).T
    laws, later = [chain.initial.ravel()], np.ones(64)
    for cell in cells:
        law = laws[-1] @ moves * likelihoods[cell]
        laws.append(law / law.sum())
    for step in reversed(range(length)):
        laws[step + 1] = laws[step + 1] * later / (laws[step + 1] @ later)
        later = moves @ (later * likelihoods[cells[step]])
        later /= later.sum()
    assert found == pytest.approx(np.reshape(laws[1:], (length, 2, 32)).sum(axis=2))


def test_too_many_states_at_one_step_are_refused():
    random = np.random.default_rng(1)
    flat = FlatMapping.of(random_channels(random, memories=4096), Schedule.of(2, 1), STAND_IN)
    release = Release(np.zeros(50, int), np.zeros(50, bool))
    with pytest.raises(TooLargeError, match="possible at one step"):
        latent_smoother(random_chain(random, hidden=32), flat, 1).posteriors(
            release, np.arange(50), "past"
        )


def test_the_expected_counts_are_those_of_all_hidden_paths():
    random = np.random.default_rng(2)
    chain, fresh = random_chain(random, hidden=3), np.isin(np.arange(6), [0, 4])
    rows = Rows(random.integers(2, size=6), random.integers(INPUTS, size=6), fresh)
    moves, emissions, total = np.zeros_like(chain.moves), np.zeros_like(chain.emissions), 0.0
    for hidden in product(range(3), repeat=6):
        states = list(zip(rows.secrets, hidden, strict=True))
        taken = [(*states[k - 1], *states[k]) for k in np.flatnonzero(~fresh)]
        emitted = [(*state, y) for state, y in zip(states, rows.readings, strict=True)]
        chance = chain.initial[states[0]] * chain.initial[states[4]]
        chance *= np.prod([chain.moves[m] for m in taken] + [chain.emissions[e] for e in emitted])
        np.add.at(moves, tuple(np.transpose(taken)), chance)
        np.add.at(emissions, tuple(np.transpose(emitted)), chance)
        total += chance
    found = expected_counts(chain, rows)
    assert found.log_likelihood == pytest.approx(np.log(total))
    assert found.moves == pytest.approx(moves / total)
    assert found.emissions == pytest.approx(emissions / total)


def sticky_rows(random, length, hidden):
    """A slow secret, and a slow background of so many values that sets the reading's law."""
    secrets = np.cumsum(random.random(length) < 0.02) % 2
    background = random.integers(hidden, size=length)[np.cumsum(random.random(length) < 0.02)]
    readings = np.where(random.random(length) < 0.6, background, random.integers(4, size=length))
    return secrets, readings


def test_each_iteration_makes_the_rows_likelier():
    random = np.random.default_rng(3)
    rows = Rows(*sticky_rows(random, 5000, 4), np.arange(5000) == 0)
    chain, likelihoods = LatentChain.guessed(2, 4, 4, random), []
    for _ in range(8):
        likelihoods.append(expected_counts(chain, rows).log_likelihood)
        chain = baum_welch(chain, rows, iterations=1)
    assert (np.diff(likelihoods) > 0).all()


@pytest.mark.parametrize(("hidden", "allowed"), [(1, {1, 2}), (4, {4, 8, 16})])
def test_the_size_follows_the_source(hidden, allowed):
    secrets, readings = sticky_rows(np.random.default_rng(4), 20_000, hidden)
    steps = np.arange(len(secrets))
    log = Recording(readings[:, None], secrets[:, None], 0 * steps, readings[:, None], steps)
    chains = fit_latent_chains(log, grid([0.5, 1.5, 2.5]), grid([0.5]), set_aside(len(steps)), 0)
    assert {chain.hidden for chain in chains} <= allowed
