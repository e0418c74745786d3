"""One scenario's share of a result folder."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from math import inf
from statistics import fmean
from typing import Any, NamedTuple

import pandas as pd

from reports.palette import Look, look
from reports.sources import SourceProfile, source_profile
from testbed.results.reading import Results
from testbed.results.shared_windows import shared_windows, skips_windows
from testbed.results.verdicts import AttackVerdict
from testbed.results.warning_records import VariantKey, WarningRecord, read_warnings
from testbed.simulation.views import VIEWS

SCORES = ["bits", "bits_low", "bits_high"]
_MOST_PICTURED_BUDGETS = 4
REPORTED_TABLES = (
    *("windows", "observers", "attacks", "curves", "certificates", "comparisons"),
    *("protection", "spells", "costs", "receiver", "needs", "control", "labels"),
)
_NEAR, _NARROW = 0.1, 0.25
"""Of the value that an attack is held to: its distance from the score, and half the interval."""
_LEAST_BITS = 0.01


class Traits(NamedTuple):
    """What a mapping is like. The rest of a report asks this, and never for a kind's name."""

    protects: bool = True  # The identity stands for no mapping.
    designed: bool = True  # by this study
    against_stream: bool = False  # whether it is designed against someone who sees every release
    from_paper: bool = False
    yardstick: bool = False  # It is there to be compared with, and is never recommended.


_TRAITS = {
    "identity": Traits(protects=False),
    "blackout": Traits(yardstick=True),
    "saved": Traits(designed=False),
    "stream": Traits(against_stream=True),
    "additive": Traits(from_paper=True),
}


class Variant(NamedTuple):
    """One mapping at one budget, from the manifest."""

    label: str
    key: VariantKey
    traits: Traits
    file: str
    mechanism: bool  # It has no tables, and so no file.

    @property
    def budget(self) -> float:
        return self.key.budget


