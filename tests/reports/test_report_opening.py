"""The first screen and the three questions, against tables whose answer is known."""

import io
import shlex
from math import inf, nan
from pathlib import Path
from pipes import counting

import pytest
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

from reports.figures.canvas import Chart
from reports.wording import Finding
from reports.writing import plan_pages
from scenarios.commands.printing import conclusion
from testbed import read_results, save_mapping
from testbed.results.warning_records import VariantKey, warning, with_warnings

# Silence is 5. The ceiling of each mapping falls with the budget, and `greedy` overspends.
CEILINGS = {"greedy": 0.4, "sound": 0.6, "weak": 0.9}
BUDGETS = (1.0, 2.0, 4.0, inf)


def study(verdicts=None, settings=None, **known):
    tables = {"windows": [window("identity", 1, budget=0.0)], "observers": [], "comparisons": []}
    tables["certificates"] = certificate("identity", [1.0], 0.0, ceiling_accuracy_high=0.9)
    for name, bits in CEILINGS.items():
        for budget in BUDGETS:
            verdict = (verdicts or {}).get((name, budget), "open" if verdicts is not None else "")
            spent = [budget, budget + (name == "greedy")]
            tables["windows"].append(window(name, bits / 2, budget=budget))
            tables["observers"].append(observer(name, budget=budget))
            ceilings = [bits / budget, bits / budget + 0.1]
            tables["certificates"] += certificate(
                name, ceilings, budget, "", spent, verdict=verdict
            )
            if name != "greedy":
                tables["comparisons"].append(comparison(name, "greedy", "higher", budget))
    return tables | {"known": {"settings": {"horizon": 2, "steps": 3} | (settings or {})} | known}


def words(page):
    advice = page.opening.advice
    return " ".join([advice.verdict, *(each.text for each in advice.findings)])


def verdicts(page, anchor):
    return [each for each in parts(page, anchor) if isinstance(each, Finding)]


def test_the_lowest_ceiling_that_keeps_the_budget_nearest_half_of_silence_is_chosen(tmp_path):
    page = front_page(tmp_path, **study())
    assert words(page) == (
        "Use sound at budget 2. An eavesdropper on the whole stream guesses the secret of a 2-step "
        "window at most 71.1% of the time, against 60.0% blind and 90.0% with no mapping. It "
        "learns at most 0.400 bits on average, and 0.480 in the worst window. These ceilings are "
        "95% bounds, under the model. A state observer's error changes by +25.0%, and +25.0% at "
        "worst. No check on it failed."
    )
    advice, table = page.opening.advice, page.opening.table
    assert shlex.split(advice.command)[:3] == ["testbed", "apply", "mappings/sound.2.npz"]
    assert advice.purpose == "Deploy it for 3 steps, from this folder"
    assert [cell.text for cell in column(table, "Keeps")] == ["yes", "no", "yes", "–"]


def test_the_command_for_a_plant_with_a_period_keeps_the_phase(tmp_path, command, monkeypatch):
    advice = front_page(tmp_path, **study(settings={"period": 3})).opening.advice
    _, *words = shlex.split(advice.command)
    Path(words[1]).parent.mkdir(exist_ok=True)
    save_mapping(counting(3), words[1])
    minutes = [0, 1, 2, 4, 5, 11, 12]
    rows = "time,co2\n" + "".join(f"2025-03-01 10:{minute:02}:00,1\n" for minute in minutes)
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(rows.encode())))
    done = command(*words)
    assert done.returncode == 0
    assert list(map(float, done.stdout.split()[1:])) == [minute % 3 for minute in minutes]


def test_with_a_limit_the_least_certified_budget_is_chosen(tmp_path):
    passed = dict.fromkeys([("greedy", 4.0), ("sound", 4.0), ("weak", inf)], "certified")
    page = front_page(tmp_path, **study(passed, {"leakage_limit": 0.35}))
    assert words(page).startswith("Use sound at budget 4, certified within 0.35 bits. An")
    assert "least budget" in page.opening.advice.rule
    assert len(page.opening.table.header) == 7


