"""Mappings that leak more than no mapping. Only one that sees more than its cells can.

Each kind of evidence sets the mapping beside no mapping in the same windows.
"""

from collections.abc import Iterator
from math import isnan
from typing import NamedTuple

import numpy as np

from adversaries.certificates.certificate import Certificate
from adversaries.certificates.estimates import CEILING, FLOOR
from adversaries.log_attack import LogScore
from adversaries.scoring import Score
from scenarios.study.designing import Designed, Variant
from scenarios.study.simulating import UNPROTECTED, Simulated
from testbed.errors import apart
from testbed.mappings.guided import narrowed
from testbed.mappings.mapping import has_tables
from testbed.numerics.intervals import margin, replayed_error
from testbed.results.warning_records import WarningRecord, warning

_VISIBLE_BITS = 1e-3


class Evidence(NamedTuple):
    """The bits through a mapping and with none, and how far chance or error may part them."""

    what: str
    bits: float
    unprotected: float
    allowance: float

    @property
    def shows_more(self) -> bool:
        return self.bits - self.unprotected > max(self.allowance, _VISIBLE_BITS)

    @property
    def shows_less(self) -> bool:
        return self.bits < self.unprotected


def exposure_warnings(
    designed: dict[Variant, Designed],
    simulated: Simulated | None,
    certified: dict[Variant, Certificate],
) -> Iterator[WarningRecord]:
    """Certificates, attacks, one window alone: each is heard unless an earlier one shows less."""
    for variant, made in designed.items():
        guided = narrowed(made.design.mapping).guides is not None
        if has_tables(made.design.mapping) and not guided:
            continue
        told = "its guide tells" if guided else "the unquantized readings tell"
        evidence = list(_by_certificate(variant, certified))
        for weaker in (_by_attack(variant, simulated), _by_window(made)):
            if not any(found.shows_less for found in evidence):
                evidence += weaker
        if found := next((found for found in evidence if found.shows_more), None):
            bits, unprotected = apart(found.bits, found.unprotected, 2)
            yield warning(
                "leaks_more_than_none",
                f"{variant.label} leaks more than no mapping",
                f": {found.what} {bits} bits, against {unprotected}. It gives away what {told} "
                "it, so do not deploy it.",
                bits=found.bits,
                unprotected_bits=found.unprotected,
            ).about(variant.key)


def _by_certificate(variant: Variant, certified: dict[Variant, Certificate]) -> Iterator[Evidence]:
    """Its mean floor against the mean ceiling of an identity, if that was certified."""
    bare = next((found for v, found in certified.items() if v.choice.kind == "identity"), None)
    if bare and variant in certified:
        own, none = certified[variant].bounds(margin()), bare.bounds(margin())
        floor, ceiling = own.value[FLOOR, -1], none.value[CEILING, -1]
        allowance = floor - own.low[FLOOR, -1] + none.high[CEILING, -1] - ceiling
        # A floor that is lower says nothing, unless the ceiling is lower too.
        bits = floor if floor > ceiling else own.value[CEILING, -1]
        if floor > ceiling or bits < ceiling:
            yield Evidence("its certificate gives", float(bits), float(ceiling), float(allowance))


def _by_attack(variant: Variant, simulated: Simulated | None) -> Iterator[Evidence]:
    """At each start, the strongest attack on each. One that fails with no mapping counts too."""
    best: dict[tuple[Variant, int], Score] = {}
    for attack, score in simulated.scores.items() if simulated else ():
        if isinstance(score, Score):
            key = attack.variant, attack.start
            best[key] = max(best.get(key, score), score, key=lambda found: found.bits)
    for (attacked, start), own in best.items():
        # On a log, no mapping has the one start 1.
        bare = best.get((UNPROTECTED, start)) or best.get((UNPROTECTED, 1))
        if attacked == variant and bare:
            allowance = margin() * _error_of_difference(own, bare) - min(bare.bits, 0)
            yield Evidence("the strongest attack learns", own.bits, bare.bits, allowance)


def _error_of_difference(own: Score, bare: Score) -> float:
    """On a log both were scored on the same rows, whose luck then cancels."""
    if isinstance(own, LogScore) and isinstance(bare, LogScore):
        return float(replayed_error(own.blocks - bare.blocks.mean(axis=1, keepdims=True)))
    return float(np.hypot(own.standard_error, bare.standard_error))


def _by_window(made: Designed) -> Iterator[Evidence]:
    """The mean over the windows whose leakage can be computed."""
    known = {k: found.bits for k, found in made.deployed.items() if not isnan(found.bits)}
    if known:
        laws = [made.laws[start] for start in known]
        raw, error = np.mean([(law.raw_bits, law.bits_error) for law in laws], axis=0).tolist()
        bits = float(np.mean(list(known.values())))
        yield Evidence("one window alone gives", bits, raw, 2 * error)
