"""One scenario's share of a result folder."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import Any

import pandas as pd

from reports.palette import Look, look
from reports.sources import SourceProfile, source_profile
from testbed.results.reading import Results
from testbed.results.shared_windows import shared_windows

_MOST_PICTURED_BUDGETS = 4
_REPORTED_TABLES = ("windows", "observers", "attacks", "curves", "certificates", "comparisons")


@dataclass(frozen=True, eq=False)
class Outcome:
    """A manifest entry and its rows. Each table has a `label` for the pair (mapping, schedule)."""

    entry: dict[str, Any]
    variants: list[dict[str, Any]]  # the entry's, each with its label and a numeric budget
    looks: dict[str, Look]  # by label, in the scenario's order
    windows: pd.DataFrame
    observers: pd.DataFrame
    attacks: pd.DataFrame
    curves: pd.DataFrame
    certificates: pd.DataFrame
    comparisons: pd.DataFrame
    origin: str = "SCENARIO.toml"  # its file, if the run was of that file alone
    focus: float | None = None  # the one budget to picture, if not several

    @property
    def name(self) -> str:
        return str(self.entry["name"])

    @property
    def settings(self) -> dict[str, Any]:
        return dict(self.entry.get("settings", {}))

    @property
    def leakage_limit(self) -> float | None:
        limit = self.settings.get("leakage_limit")
        return None if limit is None else float(limit)

    @cached_property
    def source(self) -> SourceProfile:
        return source_profile(self.entry)

    @property
    def from_table(self) -> bool:
        return "table" in self.entry

    @property
    def finished(self) -> bool:
        return not (self.windows.empty and self.attacks.empty)

    @cached_property
    def identities(self) -> set[str]:
        """The labels that stand for no mapping."""
        return {each["label"] for each in self.variants if each["kind"] == "identity"}

    @cached_property
    def budget_only(self) -> list[str]:
        """The labels of the mappings that promise a distortion, and no leakage."""
        labels = self.windows["label"][_budget_only(self.windows)].unique()
        return [label for label in labels if label not in self.saved]

    @cached_property
    def saved(self) -> list[str]:
        """The labels of the mappings that were read from a file, and not designed here."""
        return list(dict.fromkeys(e["label"] for e in self.variants if e["kind"] == "saved"))

    @cached_property
    def under_ceiling(self) -> list[str]:
        """The labels of the mappings that have windows in which only a ceiling limits an attack."""
        unknown = set(self.windows["label"][self.windows["deployed_bits"].isna()])
        return self.budget_only + [label for label in self.saved if label in unknown]

    @cached_property
    def unsolved(self) -> pd.DataFrame:
        """The windows in which a solver stopped short of a proven optimum."""
        return self._stopped[~_budget_only(self._stopped)]

    @cached_property
    def uncalibrated(self) -> pd.DataFrame:
        """The windows in which calibration did not meet the budget."""
        return self._stopped[_budget_only(self._stopped)]

    @cached_property
    def budgets(self) -> list[float]:
        """The budgets of the real mappings, rising."""
        return sorted(set(self.windows["budget"][~self.windows["label"].isin(self.identities)]))

    @cached_property
    def pictured_budgets(self) -> list[float]:
        """Those that get a panel: all of a few, or some spread from the least to the greatest."""
        if self.focus is not None:
            return [self.focus]
        budgets, most = self.budgets or [0.0], _MOST_PICTURED_BUDGETS
        if len(budgets) <= most:
            return budgets
        budgets = [budget for budget in budgets if budget > 0]
        return [budgets[round(i * (len(budgets) - 1) / (most - 1))] for i in range(most)]

    @cached_property
    def shared_starts(self) -> list[int]:
        """The starts that every mapping has, and so the only ones on which they are compared."""
        if self.source.starts_are_phases and len(self.windows):
            return [1]
        return sorted(map(int, shared_windows(self.windows)["start"].unique()))

    @cached_property
    def silence(self) -> float:
        """The silence distortion of the mean window."""
        own = self.shared(self.windows).drop_duplicates("start")["silence_distortion"].mean()
        return float(self.entry.get("resolved", {}).get("silence_distortion", own))

    @cached_property
    def mean_raw_bits(self) -> float:
        return float(self.shared(self.windows).drop_duplicates("start")["raw_bits"].mean())

    @cached_property
    def working_attacks(self) -> pd.DataFrame:
        """The attacks whose scores say something about a mapping, strongest first."""
        working = self.attacks[(self.attacks["status"] == "ok") & self.attacks["bits"].notna()]
        return working.sort_values("bits", ascending=False, kind="stable")

    @cached_property
    def compared_attacks(self) -> pd.DataFrame:
        """The working attacks by which mappings are ranked, strongest first.

        Where starts are phases, a mapping with several has one row: the mean over its starts of
        the strongest attack on each. Its other columns are those of its first start.
        """
        attacks, variant = self.working_attacks, ["label", "budget"]
        if not self.source.starts_are_phases:
            return self.shared(attacks)
        several = attacks.groupby(variant)["start"].transform("nunique") > 1
        best = attacks[several].drop_duplicates([*variant, "start"]).sort_values("start")
        scores = ["bits", "bits_low", "bits_high"]
        best[scores] = best.groupby(variant)[scores].transform("mean")
        pooled = pd.concat([attacks[~several], best.drop_duplicates(variant)])
        return pooled.sort_values("bits", ascending=False, kind="stable")

    def pools(self, label: str) -> bool:
        """Whether a mapping is ranked by a mean over several phases."""
        starts = self.working_attacks["start"][self.working_attacks["label"] == label]
        return self.source.starts_are_phases and starts.nunique() > 1

    def shared(self, table: pd.DataFrame) -> pd.DataFrame:
        """The rows at the shared starts."""
        return table[table["start"].isin(self.shared_starts)]

    def straddled(self, start: int) -> list[str]:
        """The mappings for which this window lies across two blocks."""
        return [label for label in self.looks if self.straddles(label, start)]

    def straddles(self, label: str, start: int) -> bool:
        if self.source.starts_are_phases:
            return start > 1 and label in self._in_blocks
        return (label, start) not in self._promised

    def held_to_ceiling(self, attack: Any) -> bool:
        """Whether an attack's verdict is against its window's ceiling, as nothing was designed."""
        undesigned = attack.label in self.under_ceiling and pd.isna(attack.designed_bits)
        return undesigned and not pd.isna(attack.ceiling_bits)

    def held_to(self, attack: Any) -> float:
        """The bits that an attack's verdict is against, or NaN."""
        return float(attack.ceiling_bits if self.held_to_ceiling(attack) else attack.designed_bits)

    def skips_windows(self, label: str) -> bool:
        """Whether this mapping's own rows leave out windows, as a block mapping's do."""
        own, horizon = self.windows[self.windows["label"] == label], self.settings.get("horizon", 0)
        if self.source.starts_are_phases:
            return label in self._in_blocks and horizon != 1 and own["start"].nunique() == 1
        if own["start"].nunique() < self.windows["start"].nunique():
            return True
        one_block = horizon == 1 or horizon == self.settings.get("steps")
        return bool((own["schedule"] == "block").any()) and not one_block

    def raw_bits(self, start: int) -> float:
        """The leakage of one window with no mapping, or NaN if no mapping has a row for it."""
        return float(self.windows["raw_bits"][self.windows["start"] == start].max())

    @cached_property
    def _stopped(self) -> pd.DataFrame:
        return self.windows[self.windows["converged"].eq(False).fillna(False)]

    @cached_property
    def _in_blocks(self) -> set[str]:
        return set(self.windows["label"][self.windows["schedule"] == "block"])

    @cached_property
    def _promised(self) -> set[tuple[str, int]]:
        return set(zip(self.windows["label"], self.windows["start"], strict=True))


