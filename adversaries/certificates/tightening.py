"""Choosing a certificate's effort, on pilot trials that play no part in what it reports."""

from dataclasses import replace
from math import ceil, log2

from adversaries.certificates.sweeps import Effort
from adversaries.certificates.tally import CEILING, Subject, Tally, draw_truth, tally_trials
from testbed.numerics.random_streams import random_stream

MOST_PARTICLES = 8192
_FIRST_PARTICLES = 64
_LEAST_REACH = 8
_PILOT_STEPS = 8192
"""Trials × steps of a pilot, which has from 24 to 256 trials."""
_AIM = 0.85
"""Pilots aim this far inside the gap, so that fresh trials seldom miss it."""


def wanted_gap(gap: float | None, tally: Tally) -> float:
    """`gap`, or by default the larger of 0.02 bits and a tenth of the mean ceiling."""
    return gap or max(0.02, 0.1 * float(tally.moments.mean[CEILING, -1]))


def choose_effort(subject: Subject, gap: float | None, most_particles: int, seed: int) -> Effort:
    """The least effort that closes the gap, or else the most that is allowed."""
    if subject.silent:
        return Effort(0)
    if not subject.traceable:
        return Effort(0, capped=True)
    track = subject.track()
    trials = subject.batches(min(max(_PILOT_STEPS // subject.steps, 24), 256))[0]
    truth, random = draw_truth(subject, track, trials, seed, "pilot"), random_stream(seed, "pilot")
    reaches = candidates = _reaches(subject)
    particles = min(_FIRST_PARTICLES, most_particles)
    while True:
        efforts = [Effort(min(particles, track.room(reach)), reach) for reach in candidates]
        pilots = {each: tally_trials(subject, track, truth, each, random) for each in efforts}
        best = min(pilots, key=lambda each: pilots[each].gap.mean[0])
        found = pilots[best].gap
        excess = (found.mean + 2 * found.standard_error)[0] / (_AIM * wanted_gap(gap, pilots[best]))
        if excess <= 1 or best.particles >= min(most_particles, track.room(best.reach)):
            return replace(best, capped=bool(excess > 1))
        # The gap falls a little more slowly than 1 / particles, and more particles reach further.
        particles = min(_rounded_up(particles * min(excess**1.25, 16)), most_particles)
        candidates = reaches[reaches.index(best.reach) :][:2]


def _reaches(subject: Subject) -> list[int | None]:
    """Distances to a cut that double, as long as they cut much, and then no cut at all.

    A stream with no end is always cut, or what follows the run would not be counted.
    """
    doubling = [_LEAST_REACH << times for times in range(subject.steps.bit_length())]
    if endless := subject.endless:
        return [*(reach for reach in doubling if 3 * reach <= 2 * endless.margin), endless.margin]
    return [*(reach for reach in doubling if 5 * reach <= subject.steps), None]


def _rounded_up(particles: float) -> int:
    """The next of 2ⁿ and 3 · 2ⁿ, numbers that suit Sobol points."""
    power = 1 << ceil(log2(particles))
    return power * 3 // 4 if particles <= power * 3 // 4 else power
