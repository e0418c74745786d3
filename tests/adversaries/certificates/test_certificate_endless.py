"""A certificate for a stream with no end, on a settled plant."""

from dataclasses import replace

import numpy as np
import plain
import pytest
from examples import moody, scalar_system, switching
from known_streams import memoryless, noisy, sticky
from scipy.linalg import toeplitz
from scipy.stats import entropy, norm

from adversaries import certify
from adversaries.certificates import endless
from adversaries.certificates.certifying import certificate_at, make_experiment
from adversaries.certificates.endless import endless_run
from adversaries.certificates.estimates import CEILING, Effort
from testbed import Channel, Mapping, integrate_window, simulate

DAY = np.array([[0.9], [0.0], [-0.5]])
SETTLED = scalar_system(B=1, input=DAY, period=3)
QUANTIZER = SETTLED.sensor_quantizer
MEMORY, READING, RELEASED = np.indices((3, 3, 3))


def test_each_phase_is_that_in_the_middle_of_a_long_run():
    long, mapping = scalar_system(B=1, input=np.tile(DAY, (30, 1))), sticky(QUANTIZER)
    lasting, finite = (
        certify(system, mapping, 76, 2, trials=1000, gap=0.02, seed=seed)
        for seed, system in enumerate((SETTLED, long))
    )
    start_up, windows = int(lasting.start_up.iloc[-1]), lasting.dropna(subset="start")
    assert windows.start.tolist() == list(range(1, start_up + 25))
    settled, middle = windows.query("start > @start_up"), finite.query("24 < start <= 48")
    for column in ("ceiling_bits", "floor_bits", "prior_accuracy"):
        ours, theirs = (e.groupby(e.start % 3)[column].mean().tolist() for e in (settled, middle))
        assert ours == pytest.approx(theirs, abs=0.025)
        assert lasting[column].iloc[-1] == pytest.approx(settled[column].mean())
    assert np.ptp(settled.groupby(settled.start % 3).ceiling_bits.mean()) > 0.05


def test_the_distortion_is_measured_in_every_certified_window():
    """`sticky` spends 0.3 of the squared change from the reading before."""
    changes = (
        integrate_window(SETTLED, k, 2).pmf.sum(axis=0) @ QUANTIZER.squared_distances.ravel()
        for k in (3, 1, 2)
    )
    exact = 0.3 * np.array(list(changes))
    table = certify(SETTLED, sticky(QUANTIZER), 3, 1, trials=1000, most_particles=2)
    rows = table.query("start > 1")
    errors = (rows.distortion_high - rows.distortion) / 1.96
    assert (abs(rows.distortion - exact[(rows.start.to_numpy(int) - 1) % 3]) < 4 * errors).all()


def test_a_reading_that_is_sent_long_after_the_certified_run_is_counted():
    """The first reading of every 120 goes out 119 steps later, and nothing else ever does."""
    quiet = (RELEASED == 0) * 1.0
    held = [Channel(quiet, READING), *[Channel(quiet, MEMORY)] * 118]
    mapping = Mapping(QUANTIZER, [*held, Channel((RELEASED == MEMORY) * 1.0, 0 * MEMORY)], 1)
    table = certify(SETTLED, mapping, 3, 1, trials=300, most_particles=64).set_index("start")
    alone = certify(scalar_system(), memoryless(QUANTIZER, np.eye(3)), 1, 1, trials=2000)
    assert table.ceiling_bits_high[121] > alone.floor_bits_low[0] / 2 > 0.15


def test_a_start_up_that_leaks_is_the_worst_window_but_not_in_the_mean():
    channels = [Channel.memoryless(np.eye(3))] * 2 + list(noisy(QUANTIZER, 0.9).channels)
    table = certify(SETTLED, Mapping(QUANTIZER, channels, 3), 3, 2, trials=300, leakage_limit=0.2)
    mean = table.iloc[-1]
    assert (mean.worst_start, mean.verdict) == (1, "violated")
    assert mean.ceiling_bits < 0.05


def waking(chance):
    """Sends noise until, with this chance at each step, it sends every reading from then on."""
    probability = np.array([[[1 - chance, chance, 0]] * 3, np.eye(3)])
    following = np.array([[[0, 1, 0]] * 3, np.ones((3, 3), int)])
    return Mapping(QUANTIZER, [Channel(probability, following)], 1)