def outcomes(results: Results) -> list[Outcome]:
    """Every scenario, failed ones too. A mapping has one label and one look in all of them."""
    entries = results.manifest["scenarios"]
    variants = [each for entry in entries for each in entry["variants"]]
    labels = _labels([(each["mapping"], each["schedule"]) for each in variants])
    places = count()
    kinds = {labels[each["mapping"], each["schedule"]]: each["kind"] for each in variants}
    looks = {key: look(None if kind == "identity" else next(places)) for key, kind in kinds.items()}

    tables = {name: _labelled(getattr(results, name), labels) for name in _REPORTED_TABLES}
    found = []
    for entry in entries:
        own = [
            each
            | {"label": labels[each["mapping"], each["schedule"]], "budget": float(each["budget"])}
            for each in entry["variants"]
        ]
        # A scenario that could not be loaded may bear the name of one that ran.
        ran = bool(own) or "table" in entry
        rows = {
            key: each[(each["scenario"] == entry["name"]) & ran] for key, each in tables.items()
        }
        alone = results.manifest.get("name") == entry["name"] and len(entries) == 1
        origin = (results.manifest.get("source") if alone else None) or Outcome.origin
        own_looks = {each["label"]: looks[each["label"]] for each in own}
        found.append(Outcome(entry, own, own_looks, **rows, origin=origin, focus=None))
    return found


def _budget_only(windows: pd.DataFrame) -> "pd.Series[bool]":
    return windows["designed_distortion"].notna() & windows["designed_bits"].isna()


def _labels(pairs: list[tuple[str, str]]) -> dict[tuple[str, str], str]:
    """A distinct label for each mapping, with its schedule unless the name already says it."""
    short = {
        (name, schedule): name if schedule in {"", name} else f"{name} ({schedule})"
        for name, schedule in pairs
    }
    uses = Counter(short.values())
    return {
        (name, schedule): label if uses[label] == 1 else f"{name} [{schedule or 'no schedule'}]"
        for (name, schedule), label in short.items()
    }


def _labelled(table: pd.DataFrame, labels: dict[tuple[str, str], str]) -> pd.DataFrame:
    pairs = zip(table["mapping"], table["schedule"], strict=True)
    return table.assign(label=[labels.get(pair, "") for pair in pairs])


def records(table: pd.DataFrame) -> list[Any]:
    """The rows, with their columns as attributes."""
    return list(table.itertuples(index=False))
