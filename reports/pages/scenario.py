"""What one scenario's page says, and in which order."""

from reports.figures.attacks import attack_charts, table_charts
from reports.figures.certificates import certificate_chart
from reports.figures.laws import law_charts
from reports.figures.paper import optimum_charts, path_chart
from reports.figures.promises import distortion_chart, leakage_chart, shift_chart
from reports.figures.stream import stream_charts
from reports.figures.tradeoff import tradeoff_chart
from reports.outcome import Outcome
from reports.pages.page import FRONT_PAGE, Page, Part, Section
from reports.ranking import Ranking
from reports.sentences.attacks import failure_findings, strongest_findings, table_findings
from reports.sentences.certificates import MEANING
from reports.sentences.leakage import leakage_findings
from reports.sentences.promises import bound_findings, promise_findings
from reports.sentences.reproduction import data_findings, reproduction
from reports.tables.attacks import attack_table
from reports.tables.headline import headline
from reports.wording import Finding, budget_text, listed, number
from testbed.errors import counted
from testbed.results.reading import Results

_TERMS = (
    "Leakage is the mutual information between the private sequence of a window and what is "
    "released. It is an average under the assumed model or log, and is not differential privacy. "
    "Distortion is the expected squared change to the quantized readings, summed over a window, "
    "and the budget is its limit."
)
_VIEWS = (
    "An adversary sees one window, the past up to that window's end, or the whole stream. Its "
    "score is a lower bound on what leaks: a better attack may learn more. A designed value "
    "covers the window view only."
)
_BLOCKS = "A block mapping has values only for the windows that begin a block."
_PHASES = (
    "A start is a place in a block: start 1 is every window that begins a block, and the others "
    "lie across two. For a mapping with no blocks, start 1 is all windows."
)
_STREAM = (
    "A stream mapping is designed against someone who sees every release. It promises only its "
    "budget, and no optimum is claimed for it. What it leaks is judged by its ceiling, where there "
    "is one, and by the attacks."
)


def scenario_page(results: Results, outcome: Outcome, ranking: Ranking | None) -> Page:
    """The page as it is when the scenario is alone in its folder."""
    findings = [Finding(text, "broken") for text in outcome.entry["failures"]]
    table, sections = None, []
    if ranking:
        findings += leakage_findings(outcome, ranking) + promise_findings(outcome, ranking)
        table, sections = headline(outcome, ranking), _sections(results, outcome, ranking)
    elif outcome.finished:
        findings += table_findings(outcome)
        table = attack_table(outcome)
        sections = [Section("adversaries", "The adversaries", [*table_charts(outcome)])]
    else:
        findings.insert(0, Finding("This scenario did not finish, and has no results.", "broken"))
    findings += failure_findings(outcome)
    findings += [Finding(f"Warning: {text}", "caution") for text in outcome.entry["warnings"]]
    origin: list[Part] = [*reproduction(results.manifest, outcome), *data_findings(outcome)]
    sections.append(Section("reproduce", "How to reproduce", origin))
    return Page(
        path=FRONT_PAGE,
        figures="figures",
        exports="headline",
        title=outcome.name,
        description=outcome.entry["description"],
        findings=findings,
        headline=table,
        sections=[section for section in sections if section.parts],
    )


def _sections(results: Results, outcome: Outcome, ranking: Ranking) -> list[Section]:
    tradeoff: list[Part] = [_TERMS, *_size(outcome), tradeoff_chart(outcome, ranking)]
    promises: list[Part] = [*_pictured(outcome), distortion_chart(outcome), leakage_chart(outcome)]
    if len(outcome.shared_starts) < outcome.windows["start"].nunique():
        promises.insert(0, _PHASES if outcome.source.starts_are_phases else _BLOCKS)
    return [
        Section("tradeoff", "The trade-off", tradeoff),
        Section("certificates", "Floor and ceiling", _certificates(outcome)),
        Section("stream", "What the stream mapping does", _stream(results, outcome)),
        Section("adversaries", "The adversaries", _adversaries(outcome)),
        Section("observers", "The observers", _observers(outcome)),
        Section("promises", "Designed, deployed and measured", promises),
        Section("paper", "The paper's figures", _paper(results, outcome)),
    ]


def _size(outcome: Outcome) -> list[str]:
    horizon = outcome.settings.get("horizon")
    return [f"A window here is {counted(horizon, 'step')} long."] if horizon else []


def _pictured(outcome: Outcome) -> list[str]:
    if len(outcome.pictured_budgets) >= len(outcome.budgets):
        return []
    budgets = listed(map(budget_text, outcome.pictured_budgets))
    return [f"The figures show budgets {budgets}. The tables have all {len(outcome.budgets)}."]


def _certificates(outcome: Outcome) -> list[Part]:
    if outcome.certificates.empty:
        return []
    return [MEANING, *_pictured(outcome), certificate_chart(outcome)]


def _stream(results: Results, outcome: Outcome) -> list[Part]:
    if not (charts := stream_charts(outcome, results.details(outcome.name))):
        return []
    return [_STREAM, *_pictured(outcome), *charts]


def _adversaries(outcome: Outcome) -> list[Part]:
    if outcome.attacks.empty:
        return []
    width, note = outcome.entry.get("resolved", {}).get("array_width"), outcome.source.views_note
    return [
        _VIEWS,
        *([note.format(width=width)] if width and note else []),
        *strongest_findings(outcome),
        *failure_findings(outcome),
        *_pictured(outcome),
        *attack_charts(outcome),
        attack_table(outcome),
    ]


def _observers(outcome: Outcome) -> list[Part]:
    if outcome.observers.empty:
        return []
    text = (
        "Two observers start a window from one estimate. One is fed the quantized readings and the "
        "other the released ones. The paper bounds the mean difference of their estimates by ϑ√ε, "
        f"where ε is the budget. Here ϑ is {number(outcome.observers['theta'].max())}."
    )
    return [text, *bound_findings(outcome), *_pictured(outcome), shift_chart(outcome)]


def _paper(results: Results, outcome: Outcome) -> list[Part]:
    if outcome.saved and set(outcome.looks) <= {*outcome.saved, *outcome.identities}:
        return []  # The paper's figures show a design, and none was made.
    if not (details := results.details(outcome.name)):
        return [*optimum_charts(outcome)]
    text = (
        "This scenario's version of the results figures in Murguia, Shames, Farokhi, Nešić and "
        "Poor, “On Privacy of Dynamical Systems: An Optimal Probabilistic Mapping Approach” (2021)."
    )
    return [
        text,
        path_chart(outcome, details),
        *law_charts(outcome, details),
        *optimum_charts(outcome),
    ]
