"""NumPy's values in place of Python's, and numbers in messages."""

import json

import numpy as np
import pytest
from examples import small, write_toml
from hypothesis import given
from hypothesis import strategies as st

import scenarios
from reports.wording import beyond, bits
from testbed import InputError, make_axis
from testbed.errors import apart

KEYS = {
    "format": 1,
    "steps": 2,
    "horizon": 1,
    "budgets": [0.25, 0.5],
    "trials": 2000,
    "seed": 4,
    "integration_tolerance": 2**-10,
    "adversaries": ["bayes"],
    "views": ["window", "past"],
    "attack_windows": [1, 2],
    "attack_trials": 1000,
    "particles": 16,
    "plant.A": [[-1.0, 0.25], [0.0, -2.0]],
    "plant.input": [0.5],
    "plant.sensor_covariance": 0.25,
    "plant.continuous": True,
    "plant.sample_time": 0.125,
    "private_quantizer.count": 2,
    "mapping.noise_levels": 3,
    "mapping.tolerance": 2**-12,
    "observer.poles": [0.25, 0.5],
}


def scalars(value, real):
    if isinstance(value, list):
        return tuple(scalars(each, real) for each in value)
    return real(value) if isinstance(value, float) else np.array(value)[()]


@pytest.mark.parametrize(
    "convert", [np.array, lambda v: scalars(v, np.float32), lambda v: scalars(v, np.longdouble)]
)
def test_numpy_values_give_the_manifest_of_plain_ones(tmp_path, convert):
    manifests = [
        scenarios.design(small(), tmp_path, changes=changes, jobs=convert(1)).manifest
        for changes in (KEYS, {key: convert(value) for key, value in KEYS.items()})
    ]
    for key in ("changes", "scenarios"):
        assert json.dumps(manifests[1][key]) == json.dumps(manifests[0][key])


def test_arrays_are_swept_as_lists_are(tmp_path):
    path = write_toml(tmp_path / "s.toml", small(steps=2))
    sweep = {"horizon": np.arange(1, 3), "observer.poles": np.array([[0.1 + 0.2j, 0.1 - 0.2j]])}
    results = scenarios.design({"scenarios": path, "sweep": sweep}, tmp_path / "out", jobs=1)
    entries = results.manifest["scenarios"]
    assert [each["swept"]["horizon"] for each in entries] == [1, 2]
    assert entries[0]["settings"]["observer"]["poles"] == [[0.1, 0.2], [0.1, -0.2]]


def test_a_numpy_boolean_is_no_more_a_number_than_pythons():
    with pytest.raises(InputError, match="steps is True"):
        scenarios.load(small(), {"steps": np.True_})


@given(st.floats(-1e99, 1e99), st.integers(0, 16))
def test_two_numbers_read_in_their_true_order(low, digits):
    high = max(low + abs(low) * 10.0**-digits, np.nextafter(low, np.inf))
    first, second = map(float, apart(low, high))
    assert first < second


def test_close_edges_are_told_apart():
    with pytest.raises(InputError, match=r"1\.0000001 follows 1\.0000002"):
        make_axis([1.0000002, 1.0000001], [0, 1, 2])


@given(st.floats(1e-6, 1e8), st.integers(0, 9))
def test_a_report_shows_a_value_above_the_limit_that_it_passes(limit, digits):
    value, shown = map(float, beyond(limit * (1 + 10.0**-digits), limit))
    assert value > shown


def test_a_report_tells_close_leakages_apart():
    assert (bits(0.10002, 0.10001), bits(0.10001, 0.10002)) == ("0.10002", "0.10001")


def test_a_budget_just_past_silence_is_told_apart_from_it():
    (checked,) = scenarios.check(small(budgets=["100.01%"]))
    words = checked.warnings[0].replace(":", "").split()
    assert float(words[1]) > float(words[words.index("of") + 1])


def test_a_rare_secret_is_neither_called_certain_nor_a_mistake():
    rare = {"plant.A": np.zeros((2, 2)), "plant.process_covariance": 1, "plant.input": 0}
    (checked,) = scenarios.check(small(rare | {"private_quantizer.edges": [3.719]}))
    assert any("right 99.99% of the time" in each and "alarm" in each for each in checked.warnings)
