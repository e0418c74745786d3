"""Logs with `group` and `useful`: nothing crosses from one recording into another."""

import io
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import scenarios
import testbed
from adversaries.log_target import tuning_rows
from scenarios.recordings.logs import read_logs
from scenarios.spec.schema import ScenarioFile
from testbed.errors import InputError
from testbed.inference.chain_smoother import ChainSmoother
from testbed.inference.chain_steps import recursion
from testbed.inference.features import Sight, shapes, span_means
from testbed.inference.source_chain import make_chain
from testbed.mappings.mapping import flat_form
from testbed.numerics.intervals import replayed_error
from testbed.simulation.expectation import expected_release
from testbed.simulation.replay import Release, replay, replay_often, windows_at

BITS = testbed.Quantizer((testbed.make_axis([0.5], [0, 1], name="x"),))


def wearers(people=4, each=6, rows=21, seed=0):
    """Each recording has one person and one task. `id` tells the rows' recordings to a test."""
    random = np.random.default_rng(seed)
    return pd.concat(
        pd.DataFrame(
            {
                "time_s": np.arange(rows) / 10,
                "x": random.random(rows).round(4),
                "id": person * each + turn,
                "take": f"take {person}-{turn}",
                "person": f"p{person}",
                "task": ["walk", "run"][turn % 2],
            }
        )
        for person in range(people)
        for turn in range(each)
    )


def logs_of(table, seed=0, **keys):
    keys = {"sensors": ["x", "id"], "private": "person", "useful": "task", "group": "take"} | keys
    file = ScenarioFile(
        name="wearers",
        horizon=2,
        budgets=[1],
        seed=seed,
        log={"train": table} | keys,
        sensor_quantizer=[{"edges": [0.5], "levels": [0, 1]}] * len(keys["sensors"]),
        mapping=[{"kind": "identity"}],
    )
    return read_logs(file, file.log, Path())


def first_of_each(hidden=False):
    """Sends 1 at step 1 and 0 ever after. A `hidden` one has a second memory that is random."""
    chances = np.zeros((3, 2, 2, 3))
    chances[0, :, 1, 1:] = chances[1:, :, 0, 1:] = [0.5, 0.5] if hidden else [1, 0]
    return testbed.Mapping(BITS, [testbed.Channel.hidden(chances)], repeat_from=1)


