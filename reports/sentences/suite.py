"""Sentences on a suite: in how many scenarios each mapping led, or broke a promise."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import product
from math import inf
from textwrap import shorten

from reports.ranking import Basis, Contest, Ranking, Standing
from reports.sentences.leakage import JUDGES
from reports.wording import Finding, about, listed
from testbed.errors import counted
from testbed.results.verdicts import Checks, LimitVerdict, Verdict

_MEASURES: dict[Basis, str] = {
    "ceiling": "the ceiling",
    "attack": "the strongest attack",
    "deployed": "deployed leakage, for want of attacks",
}
_ERROR_WIDTH = 240


def suite_findings(rankings: list[Ranking], by_board: bool) -> list[Finding]:
    """`by_board` says that the leaders are those of the leaderboard."""
    done = [ranking.outcome for ranking in rankings if ranking.outcome.finished]
    finished = sum(len(outcome.seeds) or 1 for outcome in done)
    text = f"{finished:,} of {counted(finished + len(rankings) - len(done), 'scenario')} finished."
    if finished > len(done):
        text += f" With their seeds pooled, they count as {len(done):,} below."
    failed = [ranking.outcome.title for ranking in rankings if not ranking.outcome.finished]
    found = about(failed, f"{text} Failed: {{}}.", "broken") or [Finding(text)]
    errors = list(dict.fromkeys(error for outcome in done for error in outcome.entry["failures"]))
    if errors:
        first = shorten(errors[0], _ERROR_WIDTH, placeholder=" …")
        found.append(Finding(f"{counted(len(errors), 'task')} failed. First: {first}", "broken"))
    contests = [c for r in rankings for c in r.contests if len(c.ranked) > 1 and c.leaders]
    for basis in _MEASURES:
        if chosen := [contest for contest in contests if contest.basis == basis]:
            found.append(_wins(chosen, basis, by_board))
    unjudged = _counts((s.label for c in r.contests for s in c.unjudged) for r in rankings)
    found += about(unjudged, "Not fully judged, and so not ranked: {}.", "caution")
    ranked = [ranking for ranking in rankings if ranking.standings]
    found += [*_limits(ranked), *_promises(ranked), *_beaten(ranked)]
    if wary := [outcome.title for outcome in done if outcome.warnings or outcome.entry["failures"]]:
        where = f"{counted(len(wary), 'scenario')}: {listed(wary, 4)}"
        found.append(Finding(f"There are warnings or errors in {where}.", "caution"))
    return found


def _counts(scenarios: Iterable[Iterable[str]]) -> list[str]:
    """'a in 2 scenarios' for each label, from the labels that each scenario has."""
    counts = Counter(label for labels in scenarios for label in dict.fromkeys(labels))
    return [f"{label} in {counted(count, 'scenario')}" for label, count in counts.most_common()]


def _with(rankings: list[Ranking], found: Callable[[Standing], bool]) -> list[str]:
    """The `_counts` of the real mappings for which this is `found` at some budget."""
    return _counts((s.label for s in ranking.real if found(s)) for ranking in rankings)


def _wins(contests: list[Contest], basis: Basis, by_board: bool) -> Finding:
    wins = Counter(contest.leaders[0].label for contest in contests if len(contest.leaders) == 1)
    feat = "is lowest" if basis == "ceiling" else "leaks least"
    counts = [f"{label} {feat} in {count:,}" for label, count in wins.most_common()]
    if ties := len(contests) - wins.total():
        judge = "the leaderboard" if by_board and basis != "deployed" else JUDGES[basis]
        counts.append(f"{judge} cannot separate the leaders in {ties:,}")
    cases = f"{counted(len(contests), 'case')} (a scenario at a budget)"
    return Finding(f"Of {cases} ranked by {_MEASURES[basis]}, {listed(counts)}.")


def _limits(rankings: list[Ranking]) -> Iterator[Finding]:
    limited = [ranking for ranking in rankings if ranking.outcome.leakage_limit is not None]
    violated = _with(limited, lambda s: s.limit is LimitVerdict.VIOLATED)
    unsettled = _with(limited, lambda s: s.limit in {LimitVerdict.OPEN, LimitVerdict.UNJUDGED})
    yield from about(violated, "The leakage limit is violated by {}.", "broken")
    yield from about(unsettled, "The leakage limit is open for {}.", "caution")
    if not (violated or unsettled) and any(ranking.contests for ranking in limited):
        text = "The leakage limit is certified, at 95% under the model, for every mapping of {}."
        yield from about((ranking.outcome.title for ranking in limited), text, "held")
    loose = _with(rankings, lambda s: s.loose)
    yield from about(loose, "The certificate is loose for {}.", "caution")


def _promises(rankings: list[Ranking]) -> Iterator[Finding]:
    lost = _counts((s.label for s in ranking.standings if s.diverges) for ranking in rankings)
    yield from about(lost, "Runs diverge under {}. Those cases are not ranked.", "broken")
    later = _with(rankings, lambda s: s.spending.later is Verdict.VIOLATED or s.spending.on_average)
    across = _with(rankings, lambda s: s.spending.across is Verdict.VIOLATED)
    unchecked = _with(
        rankings,
        lambda s: s.spending.across is Verdict.UNJUDGED or s.spending.certified.unjudged > 0,
    )
    whole = not (later or across or unchecked)
    yield from about(later, "After the simulated run, the budget is violated by {}.", "broken")
    yield from _promise("The budget", rankings, lambda s: s.spending.computed, whole)
    for data in filter(None, dict.fromkeys(r.outcome.source.held_back for r in rankings)):
        own = [ranking for ranking in rankings if ranking.outcome.source.held_back == data]
        yield from _promise(
            f"On {data.name}s, the budget", own, lambda s: s.spending.measured, whole
        )
    yield from _promise(
        "The observer bound", rankings, lambda s: s.bound if s.budget < inf else Checks(0, 0, 0)
    )
    subject = "In windows across two blocks, the budget"
    yield from about(across, f"{subject} is overspent by {{}}.", "caution")
    yield from about(unchecked, f"{subject} was not checked for {{}}.", "caution")


def _promise(
    subject: str, rankings: list[Ranking], checks: Callable[[Standing], Checks], whole: bool = True
) -> list[Finding]:
    """Who broke one promise. It gets a tick only if these checks are the `whole` of it."""
    scenarios = [ranking.as_listed for ranking in rankings]
    broken = _counts((s.label for s in own if checks(s).violated) for own in scenarios)
    unjudged = _counts((s.label for s in own if checks(s).unjudged) for own in scenarios)
    found = about(broken, f"{subject} is violated by {{}}.", "broken")
    found += about(unjudged, f"{subject} could not be judged for {{}}.", "caution")
    holds = whole and any(checks(standing).judged for own in scenarios for standing in own)
    return found or [Finding(f"{subject} holds wherever it was checked.", "held")] * holds


def _beaten(rankings: list[Ranking]) -> Iterator[Finding]:
    """The attacks that learned more than a designed value, or than a ceiling."""
    tables = [ranking.outcome.attacks for ranking in rankings]
    for held, ceiling in product((True, False), (False, True)):
        beaten = _counts(
            rows["label"][rows["beats"] & (rows["held"] == held) & (rows["to_ceiling"] == ceiling)]
            for rows in tables
        )
        text = (
            f"On views that --strict {'enforces' if held else 'does not enforce'}, attacks beat "
            f"the {'ceiling' if ceiling else 'designed value'} of {{}}."
        )
        yield from about(beaten, text, "broken" if held else "caution")
