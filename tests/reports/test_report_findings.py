"""The report's sentences and tables, against tables whose answer is known."""

import shlex
from math import inf, nan

import pytest
from report_folders import (
    AWKWARD,
    LOG,
    TABLE,
    attack,
    column,
    entry,
    front_page,
    learner,
    observer,
    parts,
    said,
    window,
)

from reports.tables.table import markdown
from reports.tables.typesetting import latex

PAIR = [window("a", 0.2), window("b", 0.3)]


def test_the_strongest_attack_ranks_mappings_not_the_design(tmp_path):
    attacks = [attack("a", 0.2), attack("a", 0.6, view="whole"), attack("b", 0.4)]
    attacks.append(attack("b", 0.41, view="whole"))
    page = front_page(tmp_path, PAIR, attacks=attacks, observers=[observer("a"), observer("b")])
    assert (
        "At budget 2, b leaks least against the strongest attack on window 1: 0.410 bits (95%: "
        "0.400 to 0.420). Next is a, with 0.600. The observer's RMS error goes from 1 to 1.25."
    ) in said(page)
    assert [cell.tone for cell in column(page.headline, "Mapping")] == ["", "best"]


def test_overlapping_intervals_name_no_winner(tmp_path):
    attacks = [attack("a", 0.2), attack("b", 0.215), attack("c", 0.5)]
    page = front_page(tmp_path, [*PAIR, window("c", 0.5)], attacks=attacks)
    assert "the intervals cannot separate a and b, which leak least" in said(page)
    assert "leaks least" not in said(page)


def test_a_wide_interval_does_not_tie_two_mappings_that_are_apart(tmp_path):
    attacks = [attack("a", 0.2, half=0.5), attack("b", 0.3), attack("c", 0.5)]
    page = front_page(tmp_path, [*PAIR, window("c", 0.5)], attacks=attacks)
    assert "cannot separate a and b, which" in said(page)


def test_a_negative_score_is_shown_but_does_not_beat_zero(tmp_path):
    page = front_page(tmp_path, PAIR, attacks=[attack("a", -0.2), attack("b", 0.0, half=0)])
    assert "cannot separate a and b" in said(page)
    assert column(page.headline, "Strongest attack")[0].text == "−0.200"


def test_mappings_are_compared_only_on_the_starts_that_all_have(tmp_path):
    windows = [window("m", 0.3, start, schedule="block") for start in (1, 3)]
    windows += [window("m", 0.2, start, schedule="sliding") for start in (1, 3)]
    windows.append(window("m", 0.9, 2, schedule="sliding", raw_bits=4.0))
    text = said(front_page(tmp_path, windows))
    assert "1.000 bits leak per window, on average over the 2 windows that begin a block" in text
    assert "m (sliding) leaks least as deployed: 0.200 bits. Next is m (block), with 0.300" in text
    assert "No attack was run. The ranking falls back on deployed leakage" in text


def test_an_attack_across_blocks_is_labelled_and_kept_out_of_the_ranking(tmp_path):
    windows = [window("a", 0.1, schedule="block"), window("b", 0.3), window("b", 0.3, 2)]
    attacks = [attack("a", 0.1, schedule="block"), attack("b", 0.3), attack("b", 0.3, 2)]
    attacks.append(attack("a", 0.7, 2, schedule="block", designed_bits=nan, verdict=""))
    page = front_page(tmp_path, windows, attacks=attacks)
    assert "a (block) leaks least against the strongest attack on window 1: 0.100" in said(page)
    assert "In window 2, which straddles two of its blocks, a (block) leaks more" in said(page)
    assert [cell[:2] for cell in column(page.headline, "Across blocks")] == [
        ("0.700 ± 0.010", "start 2, straddles"),
        ("0.300 ± 0.010", "start 2"),
    ]
    assert "straddles two blocks, so nothing was promised" in parts(page, "adversaries")[1].text


def test_an_attack_is_set_against_its_own_window_not_a_mean(tmp_path):
    windows = [window("identity", raw, k, 0.0, raw_bits=raw) for k, raw in ((1, 0.9), (2, 0.3))]
    text = said(front_page(tmp_path, windows, attacks=[attack("identity", 0.31, 2, 0.0)]))
    assert "With no mapping, 0.600 bits leak" in text
    assert "In window 2, which alone leaks 0.300 bits, the strongest attack learned 0.310" in text
    assert "Only the identity was run" in text


