from math import inf

import faults
import numpy as np
import pytest
from examples import grid, small, write_toml

import scenarios
from testbed import Channel, InputError, Mapping, load_mapping, save_mapping
from testbed.io.files import pack_arrays, read_arrays

EYE = np.eye(2)[None]
ZEROS = np.zeros((1, 2, 2), dtype=int)


def test_an_own_mapping_gets_every_table_and_the_report(tmp_path):
    document = small(
        adversaries=["bayes", "kalman", "logistic"], views=["window", "whole"], budgets=[3.0]
    )
    results = scenarios.run(
        scenarios.load(document).with_mapping("hold", faults.hold_last), tmp_path, jobs=1
    )
    windows, attacks = (
        table[table["mapping"] == "hold"] for table in (results.windows, results.attacks)
    )
    assert windows["deployed_bits"].notna().tolist() == [True, False, False, False, False]
    assert windows["deployed_distortion"].iloc[0] == pytest.approx(
        windows["measured_distortion"].iloc[0], rel=0.1
    )
    assert set(windows["budget_verdict"]) == {"holds"}
    assert (results.observers["mapping"] == "hold").sum() == 5
    assert len(attacks) == 12
    assert (attacks["bits_low"] > 0).all()
    assert "hold" in (tmp_path / "report.html").read_text("utf-8")


def test_an_invalid_plug_in_mapping_is_refused_by_step_and_row(command, plugins):
    done = command(
        "design", write_toml("s.toml", small(mapping=[{"kind": "bad_row"}])), "--jobs", 1
    )
    assert done.returncode == 2
    assert done.stderr.endswith(
        "error: s.toml: mapping 'bad_row' at budget 0.5: "
        "step 3, row [memory 0, quantized 2] sums to 0.9, not to 1.\n"
    )


@pytest.mark.parametrize(
    ("designer", "message"),
    [
        (lambda problem, budget: None, "returned NoneType"),
        (lambda problem, budget: 1 / 0, "ZeroDivisionError"),
        (
            lambda problem, budget: Mapping(problem.quantizer, [Channel.memoryless(np.eye(4))]),
            "but the run has 6",
        ),
    ],
)
def test_a_designer_that_gives_no_usable_mapping_is_named(tmp_path, designer, message):
    with pytest.raises(InputError, match=f"mapping 'mine' at budget 0.5: .*{message}"):
        scenarios.design(scenarios.load(small()).with_mapping("mine", designer), tmp_path, jobs=1)


@pytest.mark.parametrize(
    ("channel", "message"),
    [
        (Channel(np.array([[[1, 0], [1.5, -0.5]]]), ZEROS), r"quantized 1\] holds a negative"),
        (Channel(EYE * np.nan, ZEROS), r"quantized 0\] holds a negative number, NaN"),
        (Channel(np.eye(3)[None], ZEROS), "probability has shape"),
        (Channel(EYE, ZEROS + 1), "leads to a memory outside"),
        (Channel(EYE, ZEROS * 1.0), "whole numbers"),
        (np.eye(2), "must be a Channel"),
    ],
)
def test_an_invalid_channel_cannot_become_a_mapping(channel, message):
    with pytest.raises(InputError, match=f"step 2.*{message}"):
        Mapping(grid([0.0]), [Channel(EYE, ZEROS), channel], repeat_from=1)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda content, arrays: content[: len(content) // 2], "damaged"),
        (lambda content, arrays: content[:60] + b"????" + content[64:], "damaged"),
        (lambda content, arrays: b"", "damaged"),
        (
            lambda content, arrays: pack_arrays(arrays | {"format": np.array(4)}),
            "format 4.*Upgrade",
        ),
        (
            lambda content, arrays: pack_arrays(arrays | {"steps": np.array(2)}),
            "lacks 'probability_2'",
        ),
        (lambda content, arrays: pack_arrays(arrays | {"probability_1": EYE / 2}), "sums to 0.5"),
        (lambda content, arrays: pack_arrays({"A": EYE}), "not a saved mapping"),
    ],
)
def test_a_damaged_or_newer_file_is_refused(tmp_path, damage, message):
    path = tmp_path / "mapping.npz"
    save_mapping(Mapping(grid([0.0]), [Channel(EYE, ZEROS)]), path)
    path.write_bytes(damage(path.read_bytes(), read_arrays(path)))
    with pytest.raises(InputError, match=f"mapping.npz: .*{message}"):
        load_mapping(path)


def test_pickles_are_never_loaded(tmp_path):
    np.savez(tmp_path / "mapping.npz", format=np.array([print], dtype=object))
    with pytest.raises(InputError, match="pickled"):
        load_mapping(tmp_path / "mapping.npz")


def test_a_share_is_of_the_mean_silence_distortion(tmp_path):
    windows = scenarios.design(
        small(budgets=["25%"], mapping=[{"kind": "dropout"}]), tmp_path, jobs=1
    ).windows
    assert windows["budget"][0] == pytest.approx(windows["silence_distortion"].mean() / 4, rel=1e-3)


def test_least_distortion_is_just_enough_and_says_when_nothing_is(tmp_path):
    kinds = [
        {"kind": "identity"},
        {"kind": "additive", "noise_levels": 2},
        {"kind": "causal"},
        {"kind": "dropout"},
    ]
    table = scenarios.least_distortion(small(mapping=kinds), 0.1, jobs=1).set_index("mapping")
    assert table["reached"].tolist() == [False, False, True, True]
    assert table.loc["additive", "budget"] == inf
    for kind in ("causal", "dropout"):
        budget = table.loc[kind, "budget"]
        document = small(mapping=[{"kind": kind}], budgets=[0.99 * budget, budget])
        less, enough = (
            scenarios.design(document, tmp_path, jobs=1)
            .windows.groupby("budget")["deployed_bits"]
            .max()
        )
        assert enough <= 0.1 < less


def test_least_distortion_from_the_command_line(command):
    write_toml("s.toml", small())
    done = command("least-distortion", "s.toml", "--bits", 5, "--jobs", 1)
    assert done.stdout.splitlines()[1].split()[:3] == ["additive", "block", "0"]
    done = command("least-distortion", "s.toml", "--bits", 0.1, "--mapping", "aditive")
    assert done.returncode == 2
    assert "Did you mean 'additive'?" in done.stderr
