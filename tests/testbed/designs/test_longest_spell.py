"""The limit on spells without noise, held against the deployed channels, CVXPY and closed forms."""

import re
from dataclasses import replace
from functools import reduce
from itertools import product
from math import inf, log, nan

import cvxpy as cp
import numpy as np
import plain
import pytest
from examples import grid, log_scenario, recording, scalar_system, small, write_toml

import scenarios
from testbed import Additive, InputError, Problem, WindowLaw, deploy, load_mapping, make_problem
from testbed.designs.additive.noise_chain import markov_channels

LEVELS, CHANCE = 3, 1e-6
READING = np.array([[0.8, 0.15, 0.05], [0.1, 0.2, 0.7]])  # [secret, quantized]
SHARES = np.array([0.7, 0.3])


def slow_log(horizon):
    """A source with no end, whose secret is drawn afresh in one step out of fifty."""
    moves = 0.98 * np.eye(2) + 0.02 * SHARES
    pmf = [
        SHARES[secrets[0]]
        * moves[secrets[:-1], secrets[1:]].prod()
        * reduce(np.kron, READING[secrets])
        for secrets in map(np.array, product(range(2), repeat=horizon))
    ]
    return Problem(grid([-0.5, 0.5]), {1: WindowLaw(np.array(pmf), horizon, LEVELS)}, None)


def driven_plant(steps, horizon):
    system = scalar_system(A=0.95, process_covariance=0.1, B=1, input=[[0.5], [-0.7], [0.0]])
    return make_problem(system, steps, horizon)


def unchanged(mapping, step, length):
    """[memory]: the chance that so many readings from `step` are sent as they are, at the worst."""
    same = np.arange(mapping.quantizer.size)
    chance = np.ones(mapping.channel(step + length - 1).next_memory.max() + 1)
    for channel in map(mapping.channel, reversed(range(step, step + length))):
        kept = channel.probability[:, same, same] * chance[channel.next_memory[:, same, same]]
        chance = kept.max(axis=1)
    return chance


def worst_chance(mapping, length, last_step=8):
    """The most that `unchanged` gives, from any memory at any step."""
    return max(unchanged(mapping, step, length).max() for step in range(1, last_step + 1))


def least_budget(horizon, spell):
    """The cheapest noise comes singly, and as late as the limit allows: a renewal process."""
    ending = 1 - CHANCE ** (1 / (spell - horizon + 1))
    values = np.arange(LEVELS)
    cheapest = min(SHARES @ READING @ (np.roll(values, -v) - values) ** 2 for v in (1, 2))
    return horizon * cheapest / (horizon - 1 + 1 / ending)


def mean_bits(design):
    return np.mean([promise.bits for promise in design.promises.values()])