def test_a_certified_mapping_that_overspends_is_marked(tmp_path):
    page = front_page(tmp_path, **study({("greedy", 2.0): "certified"}, {"leakage_limit": 0.4}))
    assert page.opening.advice.findings[1:] == [Finding("It overspends.", "broken")]


def test_a_budget_that_is_kept_wins_over_a_smaller_one_that_is_not(tmp_path):
    passed = dict.fromkeys([("greedy", 1.0), ("sound", 4.0)], "certified")
    page = front_page(tmp_path, **study(passed, {"leakage_limit": 0.4}))
    assert words(page).startswith("Use sound at budget 4, certified")


@pytest.mark.parametrize(("verdict", "tone"), [("violated", "broken"), ("open", "caution")])
def test_the_nearest_mapping_to_a_limit_that_none_meets_has_no_tick(tmp_path, verdict, tone):
    verdicts = {(name, budget): verdict for name in CEILINGS for budget in BUDGETS}
    advice = front_page(tmp_path, **study(verdicts, {"leakage_limit": 0.01})).opening.advice
    assert advice.findings[1].tone == tone
    assert "the leakage limit" in advice.findings[1].text


def test_a_limit_that_is_open_only_for_later_windows_is_said_to_be(tmp_path):
    rows = certificate("a", [0.1, 0.1], verdict="certified")
    rows[-1]["verdict"], known = "open", {"settings": {"leakage_limit": 0.4}}
    page = front_page(tmp_path, [window("a", 0.1)], certificates=rows, known=known)
    assert "it holds in the certified windows, but later ones may leak more" in said(page)


def test_of_mappings_that_leak_nothing_the_cheapest_is_chosen(tmp_path):
    costs = {"dear": 2.0, "cheap": 1.0}
    windows = [window(name, 0.0, deployed_distortion=cost) for name, cost in costs.items()]
    rows = [row for name in costs for row in certificate(name, [0.0])]
    assert words(front_page(tmp_path, windows, certificates=rows)).startswith("Use cheap")


def test_a_shift_past_the_bound_within_chance_is_not_answered_with_yes(tmp_path):
    page = front_page(tmp_path, [window("a", 0.1)], observers=[observer("a", mean_shift=0.71)])
    (found,) = verdicts(page, "observers")
    assert (found.tone, "too few trials" in found.text) == ("caution", True)


@pytest.mark.parametrize("place", ["data/my log.csv", "<train DataFrame>"])
def test_a_warning_about_a_file_is_not_cut_to_its_name(tmp_path, place):
    warning = f"{place}: 60 rows left out. See why below."
    advice = front_page(tmp_path, **study(warnings=[warning])).opening.advice
    assert advice.findings[1].text == f"Warning: {place.split('/')[-1]}: 60 rows left out."


def test_if_none_is_certified_nothing_is_offered_for_deployment(tmp_path):
    advice = front_page(tmp_path, **study({}, {"leakage_limit": 0.01})).opening.advice
    assert advice.verdict.startswith("No mapping is certified within 0.01 bits.")
    assert advice.command.endswith("--view whole --bits 0.01")


def test_the_observers_cost_counts_every_window_and_names_the_worst(tmp_path):
    windows = [window("a", 0.1, k) for k in (1, 2, 3)]
    windows += [window("b", 0.5, k, schedule="block") for k in (1, 3)]
    observers = [observer("a", k, error_released=e) for k, e in ((1, 1.0), (2, 1.5), (3, 1.1))]
    page = front_page(tmp_path, windows, observers=observers)
    assert "changes by +20.0%, and +50.0% at worst" in words(page)


def test_a_design_that_cannot_rank_every_mapping_recommends_a_run(tmp_path):
    windows = [window("dropout", 0.4), window("stream", nan)]
    page = front_page(tmp_path, windows, heading={"name": "tank", "command": "design"})
    assert words(page).startswith("It is too early to choose.")
    assert "left out: stream." in words(page)
    assert page.opening.advice.command == "testbed run tank.toml"