def test_a_memory_that_never_settles_is_warned_of_and_never_certified(caplog):
    table = certify(SETTLED, waking(1e-7), 3, 1, trials=200, leakage_limit=0.5)
    assert set(table.verdict[:-1]) == {"certified"}
    assert table.verdict.iloc[-1] == "open"
    assert "memory has not settled" in caplog.text


def test_the_start_up_lasts_until_the_memory_has_settled():
    run = endless_run(SETTLED, waking(0.05))
    assert not run.doubt
    assert run.start_up - run.margin == np.ceil(np.log(1e-3) / np.log(0.95))


def test_no_runs_are_simulated_for_a_memory_that_ignores_the_readings(monkeypatch):
    monkeypatch.setattr(endless, "run_model", lambda *_: pytest.fail("simulated"))
    assert not endless_run(SETTLED, noisy(QUANTIZER, 0.5)).doubt
    with pytest.raises(pytest.fail.Exception, match="simulated"):
        endless_run(SETTLED, sticky(QUANTIZER))


def latch(pattern):
    """Sends one level until these readings come in a row, and then every reading for ever."""
    last = len(pattern)
    probability = np.array([[[0, 1, 0]] * 3] * last + [np.eye(3)])
    following = np.full(probability.shape, last)
    for matched, reading in np.ndindex(last, 3):
        again = int(reading == pattern[0])
        following[matched, reading] = matched + 1 if reading == pattern[matched] else again
    return Mapping(QUANTIZER, [Channel(probability, following)], 1)


@pytest.mark.parametrize(
    "pattern", [[0, 2], [0] * 150], ids=["rarer than by chance", "commoner than by chance"]
)
def test_a_latch_that_the_plant_trips_late_is_doubted(pattern):
    slow = scalar_system(A=0.98, process_covariance=0.04, sensor_covariance=1e-4, period=1)
    assert "memory has not settled" in endless_run(slow, latch(pattern)).doubt


def test_the_start_up_lasts_until_the_plants_own_readings_have_tripped_a_latch():
    run = endless_run(SETTLED, mapping := latch([2, 0]))
    assert not run.doubt
    (fresh,) = simulate(SETTLED, mapping, run.start_up, 2000, seed=1)
    assert np.mean(fresh.released[-1] != fresh.quantized[-1]) < 0.02


def test_a_latch_behind_hundreds_of_other_memories_is_never_certified(caplog):
    """It counts top readings in a row. From 13 on it may trip, and it then sends the truth."""
    probability, following = np.zeros((701, 3, 3)), np.zeros((701, 3, 3), int)
    probability[:, :, 1], following[:, 2, 1] = 1, np.minimum(np.arange(701) + 1, 699)
    probability[13:, 2, :2], following[13:, 2, 0] = (1e-9, 1 - 1e-9), 700
    probability[700] = (1 - 1e-8) * np.eye(3) + 1e-8 * np.eye(3)[::-1]
    following[700] = 700 * np.eye(3, dtype=int)
    mapping = Mapping(QUANTIZER, [Channel(probability, following)], 1)
    table = certify(SETTLED, mapping, 3, 1, trials=600, most_particles=64, leakage_limit=0.3)
    assert (set(table.verdict[:-1]), table.verdict.iloc[-1]) == ({"certified"}, "open")
    assert "as a latch does" in caplog.text


def test_every_step_of_a_count_in_the_memory_is_certified():
    """One channel, which sends the truth at every 50th step and else nothing."""
    probability = np.array([[[0, 1, 0]] * 3] * 49 + [np.eye(3)])
    following = (np.indices(probability.shape)[0] + 1) % 50
    mapping = Mapping(QUANTIZER, [Channel(probability, following)], 1)
    table = certify(SETTLED, mapping, 3, 1, trials=300, most_particles=64, leakage_limit=0.2)
    assert endless_run(SETTLED, mapping).settled == 150
    assert (table.verdict.iloc[-1], table.worst_start.iloc[-1] % 50) == ("violated", 0)


def test_the_top_of_a_ceiling_allows_for_what_later_windows_may_add():
    experiment = make_experiment(SETTLED, sticky(QUANTIZER), 3, 2)
    found = certificate_at(experiment, Effort(8), 100, seed=0)
    finite = replace(experiment, endless=replace(experiment.endless, slip=0.0))
    tops = [replace(found, experiment=e).bounds(2).high[CEILING] for e in (experiment, finite)]
    assert tops[0] - tops[1] == pytest.approx(2e-3 * 2)  # The secret has four values.


