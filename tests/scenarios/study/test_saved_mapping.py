"""A saved mapping runs unchanged on another plant or log, and is judged there."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import plain
import pytest
from examples import FLIP, log_scenario, recording, small, write_toml
from matplotlib.figure import Figure

import scenarios
from reports.figures.suite import suite_charts
from reports.outcome import outcomes
from reports.ranking import rank
from scenarios.commands.printing import conclusion
from scenarios.execution.tasks import perform
from scenarios.spec.changes import changed
from scenarios.study.designing import designs, variants
from testbed import (
    Channel,
    InputError,
    Mapping,
    Quantizer,
    load_mapping,
    make_axis,
    make_problem,
    save_mapping,
)
from testbed.io.toml_file import read_toml

RELEASED = Path(__file__).parents[2] / "formats/1"
CAUSAL = RELEASED / "results/mappings/sample.causal.block.1.00403.npz"
SLIDING = RELEASED / "results/mappings/sample.additive.sliding.1.00403.npz"
SETTLED = {"period": 1, "plant.input": [0], "plant.initial_mean": None, "steps": None}
CO2, LIGHT = make_axis([600], [400, 800], "CO2"), make_axis([5], [0, 10], "light")


def flipping(chance):
    return Channel.memoryless([[1 - chance, chance], [chance, 1 - chance]])


def saved(path, *channels, axes=None, repeat_from=1):
    """A mapping of one sensor with the levels −1 and 1, unless `axes` says otherwise."""
    quantizer = Quantizer(tuple(axes or [make_axis([0], [-1, 1])]))
    channels = channels or [Channel.memoryless(np.eye(quantizer.size))]
    save_mapping(Mapping(quantizer, channels, repeat_from), path)
    return path


def sticky():
    """Half of the time it sends its last release again, so its memory depends on the readings."""
    same = np.eye(2)
    return Channel((same[None] + same[:, None]) / 2, np.broadcast_to(np.arange(2), (2, 2, 2)))


def tables(*files):
    return [{"kind": "saved", "name": Path(each).stem, "file": str(each)} for each in files]


def using(*files, **changes):
    return small({"sensor_quantizer": None, "mapping": tables(*files)} | changes)


def sample(file, **changes):
    document = read_toml(RELEASED / "scenario.toml")
    return changed(document, {"mapping": tables(file), "budgets": [1.00403]} | changes)


def design(scenario, folder):
    return scenarios.design(scenario, folder / "out", jobs=1)


@pytest.mark.parametrize(("file", "kind"), [(CAUSAL, "causal"), (SLIDING, "additive")])
def test_on_its_own_plant_a_mapping_of_the_first_release_deploys_what_it_did(file, kind, tmp_path):
    results = design(sample(file), tmp_path)
    then = pd.read_csv(RELEASED / "results/windows.csv").query("mapping == @kind and budget < 2")
    now = results.windows.set_index("start").loc[then["start"]]
    for column in ("deployed_bits", "deployed_distortion"):
        assert now[column].tolist() == pytest.approx(then[column].tolist(), abs=2e-4)
    assert set(now["budget_verdict"]) == {"holds"}
    (copy,) = (tmp_path / "out/mappings").iterdir()
    for ours, theirs in zip(load_mapping(copy).channels, load_mapping(file).channels, strict=True):
        assert np.array_equal(ours.probability, theirs.probability)


def test_on_a_noisier_plant_its_values_are_those_of_a_plain_simulation(tmp_path):
    row = design(sample(CAUSAL, **{"plant.sensor_covariance": 4.0}), tmp_path).windows.iloc[0]
    mapping, random, trials = load_mapping(CAUSAL), np.random.default_rng(0), 400_000
    (axis,) = mapping.quantizer.axes
    state, cost = random.normal(size=trials), np.zeros(trials)
    memory, secret, sent = np.zeros((3, trials), dtype=int)
    for k, channel in enumerate(mapping.channels[:2], start=1):
        cell = np.searchsorted(axis.edges, state + 2 * random.normal(size=trials))
        below = channel.probability[memory, cell].cumsum(axis=1)[:, :-1]
        level = (random.random(trials)[:, None] >= below).sum(axis=1)
        memory = channel.next_memory[memory, cell, level]
        cost += (axis.levels[level] - axis.levels[cell]) ** 2
        secret, sent = 2 * secret + (state > 0), 3 * sent + level
        state = 0.8 * state + 0.2 * np.sin(k) + 0.6 * random.normal(size=trials)
    joint = np.bincount(9 * secret + sent, minlength=36).reshape(4, 9) / trials
    # Four standard errors. That of the bits is the root of 2 I / (trials ln 2), for a small I.
    bits_error = np.sqrt(2 * row["deployed_bits"] / trials / np.log(2))
    assert row["deployed_bits"] == pytest.approx(plain.bits(joint), abs=4 * bits_error)
    assert row["deployed_distortion"] == pytest.approx(
        cost.mean(), abs=4 * cost.std() / trials**0.5
    )
    assert row["budget_verdict"] == "violated"


def test_it_is_judged_against_each_budget_in_the_weight_that_wins(tmp_path):
    file = saved(tmp_path / "m.npz", flipping(0.1), axes=[make_axis([0], [-1, 1], weight=2)])
    own = design(using(file, budgets=[1, 2]), tmp_path).windows
    assert own["deployed_distortion"].to_numpy() == pytest.approx(2 * 2 * 0.1 * 4)
    assert set(zip(own["budget"], own["budget_verdict"], strict=True)) == {
        (1, "violated"),
        (2, "holds"),
    }
    given = design(using(file, sensor_quantizer=[{"weight": 1.0}]), tmp_path).windows
    assert given["deployed_distortion"].to_numpy() == pytest.approx(2 * 0.1 * 4)


@pytest.mark.parametrize("table", [{}, {"count": 5}, {"edges": [0]}, {"levels": [-1, 1]}])
def test_the_quantizer_is_the_mappings_and_keeps_its_label(table, tmp_path):
    document = using(saved(tmp_path / "m.npz"), sensor_quantizer=[table | {"label": "Flow"}])
    scenario = scenarios.load(document)
    assert scenario.source.sensor_quantizer.levels.tolist() == [[-1], [1]]
    assert scenario.settings.sensor_quantizer[0].label == "Flow"


@pytest.mark.parametrize(
    ("files", "changes", "message"),
    [
        (["m"], {"sensor_quantizer.edges": [0.1]}, "[1].edges holds 0.1 where m.npz has 0."),
        (["m"], {"sensor_quantizer.levels": [1, 2, 3]}, "has 3 values, but m.npz has 2."),
        (["m"], {"sensor_quantizer": [{}, {}]}, "1 sensor, but sensor_quantizer has 2 tables."),
        (["m", "other"], {}, "mapping[2].file: other.npz has other edges or levels than m.npz"),
        (["m", "heavy"], {}, "weight is missing, and it is 1 in m.npz but 3 in heavy.npz."),
        (["two"], {}, "mapping[1].file: two.npz maps 2 sensors, but plant.C has 1 row."),
        (["short"], {}, "mapping[1].file: short.npz ends after 1 step, but steps is 6."),
        (["short"], SETTLED, "a plant with a period, needs a mapping that runs for ever."),
        (["cut"], {}, "mapping[1].file: cut.npz: damaged"),
        (["absent"], {}, "mapping[1].file: absent.npz: cannot be read"),
        (["m"], {"mapping.file": None}, "mapping[1].file is missing."),
        (["m"], {"mapping.file": "a\nb"}, "with a control character"),
        (["m"], {"mapping": [{"kind": "causal"}]}, "sensor_quantizer is missing."),
    ],
)
def test_a_mapping_that_does_not_fit_is_refused_by_check(files, changes, message, command):
    Path("cut.npz").write_bytes(Path(saved("m.npz")).read_bytes()[:-40])
    saved("other.npz", axes=[make_axis([0.5], [-1, 1])])
    saved("heavy.npz", axes=[make_axis([0], [-1, 1], weight=3)])
    saved("two.npz", axes=[CO2, LIGHT])
    saved("short.npz", repeat_from=None)
    done = command("check", write_toml("s.toml", using(*(f"{f}.npz" for f in files), **changes)))
    assert done.returncode == 2
    assert done.stderr.startswith("error: s.toml: ")
    assert message in done.stderr


def test_a_run_on_a_settled_plant_covers_the_mappings_own_cycle(tmp_path):
    file = saved(tmp_path / "m.npz", *[flipping(0)] * 29, flipping(0.5))
    windows = design(using(file, **SETTLED), tmp_path).windows
    assert windows.query("budget_verdict == 'violated'")["start"].tolist() == [29, 30]


def test_a_file_that_changes_under_its_name_is_not_taken_from_the_cache(tmp_path):
    for chance in (0.1, 0.2):
        windows = design(using(saved(tmp_path / "m.npz", flipping(chance))), tmp_path).windows
        assert windows["deployed_distortion"].to_numpy() == pytest.approx(2 * chance * 4)


def test_a_worker_needs_no_file(tmp_path):
    scenario = scenarios.load(using(saved(tmp_path / "m.npz", flipping(0.1))))
    (task,) = next(
        designs(scenario, make_problem(scenario.system, 6, 2), variants(scenario), [])
    ).values()
    (tmp_path / "m.npz").unlink()
    found = perform(pickle.loads(pickle.dumps(task)))
    assert np.array_equal(found.mapping.channel(1).probability, flipping(0.1).probability)


def test_swept_files_are_relative_to_the_scenario(tmp_path):
    for name, chance in (("a", 0.1), ("b", 0.2)):
        saved(tmp_path / f"inner/{name}.npz", flipping(chance))
    write_toml(tmp_path / "inner/s.toml", using("unused.npz"))
    suite = {"scenarios": ["inner/s.toml"], "sweep": {"mapping.file": ["a.npz", "b.npz"]}}
    windows = design(write_toml(tmp_path / "suite.toml", suite), tmp_path).windows
    spent = windows.groupby("mapping.file")["deployed_distortion"].mean()
    assert spent.to_dict() == pytest.approx({"a.npz": 0.8, "b.npz": 1.6})


@pytest.mark.parametrize("steps", [3, 50])  # With 50, the suite's one scenario is refused.
def test_a_run_does_not_replace_the_results_that_hold_its_mapping(steps, command):
    shutil.copytree(RELEASED / "results", "out")
    file = Path("out/mappings", CAUSAL.name)
    write_toml("s.toml", sample("unused.npz", steps=steps))
    write_toml("suite.toml", {"scenarios": ["s.toml"], "sweep": {"mapping.file": [str(file)]}})
    done = command("design", "suite.toml", "--out", "out", "--jobs", 1)
    assert done.returncode == 2
    assert f"it holds the saved mapping {file}" in done.stderr
    assert file.read_bytes() == CAUSAL.read_bytes()


def test_a_sweep_warns_of_shares_and_of_fitted_secrets(tmp_path):
    def warnings(sweep, **changes):
        path = write_toml(tmp_path / "s.toml", using(saved(tmp_path / "m.npz"), **changes))
        (checked,) = scenarios.check({"scenarios": [str(path)], "sweep": sweep})
        return [text.split(",")[0] for text in checked.warnings if "along the sweep" in text]

    noise, moving = {"plant.sensor_covariance": [1.0]}, {"private_quantizer.count": 2}
    assert warnings(noise, budgets=["50%"], **moving) == [
        "a budget is a share of the silence distortion",
        "private_quantizer[1] is fitted",
    ]
    assert warnings(noise) == []
    assert warnings({}, budgets=["50%"], **moving) == []


def test_a_sweeps_figure_draws_the_bounds_and_the_distortion_in_its_tables(tmp_path):
    keys = {"adversaries": [], "certify": True, "certificate_trials": 100, "steps": 3}
    files = saved(tmp_path / "m.npz", sticky()), saved(tmp_path / "n.npz", flipping(0.1))
    path = write_toml(tmp_path / "s.toml", using(*files, **keys))
    key = "plant.sensor_covariance"
    suite = {"scenarios": [str(path)], "sweep": {key: [4.0, 0.1]}}
    results = scenarios.run(suite, tmp_path / "out", jobs=1)
    _, costs, deployed = suite_charts({each: rank(each).contests[0] for each in outcomes(results)})

    def lines(chart):
        chart.paint(figure := Figure())
        return [[line.get_xydata().tolist() for line in axes.lines] for axes in figure.axes]

    def line(rows, column):
        means = rows.groupby(key)[column].mean()
        return [[value, pytest.approx(mean)] for value, mean in means.items()]

    left, right = lines(costs)
    for name in "mn":
        bounds = results.certificates.query(f"start.isna() and mapping == '{name}'")
        assert line(bounds, "ceiling_bits") in left
        assert line(bounds, "floor_bits") in left
        assert line(results.windows.query(f"mapping == '{name}'"), "measured_distortion") in right
    assert [[0.1, 0.5], [4.0, 0.5]] in right
    # The mapping that remembers has no deployed leakage, and so no line.
    assert lines(deployed) == [[line(results.windows.query("mapping == 'n'"), "deployed_bits")]]


def on_log(tmp_path, file, sensors, **keys):
    log = recording(6000, 1).assign(light=np.arange(6000) % 3 * 5)
    document = log_scenario(tmp_path, log, mapping=tables(file), budgets=[1e5])
    return changed(document, {"sensor_quantizer": None, "log.sensors": sensors} | keys)


def test_on_a_log_it_leaks_what_two_flips_in_a_row_leave(tmp_path):
    document = on_log(tmp_path, saved(tmp_path / "m.npz", flipping(0.2), axes=[CO2]), ["CO2"])
    (row,) = design(document | {"horizon": 1}, tmp_path).windows.itertuples()
    wrong = FLIP * 0.8 + (1 - FLIP) * 0.2
    exact = plain.bits(np.array([[1 - wrong, wrong], [wrong, 1 - wrong]]) / 2)
    # The flips of 4,000 rows put a standard error of 0.0043 bits on it.
    assert row.deployed_bits == pytest.approx(exact, abs=4 * 0.0043)
    assert row.deployed_distortion == pytest.approx(0.2 * 400**2)


def test_a_logs_columns_go_to_the_sensors_of_their_names(tmp_path):
    file = saved(tmp_path / "m.npz", axes=[CO2, LIGHT])
    labels = [{"label": "lux"}, {"label": "ppm"}]
    scenario = scenarios.load(on_log(tmp_path, file, ["light", "CO2"], sensor_quantizer=labels))
    assert set(scenario.source.logs.train.readings[:, 0]) == {400, 800}
    assert [table.label for table in scenario.settings.sensor_quantizer] == ["ppm", "lux"]
    with pytest.raises(InputError, match=r"'light' is sensor 2 of .* order: CO2, light"):
        scenarios.load(on_log(tmp_path, file, [4, 2]))
    (checked,) = scenarios.check(on_log(tmp_path, saved(file, axes=[LIGHT]), ["CO2"]))
    assert any("the column 'light', and is given 'CO2'" in text for text in checked.warnings)


@pytest.mark.parametrize("certify", [True, False])
def test_with_no_deployed_leakage_only_a_ceiling_judges_an_attack(certify, tmp_path):
    keys = {"adversaries": ["bayes"], "trials": 1000, "certificate_trials": 100}
    document = using(saved(tmp_path / "m.npz", sticky()), budgets=[3], certify=certify, **keys)
    results = scenarios.run(document, tmp_path / "out", jobs=1)
    (attack,) = results.attacks.itertuples()
    assert np.isnan(attack.designed_bits)
    assert (attack.verdict in {"below", "consistent"}) == certify
    assert results.windows["converged"].isna().all()
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert ("no attack learned more than the ceiling" in page) == certify
    assert ("no attack learned more" in page) == certify
    assert "Nothing was designed here for m" in page
    assert "Nothing was designed here for m" in conclusion(results).tables


def test_the_least_distortion_of_a_saved_mapping_is_what_it_spends(tmp_path):
    document = using(saved(tmp_path / "m.npz", flipping(0.1)), certificate_trials=100)
    for view in ("window", "whole"):
        (row,) = scenarios.least_distortion(document, 1.5, jobs=1, view=view).itertuples()
        assert row.reached
        assert 0.8 - 1e-9 < row.budget < 0.8002  # The whole view rounds up to four digits.
    assert not scenarios.least_distortion(document, 0.01, jobs=1)["reached"].any()
    remembering = saved(tmp_path / "m.npz", sticky(), axes=[CO2])
    for document in (using(remembering), on_log(tmp_path, remembering, ["CO2"])):
        with pytest.raises(InputError, match="Use --view whole"):
            scenarios.least_distortion(document, 0.5, jobs=1)
