"""`period` in a scenario."""

import numpy as np
import pytest
from examples import SMALL, log_scenario, recording, small

import scenarios
from testbed import Channel, InputError, LiveMapping, Mapping, load_mapping

PLANT = {key: value for key, value in SMALL["plant"].items() if not key.startswith("initial")}
KINDS = [
    {"kind": "additive", "schedule": "receding"},
    {"kind": "causal"},
    {"kind": "stream", "memory": 1, "iterations": 40},
]


def settled(changes=None, **keys):
    plant = PLANT | {"input": ["0.5 * sin(2 * pi * k / 3)"]}
    return small(changes, **{"period": 3, "steps": 2, "plant": plant} | keys)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    keys = {"views": ["whole"], "adversaries": ["bayes"], "certificate_trials": 200}
    document = settled(mapping=KINDS, steps=14, attack_trials=1000, attack_windows=[11], **keys)
    return scenarios.run(document, tmp_path_factory.mktemp("settled"), jobs=1)


def test_promises_repeat_with_each_mappings_cycle(results):
    bits = results.windows.set_index(["mapping", "start"]).designed_bits
    assert bits["causal"].index.tolist() == list(range(1, 14, 2))
    assert bits["causal"].tolist() == (bits["causal"].tolist()[:3] * 3)[:7]
    assert bits["additive"].tolist() == (bits["additive"].tolist()[:3] * 5)[:13]
    assert bits["causal"].nunique() == bits["additive"].nunique() == 3
    kept = results.windows.query("mapping != 'additive'")
    assert set(kept.budget_verdict) == set(kept.measured_verdict) == {"holds"}


def test_every_saved_mapping_runs_for_ever(results):
    paths = list(results.folder.glob("mappings/*"))
    assert len(paths) == 3
    for path in paths:
        assert len(LiveMapping(load_mapping(path)).release_cells(np.zeros((5000, 1)))) == 5000


def test_the_certificate_covers_the_start_up_and_whole_cycles_and_no_attack_beats_it(results):
    for _, rows in results.certificates.groupby("mapping"):
        assert (rows.start.max() - rows.start_up.iloc[0]) % 6 == 0
        assert rows.distortion.notna().all()
    attacks = results.attacks
    assert (attacks.bits_low < attacks.ceiling_bits + 0.05).all()


def test_steps_may_be_left_out_and_is_raised_to_cover_a_cycle():
    assert scenarios.load(settled()).starts == range(1, 7)
    document = {key: value for key, value in settled().items() if key != "steps"}
    assert scenarios.load(document).starts == range(1, 24)


def test_quantizers_and_silence_do_not_depend_on_the_length_of_the_run():
    short, long = (
        scenarios.load(settled(sensor_quantizer=[{"count": 4}], steps=steps)) for steps in (7, 50)
    )
    assert short.silence == long.silence


def test_an_initial_state_is_said_not_to_be_used():
    (checked,) = scenarios.check(settled({"plant.initial_mean": 5}))
    assert any("plant.initial_mean is not used" in text for text in checked.warnings)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"plant.input": ["sin(k)"]}, r"input\[1\] does not have the period 3"),
        ({"plant.input": ["exp(k)"]}, "does not have the period 3"),
        ({"plant.input": ["max(0, sign(k - 500))"]}, "at step 501"),
        ({"plant.input": ["sin(2.0944 * k)"]}, "does not have the period 3"),
        ({"plant.A": [[1.0, 0.1], [0.0, 0.7]]}, "plant.A is unstable"),
        ({"period": 9999}, "Choose a horizon that divides the period"),
    ],
)
def test_a_plant_that_does_not_repeat_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        scenarios.load(settled(changes))


def test_a_log_has_no_period(tmp_path):
    with pytest.raises(InputError, match="period does not apply"):
        scenarios.load(log_scenario(tmp_path, recording(2000, 1), period=3))


def test_the_end_of_a_finite_mapping_points_to_period(tmp_path):
    folder = scenarios.design(small(), tmp_path, jobs=1).folder
    with pytest.raises(InputError, match="give the scenario a period"):
        LiveMapping(next(folder.glob("mappings/*"))).release_cells(np.zeros((7, 1)))


def test_every_certified_window_has_the_deployed_distortion_of_its_phase(results):
    for mapping, cycle in (("additive", 3), ("causal", 6)):
        rows = results.certificates.dropna(subset="start").set_index("mapping").loc[mapping]
        spent = rows.deployed_distortion.to_numpy()
        assert spent[cycle:] == pytest.approx(spent[:-cycle])


def test_overspending_that_begins_after_the_simulated_run_breaks_the_promise(tmp_path):
    def late(problem, budget):
        same, fixed = (Channel.memoryless(np.eye(4)[each]) for each in (range(4), [0] * 4))
        return Mapping(problem.quantizer, [same] * 12 + [fixed], 13)

    document = settled(mapping=[{"kind": "identity"}], adversaries=[], certify=True)
    scenario = scenarios.load(document | {"certificate_trials": 20, "certificate_particles": 8})
    results = scenarios.run(scenario.with_mapping("late", late), tmp_path, jobs=1)
    assert set(results.windows.budget_verdict) == {"holds"}
    assert not results.promises_hold
    assert "late overspends its budget" in (tmp_path / "report.html").read_text("utf-8")
