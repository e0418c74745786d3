"""Ceilings, limits and ticks in the report and the terminal, on tables whose answer is known."""

from math import nan

import pytest
from matplotlib.figure import Figure
from report_folders import (
    LOG,
    attack,
    certificate,
    column,
    comparison,
    entry,
    folder,
    front_page,
    observer,
    parts,
    said,
    window,
)

from reports import write_report
from scenarios.commands.printing import conclusion
from testbed.results.reading import read_results

PAIR = [window(name, 0.1, start) for name in "ab" for start in (1, 2)]
CEILINGS = [*certificate("a", [0.3, 0.34]), *certificate("b", [0.2, 0.4])]
APART = [comparison("a", "b", "higher"), comparison("b", "a", "lower")]
BLOCKS = [window("c", 0.1, start, schedule="block") for start in (1, 3)]


def printed(path):
    return [" ".join(line.split()) for line in conclusion(read_results(path)).tables.splitlines()]


def test_the_paired_ceilings_rank_mappings_whatever_the_attacks_and_intervals(tmp_path):
    attacks = [attack("a", 0.01), attack("b", 0.15)]
    page = front_page(tmp_path, PAIR, attacks=attacks, certificates=CEILINGS, comparisons=APART)
    assert (
        "At budget 2, b has the lowest mean ceiling: 0.300 bits (95%: 0.250 to 0.350). The floor "
        "is 0.280. In the worst window, 2, the ceiling is 0.400 (95%: 0.320 to 0.480). The ceiling "
        "on guessing the secret is 70.0%, against 60.0% for a blind guess. Next is a, with 0.320."
    ) in said(page)
    assert "95% statistical bound, under the model" in said(page)
    names = column(page.headline, "Mapping")
    assert [(cell.text, cell.tone) for cell in names] == [("b", "best"), ("a", "")]
    assert [line for line in printed(tmp_path) if line.startswith("2 ")] == [
        "2 b * 0.280 0.300 0.250-0.350 0.400 0.320-0.480 2 70.0% 60.0%",
        "2 a 0.300 0.320 0.270-0.370 0.340 0.260-0.420 2 70.0% 60.0%",
    ]


def test_a_tied_comparison_names_no_winner(tmp_path):
    tied = [comparison("a", "b", "tied"), comparison("b", "a", "tied")]
    text = said(front_page(tmp_path, PAIR, certificates=CEILINGS, comparisons=tied))
    assert "paired comparisons cannot separate b and a." in text


def test_the_figures_draw_floors_and_ceilings(tmp_path):
    page, lines = front_page(tmp_path, PAIR, certificates=CEILINGS), {}
    for chart in page.charts():
        chart.paint(figure := Figure())
        lines[chart.name] = [y for line in figure.axes[0].lines[:4] for y in line.get_ydata()]
    assert lines["tradeoff"] == pytest.approx([0.32, 0.3, 0.3, 0.28])
    assert lines["certificates"] == pytest.approx([0.3, 0.34, 0.2, 0.4, 0.28, 0.32, 0.18, 0.38])


def test_a_loose_certificate_is_marked(tmp_path):
    page = front_page(tmp_path, PAIR[:2], certificates=certificate("a", [0.3, 0.3], tight=False))
    assert "The certificate is loose for a at budget 2" in said(page, "caution")
    assert column(page.headline, "Ceiling")[0].text == "0.300, loose"
    assert any("loose 0.300" in line for line in printed(tmp_path))


def test_the_limit_gives_a_tick_only_to_what_is_certified(tmp_path):
    verdicts = {"a": "certified", "b": "open", "c": "violated"}
    rows = [row for name, v in verdicts.items() for row in certificate(name, [0.3], verdict=v)]
    known = {"settings": {"leakage_limit": 0.25}}
    windows = [window(name, 0.1) for name in "abcd"]
    page = front_page(tmp_path, windows, known=known, certificates=rows)
    assert "0.25 bits is violated by c at budget 2" in said(page, "broken")
    assert "is open for b at budget 2" in said(page, "caution")
    assert "could not be checked for d at budget 2" in said(page, "caution")
    assert "under the model, for a at budget 2." in said(page, "held")
    assert "Left out, with no ceiling: d." in said(page)
    assert [c.text for c in column(page.headline, "Limit")] == [*verdicts.values(), "not judged"]
    assert any("is open for b at budget 2" in line for line in printed(tmp_path))


