"""The surrogate and what is computed on it, against sums over every run of a small source."""

from itertools import product

import numpy as np
import plain
import pytest
from examples import grid, two_sensor_system
from scipy.special import softmax

from testbed import WindowLaw, make_problem
from testbed.designs.stream.leakage import StreamLeakage
from testbed.designs.stream.policy import Unrolled, as_mapping
from testbed.designs.stream.program import StreamProgram
from testbed.designs.stream.smoothing import backward, forward, make_passes
from testbed.designs.stream.spells import Spells
from testbed.designs.stream.surrogate import Depth, make_surrogate
from testbed.mappings.flat import Schedule

STEPS, HORIZON, LEVELS = 4, 2, 3
QUANTIZER = grid([0, 1])
RUNS = np.array(list(product(range(LEVELS), repeat=STEPS)))


def source(feedback=True):
    """[s1, ..., s4, y1, ..., y4] of a random chain of order 2, which differs from step to step.

    Without `feedback` the readings ignore the secrets, and so are such a chain by themselves.
    """
    random, joint = np.random.default_rng(0), np.ones([2] * STEPS + [LEVELS] * STEPS)
    for step in range(STEPS):
        secrets = [2 if step - 2 <= k <= step else 1 for k in range(STEPS)]
        readings = [LEVELS if each > 1 else 1 for each in secrets]
        earlier = [n if feedback and k < step else 1 for k, n in enumerate(secrets)]
        joint *= softmax(random.normal(size=earlier + readings), axis=STEPS + step)
        joint *= softmax(2 * random.normal(size=secrets + readings), axis=step)
    return joint


def marginal(joint, secrets, readings):
    kept = [*secrets, *(STEPS + k for k in readings)]
    return np.einsum(joint, range(2 * STEPS), kept).reshape(2 ** len(secrets), -1)


def surrogate_of(joint, memory=1):
    laws = [WindowLaw(marginal(joint, span, span), 3, LEVELS) for span in ([0, 1, 2], [1, 2, 3])]
    return make_surrogate(laws, STEPS, Depth(3, max(memory + 1, 2)), HORIZON, memory)


def windows(joint):
    """For each window, [its secrets, every reading of the run]."""
    return [marginal(joint, [k, k + 1], range(STEPS)) for k in range(STEPS - 1)]


def random_logits(memory=1, steps=STEPS, levels=LEVELS):
    shape = (steps, levels**memory, levels, levels ** (memory + 1))
    return np.random.default_rng(1).normal(size=shape)


def policy_of(logits):
    return softmax(logits, axis=2).astype(np.float32)


def latest(step, count):
    """[run]: the number that its `count` values before `step` spell, with zeros before step 1."""
    values = np.pad(RUNS, ((0, 0), (count, 0)))[:, step : step + count]
    return values @ LEVELS ** np.arange(count)[::-1]


def likelihood(logits, memory=1):
    """[readings, releases] of the whole run."""
    matrix = 1.0
    for step, table in enumerate(softmax(logits, axis=2)):
        contexts = latest(step + 1, memory + 1)[:, None]
        matrix = matrix * table[latest(step, memory), RUNS[:, step], contexts]
    return matrix


def differences(function, logits, step=1e-5):
    nudges = step * np.eye(logits.size).reshape(-1, *logits.shape)
    slopes = [(function(logits + each) - function(logits - each)) / (2 * step) for each in nudges]
    return np.reshape(slopes, logits.shape)


def in_logits(gradient, policy):
    """From a derivative in the logs of a policy."""
    return gradient - policy * gradient.sum(axis=-2, keepdims=True)


