"""Certificates in a study: their tables, their cache, their warning, and the gate."""

import re
from pathlib import Path

import pandas as pd
import plain
import pytest
from examples import log_scenario, recording, small, write_toml

import scenarios
from testbed import load_mapping

MAPPINGS = [{"kind": kind} for kind in ("identity", "causal", "dropout")]


def document(**changes):
    keys = {"mapping": MAPPINGS, "adversaries": [], "certify": True, "certificate_trials": 600}
    return small(**keys | changes)


def run(command, document, *options, verb="run"):
    return command(verb, write_toml("s.toml", document), "--out", "out", "--jobs", 1, *options)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    twin = {"kind": "dropout", "name": "twin"}
    return scenarios.run(document(mapping=[*MAPPINGS, twin]), tmp_path_factory.mktemp("c"), jobs=1)


def test_every_mapping_has_a_row_for_every_window_and_one_for_the_mean(results):
    table = pd.read_csv(results.folder / "certificates.csv")
    assert table.start.fillna(0).tolist() == [1, 2, 3, 4, 5, 0] * 4
    assert table.ceiling_bits.to_numpy() == pytest.approx(results.certificates.ceiling_bits)
    assert set(table.trials) == {600}
    assert table.verdict.isna().all()
    alone = table.merge(results.windows[["mapping", "start", "deployed_bits"]].dropna())
    assert len(alone) >= 15
    assert (alone.ceiling_bits_high >= alone.deployed_bits).all()


def test_mappings_are_compared_in_pairs_on_the_same_trajectories(results):
    pairs = pd.read_csv(results.folder / "comparisons.csv").set_index(["mapping", "other_mapping"])
    means = results.certificates.query("start.isna()").set_index("mapping")
    assert len(pairs) == 6
    for (one, other), row in pairs.iterrows():
        expected = means.ceiling_bits[one] - means.ceiling_bits[other]
        assert row.difference_bits == pytest.approx(expected, abs=1e-6)
    assert pairs.verdict["causal", "dropout"] == "lower"
    assert pairs.verdict["dropout", "causal"] == "higher"
    assert pairs.verdict["dropout", "twin"] == "tied"
    assert pairs.difference_bits_high["dropout", "twin"] == 0


def test_windows_across_two_blocks_have_their_exact_and_their_measured_distortion(results):
    system = scenarios.load(document()).system
    mapping = load_mapping(next(results.folder.glob("mappings/*causal*")))
    rows = results.certificates.query("mapping == 'causal'").set_index("start")
    assert 2 not in results.windows.query("mapping == 'causal'").start.tolist()
    assert rows.deployed_distortion.notna().sum() == 5
    for row in rows.dropna(subset="deployed_distortion").itertuples():
        assert abs(row.distortion - row.deployed_distortion) < row.distortion_high - (
            row.distortion_low
        )
    law = plain.scipy_law(system, [], [1, 2, 3], 1e-4).reshape(4, 16, 1, 1)
    joint = (law * plain.channel_matrix(mapping, 3).reshape(4, 16, 4, 16)).sum(axis=(0, 2))
    exact = (joint * plain.distances(mapping.quantizer, 2)).sum()
    assert rows.deployed_distortion[2] == pytest.approx(exact, abs=2e-3)
    assert rows.budget_verdict[2] == ("violated" if exact > 0.5 else "holds")


def test_certificates_are_cached_and_more_trials_compute_only_the_new_batches(command):
    def computed(**changes):
        done = run(command, document(mapping=MAPPINGS[2:], **changes))
        return int(re.search(r"(\d+) tasks? computed", done.stderr)[1])

    assert computed(certificate_trials=500) > 0
    first = Path("out/certificates.csv").read_text()
    assert computed(certificate_trials=1000) == 1
    assert computed(certificate_trials=500, leakage_limit=1) == 0
    assert computed(certificate_trials=500) == 0
    assert Path("out/certificates.csv").read_text() == first


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"views": ["whole"]}, True),
        ({"views": ["window", "past"]}, False),
        ({"views": ["whole"], "adversaries": []}, False),
        ({"views": ["whole"], "certify": False}, False),
        ({"leakage_limit": 0}, True),
    ],
)
def test_a_plant_is_certified_if_its_whole_stream_is_attacked_or_limited(keys, expected):
    assert scenarios.load(small(**keys)).certifies is expected


def test_the_cap_on_particles_is_named_when_it_stops_the_tightening(command):
    done = run(command, document(mapping=MAPPINGS[2:], certificate_particles=3))
    assert done.returncode == 0
    assert "is true but loose" in done.stderr
    assert "The cap of 3 particles stopped it" in done.stderr
    assert not pd.read_csv("out/certificates.csv").tight.any()


def test_a_warning_is_recorded_with_the_variants_that_it_is_about(tmp_path):
    noise = [{"kind": "additive", "schedule": each} for each in ("block", "sliding")]
    keys = {"mapping": noise, "budgets": ["50%", "200%"], "certificate_particles": 2}
    results = scenarios.run(document(**keys, certificate_gap=1e-4), tmp_path, jobs=1)
    (entry,) = results.manifest["scenarios"]
    tight = results.certificates.query("start.isna()").tight.tolist()
    assert not all(tight)
    for variant, is_tight in zip(entry["variants"], tight, strict=True):
        loose = [text for text in variant["warnings"] if "but loose" in text]
        assert [variant["schedule"] in text for text in loose] == [True] * (not is_tight)
        lavish = variant["budget"] > entry["resolved"]["silence_distortion"]
        assert any("mean silence" in text for text in variant["warnings"]) == lavish
        assert set(variant["warnings"]) <= set(entry["warnings"])


def test_a_design_runs_no_trials_and_so_does_not_warn_that_they_are_few(tmp_path):
    def warns(verb):
        results = verb(small(trials=200, adversaries=[]), tmp_path / verb.__name__, jobs=1)
        return "trials are few" in " ".join(results.manifest["scenarios"][0]["warnings"])

    assert (warns(scenarios.design), warns(scenarios.run)) == (False, True)


def test_a_limit_that_no_mapping_is_held_to_is_no_pass(tmp_path):
    results = scenarios.run(document(mapping=MAPPINGS[:1], leakage_limit=9), tmp_path, jobs=1)
    assert not results.limits_hold


def test_strict_passes_only_if_every_window_of_every_mapping_but_identity_is_certified(command):
    def gate(limit, *options):
        done = run(command, document(mapping=MAPPINGS[:2], leakage_limit=limit), *options)
        means = pd.read_csv("out/certificates.csv").query("start.isna()").set_index("mapping")
        return done.returncode, means

    status, means = gate(0.01)
    assert (status, means.verdict["causal"]) == (0, "violated")
    worst = means.loc["causal"]
    for limit, verdict, expected in (
        (0.01, "violated", 1),
        (worst.worst_bits, "open", 1),
        (worst.worst_bits_high + 1e-4, "certified", 0),
    ):
        status, means = gate(float(limit), "--strict")
        assert (status, means.verdict["causal"]) == (expected, verdict)
        assert means.verdict["identity"] != "certified"


def test_a_limit_that_cannot_be_checked_is_an_error(command, tmp_path):
    log = log_scenario(tmp_path, recording(500, 0), leakage_limit=9)
    for verb, scenario, message in (
        ("run", log, "A log has none"),
        ("run", document(leakage_limit=9, certify=False), "with certify = false"),
        ("design", document(leakage_limit=9), "a design alone"),
    ):
        done = run(command, scenario, "--strict", verb=verb)
        assert done.returncode == 2
        assert message in done.stderr
        assert not Path("out").exists()
