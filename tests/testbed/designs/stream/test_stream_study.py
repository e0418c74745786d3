"""The stream kind in a study, of a plant and of a log."""

import numpy as np
import pandas as pd
import pytest
from examples import log_scenario, recording, small

import scenarios
from testbed import InputError, load_mapping

STREAM = {"kind": "stream", "memory": 1, "iterations": 60}


def saved(results):
    return load_mapping(next(results.folder.glob("mappings/*stream*")))


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    keys = {"views": ["window", "whole"], "adversaries": ["bayes"], "certificate_trials": 500}
    document = small(mapping=[STREAM, {"kind": "dropout"}], attack_trials=2000, **keys)
    return scenarios.run(document, tmp_path_factory.mktemp("stream"), jobs=1)


def test_every_window_has_a_row_that_promises_only_its_budget(results):
    table = pd.read_csv(results.folder / "windows.csv")
    rows = table.query("mapping == 'stream'")
    assert rows.start.tolist() == [1, 2, 3, 4, 5]
    assert rows[["designed_bits", "schedule"]].isna().all(axis=None)
    assert rows.converged.tolist() == [True] * 5
    assert rows.designed_distortion.between(0.4, 0.5).all()
    assert ((rows.surrogate_bits > 0) & (rows.surrogate_bits < rows.raw_bits)).all()
    assert table.query("mapping == 'dropout'").surrogate_bits.isna().all()
    assert results.promises_hold


def test_attacks_are_held_against_the_ceiling_of_their_window(results):
    attacks = pd.read_csv(results.folder / "attacks.csv")
    assert attacks.columns[-1] == "ceiling_bits"
    ceilings = results.certificates.query("mapping == 'stream'").set_index("start").ceiling_bits
    rows = attacks.query("mapping == 'stream'")
    assert set(rows.view) == {"window", "whole"}
    assert rows.designed_bits.isna().all()
    assert rows.ceiling_bits.tolist() == pytest.approx(ceilings[rows.start].tolist(), abs=1e-5)
    assert rows.verdict.isin(["below", "consistent"]).all()


def test_the_mapping_is_the_same_for_another_seed(results, tmp_path):
    document = small(mapping=[STREAM], seed=99, adversaries=[])
    other = saved(scenarios.run(document, tmp_path, jobs=1))
    assert len(other.channels[-1].probability) > 1
    for ours, theirs in zip(saved(results).channels, other.channels, strict=True):
        assert np.array_equal(ours.probability, theirs.probability)


def test_a_scenario_that_is_too_large_is_refused_on_loading():
    with pytest.raises(InputError, match="Reduce memory"):
        scenarios.load(small(mapping=[{"kind": "stream", "memory": 4}]))


def test_on_a_log_it_repeats_for_ever_and_stays_near_its_budget(tmp_path):
    document = log_scenario(tmp_path, recording(20_000, 1), recording(5000, 2), mapping=[STREAM])
    results = scenarios.run(document | {"adversaries": []}, tmp_path / "out", jobs=1)
    mapping, row = saved(results), results.windows.query("mapping == 'stream'").iloc[0]
    assert mapping.covers(10**9)
    assert row.measured_distortion == pytest.approx(row.budget, rel=0.1)
