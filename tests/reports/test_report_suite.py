import pytest
from matplotlib.figure import Figure
from report_folders import attack, certificate, column, entry, front_page, observer, said, window

from reports.tables.table import markdown


def point(**values):
    """The name and the columns of a point in a sweep."""
    shown = ", ".join(f"{key}={value}" for key, value in values.items())
    return f"tank ({shown})", {"base_scenario": "tank"} | values


def suite(path, points, windows, more=(), **tables):
    entries = [entry(name, windows, swept=swept) for name, swept in points]
    return front_page(path, windows, entries=[*entries, *more], **tables)


def texts(table, heading):
    return [cell.text for cell in column(table, heading)]


def painted(page, name):
    figure = Figure()
    next(chart for chart in page.charts() if chart.name == name).paint(figure)
    return figure


def test_labels_show_only_what_varies(tmp_path):
    points = [point(trials=50, horizon=horizon, budgets="[1, 2]") for horizon in (1, 2)]
    windows = [window("a", 0.1, scenario=name) for name, _ in points]
    page = suite(tmp_path, points, windows)
    labels = ["tank (horizon=1)", "tank (horizon=2)"]
    assert texts(page.headline, "Scenario") == texts(page.opening.table, "Scenario") == labels
    assert [chart.name for chart in page.charts()] == ["summary", "comparison-1", "sweep-1"]
    ticks = painted(page, "comparison-1").axes[0].get_yticklabels()
    assert [tick.get_text() for tick in ticks] == labels
    assert "trials=" not in markdown(page.headline) + said(page) + said(page.opening.advice)


def test_seeds_are_pooled_and_are_no_axis(tmp_path):
    points = [point(seed=seed, horizon=horizon) for horizon in (1, 2) for seed in (1, 2, 3)]
    leaks = {"a": [0.1, 0.4, 0.7, 0.1, 0.1, 0.4], "b": [0.2, 0.3, 0.4, 0.6, 0.6, 0.6]}
    rows = [
        (m, own[place], name) for m, own in leaks.items() for place, (name, _) in enumerate(points)
    ]
    windows = [window(m, bits, scenario=name) for m, bits, name in rows]
    attacks = [attack(m, bits, scenario=name) for m, bits, name in rows]
    page = suite(tmp_path, points, windows, attacks=attacks)
    assert texts(page.headline, "Scenario") == ["tank (horizon=1)", "tank (horizon=2)"]
    assert [cell[:2] for cell in column(page.headline, "Leaks least")] == [
        ("b", "tied with a"),
        ("a", ""),
    ]
    assert texts(page.headline, "Strongest attack") == texts(page.opening.table, "Bits")
    assert texts(page.headline, "Strongest attack") == ["0.300", "0.200"]
    assert page.opening.advice.verdict == "Use b in 1 and a in 1 of 2 scenarios."
    assert not any("seed" in chart.title for chart in page.charts())
    lines = painted(page, "sweep-1").axes[0].lines
    assert sorted(list(line.get_ydata()) for line in lines) == [
        pytest.approx([0.3, 0.6]),
        pytest.approx([0.4, 0.2]),
    ]


def test_one_seed_that_overspends_or_fails_is_not_averaged_away(tmp_path):
    points = [point(seed=seed) for seed in (1, 2)]
    (first, _), (second, _) = points
    windows = [window("b", 0.5, scenario=name) for name in (first, second)]
    windows += [window("a", 0.1, scenario=first)]
    windows += [window("a", 0.1, scenario=second, budget_verdict="violated")]
    ceilings = {("a", first): [0.1, 0.3], ("a", second): [0.2, 0.4]}
    ceilings |= {("b", name): [0.7, 0.8] for name in (first, second)}
    rows = [row for (m, s), own in ceilings.items() for row in certificate(m, own, scenario=s)]
    lost = entry("tank (seed=3)", swept={"seed": 3}, failures=["bad."])
    page = suite(tmp_path, points, windows, [lost], certificates=rows)
    assert texts(page.headline, "Scenario") == ["tank", "tank (seed=3)"]
    assert texts(page.headline, "Ceiling")[0] == "0.250"
    assert texts(page.headline, "Worst window")[0] == "0.400 at 2"
    assert column(page.headline, "Budget verdict")[0][:2] == ("a: violated", "1 of 2")
    assert texts(page.opening.table, "Use") == ["b"]
    assert said(page).startswith("2 of 3 scenarios finished.")


def test_a_verdict_names_its_mapping(tmp_path):
    verdicts = {"stream": "holds", "greedy": "violated", "vague": ""}
    windows = [
        window(mapping, 0.1 * place, scenario="one", budget_verdict=verdict)
        for place, (mapping, verdict) in enumerate(verdicts.items(), 1)
    ] + [window("stream", 0.1, scenario="two")]
    observers = [
        observer("stream", scenario="one"),
        observer("vague", scenario="one", verdict="violated", mean_shift=9),
    ]
    page = suite(tmp_path, [("one", {}), ("two", {})], windows, observers=observers)
    assert texts(page.headline, "Leaks least") == ["stream", "stream"]
    assert [cell[:3] for cell in column(page.headline, "Budget verdict")] == [
        ("greedy: violated", "vague: not judged", "broken"),
        ("holds for all", "", ""),
    ]
    assert texts(page.headline, "Observer bound") == ["vague: violated", "–"]


def test_pooled_ceilings_take_the_interval_of_the_leaderboard(tmp_path):
    points = [point(seed=seed) for seed in (1, 2)]
    windows = [window("a", 0.1, scenario=name) for name, _ in points]
    rows = [row for name, _ in points for row in certificate("a", [0.3], scenario=name)]
    board = window("a", 0, None, floor_bits=0.28, floor_bits_low=0.1, ceiling_bits=0.3)
    board |= {"seeds": 2, "ceiling_bits_low": 0.1, "ceiling_bits_high": 0.5}
    page = suite(tmp_path, points, windows, certificates=rows, leaderboard=[board])
    assert column(page.headline, "Ceiling")[0].note == "0.100 to 0.500"
    assert "at most 0.500 bits on average, and 0.500 in the worst" in said(page.opening.advice)


def test_seeds_that_replay_the_same_spells_do_not_multiply_them(tmp_path):
    points = [point(seed=seed) for seed in (1, 2)]
    windows = [window("a", 0.1, scenario=name) for name, _ in points]
    spells = [
        row | {"spells": 10, "caught": caught, "false_alarms": 1}
        for row, caught in zip(windows, (4, 8), strict=True)
    ]
    page = suite(tmp_path, points, windows, spells=spells)
    assert column(page.opening.table, "Spells caught")[0][:2] == ("6/10", "1 false")
