"""Each fault gets status 2 and one message with the file, the key and the cause."""

import codecs
from math import inf, nan
from pathlib import Path

import numpy as np
import pytest
from examples import SMALL, small, write_toml

import scenarios
from scenarios.spec.formula import evaluate_formula
from testbed import InputError

PLANT = SMALL["plant"]
FAULTS = [
    (SMALL | {"horizn": 2}, "horizn is an unknown key. Did you mean 'horizon'?"),
    (
        SMALL | {"plant": PLANT | {"sensor_covarianse": 1}},
        "plant.sensor_covarianse is an unknown key. Did you mean 'sensor_covariance'?",
    ),
    (SMALL | {"plant": PLANT | {"D": [1, 0]}}, "The paper's D is called 'private'"),
    (SMALL | {"mapping": [{"kind": "identity", "seed": 1}]}, "Move seed above"),
    (small({"horizon": None}), "horizon is missing"),
    (small({"steps": None}), "steps is missing"),
    (small({"plant.C": None}), "plant.C is missing"),
    (small({"plant.B": None}), "plant.B is missing"),
    (small({"steps": 2.5}), "steps is 2.5, but must be a valid integer"),
    (small({"steps": 10**9}), "steps is 1000000000, but must be less than or equal to 10000"),
    (small({"trials": 0}), "trials is 0"),
    (small({"format": 2}), "format is 2, and this release reads format 1"),
    (small({"name": " "}), "name must be one line of text"),
    (small({"plant.C": [[1, 0, 0]]}), "plant.C has 3 columns, but plant.A has 2 states."),
    (small({"plant.A": [[1, 0]]}), "plant.A must be square"),
    (small({"plant.A": [[1, 0], [1]]}), "plant.A must hold numbers, in rows of equal length"),
    (small({"plant.A": [[1, "0"], [1, 0]]}), "plant.A must hold numbers only"),
    (small({"plant.A": [[nan, 0], [0, 1]]}), "plant.A holds nan"),
    (small({"plant.B": [[1]]}), "plant.B has 1 row, but plant.A has 2 states"),
    (small({"plant.input": [1, 2]}), "plant.input has 2 signals, but plant.B has 1 column"),
    (small({"plant.initial_mean": [1, 2, 3]}), "plant.initial_mean has 3 values"),
    (small({"plant.initial_mean": [1, inf]}), "plant.initial_mean holds inf"),
    (small({"plant.sensor_covariance": [1, 2]}), "plant.sensor_covariance has 2 values"),
    (
        small({"plant.process_covariance": [[1, 0.5], [0, 1]]}),
        "process_covariance is not symmetric",
    ),
    (small({"plant.process_covariance": [[1, 2], [2, 1]]}), "not positive semidefinite"),
    (small({"plant.process_covariance": [1e6, -1e-9]}), "not positive semidefinite"),
    (small({"plant.initial_covariance": [[1e6, 1.1], [1.1, 1e-6]]}), "not positive semidefinite"),
    (small({"plant.continuous": True}), "plant.sample_time is missing"),
    (small({"plant.sample_time": 0.1}), "Add plant.continuous"),
    (small({"plant.A": [[9, 0], [0, 0.5]], "steps": 500}), "plant.A is unstable"),
    (small({"sensor_quantizer.edges": [0, -1, 1]}), "sensor_quantizer[1].edges must be sorted"),
    (
        small({"sensor_quantizer.levels": [0, 1]}),
        "sensor_quantizer[1].levels has 2 values, but 3 edges make 4 cells",
    ),
    (small({"sensor_quantizer.edges": [[0], [1, 2]]}), "sensor_quantizer[1].edges must be a list"),
    (small({"private_quantizer.edges": None}), "private_quantizer[1].edges is missing"),
    (
        small(sensor_quantizer=[{"count": 2}] * 2),
        "sensor_quantizer covers 2 outputs, but plant.C has 1 row",
    ),
    (small({"budgets": [1, -2]}), "budgets[2] is -2, but a budget cannot be negative"),
    (small({"budgets": [nan]}), "budgets[1] is nan"),
    (small({"budgets": ["a lot"]}), "budgets[1] is 'a lot'"),
    (small({"budgets": []}), "budgets is empty"),
    (small({"mapping.noise_levels": 5}), "mapping[1].noise_levels is 5, but it must be from 1 to"),
    (
        small({"mapping.kind": "aditive"}),
        "mapping[1].kind 'aditive' is unknown. Did you mean 'additive'?",
    ),
    (
        small({"mapping.kind": "dropout"}),
        "mapping[1].schedule does not apply to the kind 'dropout'",
    ),
    (small(mapping=[{"kind": "additive"}] * 2), "mapping has 'additive' twice"),
    (small(mapping=[{"kind": "causal"}], horizon=6), "16,777,216 entries, and the limit is 2^22"),
    (small({"horizon": 7}), "horizon is 7, which is longer than the run"),
    (small({"horizon": 9, "steps": 9}), "134,217,728 cells, and the limit is 2^24"),
    (small({"sensor_quantizer.count": 10**12}), "levels in all, and the limit is 256"),
    (small({"plant.input": ["__import__('os').getcwd()"]}), "plant.input[1]: the formula"),
    (small({"plant.input": ["1 / (k - 3)"]}), "is NaN or infinite at k = 3"),
    (small({"observer.gain": [5, 0]}), "observer.gain is not stable"),
    (small({"observer.gain": [1, 0, 0]}), "observer.gain is 3 × 1"),
    (small({"observer.poles": [0.5, 1.5]}), "observer.poles are not stable"),
    (
        small({"adversaries": ["bayse"]}),
        "Did you mean 'bayes'? The choices are bayes, kalman, hmm, latent, logistic",
    ),
    (
        small({"attack_windows": [6]}),
        "attack_windows holds 6, which is outside the run. The choices are the starts 1 to 5",
    ),
    (small({"views": ["future"]}), "views[1] is 'future', but must be 'window', 'past' or 'whole'"),
]