def chain_law(chain, last, length):
    """The chain's law of the `length` steps up to `last`, by following every path."""
    _, _, pairs, levels = chain.transitions.shape
    paths = {(0, ()): 1.0}
    for table in chain.tables[:last]:
        following = {}
        for (state, seen), mass in paths.items():
            block, forgotten = divmod(int(chain.slots[state]), levels)
            for pair, chance in enumerate(chain.transitions[table, block, :, forgotten].tolist()):
                key = (block * pairs + pair, (*seen, divmod(pair, levels))[-length:])
                following[key] = following.get(key, 0) + mass * chance
        paths = following
    law = np.zeros([pairs // levels] * length + [levels] * length)
    for (_, seen), mass in paths.items():
        secrets, readings = zip(*seen, strict=True)
        law[secrets + readings] += mass
    return law.reshape((pairs // levels) ** length, -1)


def test_the_surrogate_of_a_markov_source_is_that_source():
    joint = source()
    law = chain_law(surrogate_of(joint).chain, STEPS, STEPS)
    assert law == pytest.approx(joint.reshape(law.shape), abs=1e-7)


def test_the_surrogate_of_a_plant_reproduces_every_window_law():
    problem = make_problem(two_sensor_system(), 5, 2)
    laws = [problem.laws[k] for k in problem.starts]
    surrogate = make_surrogate(laws, 5, Depth(2, 1), 2, 0)
    for start, law in enumerate(laws, start=1):
        error = 2 * sum(each.error for each in laws[:start]) + 1e-5
        assert np.abs(chain_law(surrogate.chain, start + 1, 2) - law.pmf).sum() < error < 0.01
        assert surrogate.chain.priors[start] == pytest.approx(law.prior, abs=error)
        assert surrogate.marginals[start] == pytest.approx(law.step_marginals[1], abs=1e-6)


@pytest.mark.parametrize("memory", [0, 1, 2])
def test_the_saved_mapping_releases_as_the_policy_does(memory):
    logits = random_logits(memory)
    mapping = as_mapping(policy_of(logits), QUANTIZER, Schedule.of(STEPS, None))
    expected = likelihood(logits, memory)
    assert plain.channel_matrix(mapping, STEPS) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("memory", [0, 1, 2])
def test_smoothing_gives_the_exact_posterior_for_every_release(memory):
    joint, logits = source(), random_logits(memory)
    chain, policy = surrogate_of(joint, memory).chain, policy_of(logits)
    passes = make_passes(chain, policy.shape[3], len(RUNS))
    sent = np.array([latest(step + 1, memory + 1) for step in range(STEPS)], np.int32)
    forward(chain, policy, sent, passes)
    backward(chain, passes)
    for end, window in enumerate(windows(joint), start=1):
        released = window @ likelihood(logits, memory)
        ratios = released / released.sum(axis=0) / released.sum(axis=1, keepdims=True)
        assert passes.surprises[end] == pytest.approx(np.log2(ratios), abs=1e-4)
        bits = passes.bits[end] @ released.sum(axis=0)
        assert bits == pytest.approx(plain.bits(released), abs=1e-5)


@pytest.mark.parametrize("baseline", [0, 0.05])
def test_the_undamped_gradient_of_the_leakage_is_its_finite_difference(baseline):
    joint, logits, random = source(), 1.5 * random_logits(), np.random.default_rng(2)
    policy, laws = policy_of(logits), windows(joint)

    def total_bits(logits):
        matrix = likelihood(logits)
        return sum(plain.bits(law @ matrix) for law in laws)

    leakage = StreamLeakage(surrogate_of(joint).chain, policy.shape[3])
    usual = (baseline * random.normal(size=policy[:, :, 0].shape)).astype(np.float32)
    runs = [leakage.gradient(policy, usual, 4096, 1.0, random) for _ in range(64)]
    bits, gradients = (np.array(each) for each in zip(*runs, strict=True))
    assert abs(bits.mean() - total_bits(logits) / len(laws)) < 5 * bits.std() / 8
    found, exact = in_logits(gradients, policy), differences(total_bits, logits)
    assert (np.abs(found.mean(axis=0) - exact) <= 5.5 * found.std(axis=0) / 8 + 1e-7).all()
    assert np.linalg.norm(found.mean(axis=0) - exact) < 0.05 * np.linalg.norm(exact)


def test_the_distortion_is_exact_and_its_gradient_is_its_finite_difference():
    joint, logits, prices = source(feedback=False), random_logits(), np.array([0.5, 2.0, 1.0])
    surrogate, policy = surrogate_of(joint), policy_of(logits)
    spells = Spells(surrogate, np.ones((STEPS, LEVELS)))
    unrolled = Unrolled(Schedule.of(STEPS, None), STEPS)
    program = StreamProgram(surrogate, unrolled, QUANTIZER, 1, 0.7, spells)
    readings, errors = marginal(joint, [], range(STEPS))[0], (RUNS[:, None] - RUNS) ** 2

    def shares(logits):
        by_step = np.einsum("y,yz,yzk->k", readings, likelihood(logits), errors)
        return (by_step[1:] + by_step[:-1]) / 0.7

    used = program.flows(policy)
    assert program.spent(used) == pytest.approx(shares(logits), rel=1e-5)
    found = in_logits(used * program.costs_to_go(policy, prices), policy)
    assert found == pytest.approx(differences(lambda x: prices @ shares(x), logits), abs=1e-5)


@pytest.mark.parametrize(("kept", "limit"), [(0.8, 0.8**STEPS), (0.1, 0.005)])
def test_a_spell_is_held_against_dropout_unless_that_is_very_rare(kept, limit):
    joint, logits = source(feedback=False), random_logits()
    spells = Spells(surrogate_of(joint), np.full((STEPS, LEVELS), kept))
    unchanged = marginal(joint, [], range(STEPS))[0] @ likelihood(logits).diagonal()
    excess, _ = spells.excess(policy_of(logits))
    assert excess == pytest.approx([np.log(unchanged / limit) / STEPS], abs=1e-5)


def test_the_gradient_of_overlapping_spells_is_their_finite_difference():
    steps, span = 40, [0, 1, 2]
    law = WindowLaw(marginal(source(), span, span), 3, LEVELS)
    spells = Spells(make_surrogate([law], steps, Depth(3, 2), 2, 1), np.ones((steps, LEVELS)))
    policy, prices = policy_of(random_logits(steps=steps)), np.array([1.0, 3.0, 0.5])
    gradient = np.zeros_like(policy)
    gradient[spells.entries] = spells.pull(spells.excess(policy)[1], prices)
    for direction in np.random.default_rng(3).normal(size=(10, *policy.shape)):
        up, down = (
            prices @ spells.excess(policy * np.exp(h * direction))[0] for h in (0.01, -0.01)
        )
        assert (gradient * direction).sum() == pytest.approx((up - down) / 0.02, abs=2e-4)