def test_a_block_mapping_that_was_not_checked_across_blocks_is_not_recommended(tmp_path):
    windows = [window("a", 0.1, start, schedule="block") for start in (1, 3)]
    page = front_page(tmp_path, windows)
    assert words(page).startswith("No mapping is shown to keep budget 2 in every window.")
    assert "It was not checked in every window." in words(page)


def test_only_the_warnings_that_bear_on_the_choice_are_shown(tmp_path):
    about = {
        ("weak", 2): "mapping 'weak' at budget 2 has long spells.",
        ("sound", 4): "mapping 'sound' at budget 4 has long spells.",
        ("sound", 2): "its certificate covers only 9 windows. Later ones may leak more.",
    }
    tables = study(warnings=["sensor_quantizer[1] is saturated: widen the edges.", *about.values()])
    variants = entry("tank", tables["windows"])["variants"]
    for each in variants:
        if text := about.get((each["mapping"], float(each["budget"]))):
            each["warnings"] = [text]
    tables["known"]["variants"] = variants
    advice = front_page(tmp_path, **tables).opening.advice
    assert [each.text for each in advice.findings[1:]] == [
        "Warning: its certificate covers only 9 windows.",
        "Warning: sensor_quantizer[1] is saturated.",
    ]


def test_a_log_is_ranked_by_its_strongest_attack_and_says_so(tmp_path):
    windows = [window("identity", 1, budget=0.0), window("a", 0.1), window("b", 0.3)]
    guesses = {"accuracy": 0.8, "prior_accuracy": 0.5}
    attacks = [attack("a", 0.9, **guesses), attack("b", 0.5, **guesses)]
    attacks.append(attack("identity", 0.51, budget=0.0, **guesses))
    known = {"log": LOG, "settings": {"log": {"interval": "5min"}}}
    page = front_page(tmp_path, windows, attacks=attacks, known=known)
    assert words(page).startswith("Use b at budget 2. The strongest attack guessed")
    assert "no ceiling: mappings are ranked by attacks" in words(page)
    assert "is not clearly better than no mapping" in words(page)
    assert "at most" not in words(page)
    assert "--scenario" in page.opening.advice.command


def test_a_suite_counts_its_choices_and_describes_the_leakiest(tmp_path):
    leaks = {"one": (0.1, 0.2), "two": (0.3, 0.4), "three": (0.6, 0.5)}
    windows = [
        window(mapping, bits, scenario=name)
        for name, pair in leaks.items()
        for mapping, bits in zip("ab", pair, strict=True)
    ]
    entries = [entry(name, windows) for name in leaks] + [entry("lost", failures=["no file."])]
    page = front_page(tmp_path, windows, entries=entries)
    assert words(page).startswith("Use a in 2 and b in 1 of 4 scenarios.")
    assert "The most bits are in three, with b." in words(page)
    assert words(page).endswith("Something failed in 1 scenario.")
    assert [cell.text for cell in column(page.opening.table, "Use")] == ["a", "a", "b"]


def test_each_question_has_one_figure_and_a_verdict(tmp_path):
    attacks = [attack("sound", 0.3), attack("weak", 0.6, designed_bits=0.45, verdict="above")]
    page = front_page(tmp_path, **study(), attacks=attacks)
    for section in page.questions:
        assert sum(isinstance(part, Chart) for part in section.parts) == 1
    assert verdicts(page, "budget") == [
        ("Yes for sound and weak. At budget 2, no window overspends beyond chance.", "held"),
        ("No for greedy. At budget 2, it overspends in 1 of 2 windows, by up to 50%.", "broken"),
    ]
    assert verdicts(page, "observers")[0].text.endswith("shift is 0.1, and the bound is 0.707.")
    assert [tone for _, tone in verdicts(page, "optimised")] == ["held", "broken", "caution"]