@dataclass(frozen=True, eq=False)
class Outcome:
    """A manifest entry and its rows.

    Each table has a `label` for the pair (mapping, schedule), and `attacks` has the further
    columns of `_judged_attacks`.
    """

    entry: dict[str, Any]
    variants: list[Variant]
    looks: dict[str, Look]  # by label, in the scenario's order
    windows: pd.DataFrame
    observers: pd.DataFrame
    attacks: pd.DataFrame
    curves: pd.DataFrame
    certificates: pd.DataFrame
    comparisons: pd.DataFrame
    protection: pd.DataFrame
    spells: pd.DataFrame
    costs: pd.DataFrame
    receiver: pd.DataFrame
    needs: pd.DataFrame
    control: pd.DataFrame
    labels: pd.DataFrame  # its own `label` is renamed `column`
    origin: str = "SCENARIO.toml"  # its file, if the run was of that file alone
    focus: float | None = None  # the one budget to picture, if not several
    varying: frozenset[str] = frozenset()  # the swept keys that have several values in its suite
    seeds: tuple["Outcome", ...] = ()  # those that it pools, if it stands for several

    @property
    def name(self) -> str:
        return str(self.entry["name"])

    @property
    def swept(self) -> dict[str, Any]:
        """Its values of the keys that vary."""
        return {key: value for key, value in self.entry["swept"].items() if key in self.varying}

    @property
    def title(self) -> str:
        """Its name as it is shown: without the swept keys that are the same in all the suite."""
        keys = "|".join(map(re.escape, self.entry["swept"]))
        base, *values = re.split(rf" \((?:{keys})=", self.name, maxsplit=1)
        if not (keys and values):
            return self.name
        shown = ", ".join(f"{key}={value}" for key, value in self.swept.items())
        return f"{base} ({shown})" if shown else base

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
    def data(self) -> dict[str, Any]:
        """The source's account of the files that it read."""
        return dict(self.entry.get(self.source.key, {}))

    @property
    def law_runs(self) -> int:
        """The runs from which its laws were counted. 0 for a linear plant's, and for a log's."""
        return int(self.entry.get("resolved", {}).get("law_runs", 0))

    @property
    def has_true_rows(self) -> bool:
        """Whether its details, and the figures drawn from them, show rows of a user's log."""
        recorded = self.source.held_back is not None and "details" in self.entry
        return recorded and self.settings.get(self.source.key, {}).get("excerpt", True)

    @cached_property
    def warnings(self) -> list[WarningRecord]:
        return read_warnings(self.entry)

    @property
    def certifies(self) -> bool:
        """Whether the study set out to give each mapping a ceiling."""
        return bool(len(self.certificates)) or any(w.kind == "no_ceiling" for w in self.warnings)

    @property
    def finished(self) -> bool:
        return not (self.windows.empty and self.attacks.empty)

    @cached_property
    def identities(self) -> set[str]:
        """The labels that stand for no mapping."""
        return {variant.label for variant in self.variants if not variant.traits.protects}

    @cached_property
    def budget_only(self) -> list[str]:
        """The labels of the mappings that promise a distortion, and no leakage."""
        labels = self.windows["label"][_budget_only(self.windows)].unique()
        return [label for label in labels if label not in self.undesigned]

    @cached_property
    def undesigned(self) -> list[str]:
        """The labels of the mappings for which nothing was designed here."""
        return list(dict.fromkeys(v.label for v in self.variants if not v.traits.designed))

    def promise_name(self, labels: Iterable[str]) -> str:
        """What to call the value that these mappings are held to."""
        return "deployed" if set(labels) <= set(self.undesigned) else "designed"

    @cached_property
    def under_ceiling(self) -> list[str]:
        """The labels of the mappings that have windows in which only a ceiling limits an attack."""
        if self.source.feedback:
            return list(self.looks)
        unknown = set(self.windows["label"][self.windows["deployed_bits"].isna()])
        return self.budget_only + [label for label in self.undesigned if label in unknown]

    @cached_property
    def unsolved(self) -> pd.DataFrame:
        """The windows in which a solver stopped short of a proven optimum."""
        return self._stopped[~_budget_only(self._stopped)]

    @cached_property
    def uncalibrated(self) -> pd.DataFrame:
        """The windows in which calibration did not meet the budget."""
        return self._stopped[_budget_only(self._stopped)]

    @property
    def bounded_observers(self) -> pd.DataFrame:
        """The observers' rows but for those at an infinite budget, where ϑ√ε says nothing."""
        return self.observers[self.observers["budget"] < inf]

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
        if self.seeds:
            return fmean(seed.silence for seed in self.seeds)
        own = self.shared(self.windows).drop_duplicates("start")["silence_distortion"].mean()
        return float(self.entry.get("resolved", {}).get("silence_distortion", own))

    @cached_property
    def mean_raw_bits(self) -> float:
        """With no mapping. In a loop only the identity's rows say that, so it may be NaN."""
        if self.seeds:
            return fmean(seed.mean_raw_bits for seed in self.seeds)
        rows = self.shared(self.windows)
        if self.source.feedback:
            rows = rows[rows["label"].isin(self.identities)]
        return float(rows.drop_duplicates("start")["raw_bits"].mean())

    @cached_property
    def working_attacks(self) -> pd.DataFrame:
        return strongest_first(self.attacks)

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
        best[SCORES] = best.groupby(variant)[SCORES].transform("mean")
        pooled = pd.concat([attacks[~several], best.drop_duplicates(variant)])
        return strongest_first(pooled.assign(undecided=_undecided))

    def pictured_variants(self, label: str) -> dict[int, Variant]:
        """A mapping at the pictured budgets, rising, by their places in the manifest."""
        rising = sorted(enumerate(self.variants), key=lambda pair: pair[1].budget)
        return {p: v for p, v in rising if v.label == label and v.budget in self.pictured_budgets}

    def pools(self, label: str) -> bool:
        """Whether a mapping is ranked by a mean over several phases."""
        starts = self.working_attacks["start"][self.working_attacks["label"] == label]
        return self.source.starts_are_phases and starts.nunique() > 1

    def shared(self, table: pd.DataFrame) -> pd.DataFrame:
        """The rows at the shared starts."""
        return table[table["start"].isin(self.shared_starts)]

    def straddled(self, start: int) -> bool:
        """Whether this window lies across two blocks of some mapping."""
        return any(self.straddles(label, start) for label in self.looks)

    def straddles(self, label: str, start: int) -> bool:
        if self.source.starts_are_phases:
            return start > 1 and label in self._in_blocks
        return (label, start) not in self._promised

    def skips_windows(self, label: str) -> bool:
        """Whether a mapping's own rows leave out windows, as a block mapping's do."""
        own = self.windows[self.windows["label"] == label]
        return skips_windows(own, self.windows, self.settings, self.source.starts_are_phases)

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
    labels = _labels([(v["mapping"], v["schedule"]) for e in entries for v in e["variants"]])
    variants = [[_variant(listed, labels) for listed in entry["variants"]] for entry in entries]
    protects = {variant.label: variant.traits.protects for own in variants for variant in own}
    places = count()
    looks = {label: look(next(places) if real else None) for label, real in protects.items()}

    tables = {name: _labelled(getattr(results, name), labels) for name in REPORTED_TABLES}
    swept = {(key, str(value)) for entry in entries for key, value in entry["swept"].items()}
    uses = Counter(key for key, _ in swept if key != "base_scenario")
    varying = frozenset(key for key in uses if uses[key] > 1)
    found = []
    for entry, own in zip(entries, variants, strict=True):
        # A scenario that could not be loaded may bear the name of one that ran.
        ran = bool(own) or not source_profile(entry).has_mappings
        rows = {key: t[(t["scenario"] == entry["name"]) & ran] for key, t in tables.items()}
        alone = results.manifest.get("name") == entry["name"] and len(entries) == 1
        origin = (results.manifest.get("source") if alone else None) or Outcome.origin
        own_looks = {variant.label: looks[variant.label] for variant in own}
        outcome = Outcome(
            entry, own, own_looks, **rows, origin=origin, focus=None, varying=varying, seeds=()
        )
        found.append(replace(outcome, attacks=_judged_attacks(outcome)))
    return found


