import numpy as np
import pytest
from scipy.integrate import solve_ivp
from small_loops import IDENTITY, through, two_wells

import scenarios
from testbed import InputError, simulate

pytestmark = pytest.mark.usefixtures("fewer_runs")

RATES = {"next": None, "sample_time": 1}


def mode(**keys):
    return {"modes": {"m": {"values": [0, 1]} | keys}}


def refusal(document):
    with pytest.raises(InputError) as caught:
        scenarios.load(document)
    assert "\n" not in str(caught.value)
    return str(caught.value)


@pytest.mark.parametrize(
    ("equations", "cause"),
    [
        *(
            ({"parameters": {"gain": 1, name: 2}}, f"parameters has {name!r}, a name that is taken")
            for name in ("k", "e", "pi", "z1", "z7", "exp")
        ),
        ({"states": ["k"], "next": ["k"]}, "equations.states has 'k', a name that is taken"),
        ({"states": ["gain"]}, "'gain', a name that is taken"),
        ({"states": ["u"]}, "'u', a name that is taken"),
        ({"states": ["x", "x"], "next": ["x", "x"]}, "states has 'x', a name that is taken"),
        ({"terms": {"x": "1"}}, "equations.terms has 'x', a name that is taken"),
        ({"inputs": {"sin": "1"}}, "equations.inputs has 'sin', a name that is taken"),
        ({"parameters": {"lambda": 1}}, "'lambda', which cannot be a name"),
        ({"inputs": {"u": "-x"}}, "'x' is not allowed here: the controller sees only the releases"),
        ({"inputs": {"u": "m"}} | mode(stay=0.9), "'m' is not allowed here: the controller sees"),
        ({"inputs": {"u": "z2"}}, "equations.inputs.u: the formula 'z2' is refused"),
        ({"sensors": ["x + u"]}, "'u' is not allowed here: an input or a release comes only after"),
        ({"private": ["z1"]}, "equations.private[1]: the formula 'z1' is refused"),
        ({"terms": {"a": "u", "b": "a"}, "sensors": ["b"]}, "'b' is not allowed here: it depends"),
        ({"next": ["x", "x"]}, "equations.next has 2 values, but equations.states has 1 name."),
        ({"sensors": ["x", "x"]}, "covers 1 output, but equations.sensors has 2 formulas"),
        ({"initial_mean": [0, 0]}, "equations.initial_mean has 2 values"),
        ({"process_covariance": [1, 1]}, "equations.process_covariance"),
        ({"sensor_covariance": -1}, "equations.sensor_covariance"),
        ({"initial_mean": None}, "equations.initial_mean is missing"),
        ({"rates": ["x"]}, "either next"),
        ({"next": None, "rates": ["x"]}, "sample_time is missing"),
        ({"sample_time": 1}, "sample_time does not apply to next"),
        (mode(), "equations.modes.m.stay or transitions is needed"),
        (mode(stay=1.5), "equations.modes.m.stay"),
        (mode(stay=0.9, values=[1, 1]), "equations.modes.m.values has one value twice"),
        (mode(stay=0.9, values=[1]), "equations.modes.m.values"),
        (mode(transitions=[[1, 0]]), "equations.modes.m.transitions must be 2 × 2"),
        (mode(transitions=[[1, 0], [0.5, 0.4]]), "but row 2 is [0.5, 0.4]"),
        ({"next": ["sqrt(x)"]}, "equations.next[1] gives no number at step 1: it takes sqrt(-"),
        ({"sensors": ["x / (k - 3)"]}, "equations.sensors[1] gives no number at step 3"),
        ({"inputs": {"u": "log(4 - k)"}}, "equations.inputs.u gives no number at step 4"),
        ({"terms": {"r": "log(x)"}, "next": ["r"]}, "equations.terms.r gives no number at step 1"),
        (RATES | {"rates": ["-sqrt(x)"]}, "equations.rates[1] gives no number at step 1"),
        (RATES | {"rates": ["-1e7 * x + u"]}, "from step 1: the rates are too stiff"),
    ],
)
def test_bad_equations_get_one_line_with_the_cause(equations, cause):
    assert cause in refusal(two_wells(equations))


@pytest.mark.parametrize(
    ("controller", "cause"),
    [
        ({"states": ["c"], "next": ["x"]}, "controller.next[1]: the formula 'x' is refused"),
        ({"states": ["c"]}, "controller.next has 0 values"),
        ({"states": ["c"], "next": ["c"], "initial": [1, 2]}, "controller.initial has 2 values"),
        ({"states": ["c"], "next": ["c"], "initial": [[1]]}, "controller.initial must be a"),
        ({"states": ["x"], "next": ["z1"]}, "'x', a name that is taken"),
        ({"cost": "y"}, "controller.cost: the formula 'y' is refused"),
        ({"cost": "log(x)"}, "controller.cost gives no number at step 1"),
    ],
)
def test_a_bad_controller_gets_one_line_with_the_cause(controller, cause):
    assert cause in refusal(two_wells(controller=controller))


def test_rates_hold_the_inputs_and_modes_over_a_step_and_the_controller_lags_it():
    equations = mode(stay=0.5) | {
        "states": ["x", "v"],
        "inputs": {"u": "-0.3 * z1 - c + sin(k)"},
        "terms": {"pull": "sin(x)"},
        "next": None,
        "rates": ["v", "u + m - pull"],
        "sample_time": 0.7,
        "process_covariance": 0,
    }
    controller = {"states": ["c"], "initial": 0.4, "next": ["c + 0.1 * z1"]}
    system = scenarios.load(two_wells(equations, controller=controller)).system
    (runs,) = simulate(system, through(system.sensor_quantizer, IDENTITY), 6, 3, 0)
    sent = system.sensor_quantizer.levels[runs.released, 0]
    for states, levels in zip(runs.states.transpose(2, 0, 1), sent.T, strict=True):
        state, memory = states[0, :2], 0.4
        for k in range(1, 6):
            force = -0.3 * levels[k - 1] - memory + np.sin(k) + states[k - 1, 2]
            moved = solve_ivp(
                lambda _, x, f=force: [x[1], f - np.sin(x[0])],
                (0, 0.7),
                state,
                rtol=1e-9,
                atol=1e-9,
            )
            state, memory = moved.y[:, -1], memory + 0.1 * levels[k - 1]
            assert states[k, [0, 1, 3]] == pytest.approx([*state, memory], abs=1e-5)