@pytest.mark.parametrize(("document", "message"), FAULTS, ids=[fault[1][:40] for fault in FAULTS])
def test_a_fault_is_named_before_any_work(command, document, message):
    done = command("run", write_toml("faulty.toml", document))
    assert done.returncode == 2
    assert done.stderr.startswith("error: faulty.toml: ")
    assert message in done.stderr
    assert done.stderr.count("\n") == 1
    assert not Path("results").exists()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"steps = [1,\nhorizon = 2", "not valid TOML: Invalid value (at line 2"),
        ('name = "Réacteur"'.encode("cp1252"), "line 1 is not UTF-8"),
        (b"", "is missing"),
    ],
)
def test_a_file_that_is_not_toml_is_named(command, content, message):
    Path("broken.toml").write_bytes(content)
    done = command("design", "broken.toml")
    assert (done.returncode, done.stderr[:19]) == (2, "error: broken.toml:")
    assert message in done.stderr


def test_a_missing_file_gets_the_nearest_catalogue_name(command):
    done = command("run", "reactr")
    assert done.returncode == 2
    assert "reactr: no such file" in done.stderr
    assert "Did you mean 'reactor'?" in done.stderr


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (codecs.BOM_UTF8, "utf-8"),
        (b"", "utf-16"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (b"", "utf-16-le"),
    ],
)
def test_marks_and_line_endings_read_as_a_clean_file(tmp_path, mark, encoding, ending):
    clean = write_toml(tmp_path / "clean.toml", small(description="Réacteur 反应器"))
    saved = tmp_path / "saved.toml"
    saved.write_bytes(mark + clean.read_text("utf-8").replace("\n", ending).encode(encoding))
    assert scenarios.load(saved).settings == scenarios.load(clean).settings


def test_formulas_follow_the_usual_precedence():
    k = np.arange(1, 6)
    assert evaluate_formula("50*cos(0.5*k)^2", 5) == pytest.approx(50 * np.cos(0.5 * k) ** 2)
    assert evaluate_formula(" -k^2 + 2^3^2 / pi", 5) == pytest.approx(-(k**2) + 512 / np.pi)
    assert evaluate_formula("max(k % 3, 1)", 5).tolist() == [1, 2, 1, 1, 2]


@pytest.mark.parametrize(
    "formula",
    [
        "k.real",
        "t + 1",
        "[k]",
        "'1'",
        "k if k else 0",
        "k < 2",
        "sin(k, k)",
        "lambda: 1",
        "True",
        "1j",
        "2 k",
        "k # 2",
        "",
        "9^9^9^9",
        "(" * 200 + "k",
        "-" * 499 + "x",
    ],
)
def test_anything_but_arithmetic_is_refused(formula):
    with pytest.raises(InputError, match="the formula"):
        evaluate_formula(formula, 5)
