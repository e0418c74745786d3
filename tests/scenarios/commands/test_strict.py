import pandas as pd
import pytest
from examples import small, write_toml


def strict(command, document):
    done = command("run", write_toml("s.toml", document), "--strict", "--jobs", 1, "--out", "out")
    return done.returncode, pd.read_csv("out/windows.csv"), pd.read_csv("out/attacks.csv")


def planted(kind):
    mapping = [{"kind": kind, "schedule": "block"}]
    return small(mapping=mapping, budgets=[2.0], adversaries=["bayes"], attack_trials=20_000)


@pytest.mark.parametrize("kind", ["clean_one_step_in_five", "reused_noise"])
def test_a_mapping_that_leaks_more_than_it_promises_is_caught(command, plugins, kind):
    status, _, attacks = strict(command, planted(kind))
    assert status == 1
    assert attacks["verdict"][0] == "above"


def test_an_overspent_budget_is_caught(command, plugins):
    status, windows, _ = strict(command, planted("overspent"))
    assert status == 1
    assert set(windows["budget_verdict"]) == set(windows["measured_verdict"]) == {"violated"}


def test_a_sound_block_design_passes_unless_it_is_held_to_the_whole_stream(command):
    sound = planted("additive") | {"views": ["window", "whole"]}
    status, windows, attacks = strict(command, sound)
    assert status == 0
    assert attacks["verdict"].fillna("").tolist() == ["consistent", "above", "", ""]
    assert windows["start"].tolist() == [1, 3, 5]
    assert attacks["start"].tolist() == [3, 3, 4, 4]
    assert strict(command, sound | {"held_views": ["window", "whole"]})[0] == 1