@pytest.mark.parametrize(("pole", "noise"), [(0.999, 0.5), (0.9999, 0.01), (0.9, 30.0)])
def test_readings_are_told_until_they_screen_the_state_from_its_past(pole, noise):
    """Against I[X(0); X(n) | readings] from the dense Gaussian."""
    changes = {"A": pole, "process_covariance": 1 - pole**2, "sensor_covariance": noise}
    run = endless_run(scalar_system(period=1, **changes), noisy(QUANTIZER, 0.5))

    def bits(steps):
        prior = toeplitz(pole ** np.arange(steps + 1))
        given = prior - prior @ np.linalg.solve(prior + noise * np.eye(steps + 1), prior)
        return -np.log2(1 - given[0, -1] ** 2 / (given[0, 0] * given[-1, -1])) / 2

    assert not run.doubt
    assert bits(run.told) <= 1e-3 < bits(run.told - 1)


def test_a_pole_of_0_999_is_certified_as_smoothing_on_a_grid_says():
    pole, edges, points = 0.999, [-np.inf, -0.6, 0.6, np.inf], np.linspace(-4.5, 4.5, 300)
    slow = scalar_system(A=pole, process_covariance=1 - pole**2, period=1)
    same = Mapping(QUANTIZER, [Channel.memoryless(np.eye(3))], 1)
    mean = certify(slow, same, 1, 1, trials=400, most_particles=64, leakage_limit=1).iloc[-1]

    moves = norm.pdf(points, pole * points[:, None], np.sqrt(1 - pole**2))
    emits = np.diff(norm.cdf(edges, points[:, None], 0.5)).T
    (runs,), sides = simulate(slow, same, 201, 1000, seed=1), []
    for cells in (runs.released[:101], runs.released[:100:-1]):
        law = norm.pdf(points)
        for step in cells:
            law = law @ moves * emits[step]
            law /= law.sum(axis=1, keepdims=True)
        sides.append(law)
    joint = sides[0] * (sides[1] @ moves) / norm.pdf(points)
    bits = 1 - entropy(joint.reshape(len(joint), 2, -1).sum(axis=2), base=2, axis=1)
    error = 3 * bits.std() / np.sqrt(len(bits))
    assert mean.verdict == "certified"
    assert mean.floor_bits_low - error < bits.mean() < mean.ceiling_bits_high + error
    assert mean.ceiling_bits - mean.floor_bits < 0.03


def test_a_slow_state_that_the_readings_hardly_show_is_doubted():
    slow = scalar_system(A=0.9999, process_covariance=2e-4, sensor_covariance=1e6, period=1)
    assert "remembers its state" in endless_run(slow, noisy(QUANTIZER, 0.5)).doubt


@pytest.mark.parametrize("design", [moody, lambda quantizer: switching(quantizer, 0.95, dark=1)])
def test_hidden_memory_is_bracketed_by_exact_smoothing_of_a_long_run(design):
    system, mapping = scalar_system(period=1), design(QUANTIZER)
    (batch,) = simulate(system, mapping, 110, 400, seed=5)
    exact = plain.hidden_posteriors(scalar_system(), mapping, batch.released)[15:95]
    bits = (exact * np.log2(2 * exact)).sum(axis=-1).mean(axis=0)
    error = 4 * bits.std() / len(bits) ** 0.5
    assert not endless_run(system, mapping).doubt
    mean = certify(system, mapping, 3, 1, trials=600, gap=0.02).iloc[-1]
    assert mean.floor_bits_low - error <= bits.mean() <= mean.ceiling_bits_high + error
    assert mean.ceiling_bits - mean.floor_bits < 0.03
    assert error < 0.15 * bits.mean()


def test_the_settled_ceiling_may_have_more_particles_than_the_floor_and_the_start_up():
    experiment = make_experiment(scalar_system(period=1), sticky(QUANTIZER), 1, 1).cut_at(8)
    few, both, many = (
        certificate_at(experiment, effort, 400, 0).bounds(0).value
        for effort in (Effort(2, 8), Effort(128, 8, fewer=2), Effort(128, 8))
    )
    opening = slice(experiment.start_up)
    assert few[CEILING, -1] > many[CEILING, -1] + 0.1
    assert both[CEILING, -1] == pytest.approx(many[CEILING, -1], abs=0.01)
    assert both[:, opening].mean(axis=1) == pytest.approx(few[:, opening].mean(axis=1), abs=0.03)
