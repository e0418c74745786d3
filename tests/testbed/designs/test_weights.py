"""A sensor's weight in the distortion."""

from dataclasses import replace

import numpy as np
import pytest
from examples import small, two_sensor_system
from hypothesis import given, settings
from hypothesis import strategies as st

import scenarios
from testbed import (
    Additive,
    Baseline,
    Causal,
    InputError,
    Quantizer,
    Stream,
    deploy,
    load_mapping,
    make_axis,
    make_problem,
    save_mapping,
    strategies,
)
from testbed.model.observer import kalman_gain, observer_sensitivity, run_observer

KINDS = [Additive("sliding"), Causal(), *map(Baseline, ("dropout", "laplace", "gaussian"))]


def rescaled(system, scale):
    """The first sensor in other units, and weighted to undo that."""
    plant, (first, *others) = system.plant, system.sensor_quantizer.axes
    units = np.diag([scale] + [1] * len(others))
    plant = replace(
        plant, C=units @ plant.C, sensor_covariance=units @ plant.sensor_covariance @ units
    )
    axis = make_axis(scale * first.edges, scale * first.levels, weight=scale**-2)
    return replace(system, plant=plant, sensor_quantizer=Quantizer((axis, *others)))


@settings(max_examples=settings().max_examples // 2)
@given(strategies.cases(), st.sampled_from(KINDS), st.sampled_from([2.0**-10, 4.0, 2.0**17]))
def test_rescaling_a_sensor_and_undoing_that_with_its_weight_changes_no_leakage(case, kind, scale):
    other = make_problem(rescaled(case.system, scale), case.steps, case.problem.horizon, 6e-3)
    ours, theirs = (
        deploy(kind(each, case.budget).mapping, each.laws[1], 1) for each in (case.problem, other)
    )
    assert theirs.bits == pytest.approx(ours.bits, abs=1e-6)
    assert theirs.distortion == pytest.approx(ours.distortion, abs=1e-6)


def test_nor_does_it_change_a_stream_mapping():
    systems = two_sensor_system(), rescaled(two_sensor_system(), 1024.0)
    ours, theirs = (Stream(0, 30)(make_problem(e, 3, 1), 0.3).mapping for e in systems)
    for one, other in zip(ours.channels, theirs.channels, strict=True):
        assert one.probability == pytest.approx(other.probability, abs=1e-3)


def two_sensors(scale, weight):
    edges = np.array([-0.5, 0.5])
    changes = {
        "plant.C": [[1.0, 0.5], [0.0, scale]],
        "plant.sensor_covariance": [0.1, 0.2 * scale**2],
    }
    quantizers = [{"edges": [0.0]}, {"edges": (scale * edges).tolist(), "weight": weight}]
    kinds = [{"kind": "causal"}, {"kind": "gaussian"}]
    return small(changes, sensor_quantizer=quantizers, mapping=kinds, budgets=["50%"], steps=4)


def test_a_study_is_the_same_in_any_unit(tmp_path):
    ours, theirs = (
        scenarios.run(two_sensors(scale, scale**-2) | {"adversaries": []}, tmp_path / name, jobs=1)
        for name, scale in (("kilopascals", 1.0), ("pascals", 1000.0))
    )
    columns = {
        "windows": ["budget", "deployed_bits", "measured_distortion", "silence_distortion"],
        "observers": ["theta", "bound", "mean_shift", "error_released"],
    }
    for table, names in columns.items():
        one, other = (getattr(each, table)[names].to_numpy() for each in (ours, theirs))
        assert other == pytest.approx(one, rel=1e-3)
    assert load_mapping(next(theirs.folder.glob("mappings/*"))).quantizer.weights[1] == 1e-6


def test_theta_is_the_most_that_a_weighted_unit_moves_an_observer():
    plant, weights = two_sensor_system().plant, np.array([25, 0.01])
    gain, errors = kalman_gain(plant), np.random.default_rng(0).normal(size=(2, 2, 200_000))
    errors /= np.sqrt(weights[:, None] * (errors**2).sum(axis=(0, 1)))
    shifts = run_observer(plant, gain, errors) - run_observer(plant, gain, 0 * errors)
    most = np.sqrt((shifts**2).sum(axis=(0, 1))).max()
    assert 0.99 < most / observer_sensitivity(plant, gain, 2, weights) <= 1


def test_one_sensor_that_holds_nearly_all_is_warned_of_and_the_advice_works():
    (warning,) = scenarios.check(two_sensors(1000.0, 1))[0].warnings
    assert warning.startswith("sensor_quantizer[2] holds 99.99")
    first, second = map(float, warning.split("weight: ")[1].split(" would")[0].split(", "))
    document = two_sensors(1000.0, second)
    document["sensor_quantizer"][0]["weight"] = first
    assert not scenarios.check(document)[0].warnings
    assert scenarios.load(document).silence == pytest.approx(2, rel=0.01)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sensor_quantizer.weight": 0}, r"sensor_quantizer\[1\].weight"),
        ({"private_quantizer.weight": 2}, "only sensors are distorted"),
    ],
)
def test_a_bad_weight_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        scenarios.load(small(changes))


def test_only_a_weighted_mapping_needs_the_second_format(tmp_path):
    for system, format in ((two_sensor_system(), 1), (rescaled(two_sensor_system(), 2.0), 2)):
        mapping = Baseline("dropout")(make_problem(system, 1, 1), 0.1).mapping
        save_mapping(mapping, tmp_path / "m.npz")
        assert np.load(tmp_path / "m.npz")["format"] == format
        weights = load_mapping(tmp_path / "m.npz").quantizer.weights
        assert weights.tolist() == system.sensor_quantizer.weights.tolist()
