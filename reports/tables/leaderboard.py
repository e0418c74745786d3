"""The leaderboard: a row for each mapping, and a column for each scenario, pooled over seeds."""

from dataclasses import dataclass
from math import inf, isnan
from typing import Any

from reports.outcome import records
from reports.ranking import Cover, Ranking, Reach, Standing
from reports.tables.cells import BLACK_BOX, yardstick_note
from reports.tables.table import Cell, TextTable
from reports.wording import MISSING, bits, interval, number
from testbed.errors import counted
from testbed.results.reading import Results
from testbed.results.seed_pools import SeedPool, seed_pools
from testbed.results.verdicts import Verdict

_ROUNDING = 1e-9
_FULL_SHARE = 0.9
"""A mapping that spends less of its budget than this is marked."""


@dataclass(frozen=True, eq=False)
class _Place:
    """One mapping at one budget in one scenario."""

    asked: float | str
    row: Any  # of the leaderboard
    standings: list[Standing]  # in each of its seeds

    @property
    def label(self) -> str:
        return self.standings[0].label

    @property
    def reference(self) -> bool:
        return not self.standings[0].protects

    @property
    def certified(self) -> bool:
        return not isnan(self.row.ceiling_bits)

    @property
    def cover(self) -> Cover:
        return min(own.cover for own in self.standings) if self.certified else Cover()

    @property
    def black_box(self) -> bool:
        attacked = not (self.certified or isnan(self.row.attack_bits))
        return attacked and self.standings[0].variant.mechanism

    @property
    def underspending(self) -> str:
        budget, spent = self.row.budget, self.row.distortion
        if 0 < budget < inf and spent < _FULL_SHARE * budget:
            return f"spends {int(100 * spent / budget + _ROUNDING)}%"
        return ""

    @property
    def faults(self) -> list[str]:
        """What keeps it from being the best, in any seed."""
        found = ["overspends"] * (self.row.budget_verdict == Verdict.VIOLATED)
        found += ["diverges" if own.diverges else own.barred for own in self.standings]
        return list(filter(None, dict.fromkeys(found)))

    @property
    def yardstick(self) -> str:
        return max(map(yardstick_note, self.standings))

    @property
    def competes(self) -> bool:
        return not (self.reference or self.faults or self.yardstick)

    @property
    def ends(self) -> tuple[float, float]:
        """Of the whole range that it is ranked by. A score below 0 does not beat no leakage."""
        if self.certified:
            return self.row.floor_bits_low, self.row.ceiling_bits_high
        return self.row.attack_bits_low, max(self.row.attack_bits_high, 0)


def leaderboard(results: Results, rankings: list[Ranking]) -> TextTable | None:
    """None if no leakage was measured, or the folder is older than its leaderboard."""
    if not _measured(results):
        return None
    pools = seed_pools(results.manifest["scenarios"])
    columns = _columns(results, rankings)
    looks = {label: look for r in rankings for label, look in r.outcome.looks.items()}
    everyone = [place for column in columns for place in column]
    references = {place.label for place in everyone if place.reference}

    # A block of rows for each budget, unless each scenario has just one.
    budgets = [list(dict.fromkeys(p.asked for p in own if not p.reference)) for own in columns]
    headings, blocks = _headings(pools), {"by scenario": columns}
    if any(len(own) > 1 for own in budgets):
        every = sorted({asked for own in budgets for asked in own}, key=_rising)
        blocks = {_budget(asked): [_at(asked, own) for own in columns] for asked in every}
    elif len({asked for own in budgets for asked in own}) == 1:
        blocks = {_budget(max(budgets, key=len)[0]): columns}
    else:
        headings = [
            cell._replace(
                note=", ".join(filter(None, [cell.note, *(f"budget {_budget(b)}" for b in own)]))
            )
            for cell, own in zip(headings, budgets, strict=True)
        ]

    rows, seeds = [], max(len(pool.entries) for pool in pools)
    covers = {place.cover.words for place in everyone if place.certified}
    common = covers.pop() if len(covers) == 1 else ""
    for title, block in blocks.items():
        cells = [_cells(own, seeds, common) for own in block]
        for label in sorted(looks, key=lambda label: label not in references):
            if any(label in own for own in cells):
                name = Cell(label, "reference" * (label in references), colour=looks[label].colour)
                rows.append([Cell(title), name, *(own.get(label, Cell(MISSING)) for own in cells)])
    header = [Cell("Budget"), Cell("Mapping"), *headings]
    return TextTable("The leaderboard", _caption(seeds, everyone, common), header, rows)


def best_standings(results: Results, rankings: list[Ranking]) -> set[Standing] | None:
    """Each seed's standings of the mappings that the leaderboard sets in bold, if there is one."""
    if not _measured(results):
        return None
    return {
        standing
        for column in _columns(results, rankings)
        for asked in {place.asked for place in column}
        for place in _best(_ranked(_at(asked, column)))
        for standing in place.standings
    }


def _measured(results: Results) -> bool:
    return not results.leaderboard[["attack_bits", "ceiling_bits"]].isna().all(axis=None)


def _columns(results: Results, rankings: list[Ranking]) -> list[list[_Place]]:
    standings = {(r.outcome.name, *s.variant.key): s for r in rankings for s in r.standings}
    return [_places(results, pool, standings) for pool in seed_pools(results.manifest["scenarios"])]


