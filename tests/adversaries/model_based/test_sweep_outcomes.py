"""A next memory that the reading and the release do not fix is drawn by the sweep."""

import numpy as np
import pytest
from examples import grid

from adversaries.model_based.smc.readings import Likelihood
from testbed.mappings.flat import Outcomes

BIT, DRAWS = grid([0.0]), 40_000


def table(branches):
    """[memory, input, release, branch]: three memories, and branch b leads to memory b."""
    chance = np.random.default_rng(0).random((3, 2, 2, branches))
    chance /= chance.sum(axis=(2, 3), keepdims=True)
    return chance, Outcomes.of(chance, np.indices(chance.shape)[3])


@pytest.mark.parametrize("seen", [True, False])
def test_an_outcome_is_drawn_from_its_law_given_what_was_seen(seen):
    (chance, outcomes), memory, cell, z = table(3), 2, 1, int(seen)
    likelihood = Likelihood.of(outcomes, BIT, seen)
    weights, tags = likelihood.tables[0]
    assert weights[z, memory, cell] == pytest.approx(chance[memory, cell, z].sum() if seen else 1)
    tags = np.full((1, DRAWS), tags[z, memory, cell])
    released, following = likelihood.outcomes(tags, np.array([z]), np.random.default_rng(1))
    found = np.bincount((3 * released + following).ravel(), minlength=6).reshape(2, 3) / DRAWS
    expected = chance[memory, cell] * [[not seen], [1]]
    assert found == pytest.approx(expected / expected.sum(), abs=0.01)


def test_nothing_is_drawn_where_a_release_has_one_outcome():
    random, tags = np.random.default_rng(1), np.zeros((1, 5), np.int32)
    Likelihood.of(table(1)[1], BIT, seen=True).outcomes(tags, np.array([1]), random)
    assert random.random() == np.random.default_rng(1).random()