def test_overspending_across_blocks_stands_beside_the_blocks_count(tmp_path):
    rows = certificate("c", [0.1] * 3, schedule="block", spent=[2, 2.14, 2])
    page = front_page(tmp_path, BLOCKS, certificates=rows)
    assert "in 1 of 3 windows, by up to 7% (0 of 2 blocks)" in said(page, "caution")
    assert said(page, "held") == ""
    cell = column(page.headline, "Budget verdict")[0]
    assert cell[:2] == ("0 of 2 blocks over", "1 of all 3 over, by up to 7%")
    assert printed(tmp_path)[1].endswith("0/2 1/3 by up to 7%")


def test_a_block_mapping_gets_its_tick_only_when_all_windows_were_checked(tmp_path):
    rows = certificate("c", [0.1] * 3, schedule="block")
    checked = front_page(tmp_path / "all", BLOCKS, certificates=rows)
    assert "in every window, those across two blocks included, for c" in said(checked, "held")
    unchecked = front_page(tmp_path / "some", BLOCKS)
    assert said(unchecked, "held") == ""
    assert column(unchecked.headline, "Budget verdict")[0].text == "holds in blocks"
    assert printed(tmp_path / "some")[1].endswith("0/2 not judged")


def test_a_log_is_said_to_have_no_ceiling(tmp_path):
    page = front_page(tmp_path, PAIR, known={"log": LOG})
    assert "A log has no model, and so no ceiling." in said(page)
    assert any("A log has no model, and so no ceiling." in line for line in printed(tmp_path))


@pytest.mark.parametrize("doubt", [{"status": "failed"}, {"designed_bits": nan, "verdict": ""}])
def test_no_tick_covers_a_mapping_that_was_not_judged(tmp_path, doubt):
    windows = [*PAIR[:3], window("b", nan, 2, budget_verdict="")]
    page = front_page(
        tmp_path,
        windows,
        attacks=[attack("a", 0.1), attack("b", 0.1, **doubt)],
        observers=[observer("a"), observer("b", verdict="")],
    )
    assert said(page, "held") == (
        "The budget holds in every window for a. On the window view, which --strict enforces, no "
        "attack on a learned more than the designed value beyond chance."
    )
    assert "the leakage of b at budget 2 could not be judged" in said(page, "caution")
    for heading in ("Budget verdict", "Observer bound"):
        assert [cell.text for cell in column(page.headline, heading)] == ["holds", "not judged"]
    assert any("0/1 (1 not judged)" in line for line in printed(tmp_path))


def test_a_suite_ranks_by_ceilings_and_withholds_its_tick(tmp_path):
    windows = [*PAIR, window("z", nan, scenario="other", budget_verdict="")]
    entries = [entry("tank", windows, settings={"leakage_limit": 1}), entry("other", windows)]
    rows = [row | {"verdict": "certified"} for row in CEILINGS]
    page = front_page(tmp_path, windows, entries=entries, certificates=rows, comparisons=APART)
    assert "ranked by the ceiling, b is lowest in 1." in said(page)
    assert said(page, "held") == (
        "The leakage limit is certified, at 95% under the model, for every mapping of tank."
    )
    assert "The budget could not be judged for z in 1 scenario." in said(page, "caution")
    assert [cell.text for cell in column(page.headline, "Ceiling")] == ["0.300", "–"]
    assert write_report(tmp_path).is_file()


def test_a_mapping_with_no_designed_value_reads_properly(tmp_path):
    blank = {"designed_bits": nan, "designed_distortion": nan, "converged": False}
    tables = {
        "windows": [window("stream", nan, start, **blank) for start in (1, 2)],
        "attacks": [attack("stream", 0.2, view="whole", designed_bits=nan, verdict="")],
        "certificates": certificate("stream", [0.3, 0.4]),
    }
    page = front_page(tmp_path / "planned", **tables)
    assert parts(page, "adversaries")[1].text.endswith(
        "no designed value to set it against. That window's ceiling is 0.300 bits (95%: 0.250 to "
        "0.350)."
    )
    assert said(page, "held") == "The budget holds in every window for stream."
    html = write_report(folder(tmp_path / "drawn", **tables)).read_text("utf-8")
    words = " ".join(line for line in html.splitlines() if not line.startswith("<img"))
    assert not any(spelling in words for spelling in (">nan", " nan", "&lt;NA", "None", "– bits"))
