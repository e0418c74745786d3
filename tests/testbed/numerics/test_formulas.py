from operator import call

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scenarios.spec.formula import parsed
from testbed import InputError
from testbed.numerics.formulas import OPERATIONS, Tape

SIZES = [0, 5e-324, 1e-300, 1e-17, 1e-8, 0.3465, 0.3466, 0.5, 1, 2, 3, 19.99, 20, 707.9, 708, 709.7]
SIZES += [709.8, 720, 745, 746, 1e10, 1e300, np.inf]
AWKWARD = np.array([np.nan, *SIZES, *np.negative(SIZES)])


def compiled(*formulas):
    tape, terms = Tape(), []
    names = {"k": tape.k, "x": tape.variable(0), "y": tape.variable(1)}
    for place, formula in enumerate(formulas, start=1):
        tape.key = f"next[{place}]"
        terms.append(parsed(formula, names, tape.constant, tape.apply, {}))
    return tape.formulas(terms)


@pytest.mark.parametrize("function", OPERATIONS, ids=lambda function: function.__name__)
@given(st.lists(st.floats() | st.floats(-40, 40), max_size=12))
def test_every_operation_gives_what_numpy_gives(function, numbers):
    x, y = (each.ravel() for each in np.meshgrid(*[np.append(AWKWARD, numbers)] * 2))
    tape = Tape()
    term = tape.apply(function, *map(tape.variable, range(function.nin)))
    with np.errstate(all="ignore"):
        wanted = function(*(x, y)[: function.nin])
        found = tape.formulas([term])(x[None], y[None], 1)[0]
        np.testing.assert_allclose(found, wanted, rtol=1e-13, atol=1e-322)


@pytest.mark.parametrize("runs", [0, 1, 7, 512, 1301])
def test_formulas_that_share_their_parts_give_what_numpy_gives(runs):
    texts = ["x^2 + y^3 - x^4", "sin(k / 3) * x^2", "+y", "k^2 % 5", "2.5", "abs(x)^0.5 / e^y"]
    x, y = np.random.default_rng(0).normal(size=(2, runs))
    wanted = [parsed(text, {"k": 7.0, "x": x, "y": y}, float, call, {}) + 0 * x for text in texts]
    np.testing.assert_allclose(compiled(*texts)(x[None], y[None], 7), wanted, 1e-12, 1e-14)


@pytest.mark.parametrize("overflow", [False, True])
@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("sqrt(x)", r"sqrt\(-2\)"),
        ("log(x + 2)", r"log\(0\)"),
        ("1 / (x + 2)", r"divide\(1, 0\)"),
        ("x^0.5", r"power\(-2, 0.5\)"),
        ("x + 1 / (k - 4)", r"divide\(1, 0\)"),
        ("x + exp(200 * k)", r"exp\(800\)"),
        ("1 / (1 + exp(-400 * x)) + sqrt(x)", r"sqrt\(-2\)"),  # The overflow does no harm.
    ],
)
def test_what_gives_no_number_is_named_with_its_key_and_step(formula, cause, overflow):
    x = np.array([[1.0, -2.0, 3.0]])
    with pytest.raises(InputError, match=rf"next\[2\] gives no number at step 4: it takes {cause}"):
        compiled("x + y", formula).numbers(x, x, 4, overflow)


def test_an_overflow_passes_only_where_allowed_and_hides_no_fault_in_another_run():
    formulas, x = compiled("exp(x) - exp(2 * x) + sqrt(x)"), np.full((1, 3000), 800.0)
    assert not np.isfinite(formulas.numbers(x, x, 1, overflow=True)).any()
    with pytest.raises(InputError, match=r"exp\(800\)"):
        formulas.numbers(x, x, 1)
    x[0, -1] = -1
    with pytest.raises(InputError, match=r"sqrt\(-1\)"):
        formulas.numbers(x, x, 1, overflow=True)