def cvxpy_optimum(problem, budget, spell):
    """The least mean leakage, stated from the definitions with none of the project's program."""
    horizon, sequences = problem.horizon, LEVELS**problem.horizon
    matrices = [plain.noise_matrix(each, LEVELS, LEVELS, horizon) for each in np.eye(sequences)]
    noise = [cp.Variable((sequences // LEVELS, LEVELS), nonneg=True) for _ in problem.starts]
    nats, constraints = 0, []
    for start, q in zip(problem.starts, noise, strict=True):
        pmf, flat = problem.laws[start].pmf, cp.vec(q, order="C")
        mixing = np.stack([pmf @ matrix for matrix in matrices], axis=-1)
        for row, prior in zip(mixing, pmf.sum(axis=1), strict=True):
            nats += cp.sum(cp.rel_entr(row @ flat, prior * mixing.sum(axis=0) @ flat))
        costs = [plain.distortion(pmf, each, problem.quantizer, horizon) for each in matrices]
        constraints += [cp.sum(q) == 1, np.array(costs) @ flat <= budget]
        constraints.append(q[0, 0] <= CHANCE ** (1 / (spell - horizon + 1)) * cp.sum(q[0]))
    for q, following in zip(noise, noise[1:] if problem.steps else noise, strict=False):
        tail = cp.sum(cp.reshape(q, (LEVELS, -1), order="C"), axis=0)
        constraints.append(tail == cp.sum(following, axis=1))
    return cp.Problem(cp.Minimize(nats), constraints).solve("CLARABEL") / log(2) / len(noise)


def named_budget(kind, problem, budget):
    with pytest.raises(InputError, match="needs a budget of at least") as refusal:
        kind(problem, budget)
    return float(re.search(r"at least (\S+)", str(refusal.value))[1])


@pytest.mark.parametrize(("horizon", "spell"), [(1, 20), (2, 2), (2, 30), (3, 3), (3, 30)])
def test_no_step_and_no_memory_makes_a_spell_likelier_than_one_in_a_million(horizon, spell):
    problem, budget = slow_log(horizon), 1.05 * least_budget(horizon, spell)
    design = Additive("sliding", longest_spell=spell)(problem, budget)
    assert worst_chance(design.mapping, spell) <= CHANCE
    for start in (1, 2, 50):
        deployed = deploy(design.mapping, problem.laws[1], start)
        assert deployed.bits == pytest.approx(design.promises[1].bits, abs=1e-9)
        assert deployed.distortion <= budget + 1e-9


def test_a_plant_keeps_the_limit_from_every_step_of_its_run():
    problem, steps, spell = driven_plant(12, 2), 12, 8
    kind = Additive("sliding", longest_spell=spell)
    budget = 1.05 * named_budget(kind, problem, 0.01)
    limited, free = kind(problem, budget), Additive("sliding")(problem, budget)
    chances = [worst_chance(e.mapping, spell, steps - spell + 1) for e in (limited, free)]
    assert chances[0] <= CHANCE < chances[1]
    for start in problem.starts:
        assert deploy(limited.mapping, problem.laws[start], start).distortion <= budget + 1e-9


@pytest.mark.parametrize("spell", [1, 2])
def test_a_spell_shorter_than_a_window_is_as_rare_at_every_step(spell):
    mapping = Additive("sliding", longest_spell=spell)(slow_log(3), inf).mapping
    steps = 5
    noise = plain.channel_matrix(mapping, steps)[0].reshape([LEVELS] * steps)
    for before in range(steps - spell + 1):
        assert noise[(slice(None),) * before + (0,) * spell].sum() <= CHANCE


@pytest.mark.parametrize(
    ("make", "spell", "budget"),
    [
        (lambda: slow_log(2), 30, 1.1),
        (lambda: slow_log(3), 100, 0.7),
        (lambda: driven_plant(6, 2), 6, 2.2),
    ],
    ids=["log of horizon 2", "log of horizon 3", "plant"],
)
def test_the_optimum_is_that_of_cvxpy_and_lies_within_the_proven_gap(make, spell, budget):
    problem = make()
    kind = Additive("sliding", tolerance=1e-6, longest_spell=spell)
    design, optimum = kind(problem, budget), cvxpy_optimum(problem, budget, spell)
    assert design.promises[1].converged
    assert design.promises[1].gap <= 1e-6
    assert mean_bits(design) == pytest.approx(optimum, abs=2e-6)
    assert mean_bits(replace(kind, longest_spell=inf)(problem, budget)) < optimum - 1e-4

    rough = replace(kind, tolerance=0.02)(problem, budget)
    assert mean_bits(rough) - rough.promises[1].gap <= optimum < mean_bits(rough)


def test_the_cvxpy_solver_keeps_the_limit_too():
    problem = slow_log(2)
    design = Additive("sliding", solver="cvxpy", longest_spell=30)(problem, 1.1)
    assert worst_chance(design.mapping, 30) <= CHANCE
    assert design.promises[1].converged
    assert design.promises[1].distortion <= 1.1 * (1 + 1e-12)


def test_a_plant_has_no_limit_unless_the_key_is_set():
    problem = driven_plant(104, 2)
    unset, off = (Additive("sliding", longest_spell=e)(problem, 0.5) for e in (None, inf))
    for start in problem.starts:
        assert np.array_equal(unset.promises[start].noise_law, off.promises[start].noise_law)
    assert worst_chance(unset.mapping, 100, 5) > CHANCE


def test_a_log_has_a_limit_of_100_by_default_and_inf_lifts_it():
    problem = slow_log(2)
    default, off = Additive("sliding"), Additive("sliding", tolerance=1e-6, longest_spell=inf)
    limited, free = default(problem, 0.6), off(problem, 0.6)
    assert worst_chance(limited.mapping, 100) <= CHANCE < worst_chance(limited.mapping, 98)
    assert default.warnings(limited, problem) == []
    assert mean_bits(free) == pytest.approx(cvxpy_optimum(problem, 0.6, inf), abs=2e-6)
    assert worst_chance(free.mapping, 100) > CHANCE


@pytest.mark.parametrize(("horizon", "spell"), [(1, 50), (2, 100), (3, 10), (3, 10**6)])
def test_a_budget_that_cannot_pay_is_an_error_that_names_the_least_one(horizon, spell):
    problem, least = slow_log(horizon), least_budget(horizon, spell)
    kind = Additive("sliding", longest_spell=spell)
    named = named_budget(kind, problem, 0.999 * least)
    assert least < named <= 1.001 * least
    assert named_budget(kind, problem, 0) == named
    design = kind(problem, named)
    assert design.promises[1].converged
    assert design.promises[1].distortion <= named * (1 + 1e-12)
    staying = unchanged(design.mapping, horizon, 1)[0]
    assert staying ** (spell - horizon + 1) <= CHANCE


def test_the_budget_named_for_a_plant_works_and_cvxpy_finds_no_smaller_one():
    problem, kind = driven_plant(6, 2), Additive("sliding", longest_spell=5)
    named = named_budget(kind, problem, 0.01)
    assert worst_chance(kind(problem, named).mapping, 5, 2) <= CHANCE
    assert cvxpy_optimum(problem, 0.99 * named, 5) == inf


def test_the_default_gives_way_to_the_shortest_spell_that_the_budget_pays_for():
    problem, kind = slow_log(2), Additive("sliding")
    budget = (least_budget(2, 299) + least_budget(2, 300)) / 2
    design = kind(problem, budget)
    (warning,) = kind.warnings(design, problem)
    assert "only a spell of 300 readings" in warning
    assert worst_chance(design.mapping, 300) <= CHANCE
    assert design.promises[1].distortion <= budget * (1 + 1e-12)
    needed = float(re.search(r"needs a budget of (\S+)", warning)[1])
    assert kind.warnings(kind(problem, needed), problem) == []


@pytest.mark.parametrize("budget", [0, 1e-9])
def test_with_next_to_no_budget_the_default_warns_that_a_whole_log_may_go_unchanged(budget):
    problem, kind = slow_log(2), Additive("sliding")
    (warning,) = kind.warnings(kind(problem, budget), problem)
    assert "it may send a whole log unchanged" in warning


def test_a_spell_longer_than_the_run_changes_nothing_and_is_a_warning():
    problem, kind = driven_plant(4, 2), Additive("sliding", longest_spell=5)
    design = kind(problem, 0.01)
    assert mean_bits(design) == mean_bits(Additive("sliding")(problem, 0.01))
    assert "changes nothing in a run of 4 steps" in kind.warnings(design, problem)[0]


@pytest.mark.parametrize("spell", [0, -inf, 2.5, nan, 10**6 + 1, "100"])
def test_a_spell_is_a_whole_number_or_inf(spell):
    with pytest.raises(InputError, match="must be a whole number from 1 to 1,000,000, or inf"):
        Additive("sliding", longest_spell=spell)


def test_the_key_is_refused_where_it_could_not_be_kept():
    with pytest.raises(InputError, match="applies only to the sliding schedule"):
        Additive("block", longest_spell=100)
    with pytest.raises(InputError, match="no budget buys any noise"):
        Additive("sliding", noise_levels=1, longest_spell=100)(slow_log(2), 1)


def test_a_scenario_on_a_log_saves_a_mapping_within_the_limit_or_warns(tmp_path):
    sliding = [{"kind": "additive", "schedule": "sliding"}]
    document = log_scenario(tmp_path, recording(4000, 1, rate=0.02), mapping=sliding)
    paid, short = (
        scenarios.design(document | {"budgets": [budget]}, tmp_path / name, jobs=1)
        for name, budget in (("paid", "50%"), ("short", "5%"))
    )
    (saved,) = paid.folder.glob("mappings/*sliding*")
    assert worst_chance(load_mapping(saved), 100) <= CHANCE
    for results, expected in ((paid, 0), (short, 1)):
        warnings = results.manifest["scenarios"][0]["warnings"]
        assert sum("cannot pay for the default" in text for text in warnings) == expected


def test_the_command_line_names_the_least_budget_with_no_traceback(command):
    mapping = [{"kind": "additive", "schedule": "sliding", "longest_spell": 4}]
    path = write_toml("s.toml", small(mapping=mapping, budgets=[0.01]))
    done = command("design", path, "--out", "out", "--jobs", 1)
    assert done.returncode == 2
    assert "longest_spell = 4 needs a budget of at least" in done.stderr
    assert "Traceback" not in done.stderr


def test_noise_that_keeps_one_shift_for_long_spells_is_warned_of():
    problem, kind = slow_log(2), Additive(schedule="sliding")
    design = kind(problem, 0.3)
    for stay, warned in ((0.999, True), (0.9, False)):
        laws = np.array([[0.1, 0.9, 0], [1 - stay, stay, 0], [1, 0, 0]]) * [[0.01], [0.99], [0]]
        mapping = problem.mapping(markov_channels(laws.reshape(1, -1), 3, 3, 2), repeat_from=2)
        said = " ".join(kind.warnings(replace(design, mapping=mapping), problem))
        assert (f"probability {0.99 * stay**99:.0%} it shifts 100 readings" in said) == warned
