from itertools import product

import numpy as np
import pandas as pd
import pytest
from examples import small, write_toml

import scenarios
from scenarios.study.suite import load_suite
from testbed import Channel, InputError, Mapping

QUICK = {"steps": 2, "horizon": 1, "mapping": [{"kind": "dropout"}]}


@pytest.fixture
def plant(tmp_path):
    write_toml(tmp_path / "plant.toml", small())
    return str(tmp_path / "plant.toml")


def names(source, changes=None):
    return [member.name for member in load_suite(source, changes or {}).members]


def test_settings_reach_every_scenario_and_add_no_column_and_no_name(plant, tmp_path):
    settings = QUICK | {"plant": {"sensor_covariance": 0.7}}
    suite = {"scenarios": [plant], "settings": settings, "sweep": {"seed": [1, 2]}}
    windows = scenarios.design(suite, tmp_path / "suite", jobs=1).windows
    changes = QUICK | {"plant.sensor_covariance": 0.7, "seed": 1}
    alone = scenarios.design(plant, tmp_path / "alone", changes=changes, jobs=1).windows
    assert list(windows) == [*alone, "base_scenario", "seed"]
    assert list(windows["scenario"].unique()) == ["small (seed=1)", "small (seed=2)"]
    assert windows["raw_bits"][windows["seed"] == 1].tolist() == alone["raw_bits"].tolist()


def test_changes_win_over_settings_and_a_table_is_set_before_its_keys(plant):
    settings = {"trials": 50, "seed": 3, "mapping.spell": 4, "mapping": [{"kind": "blackout"}]}
    (member,) = load_suite({"scenarios": [plant], "settings": settings}, {"trials": 70}).members
    assert (member.name, member.swept) == ("small", {})
    assert (member.settings.trials, member.settings.seed) == (70, 3)
    assert [(table.kind, table.spell) for table in member.settings.mapping] == [("blackout", 4)]


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"settings": {"horizn": 1}}, "settings.horizn is an unknown key. Did you mean 'horizon'"),
        (
            {"settings": {"plant": {"A": 0.5}}, "sweep": {"plant.A": [0.1]}},
            r"plant.A is in both \[settings\] and \[sweep\]",
        ),
        ({"settings": 3}, "settings"),
    ],
)
def test_bad_settings_are_refused(plant, sections, message):
    with pytest.raises(InputError, match=message):
        scenarios.check({"scenarios": [plant]} | sections)


@pytest.mark.parametrize(
    "sweep",
    [
        {"seed": [1, 2]},
        {"seed": [2, 1], "plant.sensor_covariance": [1, 0.5], "horizon": [1, 2]},
        {"sensor_quantizer.count": [2, 3], "budgets": [["25%"], [0.5, 1]]},
        {"sensor_quantizer.1.count": [2, 3]},
        {"mapping.noise_levels": [2, 3]},
    ],
)
def test_a_list_is_named_as_the_sweep_that_it_amounts_to(plant, sweep):
    points = [dict(zip(sweep, values, strict=True)) for values in product(*sweep.values())]
    listed = [scenarios.load(plant, {"trials": 99} | point) for point in points]
    found, expected = (
        [(member.name, member.swept) for member in load_suite(source, {}).members]
        for source in (listed, {"scenarios": [plant], "sweep": sweep})
    )
    assert found == expected


def test_a_list_takes_names_paths_and_dictionaries_and_lines_up_their_seeds(plant):
    assert names(("dc-motor", plant, small(name="own"))) == ["dc-motor", "small", "own"]
    assert names([plant, small(seed=4), small(name="own", seed=4)], {"trials": 9}) == [
        f"small (seed={scenarios.load(plant).settings.seed})",
        "small (seed=4)",
        "own (seed=4)",
    ]


def test_a_list_runs_with_its_own_mappings(tmp_path):
    def mute(problem, budget):
        table = np.eye(problem.quantizer.size)[[1] * problem.quantizer.size]
        return Mapping(problem.quantizer, [Channel.memoryless(table)], repeat_from=1)

    suite = (
        scenarios.load(small(QUICK, name=name), {"seed": seed}).with_mapping("mute", mute)
        for name in "ab"
        for seed in (1, 2)
    )
    windows = scenarios.design(suite, tmp_path, jobs=1).windows
    own = windows[windows["mapping"] == "mute"]
    assert set(zip(own["base_scenario"], own["seed"], strict=True)) == set(product("ab", (1, 2)))
    assert own["deployed_bits"].to_numpy() == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ([], "the list of scenarios is empty."),
        (None, "the source is None, but must be a Scenario"),
        ([small(), 3], "item 2 of the list: 3 is not a Scenario"),
        ([[small()]], "item 1 of the list: .* is not a Scenario"),
        (["dc-motr"], "item 1 of the list: .* Did you mean 'dc-motor'"),
        (["standard"], "item 1 of the list: .* this is a suite"),
        ([small(), small(seed=9), small()], "items 1 and 3 of the list are both 'small "),
        ([small(), small(mapping=[{"kind": "dropout"}])], "mappings and adversaries in one"),
    ],
)
def test_a_bad_list_gets_one_line(source, message):
    with pytest.raises(InputError, match=message) as caught:
        scenarios.check(source)
    assert "\n" not in str(caught.value)


def test_two_logs_of_one_name_are_not_taken_for_two_seeds():
    def log(rows_seed, seed):
        rows = np.random.default_rng(rows_seed).integers(2, size=(400, 2))
        return {
            "horizon": 1,
            "mapping": {"kind": "dropout"},
            "seed": seed,
            "budgets": [0.1],
            "log": {
                "train": pd.DataFrame(rows, columns=["y", "x"]),
                "sensors": "y",
                "private": "x",
            },
            "sensor_quantizer": {"edges": [0.5], "levels": [0, 1]},
            "private_quantizer": {"edges": [0.5], "levels": [0, 1]},
        }

    assert names([log(0, 1), log(0, 2)]) == ["scenario (seed=1)", "scenario (seed=2)"]
    with pytest.raises(InputError, match="different DataFrames"):
        names([log(0, 1), log(1, 2)])