@pytest.mark.parametrize(
    ("bits", "half", "phrase"),
    [
        (0.183, 0.019, "too few trials to tell whether that is above the 0.135 bits designed."),
        (0.135, 0.1, "too few trials to tell whether that is above the 0.135 bits designed."),
        (0.14, 0.01, "That is close to the 0.135 bits designed."),
    ],
)
def test_an_attack_is_called_close_to_its_design_only_if_it_is(tmp_path, bits, half, phrase):
    attacks = [attack("a", bits, half=half, designed_bits=0.135)]
    page = front_page(tmp_path, [window("a", 0.135)], attacks=attacks)
    assert parts(page, "adversaries")[1].text.endswith(phrase)
    assert ("too few trials" in said(page, "caution")) == (bits == 0.183)


def test_the_terminal_ends_with_the_same_recommendation(tmp_path):
    page, results = front_page(tmp_path, **study()), read_results(tmp_path)
    printed = " ".join(conclusion(results).advice.split())
    assert printed.startswith(words(page))
    assert f"testbed apply {tmp_path}/mappings/sound.2.npz" in printed


def test_the_terminal_does_not_repeat_a_name_as_its_schedule(tmp_path):
    results = read_results(folder(tmp_path, [window("receding", 0.1, schedule="receding")]))
    assert conclusion(results).tables.count("receding") == 1


@pytest.mark.parametrize("limit", [None, 0.35])
def test_a_blackout_with_the_lowest_ceiling_is_neither_chosen_nor_a_leader(tmp_path, limit):
    windows, rows = [], []
    for name, ceiling in {"blackout": 0.1, "sound": 0.2, "weak": 0.3}.items():
        windows.append(window(name, ceiling))
        rows += certificate(name, [ceiling], verdict="certified" if limit else "")
    losers = [("sound", "blackout"), ("weak", "blackout"), ("weak", "sound")]
    tables = {"certificates": rows, "comparisons": [comparison(*p, "higher") for p in losers]}
    page = front_page(tmp_path, windows, known={"settings": {"leakage_limit": limit}}, **tables)
    assert words(page).startswith("Use sound at budget 2")
    assert "The yardstick blackout scores lower" in words(page)
    assert [c.text for c in column(page.headline, "Mapping") if c.tone == "best"] == ["sound"]
    assert "0.100 bits for blackout, and 0.200 for sound" in said(page, "caution")


def test_a_suite_crowns_no_blackout_by_any_name(tmp_path):
    leaks = {"blackout": 0.1, "sly": 0.2, "sound": 0.3, "weak": 0.4}
    windows = [window(m, b, scenario=s) for s in ("one", "two") for m, b in leaks.items()]
    sly = warning("like_blackout", "sly is a blackout").about(VariantKey("sly", "", 2.0))
    entries = [with_warnings(entry("one", windows), [sly]), entry("two", windows)]
    front, one, _ = plan_pages(read_results(folder(tmp_path, windows, entries=entries)))
    assert front.opening.advice.verdict == "Use sound in 1 and sly in 1 of 2 scenarios."
    assert [cell.text for cell in column(front.headline, "Leaks least")] == ["sound", "sly"]
    assert "blackout leaks least" not in said(front)
    assert "A blackout scores lower than the choice in 2 scenarios." in words(front)
    assert "sly is a blackout in all but name, so it is not recommended." in words(one)


def test_no_mapping_at_all_does_not_take_the_place_of_a_blackout_in_all_but_name(tmp_path):
    windows = [window("sly", 1.0, budget=0.0), window("sly", 0.2)]
    sly = warning("like_blackout", "sly is a blackout").about(VariantKey("sly", "", 2.0))
    page = front_page(tmp_path, windows, entries=[with_warnings(entry("tank", windows), [sly])])
    assert words(page).startswith("None is recommended. sly is a blackout in all but name")
    assert not page.opening.advice.command


def test_a_budget_that_the_held_back_rows_passed_is_said_to_be_kept_only_in_training(tmp_path):
    windows = [
        window(name, bits, training_distortion=2.0, measured_distortion=spent)
        for name, bits, spent in [("drifting", 0.2, 3.4), ("steady", 0.3, 2.05)]
    ]
    table = front_page(tmp_path, windows, known=LOG).opening.table
    assert [cell.text for cell in column(table, "Keeps")] == ["in training", "yes"]
