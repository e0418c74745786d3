import re
from dataclasses import replace

import numpy as np
import pandas as pd
import plain
import pytest
from examples import grid, scalar_system
from known_streams import memoryless, noisy, on_a_grid, sticky

from adversaries import certify, check_certificate
from testbed import InputError, Mapping, identity, make_problem
from testbed.strategies import Case

SYSTEM = scalar_system()
NOISY = noisy(SYSTEM.sensor_quantizer, 0.3)


def certified(mapping=NOISY, **changes):
    return certify(SYSTEM, mapping, **{"steps": 5, "horizon": 2, "trials": 600} | changes)


def test_there_is_a_row_for_each_window_and_one_for_their_mean():
    table = certified()
    assert table.start.fillna(0).tolist() == [1, 2, 3, 4, 0]
    assert set(table.trials) == {600}
    for column in ("floor_bits", "ceiling_bits", "distortion", "ceiling_accuracy"):
        assert table[column].iloc[-1] == pytest.approx(table[column][:-1].mean())
        assert table.eval(f"{column}_low < {column} < {column}_high").all()
    mean = table.iloc[-1]
    assert mean.worst_bits == table.ceiling_bits.max() == table.ceiling_bits[mean.worst_start - 1]
    assert mean.worst_bits_high > table.ceiling_bits_high.max()  # It was picked from four.
    law, matrix = plain.grid_law(SYSTEM, [], 2), plain.channel_matrix(NOISY, 2)
    exact = plain.distortion(law, matrix, SYSTEM.sensor_quantizer, 2)
    assert abs(mean.distortion - exact) < 2 * (mean.distortion_high - mean.distortion)


def test_the_seed_alone_decides_the_table():
    pd.testing.assert_frame_equal(certified(seed=1), certified(seed=1), check_exact=True)
    assert not certified(seed=1).equals(certified(seed=2))


def test_particles_rise_to_close_the_gap_until_the_cap_stops_them():
    loose, tight, capped = (
        certified(**changes).iloc[-1]
        for changes in ({"gap": 0.5}, {"gap": 0.004}, {"gap": 0.004, "most_particles": 4})
    )
    assert capped.particles == 4 < loose.particles < tight.particles
    assert (loose.tight, tight.tight, capped.tight) == (True, True, False)
    assert tight.ceiling_bits - tight.floor_bits <= 0.004 < capped.ceiling_bits - capped.floor_bits


def test_a_limit_is_certified_above_the_truth_violated_below_it_and_open_at_it():
    stream = on_a_grid(sticky)
    bits, experiment = [plain.bits(joint) for joint in stream.joints.values()], stream.experiment

    def verdicts(limit):
        table = certify(
            experiment.system, experiment.mapping, 8, 2, trials=1000, leakage_limit=limit
        )
        return table.verdict.tolist()

    assert set(verdicts(None)) == {""}
    assert set(verdicts(max(bits) + 0.15)) == {"certified"}
    assert set(verdicts(min(bits) - 0.15)) == {"violated"}
    at_the_worst = verdicts(max(bits))
    assert at_the_worst[np.argmax(bits)] == at_the_worst[-1] == "open"


def test_a_mapping_that_ignores_its_readings_is_certified_at_zero():
    table = certified(memoryless(SYSTEM.sensor_quantizer, [[0.5, 0.5, 0]] * 3), leakage_limit=0)
    assert set(table.ceiling_bits_high) == {0}
    assert set(table.verdict) == {"certified"}


def test_a_leak_too_rare_to_be_drawn_is_never_certified_at_zero():
    matrix = (1 - 1e-6) * np.eye(3)[[0, 0, 0]] + 1e-6 * np.eye(3)
    table = certified(memoryless(SYSTEM.sensor_quantizer, matrix), leakage_limit=0)
    assert set(table.verdict) == {"open"}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"horizon": 6}, "horizon is 6, but it must be from 1 to steps = 5"),
        ({"horizon": 0}, "horizon is 0"),
        ({"trials": 1}, "trials is 1, but must be at least 2"),
        ({"most_particles": 1}, "most_particles is 1"),
        ({"gap": 0}, "gap is 0"),
        ({"gap": np.nan}, "gap is nan"),
        ({"leakage_limit": -1}, "leakage_limit is -1"),
        ({"leakage_limit": np.nan}, "leakage_limit is nan"),
        ({"mapping": "identity"}, "a Mapping is needed, not a str"),
        ({"mapping": noisy(grid([-0.5, 0.6]), 0)}, "not those of the system's sensors"),
        ({"mapping": Mapping(NOISY.quantizer, NOISY.channels * 4)}, "4 steps, so no step 5"),
        ({"steps": 40, "horizon": 40}, "cells"),
    ],
)
def test_bad_input_is_a_clear_error(changes, message):
    with pytest.raises(InputError, match=re.escape(message)):
        certified(**changes)


@pytest.fixture(scope="module")
def case():
    return Case(SYSTEM, make_problem(SYSTEM, 4, 2), 4, 1.0, 0)


def test_the_check_takes_a_designer_a_design_or_a_mapping_and_holds_it_to_a_limit(case):
    design = identity(case.problem)
    for each in (identity, design, design.mapping):
        check_certificate(each, case, leakage_limit=1.5)
        with pytest.raises(AssertionError, match=r"window 1: .* past the limit of 0\.1"):
            check_certificate(each, case, leakage_limit=0.1)


def test_the_check_fails_a_ceiling_below_what_the_window_alone_leaks(case):
    deaf = replace(case, system=scalar_system(sensor_covariance=100))
    with pytest.raises(AssertionError, match="it alone leaks"):
        check_certificate(identity, deaf)


def test_the_check_refuses_what_it_cannot_check(case):
    with pytest.raises(InputError, match="a Mapping is needed, not a str"):
        check_certificate("identity", case)
    with pytest.raises(InputError, match="leakage_limit is nan"):
        check_certificate(identity, case, leakage_limit=np.nan)
