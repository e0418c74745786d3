"""A user's own code in place of tables: on plants, in loops and on logs."""

import numpy as np
import pytest
from examples import FLIP, log_scenario, recording, scalar_system
from scipy.stats import entropy, norm
from small_loops import Wells, cell_chances, two_wells, warned

import scenarios
import testbed
from adversaries import certify
from testbed import InputError, Mechanism, at_budget, make_problem, simulate
from testbed.invariants import check_all
from testbed.strategies import Case

pytestmark = pytest.mark.usefixtures("fewer_runs")


def noise(deviation):
    return Mechanism(lambda random, count: None, lambda r, _, k, y: (r.normal(y, deviation), None))


DELAY = Mechanism(lambda random, count: np.zeros((count, 1)), lambda r, last, k, y: (last, y))


class ForgetfulDelay:
    def initial(self, random, count):
        self.last = np.zeros((count, 1))

    def step(self, random, memory, k, readings):
        sent, self.last = self.last, readings
        return sent, None


def outside():
    delay = ForgetfulDelay()
    return Mechanism(delay.initial, delay.step)


def stepping(step):
    return Mechanism(lambda random, count: None, step)


def case(budget):
    system = scalar_system()
    return Case(system, make_problem(system, 3, 1), 3, budget, 0)


@pytest.mark.parametrize("gain", [0, 0.3])
def test_added_noise_is_enclosed_as_smoothing_on_a_grid_says(gain):
    wells = Wells(gain)
    joint = wells.joint(cell_chances(deviation=2**0.5), 4).reshape(4, 2, -1)
    bits = np.mean([1 + entropy(j.sum(0), base=2) - entropy(j.ravel(), base=2) for j in joint])
    found = certify(wells.system(4), noise(1), 4, 1, trials=1000, gap=0.03).iloc[-1]
    assert found.floor_bits_low <= bits <= found.ceiling_bits_high
    assert found.ceiling_bits - found.floor_bits < 0.04
    assert found.distortion > 0.5


def test_a_delay_in_its_memory_leaks_what_the_same_delay_as_a_table_does():
    system = scalar_system()
    quantizer, cells = system.sensor_quantizer, np.arange(3)
    later = testbed.Channel(
        np.eye(3)[:, None].repeat(3, 1), np.broadcast_to(cells[:, None], (3,) * 3)
    )
    first = testbed.Channel(later.probability[[1]], later.next_memory[[1]])
    table = testbed.Mapping(quantizer, [first, later], repeat_from=2)
    (ours,), (theirs,) = (simulate(system, each, 5, 100, seed=1) for each in (DELAY, table))
    assert np.array_equal(ours.released, theirs.released)
    ours, theirs = (certify(system, m, 5, 1, trials=1500).iloc[-1] for m in (DELAY, table))
    assert ours.floor_bits_low <= theirs.ceiling_bits_high
    assert theirs.floor_bits_low <= ours.ceiling_bits_high < theirs.ceiling_bits_high + 0.05


def test_a_study_keeps_the_rest_when_mechanisms_fail_or_hide_their_state(tmp_path):
    def failing(random, memory, k, readings):
        return readings / (1 if k < 3 else None), None

    keys = {"steps": 4, "budgets": ["50%"], "certify": True, "adversaries": ["bayes", "logistic"]}
    keys |= {"certificate_trials": 100, "certificate_particles": 64, "views": ["whole"]}
    scenario = scenarios.load(two_wells(attack_trials=1000, **keys))
    own = {"noise": at_budget(noise, 0, 10), "outside": outside(), "broken": stepping(failing)}
    for name, designer in own.items():
        scenario = scenario.with_mapping(name, designer)
    results = scenarios.run(scenario, tmp_path, jobs=1)

    (failure,) = results.failures
    assert "mapping 'broken'" in failure
    assert "step, at step 3, failed: TypeError" in failure
    assert set(results.control["mapping"]) == {"identity", "noise", "outside"}
    assert set(results.certificates["mapping"]) == {"identity", "noise"}
    assert "state outside its memory" in warned(results, "no_ceiling")
    assert results.attacks.query("mapping != 'identity'")["adversary"].unique() == ["logistic"]
    assert "a mechanism has none" in warned(results, "declined_attacks")
    spent = results.windows.query("mapping == 'noise'")
    assert spent["measured_distortion"].max() == pytest.approx(scenario.budgets[0], rel=0.12)
    assert set(spent["budget_verdict"]) == {"holds"}
    assert [path.name for path in (tmp_path / "mappings").iterdir()] == ["wells.identity.0.npz"]


