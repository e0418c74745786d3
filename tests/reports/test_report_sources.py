"""A report's words follow its source, and a source that it has never met still gets one."""

from report_folders import attack, folder, front_page, said, window

from reports import sources, write_report
from reports.sources import HeldBack, SourceProfile

WINDOWS = [window("causal", 0.2, start, integration_error=None) for start in (1, 2)]
RIG = {"rig": {"bench": 3}, "settings": {"rig": {"sensors": 1}}}


def test_an_unknown_source_is_reported_as_simulated(tmp_path):
    path = folder(tmp_path, WINDOWS, known=RIG, attacks=[attack("causal", 0.2)])
    page = write_report(path).read_text("utf-8")
    assert "The budget holds in every window for causal." in page
    assert "on average over the 2 windows" in page
    assert not any(words in page for words in ("held-back", "training log", "integration error"))


def test_a_source_gets_its_own_words_from_one_record(tmp_path, monkeypatch):
    rig = SourceProfile("rig", HeldBack("second shift", ""), scope="on the first shift")
    monkeypatch.setattr(sources, "_PROFILES", (rig,))
    rows = [row | {"measured_distortion": 1.0, "measured_verdict": "holds"} for row in WINDOWS]
    text = said(front_page(tmp_path, rows, known=RIG))
    assert "per window, on the first shift." in text
    assert "On the second shift, no measured distortion is above its budget" in text