def test_a_failed_attack_is_never_read_as_privacy(tmp_path):
    attacks = [attack(m, b, status="failed", verdict="below") for m, b in (("a", 0.1), ("b", 0.0))]
    page = front_page(tmp_path, PAIR, attacks=attacks)
    assert "No attack worked, which is no evidence of privacy" in said(page, "caution")
    assert "bayes failed in 2 of its 2 attacks, on the window view" in said(page, "caution")
    assert "a leaks least as deployed: 0.200 bits" in said(page)
    assert "attack" not in said(page, "held")
    table = parts(page, "adversaries")[-1]
    assert [cell.text for cell in column(table, "Rank")] == ["failed", "failed"]
    assert [cell.note for cell in column(table, "Designed")] == ["", ""]


def test_a_mapping_does_not_win_quietly_because_an_attack_on_it_broke(tmp_path):
    attacks = [attack("a", 0.2), attack("b", 0.3), attack("a", 0.6, adversary="mine")]
    attacks.append(attack("b", nan, adversary="mine", status="error", verdict=""))
    text = said(front_page(tmp_path, PAIR, attacks=attacks))
    assert "The ranking is uneven" in text
    assert "mine broke in 1 of its 2 attacks" in text


def test_a_mapping_with_no_deployed_value_is_left_unranked(tmp_path):
    text = said(front_page(tmp_path, [*PAIR, window("c", nan, budget_verdict="")]))
    assert "Left out, with no deployed value: c." in text
    assert "could not be checked in every window for c" in text


def test_overspending_is_counted_over_all_of_a_mappings_windows(tmp_path):
    over = {"schedule": "receding", "budget_verdict": "violated", "designed_bits": 0.05}
    windows = [
        window("a", 0.1, 1, deployed_distortion=2.0004, **over),
        window("a", 0.1, 2, deployed_distortion=2.75, **over),
        window("a", 0.1, 3, schedule="receding", designed_bits=0.05),
        *(window("b", 0.3, start, schedule="block") for start in (1, 3)),
    ]
    page = front_page(tmp_path, windows)
    assert said(page, "broken") == (
        "a (receding), on the paper's receding schedule, overspends its budget: at budget 2 in 2 "
        "of 3 windows, with a distortion of up to 2.75. a (receding) leaks more as deployed than "
        "it was designed to, most at budget 2: 0.100 bits against 0.050, on average over its 3 "
        "windows."
    )
    assert "But a (receding) overspends this budget." in said(page)
    assert said(page, "held") == ""
    assert "every block for b (block). Windows across two blocks were not" in said(page, "caution")


def test_a_slight_overspend_is_not_rounded_to_the_budget(tmp_path):
    windows = [window("a", 0.1, deployed_distortion=2.0004, budget_verdict="violated")]
    assert "up to 2.0004." in said(front_page(tmp_path, windows))


def test_the_observer_bound_is_not_counted_where_it_is_infinite(tmp_path):
    observers = [observer("a", mean_shift=0.9, verdict="violated"), observer("b")]
    observers.append(observer("a", budget=inf))
    page = front_page(tmp_path, [*PAIR, window("a", 0, budget=inf)], observers=observers)
    assert said(page, "broken") == (
        "The observer bound is violated in 1 of 2 checks, by a. The worst is a at budget 2 in "
        "window 1: a mean shift of 0.9 against 0.707."
    )


@pytest.mark.parametrize(("held", "tone"), [(True, "broken"), (False, "caution")])
def test_an_attack_above_the_design_breaks_a_promise_only_on_a_held_view(tmp_path, held, tone):
    above = attack("a", 0.5, view="whole", designed_bits=0.2, verdict="above", held=held)
    page = front_page(tmp_path, PAIR, attacks=[above, attack("b", 0.3)])
    assert "learned 0.500 bits (95%: 0.490 to 0.510) against 0.200 designed" in said(page, tone)
    assert parts(page, "adversaries")[1] == (
        "Against a, bayes on the whole view learned most: 0.500 bits (95%: 0.490 to 0.510) at "
        "budget 2 in window 1. That is above the 0.200 bits designed.",
        tone,
    )


def test_doubts_about_the_run_are_shown(tmp_path):
    windows = [window("a", 0.2, converged=False, gap_bits=0.04, integration_error=0.003)]
    page = front_page(tmp_path, windows, known={"warnings": ["saturated."], "failures": ["boom."]})
    assert "a is not proven optimal at budget 2" in said(page, "caution")
    assert "up to 0.04 bits from the optimum. Warning: saturated." in said(page, "caution")
    assert said(page, "broken") == "boom."
    assert parts(page, "reproduce")[-1].text.endswith("is at most 0.003.")


def test_twenty_budgets_take_one_sentence_for_each_leader(tmp_path):
    budgets = [float(budget) for budget in range(1, 21)]
    windows = [window("a", 0.5, budget=budget) for budget in budgets]
    windows += [window("b", 0.755 - budget / 40, budget=budget) for budget in budgets]
    assert [each.text for each in front_page(tmp_path, windows).findings if not each.tone][1:] == [
        "At the 10 budgets from 1 to 10, a leaks least as deployed: from 0.500 bits to 0.500 bits.",
        "At the 10 budgets from 11 to 20, b leaks least as deployed: from 0.480 bits to 0.255 "
        "bits.",
    ]