@pytest.mark.parametrize("interleaved", [False, True])
def test_every_side_has_whole_recordings_of_every_person_and_task(interleaved):
    table = wearers().sort_values("time_s", kind="stable") if interleaved else wearers()
    logs = logs_of(table)
    train, test, tunes = logs.train, logs.test, tuning_rows(logs.train, 2)
    seen = []
    for log, rows in ((train, ~tunes), (train, tunes), (test, slice(None))):
        ids, counts = np.unique(log.readings[rows, 1].astype(int), return_counts=True)
        assert set(counts) == {21}
        assert set(ids // 6) == {0, 1, 2, 3}
        assert set(ids % 2) == {0, 1}
        assert (log.useful[rows, 0] == 1 - log.readings[rows, 1] % 2).all()
        seen += ids.tolist()
    assert sorted(seen) == list(range(24))
    assert len(test.window_starts(2)) == 8 * 20
    assert (logs.useful_names, logs.useful_classes, logs.warnings) == (["task"], [2], [])
    assert np.array_equal(logs_of(table, seed=5).test.readings, test.readings)


def test_a_person_with_one_recording_is_trained_on_and_one_with_two_is_tested_too():
    table = wearers()
    logs = logs_of(table[~table["id"].isin([1, 2, 3, 4, 5, 8, 9, 10, 11])])
    trained = logs.train.private_outputs[~tuning_rows(logs.train, 2)]
    assert set(trained.ravel()) == {0, 1, 2, 3}
    assert set(logs.test.private_outputs.ravel()) == {1, 2, 3}


def test_a_test_table_is_held_back_whole_unless_it_is_a_copy():
    logs = logs_of(wearers(), test=wearers(each=2, seed=1), sensors=["x"])
    assert (len(logs.train.parts), len(logs.test.parts)) == (24, 8)
    with pytest.raises(InputError, match="train and test share"):
        logs_of(wearers(), test=wearers()[42:210], sensors=["x"])


def test_other_recordings_at_the_same_dates_are_no_copies():
    def homes(seed):
        table = wearers(seed=seed)
        return table.assign(
            time_s=1.7e9 + 600 * table["time_s"], x=table["x"].round(), take=table["id"] + 99 * seed
        )

    assert len(logs_of(homes(0), test=homes(1), sensors=["x"]).test.parts) == 24


@pytest.mark.parametrize(
    ("change", "keys", "cause"),
    [
        ({}, {"useful": "x"}, "'x', which is also in sensors"),
        ({}, {"useful": "person"}, "'person', which is also in private"),
        ({"task": "walk"}, {}, "'task' never varies"),
        ({"task": np.arange(504) / 7}, {}, "504 different values"),
        ({}, {"group": "tkae"}, "group: .*no column 'tkae'"),
        ({}, {"group": "x"}, "also a sensor"),
        ({"take": ["a", ""] * 252}, {}, "column 'take': the cell is empty"),
        ({"take": "a", "time_s": np.arange(504) / 10}, {}, "only one recording"),
        ({}, {"group": None}, 'times repeat.* set group = "take"'),
    ],
)
def test_a_mistaken_key_is_named(change, keys, cause):
    with pytest.raises(InputError, match=cause):
        logs_of(wearers().assign(**change), **keys)


def test_a_counter_and_a_grid_keep_to_each_recording():
    table = wearers().assign(x=np.arange(504) % 21 + 1000 * (np.arange(504) // 21))
    rises = logs_of(table, sensors=["x"], counters=["x"]).train
    assert (len(rises), set(rises.readings.ravel())) == (16 * 20, {1})
    grid = logs_of(table, sensors=["x"], interval="0.7s").train
    assert (grid.readings.reshape(16, 3) % 1000 == [3, 10, 17]).all()


def test_a_mapping_starts_afresh_in_each_recording_of_every_replay():
    log, random = logs_of(wearers(), sensors=["x"]).test, np.random.default_rng(0)
    firsts = np.arange(len(log)) % 21 == 0
    balanced = replay_often(log, first_of_each(hidden=True), random, 3)
    for release in (replay(log, first_of_each(), random), *balanced):
        assert np.array_equal(release.cells, firsts)
    costs, _ = expected_release(log, first_of_each(hidden=True))
    assert np.allclose(costs, (log.readings[:, 0] > 0.5) != firsts)


def test_a_phase_is_counted_from_the_start_of_its_recording():
    log = logs_of(wearers(), sensors=["x"]).test
    same, swap = map(testbed.Channel.memoryless, (np.eye(2), 1 - np.eye(2)))
    rows = windows_at(log, testbed.Mapping(BITS, [same, swap], repeat_from=1), 2, 1)
    assert np.array_equal(rows % 21, np.tile(np.arange(0, 20, 2), 8))


@pytest.mark.parametrize("view", ["window", "past", "whole"])
def test_a_view_of_a_recording_is_the_same_as_if_it_were_alone(view):
    random, sizes = np.random.default_rng(3), [7, 40, 2, 25]
    tables = random.dirichlet(np.ones(4), (3, 2, 2)).reshape(3, 2, 2, 2, 2)
    mapping = testbed.Mapping(BITS, list(map(testbed.Channel.hidden, tables)), repeat_from=1)
    chain = make_chain(random.dirichlet(np.ones(4), 4), 1, 2, 2)
    smoother = ChainSmoother(chain, recursion, flat_form(mapping), 1000)
    cells, groups = random.integers(2, size=74), np.repeat(range(4), sizes)
    cells[[7, 20, 49]] = -1

    def seen(release, steps):
        sight = Sight(mapping, release, steps, 2, view)
        arrays = shapes(sight, 32), span_means(sight, 5000), release.around(steps, range(-9, 9))
        return np.hstack([*arrays, smoother.posteriors(release, steps, view)])

    alone = [
        seen(Release(own, np.zeros(len(own), bool)), np.arange(len(own) - 1))
        for own in np.split(cells, np.cumsum(sizes)[:-1])
    ]
    together = Release(cells, np.zeros(74, bool), groups)
    assert np.allclose(seen(together, np.flatnonzero(np.diff(groups) == 0)), np.vstack(alone))


def test_an_interval_counts_a_recording_as_one_draw():
    means = np.array([0.0, 1, 0, 1, 0, 1])
    error = replayed_error(np.repeat(means, 500)[:, None], np.repeat(range(6), 500))
    assert 1.96 * error == pytest.approx(2.5706 * means.std(ddof=1) / 6**0.5, rel=1e-3)


@pytest.fixture
def saved(tmp_path):
    quantizer = logs_of(wearers(), sensors=["x"]).sensor_quantizer
    mapping = testbed.Mapping(quantizer, first_of_each().channels, repeat_from=1)
    testbed.save_mapping(mapping, tmp_path / "first.npz")
    return tmp_path / "first.npz"


def through_file(mapping, table, **options):
    table.to_csv(mapping.with_name("in.csv"), index=False)
    testbed.release_log(
        mapping, mapping.with_name("in.csv"), mapping.with_name("out.csv"), **options
    )
    return pd.read_csv(mapping.with_name("out.csv"))


def through_pipe(mapping, table, **options):
    out = io.BytesIO()
    testbed.release_pipe(mapping, io.BytesIO(table.to_csv(index=False).encode()), out, **options)
    return pd.read_csv(io.BytesIO(out.getvalue()))


@pytest.mark.parametrize("release", [through_file, through_pipe])
@pytest.mark.parametrize(("interleaved", "keep"), [(False, []), (True, []), (True, ["take"])])
def test_a_saved_mapping_restarts_at_each_recording(saved, release, interleaved, keep):
    table = wearers(people=1).drop(columns=["person", "task"])
    table = table.sort_values("time_s", kind="stable") if interleaved else table
    sent = release(saved, table, keep=keep)
    assert list(sent) == ["x", *keep]
    assert np.array_equal(sent["x"], table["time_s"] == 0)
    assert np.array_equal(sent[keep], table[keep])


@pytest.mark.parametrize("release", [through_file, through_pipe])
def test_a_release_needs_the_group_column(saved, release):
    with pytest.raises(InputError, match="no column 'take' to name each row's recording"):
        release(saved, wearers(1, 1).drop(columns="take"))


def test_a_long_table_is_released_with_its_recordings(saved):
    table = wearers(people=1)[["time_s", "take", "x"]].melt(["time_s", "take"])
    keys = {"log": {"names": "variable", "values": "value", "sensors": "x", "useful": "task"}}
    sent = through_file(saved, table, scenario=keys, keep=["take"])
    assert np.array_equal(sent["x"], table["time_s"] == 0)
    assert np.array_equal(sent["take"], table["take"])


def test_a_state_file_is_refused_and_the_header_says_how_to_restart(saved):
    with pytest.raises(InputError, match="Leave out --state"):
        through_pipe(saved, wearers(), state=saved.with_name("state.json"))
    header = testbed.export_mapping(saved, saved.with_name("first.h")).path.read_text()
    assert "fresh = FIRST_START; state = fresh;" in header


def test_a_new_scenario_hides_the_person_and_keeps_the_task(tmp_path):
    path = scenarios.new(tmp_path / "watch", log=wearers().drop(columns="id"))
    log = tomllib.loads(path.read_text())["log"]
    assert (log["group"], log["sensors"]) == ("take", ["x"])
    assert (log["private"], log["useful"]) == (["person"], ["task"])