def test_at_budget_finds_the_strength_that_a_closed_form_gives():
    """A level of ±1 is flipped by noise of deviation σ with chance Φ(−1 / σ), at a cost of 4."""
    keys = {"next": ["x"], "process_covariance": 0, "sensor_covariance": 0, "sensors": ["sign(x)"]}
    bit = [{"edges": [0], "levels": [-1, 1]}]
    problem = make_problem(scenarios.load(two_wells(keys, sensor_quantizer=bit)).system, 2, 1)
    tried = []
    design = at_budget(lambda deviation: tried.append(deviation) or noise(deviation), 0, 50)
    design(problem, 1)
    assert 0.97 < tried[-1] / (-1 / norm.ppf(0.25)) < 1
    with pytest.raises(InputError, match=r"even at its least strength, 5, it spends 1\.7"):
        at_budget(noise, 5, 6)(problem, 1)


def test_on_a_log_latent_finds_what_is_left_of_a_channel_that_flips(tmp_path):
    """The secret is independent from row to row, so two binary channels in series give the leak."""

    def flipping(chance):
        return stepping(
            lambda r, _, k, y: (np.where(r.random(y.shape) < chance, 1200 - y, y), None)
        )

    keys = {"horizon": 1, "views": ["whole"], "adversaries": ["latent", "hmm"], "budgets": [16_000]}
    logs = (recording(rows, seed, rate=1) for rows, seed in ((1500, 1), (3000, 2)))
    scenario = scenarios.load(log_scenario(tmp_path, *logs, **keys))
    scenario = scenario.with_mapping("flips", at_budget(flipping, 0, 0.5))
    results = scenarios.run(scenario, tmp_path / "out", jobs=1)
    (attack,) = results.attacks.query("mapping == 'flips'").itertuples()
    wrong = 0.1 * (1 - FLIP) + 0.9 * FLIP
    assert attack.adversary == "latent"
    assert attack.bits == pytest.approx(1 - entropy([wrong, 1 - wrong], base=2), abs=0.04)
    spent = results.windows.query("mapping == 'flips'")["measured_distortion"].item()
    assert spent == pytest.approx(16_000, rel=0.1)


@pytest.mark.parametrize(
    ("mechanism", "fault"),
    [
        (stepping(lambda r, _, k, y: y), "must give a pair"),
        (stepping(lambda r, _, k, y: (y.T, None)), r"values of shape \(1, 1024\)"),
        (stepping(lambda r, _, k, y: (y * np.nan, None)), "step 1, gave NaN in the values"),
        (stepping(lambda r, _, k, y: (y, y)), "None as the next memory"),
        (Mechanism(lambda r, count: [0] * count, None), "initial gave a memory of list"),
        (stepping(lambda r, _, k, y: (np.random.normal(y), None)), "only from the generator"),  # noqa: NPY002
        (stepping(lambda r, _, k, y: (y + r.normal(), None)), "moves its runs together"),
        (outside(), "state outside its memory"),
        (noise(100), "spends"),
    ],
)
def test_check_all_finds_what_is_wrong_with_a_mechanism(mechanism, fault):
    with pytest.raises(AssertionError, match=fault):
        check_all(lambda problem, budget: mechanism, case(0.5))


def test_check_all_names_the_checks_that_do_not_apply(caplog):
    skipped = check_all(at_budget(noise, 0, 5), case(0.5))
    assert "check_save_and_load" in skipped
    assert "check_budget" not in skipped
    assert ", ".join(skipped) in caplog.text


def test_state_outside_the_memory_gets_no_ceiling_from_python():
    with pytest.raises(InputError, match="no ceiling"):
        certify(scalar_system(), outside(), 4, 1)


@pytest.mark.parametrize("use", [testbed.save_mapping, testbed.export_mapping, testbed.LiveMapping])
def test_a_mechanism_cannot_be_saved_or_exported(use, tmp_path):
    with pytest.raises(InputError, match="cannot be saved, exported"):
        use(DELAY, tmp_path / "delay.h")
    assert not list(tmp_path.iterdir())


def test_on_a_log_a_long_delay_hides_nothing_from_the_whole_view(tmp_path):
    def step(random, queue, k, readings):
        return queue[:, :1], np.hstack([queue[:, 1:], readings])

    keys = {"horizon": 1, "views": ["whole"], "adversaries": ["latent", "logistic"]}
    logs = (recording(rows, seed, rate=1) for rows, seed in ((1500, 1), (3000, 2)))
    scenario = scenarios.load(log_scenario(tmp_path, *logs, **keys))
    late = Mechanism(lambda random, count: np.full((count, 60), 400.0), step)
    attacks = scenarios.run(scenario.with_mapping("late", late), tmp_path / "out", jobs=1).attacks
    bits = attacks.query("mapping == 'late'")["bits"].tolist()
    assert bits == pytest.approx([1 - entropy([FLIP, 1 - FLIP], base=2)] * 2, abs=0.06)