def _places(results: Results, pool: SeedPool, standings: dict[Any, Standing]) -> list[_Place]:
    rows, places = records(results.leaderboard[results.leaderboard["scenario"] == pool.name]), []
    for entrant in pool.entrants:
        own = [r for r in rows if (r.mapping, r.schedule) == (entrant.mapping, entrant.schedule)]
        # A spreadsheet that saved the table again may have rounded its budgets.
        gaps = [0 if r.budget == entrant.budget else abs(r.budget - entrant.budget) for r in own]
        if own and (seeds := [standings[key] for key in entrant.keys if key in standings]):
            places.append(_Place(entrant.asked, own[gaps.index(min(gaps))], seeds))
    return places


def _at(asked: float | str, places: list[_Place]) -> list[_Place]:
    """A scenario's mappings at this budget, if it has any, with its reference."""
    real = [place for place in places if place.asked == asked and not place.reference]
    return real and [place for place in places if place.reference] + real


def _rising(asked: float | str) -> tuple[bool, float]:
    return (False, float(asked[:-1])) if isinstance(asked, str) else (True, asked)


def _budget(asked: float | str) -> str:
    return f"{asked} of silence" if isinstance(asked, str) else number(asked, 12)


def _headings(pools: list[SeedPool]) -> list[Cell]:
    """What tells each scenario from the others: its name, its swept values, or both."""
    names, headings = [str(pool.swept.get("base_scenario", pool.name)) for pool in pools], []
    for name, pool in zip(names, pools, strict=True):
        others = [other.swept for own, other in zip(names, pools, strict=True) if own == name]
        varying = [
            f"{key} = {value}"
            for key, value in pool.swept.items()
            if key != "budgets" and any(other.get(key) != value for other in others)
        ]
        values = ", ".join(varying)
        headings.append(
            Cell(values) if values and len(others) == len(pools) else Cell(name, values)
        )
    return headings


def _ranked(places: list[_Place]) -> list[_Place]:
    """The ranges that cover most of the stream, or attacks if the study did not certify."""
    field = [place for place in places if place.competes and not isnan(place.ends[0])]
    if certified := [place for place in field if place.certified]:
        rivals = [p for p in places if p.certified and not (p.reference or p.yardstick)]
        steady = [p for p in rivals if not any(own.diverges for own in p.standings)]
        reach = max(place.cover.reach for place in steady)
        return [place for place in certified if place.cover.reach == reach]
    return [place for place in field if not any(own.uncertified for own in place.standings)]


def _best(ranked: list[_Place]) -> list[_Place]:
    """Those that no rival lies wholly below. A black box's score does not count against a table."""
    return [
        place
        for place in ranked
        if all(
            place.ends[0] <= rival.ends[1] + _ROUNDING
            for rival in ranked
            if place.black_box or not rival.black_box
        )
    ]


def _cells(places: list[_Place], seeds: int, common_cover: str) -> dict[str, Cell]:
    """One scenario at one budget. The caption gives a cover that all ranges have."""
    ranked = _ranked(places)
    best, cells = _best(ranked), {}
    for place in places:
        row, text, notes = place.row, MISSING, []
        if place.certified:
            text = f"{bits(row.floor_bits)}–{bits(row.ceiling_bits)}"
            notes = ["–".join(map(bits, place.ends))]
        elif not isnan(row.attack_bits):
            text, notes = f"≥ {bits(row.attack_bits)}", [interval(row, "attack_bits")]
        notes += [place.cover.words] * (not common_cover) + ["black box"] * place.black_box
        notes += [*place.faults, place.yardstick, place.underspending]
        notes += ["not ranked"] * (place.competes and place not in ranked)
        notes += ["budget not judged"] * (place.competes and row.budget_verdict == Verdict.UNJUDGED)
        notes += [f"{row.seeds} of {seeds} seeds"] * int(row.seeds < seeds)
        tone = "broken" if place.faults else "best" * (place in best)
        cells[place.label] = Cell(text, "; ".join(filter(None, notes)), tone)
    return cells


def _caption(seeds: int, places: list[_Place], common_cover: str) -> str:
    certified = any(place.certified for place in places)
    attacked = any(not place.certified and not isnan(place.row.attack_bits) for place in places)
    apart = not all(place.competes for place in places)
    short = any(place.cover.reach < Reach.WHOLE for place in places)
    boxes = any(place.black_box for place in places)
    which = "of the kinds that all" if boxes else "that all"
    sentences = {
        f"Leakage in bits per window, from {counted(seeds, 'seed')}; lower is better.": True,
        "A range runs from the floor, which someone can learn, to the ceiling, which no one who "
        "sees only the release can pass under the model.": certified,
        f"The ranges cover the {common_cover}, and a longer stream may leak more.": common_cover,
        "Where a range covers only the first part of a stream, the rest may leak more, and it is "
        "never ranked against one that covers more.": short and not common_cover,
        f"A value after ≥ is only a lower bound: the strongest attack {which} of a scenario's "
        "mappings faced, in the attacked windows.": attacked,
        "It is never ranked against a range.": certified and attacked,
        BLACK_BOX: boxes,
        "Small figures give the outer ends of the 95% intervals.": True,
        "Bold marks the best, and all whose small figures overlap its own.": True,
        "A reference, a yardstick or a mapping with a fault is never bold.": apart,
        "What a mapping spends is its mean distortion as a share of the budget, given if under "
        f"{_FULL_SHARE:.0%}.": any(place.underspending for place in places),
        "Silence is the least distortion of a fixed release.": any(
            isinstance(place.asked, str) for place in places
        ),
    }
    return " ".join(text for text, applies in sentences.items() if applies)
