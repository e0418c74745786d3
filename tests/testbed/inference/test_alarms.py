import numpy as np

from testbed.inference.alarms import Catch, Peaks, rare_values
from testbed.laws.counting import Recording

ON = np.arange(1000) % 200 // 10 == 10  # Five spells of ten rows, from row 100.


def log(steps=None, stretch=None):
    steps = np.arange(1000) if steps is None else steps
    rows = np.zeros((len(steps), 1))
    stretch = np.cumsum(np.diff(steps, prepend=0) > 1) if stretch is None else stretch
    return Recording(rows, rows, stretch, np.zeros((steps[-1] + 1, 1)), steps)


def catch(belief):
    return Peaks.of(log(), ON, belief.astype(float), 10).catch(1, 0.5)


def test_a_late_alarm_is_not_false_and_one_far_from_any_spell_is():
    belief = np.isin(np.arange(1000), [109, 112, 312, 400, 401, 600])
    assert catch(belief) == Catch(1, spells=5, caught=1, false_alarms=2)


def test_an_alarm_that_is_always_on_or_flickers_is_false_in_every_slot_without_a_spell():
    assert catch(np.ones(1000)) == catch(np.arange(1000) % 3 == 0) == Catch(1, 5, 5, 95)


def test_a_spell_outlasts_a_missing_row_but_not_a_gap_in_time():
    steps = np.delete(np.arange(1000), 105)
    assert len(Peaks.of(log(steps), ON[steps], np.ones(999), 10).spells) == 5
    gap = log(stretch=(np.arange(1000) >= 105).astype(int))
    assert len(Peaks.of(gap, ON, np.ones(1000), 10).spells) == 6


def test_the_threshold_separates_beliefs_that_never_reach_a_half():
    belief = np.where(ON, 0.2, 0.1)
    belief[:500] = np.nan
    peaks = Peaks.of(log(), ON, belief, 10)
    assert peaks.catch(1, peaks.best_threshold()) == Catch(1, 5, 3, 0)


def test_only_a_secret_with_one_usual_value_is_rare():
    assert rare_values(np.repeat([2, 0, 2, 3, 2, 0], [40, 2, 30, 5, 19, 4])) == {0: 3, 3: 5}
    assert rare_values(np.repeat([0, 1], [70, 30])) == {}
