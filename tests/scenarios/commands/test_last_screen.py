"""The screen with which a run ends."""

from report_folders import entry, folder, window

from scenarios.commands.last_screen import last_screen
from testbed import read_results
from testbed.results.warning_records import general_warning, with_warnings


def test_many_mappings_and_warnings_fit_one_screen_that_opens_with_the_answer(tmp_path):
    windows = [window(f"m{number}", 0.5 - number / 100) for number in range(30)]
    doubts = [general_warning(f"doubt {number} is grave") for number in range(50)]
    folder(tmp_path, windows, entries=[with_warnings(entry(windows=windows), doubts)])
    lines = last_screen(read_results(tmp_path), "Report: here").splitlines()
    assert lines[0] == "Use m29 at budget 2."
    assert len(lines) <= 40
    assert sum(line.startswith("m2") for line in lines) == 6
    assert {"The report has 45 more warnings.", "Report: here"} <= set(lines)
