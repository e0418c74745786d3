"""The leaderboard marks only what was shown, and a real TeX sets every table within its column."""

import pytest
from compilers import tex_faults
from report_folders import AWKWARD, column, entry, folder, window

from reports.figures.canvas import Picture
from reports.outcome import outcomes
from reports.ranking import rank
from reports.tables.leaderboard import leaderboard
from reports.tables.typesetting import escaped
from reports.writing import publish_report
from testbed import read_results
from testbed.results.folder import ResultFolder

NAMES = [
    AWKWARD,
    r"a_b%c&d#e\f^g~h{i}",
    '[σ²] Łódź ą "x" --y ≥ 3°',
    "averyveryverylongnameforamapping",
]


def bounds(floor, ceiling, **more):
    ends = {"floor_bits_low": floor - 0.01, "ceiling_bits_high": ceiling + 0.01}
    return {"floor_bits": floor, "ceiling_bits": ceiling} | ends | more


def score(bits, **more):
    ends = {"attack_bits_low": bits - 0.01, "attack_bits_high": bits + 0.01}
    return {"attack_bits": bits} | ends | more


def suite(path, plants, budgets=(2.0,), diverging="", seeds=(1, 2)):
    """Some seeds of each plant, whose mappings have these cells of `leaderboard.csv`."""
    windows, entries, rows, control = [], [], [], []
    for plant, mappings in plants.items():
        variants = [(m, b) for m in mappings for b in ([0.0] if m == "identity" else budgets)]
        for seed in seeds:
            name = f"{plant} (steps=9, seed={seed})"
            windows += [window(m, 0.5, budget=b, scenario=name) for m, b in variants]
            if seed == 2 and diverging in mappings:
                control.append(window(diverging, 0.5, scenario=name, diverged=0.1))
            known = {
                "swept": {"base_scenario": plant, "steps": 9, "seed": seed},
                "settings": {"budgets": [f"{20 * budget:g}%" for budget in budgets]},
                "resolved": {"silence_distortion": 5.0, "budgets": list(budgets)},
            }
            entries.append(entry(name, windows, **known))
        pool = {"scenario": f"{plant} (steps=9)", "seeds": len(seeds)}
        rows += [window(m, 0.5, budget=b) | pool | mappings[m] for m, b in variants]
    return folder(path, windows, entries=entries, leaderboard=rows, control=control)


def board(path, *arguments, **keywords):
    results = read_results(suite(path, *arguments, **keywords))
    return leaderboard(results, [rank(outcome) for outcome in outcomes(results)])


def bold(table, plant):
    pairs = zip(column(table, "Mapping"), column(table, plant), strict=True)
    return [name.text for name, cell in pairs if cell.tone == "best"]


def test_a_loose_ceiling_does_not_count_against_a_rival(tmp_path):
    mappings = {
        "tight": bounds(0.2, 0.21),
        "loose": bounds(0.1, 0.9),
        "near": bounds(0.225, 0.23),
        "worse": bounds(0.24, 0.25),
    }
    table = board(tmp_path, {"tank": mappings})
    assert bold(table, "tank") == ["tight", "loose", "near"]
    assert column(table, "tank")[1][:2] == ("0.100–0.900", "0.090–0.910")
    assert table.header[2].note == ""
    assert table.rows[0][0].text == "40% of silence"


def test_an_attack_is_a_lower_bound_and_is_ranked_only_against_attacks(tmp_path):
    plants = {
        "tank": {"a": bounds(0.5, 0.6), "b": score(0.1)},
        "meter": {"a": score(0.005), "b": score(-0.2), "c": score(0.1)},
    }
    table = board(tmp_path, plants)
    assert (bold(table, "tank"), bold(table, "meter")) == (["a"], ["a", "b"])
    assert column(table, "tank")[1][:2] == ("≥ 0.100", "0.090 to 0.110; not ranked")
    assert "lower bound" in table.caption


def test_a_fault_is_named_beside_its_mapping_which_is_never_the_best(tmp_path):
    mappings = {
        "greedy": bounds(0.1, 0.1, budget_verdict="violated"),
        "wild": bounds(0.1, 0.1),
        "fair": bounds(0.5, 0.5, seeds=1),
        "identity": bounds(0.1, 0.1),
    }
    table = board(tmp_path, {"tank": mappings}, diverging="wild")
    assert bold(table, "tank") == ["fair"]
    assert column(table, "Mapping")[0][:2] == ("identity", "reference")
    notes = [cell.note.partition("; ")[2] for cell in column(table, "tank")]
    assert notes == ["", "overspends", "diverges", "1 of 2 seeds"]


def test_each_budget_has_its_own_rows_under_the_reference(tmp_path):
    plants = {"tank": {"a": score(0.1), "identity": score(0.9)}}
    table = board(tmp_path, plants, budgets=(2.0, 0.5), seeds=[1])
    assert [(row[0].text, row[1].text) for row in table.rows] == [
        (f"{share} of silence", name) for share in ("10%", "40%") for name in ("identity", "a")
    ]


def test_signs_that_tex_would_join_or_lack_stay_as_they_were_written():
    assert escaped("a---b σ e\u0301") == r"a-{}-{}-b $\sigma$ é"
    assert "U+53CD" in escaped("反")


@pytest.fixture(scope="module")
def printed(tmp_path_factory):
    mappings = {"identity": bounds(1.9, 2.1), "additive": bounds(0.2, 0.3), "battery": score(-0.1)}
    mappings |= {name: bounds(0.25, 0.4) for name in NAMES}
    mappings |= {"greedy": bounds(0.1, 0.2, budget_verdict="violated")}
    plants = {"two_wells": mappings} | {name: {"additive": bounds(0.2, 0.3)} for name in NAMES[:3]}
    store = ResultFolder(suite(tmp_path_factory.mktemp("printed"), plants, seeds=[1]))
    blank = Picture(bytes(24), b"")
    publish_report(store, lambda drawings: [blank] * len(drawings))
    return store.path


@pytest.mark.parametrize("columns", ["onecolumn", "twocolumn"])
def test_tex_sets_every_table_with_nothing_overfull_or_lost(printed, columns, tmp_path):
    assert tex_faults(printed, columns, tmp_path) == []


def test_the_suites_page_has_the_leaderboard(printed):
    assert "1.900–2.100" in (printed / "report.html").read_text(encoding="utf-8")
