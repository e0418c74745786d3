"""The least budget against the whole stream, and what the window view does with `stream`."""

from math import inf

import numpy as np
import pytest
from examples import log_scenario, recording, small

import scenarios
from scenarios.commands import least_certified
from scenarios.commands.budget_search import narrowed, steps_up
from scenarios.commands.printing import inverse_summary
from testbed import Channel, InputError
from testbed.designs.stream.designer import Stream

STREAM, DROPOUT = {"kind": "stream", "iterations": 40}, {"kind": "dropout"}
RELEASED = "scenario mapping schedule budget deployed_bits deployed_distortion reached converged"


def tiny(*mappings, **keys):
    return small(mapping=list(mappings), steps=4, horizon=2, certificate_trials=400, **keys)


@pytest.mark.parametrize("power", [1, 2, 4])
@pytest.mark.parametrize("target", [0.02, 0.3, 0.9])
def test_the_search_finds_a_known_root_in_few_tries(power, target):
    tried = []

    def leakage(budget):
        yield {}
        tried.append(budget)
        return (1 - budget / 5) ** power

    def search():
        found.append((yield from narrowed(leakage, target, (0, 1), (5, 0))))

    found, root = [], 5 * (1 - target ** (1 / power))
    list(search())
    assert root * (1 - 1e-9) <= found[0] <= root / 0.975
    assert len(tried) <= 7


def test_steps_up_double_and_visit_silence():
    assert list(steps_up(4.0, 4.5, 6.0)) == pytest.approx([4, 4.1, 4.3, 4.5, 5.3, 6, inf], abs=3e-3)
    assert list(steps_up(inf, 4.5, 6.0)) == [inf]


def test_the_answer_is_confirmed_on_the_trials_of_a_run_and_searched_on_others(
    tmp_path, monkeypatch
):
    calls, certificates = [], least_certified.certificates

    def noted(scenario, designed):
        calls.append((scenario.settings.seed, next(iter(designed)).budget))
        return certificates(scenario, designed)

    monkeypatch.setattr(least_certified, "certificates", noted)
    table = scenarios.least_distortion(tiny(DROPOUT, seed=3), 0.3, view="whole", jobs=1)
    (row,) = table.itertuples()
    assert list(table.columns[:8]) == RELEASED.split()
    assert (row.reached, row.too_few_trials, calls[-1]) == (True, False, (3, row.budget))
    own = [seed == 3 for seed, _ in calls]
    assert own == sorted(own)
    assert 3 <= own.count(False) <= 9

    document = tiny(DROPOUT, seed=3, budgets=[0.8 * row.budget, row.budget], certify=True)
    results = scenarios.run(document | {"adversaries": []}, tmp_path, jobs=1)
    less, enough = results.certificates.dropna(subset="worst_bits_high").itertuples()
    assert row.worst_bits_high == pytest.approx(enough.worst_bits_high)
    assert row.worst_bits_high <= 0.3 < less.worst_bits_high
    assert row.floor_bits == pytest.approx(enough.floor_bits)
    silence = results.windows["silence_distortion"].mean()
    assert row.silence_share == pytest.approx(row.budget / silence, rel=1e-3)


def test_a_target_too_small_for_the_trials_gives_silence_and_says_why():
    document = tiny({"kind": "identity"}, STREAM, DROPOUT)
    table = scenarios.least_distortion(document, 1e-3, view="whole", jobs=1)
    assert table["reached"].tolist() == table["too_few_trials"].tolist() == [False, True, True]
    assert table["worst_bits_high"][1:].tolist() == [0, 0]
    assert table["silence_share"][1:].between(1, 1.25).all()
    assert table["budget"][1] == pytest.approx(table["measured_distortion"][1], rel=0.03)
    text = " ".join(inverse_summary(table).split())
    assert "For stream and dropout, 400 trials are too few" in text
    assert "No budget that was tried brings identity so low" in text


def test_a_target_above_the_raw_leakage_costs_nothing():
    table = scenarios.least_distortion(tiny(DROPOUT), 9, view="whole", jobs=1)
    assert table[["budget", "silence_share", "measured_distortion"]].values.tolist() == [[0, 0, 0]]


def test_the_window_view_leaves_stream_out_without_designing_it(monkeypatch, caplog):
    monkeypatch.setattr(Stream, "__call__", lambda *_: pytest.fail("It was designed."))
    table = scenarios.least_distortion(tiny(STREAM, DROPOUT), 0.1, jobs=1)
    assert (list(table.columns), list(table["mapping"])) == (RELEASED.split(), ["dropout"])
    assert "so it is left out. Use --view whole." in caplog.text
    with pytest.raises(InputError, match=r"'stream' has windows whose leakage.*--view whole"):
        scenarios.least_distortion(tiny(STREAM, DROPOUT), 0.1, mapping="stream")


def test_a_mapping_found_to_remember_readings_is_left_out_too(caplog):
    def delayed(problem, budget):
        levels = problem.quantizer.size
        memory, quantized, released = np.indices([levels] * 3)
        return problem.mapping([Channel((released == memory) * 1.0, quantized)] * problem.steps)

    scenario = scenarios.load(tiny(DROPOUT)).with_mapping("own", delayed)
    assert list(scenarios.least_distortion(scenario, 0.1, jobs=1)["mapping"]) == ["dropout"]
    assert "mapping 'own' has windows" in caplog.text


def test_the_whole_view_of_a_log_and_an_unknown_view_are_errors(tmp_path):
    with pytest.raises(InputError, match="--view whole needs a ceiling"):
        scenarios.least_distortion(log_scenario(tmp_path, recording(600, 1)), 0.1, view="whole")
    with pytest.raises(InputError, match="view is 'past'"):
        scenarios.least_distortion(tiny(DROPOUT), 0.1, view="past")
