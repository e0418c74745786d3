"""Each way of voiding the proof is planted, and fails a check that the sound code passes."""

from collections import Counter

import numpy as np
import pytest
from known_streams import (
    assert_brackets,
    assert_exact_posterior,
    differences,
    hoarder,
    on_a_grid,
    sticky,
)

from adversaries.certificates.estimates import Effort
from adversaries.model_based.smc import sweep
from adversaries.model_based.smc.ancestry import conditional_resample, resample
from adversaries.model_based.smc.sweep import Particles, Sweep


def test_a_sweep_with_no_pinned_particle_is_caught(monkeypatch):
    stream, effort = on_a_grid(sticky), Effort(3)
    assert_exact_posterior(stream, effort, 4000)
    monkeypatch.setattr(Sweep, "pinned", lambda self, reference: self.free(reference.released))
    with pytest.raises(AssertionError, match="not a posterior"):
        assert_exact_posterior(stream, effort, 4000)


def test_a_cut_that_forgets_the_memory_at_its_end_gives_a_false_ceiling(monkeypatch):
    stream, effort = on_a_grid(hoarder, 1, 8, horizon=1), Effort(64, 2)
    assert_brackets(stream, effort, 2000)
    monkeypatch.setattr(sweep, "same_memory", lambda particles, *_: particles.memories >= 0)
    with pytest.raises(AssertionError, match="false ceiling"):
        assert_brackets(stream, effort, 2000)


def test_a_cut_that_forgets_the_memory_at_its_beginning_is_caught(monkeypatch):
    stream, effort, fresh = on_a_grid(differences), Effort(16, 1), Particles.alike
    assert_exact_posterior(stream, effort, 4000)
    monkeypatch.setattr(
        Particles, "alike", lambda states, memories, *rest: fresh(states, 0 * memories, *rest)
    )
    with pytest.raises(AssertionError, match="not a posterior"):
        assert_exact_posterior(stream, effort, 4000)


def overwriting(weights, pinned, uniform, parents):
    """The tempting mistake: resample as usual, and put the pinned particle back in its slot."""
    resample(weights, uniform, parents)
    parents[pinned] = pinned
    return pinned


def marking(scheme, weights, points=500):
    """How far the law of (parents, pinned slot) is, in L1, from one that does not mark the slot.

    The proof needs this: if the pinned parent is drawn by weight, the parents are those of plain
    systematic resampling, and the pinned child is equally likely to be any of them.
    """
    count, difference = len(weights), Counter()
    parents = np.empty(count + 1, np.uint32)
    for uniform in (np.arange(points) + 0.5) / points:
        usual = np.searchsorted(weights.cumsum(), (np.arange(count) + uniform) / count)
        for each in range(count):
            difference[(*usual, each)] -= 1 / count / points
            slot = scheme(weights, each, uniform, parents)
            difference[(*parents[:count], slot)] += weights[each] / points
    return sum(map(abs, difference.values()))


@pytest.mark.parametrize("weights", [[0.85, 0.15], [0.1, 0.8, 0.1], [0.02, 0.0, 0.31, 0.6, 0.07]])
def test_resampling_does_not_mark_the_pinned_particle_but_overwriting_a_slot_does(weights):
    assert marking(conditional_resample, np.array(weights)) < 0.02
    assert marking(overwriting, np.array(weights)) > 0.2
