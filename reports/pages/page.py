"""A page as sections of findings, tables and figures, and its HTML."""

from base64 import b64encode
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from struct import unpack
from typing import TypeAlias

from jinja2 import Environment, PackageLoader, StrictUndefined

from reports.figures.canvas import Chart, Picture
from reports.sentences.advice import Advice
from reports.sentences.reproduction import Listing
from reports.tables.table import TextTable
from reports.wording import Finding

FRONT_PAGE = "report.html"


@dataclass(frozen=True)
class Link:
    text: str
    target: str  # from the result folder


@dataclass(frozen=True)
class Fold:
    """Parts that the page shows only on request."""

    title: str
    parts: Sequence["Part"]


Part: TypeAlias = str | Finding | TextTable | Chart | Listing | Link | Fold


@dataclass(frozen=True)
class Section:
    anchor: str
    title: str
    parts: Sequence[Part]
    folded: bool = False


@dataclass(frozen=True)
class Opening:
    """The first screen: a few sentences, one picture and one small table."""

    advice: Advice
    chart: Chart
    table: TextTable


@dataclass(frozen=True)
class Page:
    """Its paths are from the result folder."""

    title: str
    description: str
    findings: list[Finding]  # all of them, which stand after the `questions`
    headline: TextTable | None = None
    sections: list[Section] = field(default_factory=list)
    opening: Opening | None = None
    questions: list[Section] = field(default_factory=list)
    notice: str = ""  # above all else
    path: str = FRONT_PAGE
    figures: str = "figures"  # the folder of its figures
    exports: str = "headline"  # the headline table's files, without their endings
    leaderboard: TextTable | None = None  # to be saved for a paper

    def charts(self) -> Iterator[Chart]:
        if self.opening:
            yield self.opening.chart
        for section in self.questions + self.sections:
            yield from _charts(section.parts)


def _charts(parts: Sequence[Part]) -> Iterator[Chart]:
    for part in parts:
        if isinstance(part, Fold):
            yield from _charts(part.parts)
        elif isinstance(part, Chart):
            yield part


def html(page: Page, pictures: dict[Chart, Picture]) -> str:
    """The page as one file, with its pictures inside."""
    root = "../" * page.path.count("/")
    template = _templates().get_template("page.html")
    return template.render(page=page, pictures=pictures, root=root, front=FRONT_PAGE)


@cache
def _templates() -> Environment:
    environment = Environment(
        loader=PackageLoader("reports.pages"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["kind"] = lambda part: type(part).__name__
    environment.filters["base64"] = lambda data: b64encode(data).decode()
    environment.filters["size"] = lambda png: unpack(">II", png[16:24])
    return environment
