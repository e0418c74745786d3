"""The scenarios of a run that differ only in their seed, and their variants side by side."""

from collections.abc import Iterable
from dataclasses import dataclass
from statistics import mean
from typing import Any, NamedTuple

from testbed.results.warning_records import VariantKey


class Entrant(NamedTuple):
    """One mapping at one budget as it was asked for, in all the seeds that have it."""

    mapping: str
    schedule: str
    kind: str
    asked: float | str  # a distortion, or a share of silence such as "25%"
    budgets: dict[str, float]  # what that came to, by each seed's scenario

    @property
    def budget(self) -> float:
        return mean(self.budgets.values())

    @property
    def keys(self) -> list[tuple[str, str, str, float]]:
        """Its scenario, mapping, schedule and budget in each seed's rows."""
        return [(name, self.mapping, self.schedule, own) for name, own in self.budgets.items()]


@dataclass(frozen=True, eq=False)
class SeedPool:
    """The manifest's entries of one scenario, one for each seed that finished."""

    name: str
    swept: dict[str, Any]  # but for the seed
    entries: list[dict[str, Any]]

    @property
    def recorded(self) -> bool:
        """Whether every seed replays the same rows of a log."""
        return "log" in self.entries[0].get("settings", {})

    @property
    def entrants(self) -> list[Entrant]:
        found: dict[tuple[str, str, float | str], Entrant] = {}
        for entry in self.entries:
            shares = _shares(entry)
            for variant in entry["variants"]:
                mapping, schedule, budget = VariantKey.of(variant)
                asked = budget if variant["kind"] == "identity" else shares.get(budget, budget)
                entrant = Entrant(mapping, schedule, variant["kind"], asked, {})
                found.setdefault((mapping, schedule, asked), entrant).budgets[entry["name"]] = (
                    budget
                )
        return list(found.values())


def seed_pools(entries: Iterable[dict[str, Any]]) -> list[SeedPool]:
    """A pool for each scenario that has mappings. One whose seed is not swept is alone in it."""
    pools: dict[str, SeedPool] = {}
    for entry in entries:
        if entry["variants"]:
            swept = {key: value for key, value in entry["swept"].items() if key != "seed"}
            name = _name(swept) if "seed" in entry["swept"] else entry["name"]
            pools.setdefault(name, SeedPool(name, swept, [])).entries.append(entry)
    return list(pools.values())


def _name(swept: dict[str, Any]) -> str:
    """What the scenario would be called, had its seed not been swept."""
    values = ", ".join(f"{key}={value}" for key, value in swept.items() if key != "base_scenario")
    return f"{swept['base_scenario']} ({values})" if values else str(swept["base_scenario"])


def _shares(entry: dict[str, Any]) -> dict[float, str]:
    """The budgets that were asked for as shares of silence, by the distortion that each came to."""
    resolved, shares = entry.get("resolved", {}), {}
    for asked in entry.get("settings", {}).get("budgets", []):
        if isinstance(asked, str) and asked.endswith("%"):
            share = float(asked[:-1])
            exact = share / 100 * resolved["silence_distortion"]
            budget = min((abs(float(own) - exact), float(own)) for own in resolved["budgets"])[1]
            shares[budget] = f"{share:.12g}%"
    return shares