def test_a_held_back_log_that_breaks_the_promise_is_named(tmp_path):
    measured = {"measured_distortion": 2.6, "measured_verdict": "violated"}
    interval = {"measured_distortion_low": 2.4, "measured_distortion_high": 2.8}
    page = front_page(
        tmp_path,
        [window("a", 0.2, **measured, **interval)],
        attacks=[attack("a", 0.5, designed_bits=0.2, verdict="above")],
        known={"log": LOG},
    )
    assert (
        "The held-back log breaks the budget of a: at budget 2 the measured distortion is 2.6 "
        "(95%: 2.4 to 2.8). On the window view of the held-back log"
    ) in said(page, "broken")
    assert said(page, "held") == "The budget holds on the training log for a."
    assert parts(page, "reproduce")[-2].text.endswith("880 windows. Left out: 7 (missing value).")


def test_an_attack_on_a_table_names_its_best_working_learner(tmp_path):
    attacks = [learner("knn", 1.0, 0.55), learner("mlp", 1.2, 0.5)]
    attacks.append(learner("logistic", 1.5, 0.9, status="failed"))
    page = front_page(
        tmp_path, attacks=attacks, heading={"command": "attack"}, known={"table": TABLE}
    )
    assert "mlp learned most about who; ls: 1.200 bits (95%: 1.190 to 1.210)" in said(page)
    assert "knn, is right in 55.0% of the test rows, against 10.0% for a blind" in said(page)
    assert "logistic failed: it did no better than its control" in said(page, "caution")
    assert shlex.split(parts(page, "reproduce")[0].text)[:8] == [
        *("testbed", "attack", "--train", "my train.csv", "--test", "test.csv"),
        *("--secret", "who; ls"),
    ]


def test_a_suite_of_fifty_counts_wins_breaches_and_failures(tmp_path):
    windows = [
        window(mapping, bits, scenario=f"s{index}", budget_verdict=verdict)
        for index in range(49)
        for mapping, bits, verdict in (
            ("a", 0.1 if index < 40 else 0.5, "violated" if index < 3 else "holds"),
            ("b", 0.5 if index == 48 else 0.3, "holds"),
        )
    ]
    entries = [entry(f"s{index}", windows) for index in range(49)]
    page = front_page(tmp_path, windows, entries=[*entries, entry("s0", failures=["no file."])])
    assert said(page) == (
        "49 of 50 scenarios finished. Failed: s0. Of 49 cases (a scenario at a budget) ranked by "
        "deployed leakage, for want of attacks, a leaks least in 40, b leaks least in 8 and the "
        "computed values cannot separate the leaders in 1. The budget is violated by a in 3 "
        "scenarios."
    )
    assert [chart.name for chart in page.charts()] == ["summary", "comparison-1", "comparison-2"]


@pytest.mark.parametrize(
    ("heading", "expected"),
    [
        ({"source": "my $(x).toml", "changes": {"seed": 4}}, "testbed run 'my $(x).toml' --seed 4"),
        ({"source": "-x.toml", "command": "design"}, "testbed design ./-x.toml"),
        ({"changes": {"horizon": 2}}, "scenarios.run('tank.toml', changes={'horizon': 2})"),
        ({"source": None}, "Pass its settings, which are in manifest.json, to scenarios.run."),
    ],
)
def test_the_command_to_reproduce_comes_from_the_manifest(tmp_path, heading, expected):
    page = front_page(tmp_path, PAIR, heading=heading)
    assert parts(page, "reproduce")[0].text.endswith(expected)


def test_names_stay_text_in_markdown_and_latex(tmp_path):
    table = front_page(tmp_path, [window(f"{AWKWARD}|&\\", 0.25, budget=inf)]).headline
    assert markdown(table).splitlines()[2] == (
        r"| ∞ | \_\<b\>Réacteur 反应器 \$x\_1\$ 50% ../x\|\&\\ | 0.250 | 0.250 | 5 | holds |"
    )
    assert latex(table).splitlines()[5] == (
        r"$\infty$ & \_\textless{}b\textgreater{}Réacteur "
        r"\ifdefined\Umathcode{}反\else{}U+53CD\fi{}\ifdefined\Umathcode{}应\else{}U+5E94\fi{}"
        r"\ifdefined\Umathcode{}器\else{}U+5668\fi{} \$x\_1\$ 50\% "
        r"../x\textbar{}\&\textbackslash{} & 0.250 & 0.250 & 5 & holds \\"
    )
