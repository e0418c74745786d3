"""Weaker evidence on a mechanism never wins it a rank over a table."""

from report_folders import attack, certificate, column, comparison, entry, front_page, said, window

from testbed.results.warning_records import VariantKey, warning, with_warnings


def ranged(mapping, ceiling, **more):
    ends = {"floor_bits_low": ceiling - 0.07, "ceiling_bits_high": ceiling + 0.05}
    return window(mapping, 0, None, floor_bits=ceiling - 0.02, ceiling_bits=ceiling, **ends, **more)


def scored(mapping, bits):
    ends = {"attack_bits_low": bits - 0.01, "attack_bits_high": bits + 0.01}
    return window(mapping, 0, None, attack_bits=bits, **ends)


def page(path, board, warned=(), kind="unsettled", names=("tank",), **tables):
    """Each scenario has these rows. A mapping whose name begins with `mech` is a mechanism."""
    tables["leaderboard"] = [row | {"seeds": 1} for row in board]
    tables["windows"] = [
        window(row["mapping"], 0.5, budget_verdict=row["budget_verdict"]) for row in board
    ]
    tables = {k: [r | {"scenario": n} for n in names for r in own] for k, own in tables.items()}
    doubts = [warning(kind, "a doubt").about(VariantKey(name, "", 2.0)) for name in warned]
    entries = [entry(name, tables["windows"], settings={"steps": 6}) for name in names]
    for variant in (variant for own in entries for variant in own["variants"]):
        variant["file"] *= not variant["mapping"].startswith("mech")
    return front_page(path, entries=[with_warnings(own, doubts) for own in entries], **tables)


def certified(path, ceilings, overspending="", **more):
    verdicts = {name: "violated" if name == overspending else "holds" for name in ceilings}
    board = [ranged(name, bits, budget_verdict=verdicts[name]) for name, bits in ceilings.items()]
    rows = [row for name, bits in ceilings.items() for row in certificate(name, [bits])]
    return page(path, board, certificates=rows, **more)


def attacked(path, scores, **more):
    board = [scored(name, bits) for name, bits in scores.items()]
    return page(path, board, attacks=[attack(*pair) for pair in scores.items()], **more)


def bold(table, heading):
    pairs = zip(column(table, "Mapping"), column(table, heading), strict=True)
    return [name.text for name, cell in pairs if cell.tone == "best"]


def test_a_ceiling_for_one_run_is_not_ranked_against_an_endless_one(tmp_path):
    ceilings = {"mech": 0.1, "table": 0.5, "worse": 0.9}
    pairs = [comparison("table", "mech", "higher"), comparison("worse", "table", "higher")]
    found = certified(tmp_path, ceilings, warned=["mech"], comparisons=pairs)
    assert found.opening.advice.verdict == "Use table at budget 2."
    assert "Not fully judged, and so left out: mech." in said(found.opening.advice)
    assert bold(found.leaderboard, "tank") == bold(found.headline, "Mapping") == ["table"]
    assert column(found.leaderboard, "tank")[0].note.endswith("first 6 steps only; not ranked")


def test_ceilings_that_all_cover_one_run_are_ranked_and_say_so(tmp_path):
    found = certified(tmp_path, {"mech": 0.1, "table": 0.5}, warned=["mech", "table"])
    assert bold(found.leaderboard, "tank") == ["mech"]
    for text in (said(found.opening.advice), found.leaderboard.caption):
        assert "first 6 steps only" in text
        assert "whole stream" not in text


def test_a_mapping_with_no_ceiling_does_not_win_because_its_rivals_have_none(tmp_path):
    scores = {"mech a": 0.1, "mech b": 0.5}
    found = attacked(tmp_path / "one", scores, warned=scores, kind="no_ceiling")
    assert found.opening.advice.verdict.startswith("None is recommended.")
    assert bold(found.leaderboard, "tank") == bold(found.headline, "Mapping") == []
    suite = attacked(tmp_path / "two", scores, warned=scores, kind="no_ceiling", names="ab")
    assert suite.opening.advice.verdict == "No choice is made in 2 scenarios."
    assert "(mech a and mech b) is not fully judged" in said(suite.opening.advice)


def test_a_black_box_does_not_take_the_lead_from_the_best_table(tmp_path):
    found = attacked(tmp_path, {"mech": 0.02, "mech 2": 0.3, "table": 0.5, "worse": 0.7})
    assert bold(found.leaderboard, "tank") == bold(found.headline, "Mapping") == ["mech", "table"]
    assert "only as a black box" in said(found.opening.advice, "caution")
    assert column(found.headline, "Mapping")[0].note == "black box"
    assert column(found.leaderboard, "tank")[0].note.endswith("black box")


def test_a_suites_headline_names_those_that_its_leaderboard_sets_in_bold(tmp_path):
    ceilings = {"greedy": 0.1, "fair": 0.3, "near": 0.4, "far": 0.6}
    pairs = [comparison("near", "fair", "higher")]
    found = certified(tmp_path, ceilings, "greedy", names="ab", comparisons=pairs)
    assert bold(found.leaderboard, "a") == ["fair", "near"]
    assert column(found.headline, "Leaks least")[0][:2] == (
        "fair",
        "tied with near; by the ceiling",
    )
    assert "the leaderboard cannot separate the leaders in 2" in said(found)


def test_a_mapping_that_spends_well_under_its_budget_is_marked(tmp_path):
    board = [ranged("thrifty", 0.5, distortion=1.52), ranged("full", 0.5, distortion=1.8)]
    cells = column(page(tmp_path, board).leaderboard, "tank")
    assert [cell.note.partition("; ")[2] for cell in cells] == ["spends 76%", ""]
