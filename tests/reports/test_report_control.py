"""The report of a loop: the cost of control, the secret's entropy, and the runs that diverge."""

from math import inf

import numpy as np
import pytest
from matplotlib.figure import Figure

from reports.figures.control import loop_charts
from reports.figures.stream import stream_charts
from reports.recommendation import assess
from reports.writing import plan_pages
from scenarios.commands.printing import conclusion
from testbed.results.reading import read_results
from tests.report_folders import attack, certificate, column, entry, folder, parts, said, window

LOOP = {"resolved": {"feedback": True, "law_runs": 5000, "inputs": ["valve"]}}
UNPROMISED = dict.fromkeys(
    ["designed_bits", "deployed_bits", "designed_distortion", "deployed_distortion"]
)
# For each mapping: its ceiling, its cost of control, the share that diverges, and the entropy.
STEADY = {"noise": (0.5, 3.0, 0, 1.0), "stream": (0.3, 2.5, 0, 0.7), "identity": (0.8, 2.0, 0, 1.0)}
LOST = (0.1, inf, 0.02, 1.0)


def tables(mappings, name="tank", certify=True):
    rows = {"windows": [], "certificates": [], "attacks": [], "control": []}
    for mapping, (bits, cost, diverged, entropy) in mappings.items():
        budget = 0.0 if mapping == "identity" else 2.0
        measured = {"measured_distortion": budget, "measured_verdict": "holds"}
        own = window(mapping, bits, budget=budget, raw_bits=bits / 2, **UNPROMISED, **measured)
        rows["windows"].append(own)
        rows["certificates"] += certificate(mapping, [bits], budget) * certify
        held = {"ceiling_bits": bits, "verdict": "below"} if certify else {"verdict": ""}
        rows["attacks"].append(attack(mapping, bits - 0.05, 1, budget, designed_bits=None, **held))
        costs = {"cost": cost, "cost_low": cost - 0.1, "cost_high": cost + 0.1}
        rows["control"].append(
            own | costs | {"start": None, "diverged": diverged, "entropy_bits": entropy}
        )
    return {key: [row | {"scenario": name} for row in own] for key, own in rows.items()}


def loop(path, mappings, certify=True, known=LOOP):
    return read_results(folder(path, known=known, **tables(mappings, certify=certify)))


def chart(page, name):
    return next(each for each in page.charts() if each.name == name)


def drawn(picture):
    figure = Figure()
    picture.paint(figure)
    return figure


def points(axes):
    return {(x, round(y, 6)) for line in axes.lines for x, y in line.get_xydata()}


def test_the_first_screen_sets_cost_and_entropy_beside_those_of_no_mapping(tmp_path):
    results = loop(tmp_path, STEADY)
    opening = plan_pages(results)[0].opening
    assert opening.advice.verdict.startswith("Use stream at budget 2.")
    text = opening.advice.findings[0].text
    assert "The cost of control is 2.5, against 2 with no mapping." in text
    assert "entropy is 0.700 bits, against 1.000, so there is less to leak" in text
    assert [cell.text for cell in column(opening.table, "Cost")] == ["2.5", "3", "2"]
    assert opening.advice.command == "testbed apply mappings/stream.2.npz - --out -"
    header, _, stream, *_ = conclusion(results).tables.splitlines()
    assert header.split()[-3:] == ["cost", "diverged", "entropy"]
    assert stream.split()[-3:] == ["2.5", "0.0%", "0.700"]


def test_an_entropy_that_hardly_moves_is_not_on_the_first_screen(tmp_path):
    results = loop(tmp_path, STEADY | {"stream": (0.3, 2.5, 0, 0.98)})
    assert "entropy" not in said(plan_pages(results)[0].opening.advice)


@pytest.mark.parametrize(("certify", "below"), [(True, 0), (False, 0.05)])
def test_the_curve_has_each_leak_and_entropy_at_its_cost(tmp_path, certify, below):
    page = plan_pages(loop(tmp_path, STEADY | {"wild": LOST}, certify))[0]
    curve = chart(page, "control")
    figure = drawn(curve)
    leaks, entropies = map(points, figure.axes)
    assert leaks >= {(cost, round(bits - below, 6)) for bits, cost, _, _ in STEADY.values()}
    assert entropies == {(3.0, 1.0), (2.5, 0.7), (2.0, 1.0)}
    assert figure.get_supxlabel() == "Not drawn, since runs diverge: wild at budget 2."
    assert ("only a lower bound" in curve.caption) is not certify


@pytest.mark.parametrize("certify", [True, False])
def test_a_diverging_mapping_never_leads_however_little_it_leaks(tmp_path, certify):
    results = loop(tmp_path, STEADY | {"wild": LOST}, certify)
    page = plan_pages(results)[0]
    # With no paired comparisons, ceilings tie.
    assert (
        page.opening.advice.verdict == "Use stream at budget 2." + " It ties with noise." * certify
    )
    assert "Runs diverge under wild at budget 2." in said(page.opening.advice, "broken")
    assert column(page.opening.table, "Cost")[2][:2] == ("diverges", "2.0% of runs")
    assert "wild" not in [c.text for c in column(page.headline, "Mapping") if c.tone == "best"]
    assert results.promises_hold


