"""Choosing a certificate's effort, on pilot trials that play no part in what it reports."""

from dataclasses import replace
from math import ceil, log2

from adversaries.certificates.estimates import CEILING, Effort, Estimates, estimate
from adversaries.certificates.experiment import Experiment
from adversaries.model_based.smc.sweep import room
from testbed.numerics.random_streams import random_stream

MOST_PARTICLES = 8192
_FIRST_PARTICLES = 64
_PILOT_STEPS = 8192
"""Trials × steps of a pilot's windows, after any start-up. It has from 24 to 256 trials."""
_DRAWN_PILOT = 2**16
"""Trials × particles."""
_USUAL_WORK = 3 * 2**16
"""Particles × steps for a stream with no end, unless a gap is asked for."""
_SETTLED_TIMES = 6
"""The ceiling of its settled windows takes few of those steps, and so may have more particles."""
_AIM = 0.85
"""Pilots aim this far inside the gap, so that fresh trials seldom miss it."""


def wanted_gap(gap: float | None, estimates: Estimates) -> float:
    """`gap`, or by default the larger of 0.02 bits and a tenth of the mean ceiling."""
    return gap or max(0.02, 0.1 * float(estimates.moments.mean[CEILING, -1]))


def choose_effort(
    experiment: Experiment, gap: float | None, most_particles: int, seed: int
) -> Effort:
    """The least effort that closes the gap, or else the most that is allowed."""
    if experiment.silent:
        return Effort(0)
    if not experiment.traceable:
        return Effort(0, capped=True)
    proposal, random = experiment.proposal(), random_stream(seed, "pilot")
    counted = len(experiment.priors) - experiment.start_up + experiment.horizon - 1
    trials = experiment.batches(min(max(_PILOT_STEPS // counted, 24), 256))[0]
    (reference,) = map(proposal.reference, experiment.runs(trials, seed, "pilot"))
    reaches = candidates = experiment.reaches()
    cut = {reach: experiment.cut_at(reach) for reach in reaches}
    most = {r: min(most_particles, room(proposal, cut[r].segments(r))) for r in reaches}
    usual = most
    if experiment.endless and gap is None:
        usual = {r: min(most[r], _rounded_up(_USUAL_WORK / cut[r].steps)) for r in reaches}
        most = {r: min(most[r], _SETTLED_TIMES * usual[r]) for r in reaches}
    particles = _FIRST_PARTICLES
    while True:
        efforts = [Effort(min(particles, most[reach]), reach) for reach in candidates]
        # Drawn paths need many more particles, and the pilot must not cost more than the trials.
        tried = reference[: max(_DRAWN_PILOT // particles, 48)] if proposal.draws else reference
        pilots = {
            e: estimate(cut[e.reach], proposal, tried, e, random, cut[e.reach].start_up)
            for e in efforts
        }
        best = min(pilots, key=lambda effort: pilots[effort].gap.mean[0])
        found = pilots[best].gap
        excess = (found.mean + 2 * found.standard_error)[0] / (_AIM * wanted_gap(gap, pilots[best]))
        if excess <= 1 or best.particles >= most[best.reach]:
            fewer = usual[best.reach] if best.particles > usual[best.reach] else None
            return replace(best, capped=bool(excess > 1 or fewer), fewer=fewer)
        # The gap falls a little more slowly than 1 / particles, and more particles reach further.
        particles = _rounded_up(particles * min(excess**1.25, 16))
        candidates = reaches[reaches.index(best.reach) :][:2]


def _rounded_up(particles: float) -> int:
    """The next of 2ⁿ and 3 · 2ⁿ, numbers that suit Sobol points."""
    power = 1 << ceil(log2(particles))
    return power * 3 // 4 if particles <= power * 3 // 4 else power
