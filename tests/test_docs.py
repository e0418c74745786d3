"""The manual's examples are run as written, page by page.

A block after `<!-- file: NAME -->` is saved under that name, and one after `<!-- not run -->` is
left to another test or to the CI script. One after `<!-- output -->` must be part of what the block
before it printed, with nearly the same numbers.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from compilers import compiler

import adversaries
import reports
import scenarios
import testbed
from scenarios.cli import testbed as command_line
from scenarios.spec import schema
from testbed.results.columns import TABLES

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"(?:<!-- (not run|output|file: \S+) -->\n)?```(\w+)\n(.*?)```", re.DOTALL)
NUMBER = re.compile(r"\d+(?:\.\d+)?")


def examples(page):
    return [
        (note, language, text)
        for note, language, text in BLOCK.findall(page.read_text("utf-8"))
        if (note != "not run" if note else language in {"sh", "python"})
    ]


def assert_shows(printed, quoted):
    """The last digits of a study differ between processors."""
    between = (re.escape(words) for words in NUMBER.split(" ".join(quoted.split())))
    found = re.search(f"({NUMBER.pattern})".join(between), " ".join(printed.split()))
    assert found, f"{quoted}\nis not in\n{printed}"
    expected = [float(each) for each in NUMBER.findall(quoted)]
    assert [float(each) for each in found.groups()] == pytest.approx(expected, rel=0.05)


@pytest.mark.end_to_end
@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page)], ids=lambda page: page.name
)
def test_the_examples_run(page, tmp_path):
    if any(re.search(r"^cc ", text, re.MULTILINE) for _, _, text in examples(page)):
        compiler("cc")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    printed = ""
    for note, language, text in examples(page):
        if note == "output":
            assert_shows(printed, text)
            continue
        if note:
            (tmp_path / note.removeprefix("file: ")).write_text(text, "utf-8")
            continue
        runner = ["bash", "-ec"] if language == "sh" else [sys.executable, "-c"]
        done = subprocess.run(
            [*runner, text],
            cwd=tmp_path,
            env=os.environ | {"PATH": path},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, f"{text}\n{done.stdout}\n{done.stderr}"
        printed = done.stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def missing(names, page):
    words = set(re.findall(r"[\w-]+", (ROOT / "docs" / page).read_text("utf-8")))
    return sorted(set(names) - words)


def test_every_key_flag_column_and_public_name_is_documented():
    tables = [
        each
        for each in vars(schema).values()
        if isinstance(each, type) and issubclass(each, schema.Keys)
    ]
    assert missing([key for table in tables for key in table.model_fields], "scenarios.md") == []
    flags = [
        o for c in command_line.commands.values() for p in c.params for o in p.opts if o[0] == "-"
    ]
    assert missing([*command_line.commands, *flags], "commands.md") == []
    assert missing([name for each in TABLES.values() for name in each.names], "results.md") == []
    for package in (testbed, adversaries, reports, scenarios):
        assert all(getattr(package, name) for name in package.__all__)
        assert missing(package.__all__, "python.md") == []


def test_the_readmes_table_is_that_of_make_run():
    if not (ROOT / "results/reactor").exists() and "CI" not in os.environ:
        pytest.skip("make run has not been run")
    results = testbed.read_results(ROOT / "results/reactor")
    readme = PAGES[0].read_text("utf-8")
    rows = re.findall(r"^\| `(\w+)` \| (\d+) \|(.*)\|$", readme, re.MULTILINE)
    assert len(rows) >= 5
    for mapping, budget, cells in rows:
        chosen = f"mapping == '{mapping}' and budget == {budget}"
        designed, floor, ceiling, overspent = cells.replace("none", "nan").split("|")
        promised = results.windows.query(chosen).designed_bits.mean()
        assert float(designed) == pytest.approx(promised, abs=0.001, nan_ok=True)
        certificate = results.certificates.query(chosen)
        mean = certificate.iloc[-1]
        assert mean.floor_bits_low <= float(floor) <= mean.floor_bits_high
        assert mean.ceiling_bits_low <= float(ceiling) <= mean.ceiling_bits_high
        assert mean.ceiling_bits_high - mean.ceiling_bits <= 0.01
        assert int(overspent.split()[0]) == (certificate.budget_verdict == "violated").sum()
    (claim,) = re.findall(r"learns at most ([\d.]+) bits", readme)
    certified = results.certificates.query("mapping == 'stream' and budget == 2")
    assert certified.ceiling_bits_high.iloc[-1] <= float(claim)
