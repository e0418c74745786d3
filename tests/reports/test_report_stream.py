"""What is said and drawn of a mapping that promises only its budget."""

from dataclasses import replace

import numpy as np
import pytest
from examples import log_scenario, recording, small
from report_folders import (
    attack,
    certificate,
    column,
    entry,
    folder,
    front_page,
    parts,
    said,
    window,
)

import scenarios
from reports.figures.canvas import render
from reports.figures.paper import featured
from reports.figures.stream import release_shares, stream_charts
from reports.outcome import outcomes
from reports.ranking import rank
from reports.writing import plan_pages
from scenarios.commands.printing import conclusion
from testbed import Channel, read_results


def stream(start=1, converged=True):
    deployed = {"deployed_bits": 0.2} if start == 1 else {}
    return window("stream", None, start, converged=converged, surrogate_bits=0.123, **deployed)


def attacked(bits, verdict):
    return {
        "attacks": [attack("stream", bits, designed_bits=None, ceiling_bits=0.3, verdict=verdict)],
        "certificates": certificate("stream", [0.3, 0.4]),
    }


def test_an_attack_on_stream_is_set_against_its_ceiling(tmp_path):
    page = front_page(tmp_path, [stream(1), stream(2)], **attacked(0.2, "below"))
    assert "no attack learned more than the ceiling beyond chance" in said(page, "held")
    assert parts(page, "adversaries")[1].text.endswith("below that window's ceiling of 0.300 bits.")
    cells = [cell for row in page.headline.rows for cell in row]
    assert ("ceiling 0.300", "attack below") in [cell[:2] for cell in cells]
    assert "0.123" not in said(page) + str(cells)


def test_an_attack_above_the_ceiling_is_not_said_to_beat_a_design(tmp_path):
    windows, tables = [stream(1), stream(2)], attacked(0.5, "above")
    text = said(front_page(tmp_path / "one", windows, **tables), "broken")
    assert "1 of 1 attack learned more than the ceiling, against stream" in text
    assert "against a ceiling of 0.300" in text
    entries = [entry("tank", windows), entry("other")]
    suite = front_page(tmp_path / "suite", windows, entries=entries, **tables)
    assert "attacks beat the ceiling of stream in 1 scenario" in said(suite, "broken")


def test_a_failed_calibration_is_not_a_missed_optimum(tmp_path):
    page = front_page(tmp_path, [stream(1), stream(2, converged=False)])
    assert "its calibration did not meet the budget in 1 window" in said(page, "caution")
    assert column(page.headline, "Mapping")[0].note == "not calibrated"
    printed = conclusion(read_results(tmp_path)).tables
    assert "Calibration did not meet the budget for stream" in printed
    assert "optimal" not in said(page) + printed


@pytest.mark.parametrize(("apart", "leaders"), [(0.015, 2), (0.017, 1)])
def test_deployed_values_tie_within_the_bits_that_integration_can_move(tmp_path, apart, leaders):
    # Nine secrets at a variation of 0.0005: 2 (0.0005 log₂ 8 + h(0.0005)) = 0.0154 bits.
    known = {"settings": {"horizon": 2}, "resolved": {"private_quantizer": [{"levels": [0, 1, 2]}]}}
    windows = [window("a", 0.2, integration_error=1e-3), window("b", 0.2 + apart)]
    (outcome,) = outcomes(read_results(folder(tmp_path, windows, known=known)))
    assert len(rank(outcome).contests[0].leaders) == leaders


def test_a_folder_with_no_counts_keeps_the_path_and_the_papers_mapping(tmp_path):
    (outcome,) = outcomes(read_results(folder(tmp_path, [stream(), window("causal", 0.2)])))
    names = ("readings", "quantized", "private_outputs", "private", "released_0")
    charts = stream_charts(outcome, dict.fromkeys(names, np.zeros((3, 1))))
    assert [each.name for each in charts] == ["stream-path"]
    assert stream_charts(outcome, {}) == []
    assert [each.label for each in featured(outcome).values()] == ["causal"]


def test_a_designed_stream_is_drawn_and_promises_only_its_budget(tmp_path):
    document = small(mapping=[{"kind": "stream", "iterations": 40}], steps=4, budgets=["50%"])
    results = scenarios.design(document, tmp_path, jobs=1)
    _, *charts = parts(plan_pages(results)[0], "stream")
    assert [each.name for each in charts] == ["stream-path", "stream-confusion"]
    assert all(render(each.paint).png.startswith(b"\x89PNG") for each in charts)
    assert "No leakage is promised for stream, only the budget" in conclusion(results).tables


def test_a_level_that_never_occurred_has_no_shares():
    shares = release_shares(np.array([[1, 3], [0, 0]]))
    np.testing.assert_array_equal(shares, [[0.25, 0.75], [np.nan, np.nan]])


@pytest.mark.parametrize("source", ["plant", "log"])
def test_the_counts_recover_a_known_channel(tmp_path, source):
    document = small() if source == "plant" else log_scenario(tmp_path, recording(8000, 1))
    scenario = replace(scenarios.load(document), mappings=())
    stay = np.eye(scenario.source.sensor_quantizer.size)
    matrix = 0.6 * stay + 0.4 * stay[:1]

    def known(problem, budget):
        return problem.mapping([Channel.memoryless(matrix)] * (problem.steps or 1))

    results = scenarios.design(scenario.with_mapping("known", known), tmp_path / "out", jobs=1)
    counts = results.details(scenario.name)["confusion_0"]
    assert release_shares(counts) == pytest.approx(matrix, abs=0.04)
