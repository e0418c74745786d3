"""The stream kind: what it costs, and what it gains on plants that it was not tuned on."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import scenarios
from adversaries import certify
from benchmarks.plain_stream import PlainLeakage
from benchmarks.timing import Row, clocked
from testbed import (
    Additive,
    Baseline,
    Causal,
    Quantizer,
    Stream,
    System,
    make_axis,
    make_plant,
    make_problem,
)
from testbed.designs.stream.leakage import StreamLeakage
from testbed.designs.stream.policy import normalise
from testbed.designs.stream.sizes import choose_size
from testbed.designs.stream.surrogate import make_surrogate

_STEPS, _HORIZON, _TRIALS = 24, 3, 1000
_RIVALS = {"causal": Causal(), "sliding": Additive("sliding"), "dropout": Baseline("dropout")}


def rows() -> Iterator[Row]:
    with threadpool_limits(1):
        for part in (_gradient, _design, _unseen):
            for job, result in part():
                yield {"measure": part.__name__[1:], "job": job, "result": result}


def _gradient() -> Iterator[tuple[str, str]]:
    """One iteration's gradient on the reactor, at a random policy, from the same draws."""
    system = scenarios.load("reactor").system
    levels = system.sensor_quantizer.size
    size = choose_size(levels, system.private_quantizer.size, 3, 27, None)
    laws = make_problem(system, 27, 3).longer_laws(size.depth.span)
    chain, histories = (
        make_surrogate(laws, 27, size.depth, 3, size.memory).chain,
        levels**size.memory,
    )
    shape = (27, histories, levels, histories * levels)
    policy = normalise(np.random.default_rng(0).normal(size=shape).astype(np.float32))
    fast, plain = StreamLeakage(chain, shape[3]), PlainLeakage(chain)
    baseline = np.zeros_like(policy[:, :, 0])
    jobs = (
        lambda: fast.gradient(policy, baseline, size.trials, 0.92, np.random.default_rng(1))[1],
        lambda: plain.gradient(policy, size.trials, 0.92, np.random.default_rng(1)),
    )
    ours, peer = (job() for job in jobs)
    seconds, slow = np.median([[clocked(job)[1] for job in jobs] for _ in range(15)], axis=0)
    yield (
        f"{len(chain.slots):,} states, {size.trials} trials",
        f"ours {seconds * 1e3:.1f} ms; NumPy {slow * 1e3:.1f} ms; ratio {slow / seconds:.1f}; "
        f"they differ by {np.linalg.norm(ours - peer) / np.linalg.norm(peer):.1g} of the norm",
    )


def _design() -> Iterator[tuple[str, str]]:
    """The reactor at budget 2, with the longer laws and the calibration, after compiling."""
    problems = {
        steps: make_problem(scenarios.load("reactor", {"steps": steps}).system, steps, 3)
        for steps in (27, 270)
    }
    Stream(iterations=1)(problems[27], 2)
    for steps, kind in ((27, Stream()), (27, Stream(iterations=50)), (270, Stream(iterations=50))):
        _, seconds = clocked(partial(kind, problems[steps], 2))
        yield f"{steps} steps, {kind.iterations} iterations", f"{seconds:.1f} s"


def _unseen() -> Iterator[tuple[str, str]]:
    """Every kind at its defaults and half of silence, certified on the same fresh trials."""
    for name, system in _unseen_systems().items():
        problem, means = make_problem(system, _STEPS, _HORIZON), {}
        silence = max(problem.laws[k].silence_distortion(problem.quantizer) for k in problem.starts)
        for label, kind in {**_RIVALS, "stream": Stream()}.items():
            design, seconds = clocked(partial(kind, problem, silence / 2))
            table = certify(system, design.mapping, _STEPS, _HORIZON, trials=_TRIALS)
            windows, mean = table.iloc[:-1], table.iloc[-1]
            means[label] = mean.ceiling_bits
            yield (
                f"{name}, {label}",
                f"mean floor {mean.floor_bits:.3f}, ceiling {mean.ceiling_bits:.3f} ± "
                f"{mean.ceiling_bits_high - mean.ceiling_bits:.3f}; worst window "
                f"{windows.ceiling_bits.max():.3f}; designed in {seconds:.1f} s",
            )
        best = min(_RIVALS, key=means.__getitem__)
        yield name, f"stream leaks {1 - means['stream'] / means[best]:.0%} less than {best}"


def _unseen_systems() -> dict[str, System]:
    """Made up for this benchmark. Tune nothing on them, or they no longer measure anything."""
    four = make_axis([-0.7, 0, 0.7], [-1.2, -0.35, 0.35, 1.2])
    two, three = make_axis([0], [-0.8, 0.8]), make_axis([-0.45, 0.45], [-1.1, 0, 1.1])
    cos, sin = 0.95 * np.cos(0.7), 0.95 * np.sin(0.7)

    def system(A, C, private, noise, sensors, secrets):
        plant = make_plant(
            A=A,
            C=C,
            private=private,
            process_covariance=noise,
            sensor_covariance=0.1,
            initial_mean=[0, 0],
            initial_covariance=1,
        )
        return System(plant, Quantizer(sensors), Quantizer((secrets,)))

    return {
        "oscillating": system([[cos, -sin], [sin, cos]], [[1, 0]], [[0, 1]], 0.1, (four,), two),
        "slow": system([[0.98, 0], [0, 0.5]], [[0.8, 0.6]], [[1, 0]], [0.04, 0.75], (four,), two),
        "two sensors": system(
            [[0.85, 0.1], [-0.2, 0.7]], np.eye(2), [[1, 1]], [0.3, 0.4], (three, two), two
        ),
        "three private levels": system(
            [[0.9, 0], [0.3, 0.6]], [[0.3, 0.8]], [[1, 0]], [0.19, 0.3], (four,), three
        ),
    }
