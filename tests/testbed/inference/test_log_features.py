"""What learners see of a log's release, against plain loops."""

import numpy as np
import pytest
from examples import grid

from testbed import Channel, Mapping
from testbed.inference.features import Sight, reach, shapes, span_means
from testbed.inference.spells import mean_spells
from testbed.simulation.replay import Release

QUANTIZER = grid([0.5, 1.5], [0.5])
SAME = Mapping(QUANTIZER, [Channel.memoryless(np.eye(6))], repeat_from=1)
STEP, HORIZON = 100, 2


def sight(cells, view):
    return Sight(SAME, Release(cells, np.zeros(len(cells), bool)), np.array([STEP]), HORIZON, view)


@pytest.mark.parametrize("summary", [lambda s: shapes(s, 32), lambda s: span_means(s, 5000)])
@pytest.mark.parametrize(
    ("view", "seen"), [("window", range(100, 102)), ("past", range(102)), ("whole", range(200))]
)
def test_features_depend_on_just_the_steps_that_a_view_shows(summary, view, seen):
    cells = np.random.default_rng(1).integers(6, size=50).repeat(4)
    before, matter = summary(sight(cells, view)), set()
    for step in range(len(cells)):
        changed = np.where(np.arange(len(cells)) == step, (cells + 3) % 6, cells)
        if (summary(sight(changed, view)) != before).any():
            matter.add(step)
    assert set(seen) & set(range(STEP - 30, STEP + 30)) <= matter <= set(seen)


def test_a_mean_is_that_of_its_span_with_the_ends_of_the_log_held():
    cells = np.random.default_rng(2).integers(6, size=110)
    levels = QUANTIZER.levels[cells, 0]
    found = sight(cells, "whole").means(0, [(-7, 0), (2, 30)])
    beyond = np.concatenate([levels[102:], np.full(20, levels[-1])])
    assert found[0] == pytest.approx([levels[93:100].mean(), beyond.mean()])


def test_scales_follow_the_spells_as_far_as_the_log_has_room():
    cycle = np.repeat([0, 2], [300, 20])
    assert mean_spells(np.tile(cycle, 5)).tolist() == [300, 20]
    assert [reach(np.tile(cycle, times)) for times in (1, 20, 1000)] == [32, 200, 600]
