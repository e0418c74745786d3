"""A page as sections of findings, tables and figures, and its HTML."""

from base64 import b64encode
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from struct import unpack
from typing import TypeAlias

from jinja2 import Environment, PackageLoader, StrictUndefined

from reports.figures.canvas import Chart, Picture
from reports.sentences.reproduction import Listing
from reports.tables.table import TextTable
from reports.wording import Finding

FRONT_PAGE = "report.html"


@dataclass(frozen=True)
class Link:
    text: str
    target: str  # from the result folder


Part: TypeAlias = str | Finding | TextTable | Chart | Listing | Link


@dataclass(frozen=True)
class Section:
    anchor: str
    title: str
    parts: list[Part]


@dataclass(frozen=True)
class Page:
    """Its paths are from the result folder."""

    path: str
    figures: str  # the folder of its figures
    exports: str  # the headline table's files, without their endings
    title: str
    description: str
    findings: list[Finding]
    headline: TextTable | None = None
    sections: list[Section] = field(default_factory=list)

    def charts(self) -> Iterator[Chart]:
        return (part for each in self.sections for part in each.parts if isinstance(part, Chart))


def html(page: Page, pictures: dict[Chart, Picture]) -> str:
    """The page as one file, with its pictures inside."""
    images = {
        chart.name: {
            "source": f"data:image/png;base64,{b64encode(pictures[chart].png).decode()}",
            "size": unpack(">II", pictures[chart].png[16:24]),
        }
        for chart in page.charts()
    }
    root = "../" * page.path.count("/")
    template = _templates().get_template("page.html")
    return template.render(page=page, images=images, root=root, front=FRONT_PAGE)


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
    return environment