def test_nothing_is_recommended_if_every_mapping_diverges(tmp_path):
    results = loop(tmp_path, dict.fromkeys(STEADY, LOST))
    page = plan_pages(results)[0]
    advice = page.opening.advice
    assert advice.verdict == "None is recommended. Runs diverge under every mapping."
    assert not advice.command
    assert "identity" in said(advice, "broken")
    assert "*" not in conclusion(results).tables.split("Floor and ceiling")[0]
    assert not results.promises_hold
    assert "control" not in [each.name for each in page.charts()]


def test_a_loop_that_overspends_only_in_the_long_run_does_not_keep_its_budget(tmp_path):
    key = {"mapping": "stream", "schedule": "", "budget": 2.0}
    record = {
        "kind": "overspends_on_average",
        "text": "",
        "gist": "",
        "values": {},
        "variants": [key],
    }
    results = loop(tmp_path, STEADY, known=LOOP | {"warning_records": [record]})
    page = plan_pages(results)[0]
    assert page.opening.advice.verdict.startswith("Use noise")
    assert "stream overspends its budget: at budget 2 on average." in said(page, "broken")
    assert ("violated", "on average") in [c[:2] for c in column(page.headline, "Budget verdict")]
    assert not results.promises_hold


def test_a_visible_excess_that_may_be_chance_is_a_doubt(tmp_path):
    rows = tables(STEADY)
    rows["windows"][1]["measured_distortion"] = 2.2
    advice = plan_pages(read_results(folder(tmp_path, known=LOOP, **rows)))[0].opening.advice
    assert said(advice, "caution") == "It may overspend: the trials did, perhaps by chance."


def test_what_a_loop_lacks_is_left_out_with_a_word(tmp_path):
    results = loop(tmp_path, STEADY)
    page = plan_pages(results)[0]
    text = said(page)
    assert "With no mapping, 0.400 bits leak" in text  # The identity's loop, though it is last.
    assert "Designed and deployed values are left out" in text
    assert "ϑ√ε is for a linear plant" in text
    assert "no attack learned more than the ceiling" in text
    assert not {"Designed", "Deployed"} & {cell.text for cell in page.headline.header}
    assert "leakage" not in [each.name for each in page.charts()]
    assert "counted from 5,000 runs" in parts(page, "reproduce")[-1].text
    assert not {"raw", "designed"} & set(conclusion(results).tables.splitlines()[0].split())


def test_the_attacked_window_of_no_mapping_is_that_of_its_own_loop(tmp_path):
    page = plan_pages(loop(tmp_path, STEADY | {"noise": (0.9, 3.0, 0, 1.0)}, certify=False))[0]
    assert "In window 1, which alone leaks 0.400 bits" in said(page)


def test_with_no_identity_a_loop_says_nothing_of_no_mapping(tmp_path):
    page = plan_pages(loop(tmp_path, {"noise": STEADY["noise"]}))[0]
    assert "no mapping" not in (said(page) + said(page.opening.advice)).lower()


def test_a_suite_gives_each_cost_and_names_no_diverging_winner(tmp_path):
    cells = {"low": STEADY, "high": STEADY | {"stream": LOST}, "all": dict.fromkeys(STEADY, LOST)}
    own = [tables(mappings, name) for name, mappings in cells.items()]
    rows = {key: [row for each in own for row in each[key]] for key in own[0]}
    entries = [
        entry(name, rows["windows"], swept={"base_scenario": "tank", "gain": gain}, **LOOP)
        for gain, name in enumerate(cells)
    ]
    page = plan_pages(read_results(folder(tmp_path, entries=entries, **rows)))[0]
    assert page.opening.advice.verdict == "Use stream in 1 and noise in 1 of 3 scenarios."
    assert [cell.text for cell in column(page.opening.table, "Cost")] == ["2.5", "3", "diverges"]
    assert [cell.text for cell in column(page.headline, "Leaks least")] == ["stream", "noise", "–"]
    sweep = chart(page, "sweep-1-costs")
    assert points(drawn(sweep).axes[2]) == {(0, 2.5), (0, 3), (1, 3)}
    assert "since runs diverge: stream in high" in sweep.caption


def test_each_mapping_is_drawn_with_its_own_run(tmp_path):
    outcome, ranking, _ = assess(loop(tmp_path, STEADY | {"wild": LOST}))[0]
    names = ["private_outputs", "private", "readings", "quantized", "released", "inputs"]
    details = {
        f"{name}_{place}": np.full((1, 1), 10.0 * place + row)
        for row, name in enumerate(names)
        for place in range(4)
    }
    assert not stream_charts(outcome, details)
    first, second = loop_charts(outcome, details, ranking.as_listed)
    secret, reading, valve = drawn(first).axes[1::3]
    assert secret.get_title() == "stream at 2"
    assert [points(axes) for axes in (secret, reading, valve)] == [
        {(1, 10), (1, 11)},
        {(1, 12), (1, 13), (1, 14)},
        {(1, 15)},
    ]
    assert "runs diverge" in drawn(second).axes[0].get_title()