def _variant(listed: dict[str, Any], labels: dict[tuple[str, str], str]) -> Variant:
    key, traits = VariantKey.of(listed), _TRAITS.get(listed["kind"], Traits())
    file = listed.get("file")
    return Variant(labels[key.mapping, key.schedule], key, traits, file or "", file == "")


def _judged_attacks(outcome: Outcome) -> pd.DataFrame:
    """The attacks, with what each one's verdict rests on.

    `held_to` is the bits that it is against: the designed value, or with `to_ceiling` the window's
    ceiling. `undecided` marks one that is called consistent only because its trials were too few,
    and `beats` one that is above.
    """
    attacks = outcome.attacks
    to_ceiling = attacks["label"].isin(outcome.under_ceiling) & attacks["ceiling_bits"].notna()
    to_ceiling &= attacks["designed_bits"].isna()
    limit = attacks["ceiling_bits"].where(to_ceiling, attacks["designed_bits"])
    beats = attacks["verdict"] == AttackVerdict.ABOVE
    return attacks.assign(held_to=limit, to_ceiling=to_ceiling, undecided=_undecided, beats=beats)


def _undecided(attacks: pd.DataFrame) -> "pd.Series[bool]":
    limit, half = attacks["held_to"], (attacks["bits_high"] - attacks["bits_low"]) / 2
    near = (attacks["bits"] - limit).abs() <= (_NEAR * limit).clip(lower=_LEAST_BITS)
    narrow = half <= (_NARROW * limit).clip(lower=_LEAST_BITS)
    return (attacks["verdict"] == AttackVerdict.CONSISTENT) & ~(near & narrow)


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
    table = table.rename(columns={"label": "column"})
    return table.assign(label=[labels.get(pair, "") for pair in pairs])


def records(table: pd.DataFrame) -> list[Any]:
    """The rows, with their columns as attributes."""
    return list(table.itertuples(index=False))


def rows_of(label: str, budget: float, table: pd.DataFrame) -> pd.DataFrame:
    """Those of one mapping at one budget."""
    rows = table[table["budget"] == budget]
    return rows[rows["label"] == label]


def views_in(table: pd.DataFrame) -> list[str]:
    """The views that its rows have, from the narrowest to the widest."""
    return [view for view in VIEWS if view in set(table["view"])]


def strongest_first(attacks: pd.DataFrame) -> pd.DataFrame:
    """The working attacks: those whose scores say something about a mapping."""
    working = attacks[(attacks["status"] == "ok") & attacks["bits"].notna()]
    return working.sort_values("bits", ascending=False, kind="stable")
