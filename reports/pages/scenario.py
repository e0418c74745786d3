"""What one scenario's page says, and in which order."""

from collections.abc import Sequence

from reports.figures.attacks import attack_charts, table_charts
from reports.figures.eavesdropper import eavesdropper_charts
from reports.figures.laws import law_charts
from reports.figures.paper import optimum_charts, path_chart
from reports.figures.promises import leakage_chart
from reports.figures.stream import stream_charts
from reports.figures.summary import summary_chart
from reports.figures.tradeoff import tradeoff_charts
from reports.outcome import Outcome
from reports.pages.control import control_section
from reports.pages.labels import label_section
from reports.pages.page import Opening, Page, Part, Section
from reports.pages.questions import pictured, question_sections
from reports.ranking import Ranking
from reports.recommendation import Assessment
from reports.sentences.advice import advice
from reports.sentences.attacks import failure_findings, strongest_findings, table_findings
from reports.sentences.leakage import leakage_findings
from reports.sentences.promises import promise_findings
from reports.sentences.protection import true_rows_notice
from reports.sentences.reproduction import data_findings, reproduction
from reports.tables.attacks import attack_table
from reports.tables.headline import headline
from reports.tables.summary import summary_table
from reports.wording import Finding
from testbed.arrays import Arrays
from testbed.results.reading import Results

_VIEWS = (
    "An adversary sees one window, the past up to that window's end, or the whole stream. Its "
    "score is a lower bound on what leaks: a better attack may learn more."
)
_STREAM = (
    "A stream mapping is designed against someone who sees every release. It promises only its "
    "budget, and no optimum is claimed for it. What it leaks is judged by its ceiling, where there "
    "is one, and by the attacks."
)


def scenario_page(results: Results, scenario: Assessment) -> Page:
    """The page as it is when the scenario is alone in its folder."""
    outcome, ranking, chosen = scenario
    findings = [Finding(text, "broken") for text in outcome.entry["failures"]]
    table, sections, opening, questions = None, [], None, []
    if chosen:
        opening = Opening(advice(chosen), summary_chart(chosen), summary_table(chosen))
    if ranking.standings:
        findings += leakage_findings(ranking) + promise_findings(ranking)
        details = results.details(outcome.name)
        table, sections = headline(ranking), _sections(ranking, details)
        seen = eavesdropper_charts(chosen, details) if chosen else []
        questions = [
            label_section(scenario),
            Section("seen", "An excerpt of the log", seen),
            control_section(scenario, details),
            *question_sections(scenario),
        ]
    elif outcome.finished:
        findings += table_findings(outcome)
        table = attack_table(outcome)
        sections = [Section("adversaries", "The adversaries", table_charts(outcome))]
    else:
        findings.insert(0, Finding("This scenario did not finish, and has no results.", "broken"))
    findings += failure_findings(outcome)
    findings += [Finding(f"Warning: {warning.text}", "caution") for warning in outcome.warnings]
    origin: list[Part] = [*reproduction(results.manifest, outcome), *data_findings(outcome)]
    sections.append(Section("reproduce", "How to reproduce", origin, bool(ranking.standings)))
    return Page(
        title=outcome.title,
        description=outcome.entry["description"],
        findings=findings,
        headline=table,
        sections=[section for section in sections if section.parts],
        opening=opening,
        questions=[section for section in questions if section.parts],
        notice=true_rows_notice([outcome]),
    )


def _sections(ranking: Ranking, details: Arrays) -> list[Section]:
    outcome = ranking.outcome
    # With no certificates, this figure is the one that shows leakage window by window.
    deployed: list[Part] = []
    if len(outcome.certificates) and not outcome.source.no_promises:
        deployed = [*pictured(outcome), leakage_chart(outcome)]
    stream = stream_charts(outcome, details)
    contents: dict[tuple[str, str], Sequence[Part]] = {
        ("tradeoff", "The whole trade-off"): tradeoff_charts(ranking),
        ("stream", "What the stream mapping does"): [_STREAM, *pictured(outcome), *stream]
        if stream
        else [],
        ("adversaries", "The adversaries"): _adversaries(outcome),
        ("promises", "Designed and deployed leakage"): deployed,
        ("paper", "The paper's figures"): _paper(outcome, details),
    }
    return [Section(*names, parts, folded=True) for names, parts in contents.items()]


def _adversaries(outcome: Outcome) -> list[Part]:
    if outcome.attacks.empty:
        return []
    width, note = outcome.entry.get("resolved", {}).get("array_width"), outcome.source.views_note
    return [
        _VIEWS
        + " A designed value covers the window view only." * (not outcome.source.no_promises),
        *([note.format(width=width)] if width and note else []),
        *strongest_findings(outcome),
        *failure_findings(outcome),
        *pictured(outcome),
        *attack_charts(outcome),
        attack_table(outcome),
    ]


def _paper(outcome: Outcome, details: Arrays) -> list[Part]:
    if outcome.undesigned and set(outcome.looks) <= {*outcome.undesigned, *outcome.identities}:
        return []  # The paper's figures show a design, and none was made.
    if not details:
        return [*optimum_charts(outcome)]
    text = (
        "This scenario's version of the results figures in Murguia, Shames, Farokhi, Nešić and "
        "Poor, “On Privacy of Dynamical Systems: An Optimal Probabilistic Mapping Approach” (2021)."
    )
    return [
        text,
        *([path_chart(outcome, details)] if "readings" in details else []),
        *law_charts(outcome, details),
        *optimum_charts(outcome),
    ]
