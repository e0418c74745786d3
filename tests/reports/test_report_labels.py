"""What the report says of a log's private and useful columns, and which mapping it passes over."""

import numpy as np
import pandas as pd
import pytest
from examples import log_scenario
from report_folders import attack, folder, window

import reports.writing
import scenarios
from reports.figures.canvas import render
from reports.figures.labels import label_charts
from reports.recommendation import Fault, assess
from reports.sentences.advice import advice
from reports.sentences.labels import bad_trades
from scenarios.commands.printing import conclusion
from testbed.results.reading import read_results
from testbed.results.verdicts import ProtectionVerdict


def guessed(mapping, person, task, unit="recording"):
    """Each column gives so many bits, and is named in 10 of 50 units, and 20 more for each bit."""
    for label, role, bits in (("person", "private", person), ("task", "useful", task)):
        accuracy = 0.2 + 0.4 * bits
        yield window(mapping, 0, None, 2.0 * (mapping != "identity")) | {
            **{"label": label, "role": role, "unit": unit, "count": 50, "prior_accuracy": 0.2},
            **{"bits": bits, "bits_low": bits - 0.1, "bits_high": bits + 0.1},
            **{"accuracy": accuracy, "accuracy_low": accuracy - 0.1, "accuracy_high": accuracy},
        }


def assessed(path, unit="recording", identity=(1, 2), protection=(), **mappings):
    """The `mappings` leak more and more, in the order given."""
    leaks = {name: 0.1 * place for place, name in enumerate(mappings, 1)}
    every = {"identity": identity} | mappings
    tables = {
        "protection": protection,
        "attacks": [attack(*pair) for pair in leaks.items()],
        "labels": [row for name, bits in every.items() for row in guessed(name, *bits, unit)],
    }
    windows = [window(*pair) for pair in leaks.items()]
    return assess(read_results(folder(path, windows, **tables)))[0]


def test_a_mapping_that_removes_more_of_the_task_than_of_the_secret_is_passed_over(tmp_path):
    _, ranking, chosen = assessed(tmp_path, blunt=(0.25, 0.4), fine=(0.5, 1.5))
    said = advice(chosen)
    assert said.verdict == "Use fine at budget 2."
    assert said.findings[0].text == (
        "Through fine at budget 2, 20 of 50 recordings give person away (30 with no mapping, 10 by "
        "chance) and 40 of 50 recordings still show task (50 with no mapping, 10 by chance)."
    )
    (why,) = bad_trades(ranking)
    assert why.text == (
        "blunt at budget 2 is not recommended, since it removes more of task than of the secret: "
        "80% of that column's bits are gone, and 75% of the secret's."
    )
    (chart,) = label_charts(ranking, chosen.standing)
    assert render(chart.paint).png


def test_a_mapping_that_removes_everything_is_not_recommended(tmp_path):
    chosen = assessed(tmp_path, "window", silent=(0, 0)).chosen
    said = advice(chosen)
    assert said.verdict.endswith("silent at budget 2, leaves no clear sign of task.")
    assert "20% of windows still show task (100% with no mapping" in said.findings[0].text
    assert (chosen.met, said.command, chosen.faults[0]) == (False, "", Fault.BAD_TRADE)


def test_a_column_that_never_shows_is_said_to_and_bars_nothing(tmp_path):
    said = advice(assessed(tmp_path, identity=(1, 0.05), fine=(0.5, 0)).chosen)
    assert said.verdict == "Use fine at budget 2."
    assert said.findings[0].text.endswith("no mapping, the release shows no clear sign of task.")


def test_the_verdict_does_not_deny_a_leak_that_only_the_labels_found(tmp_path):
    protection = [window("fine", 0, None, verdict=ProtectionVerdict.NO_LEAK)]
    chosen = assessed(tmp_path, protection=protection, fine=(0.5, 1.5)).chosen
    assert advice(chosen).verdict.startswith("None is recommended. The secret shows")


@pytest.mark.parametrize("kinds", [["dropout"], ["identity", "dropout"]])
def test_a_study_guesses_each_column_once_with_no_mapping(tmp_path, monkeypatch, kinds):
    monkeypatch.setattr(reports.writing, "publish_report", lambda *_: None)
    take, step = np.divmod(np.arange(36 * 16), 16)
    reading = step // (1 + take % 2) % 2 + np.random.default_rng(0).uniform(0, 0.1, len(step))
    log = pd.DataFrame({"take": take, "CO2": reading, "busy": take // 2 % 2, "pace": take % 2})
    keys = {"horizon": 1, "adversaries": ["hmm"], "budgets": ["100%"]}
    document = log_scenario(tmp_path, log, mapping=[{"kind": kind} for kind in kinds], **keys)
    document["log"] |= {"group": "take", "useful": ["pace"]}
    results = scenarios.run(document, tmp_path / "out", jobs=1)
    rows = results.labels.query("unit == 'recording'").set_index(["mapping", "label"])
    assert rows["role"].tolist() == ["private", "useful"] * 2
    assert rows.loc[("identity", "pace"), ["count", "accuracy"]].tolist() == [12, 1]
    said = " ".join(conclusion(results).advice.split())
    assert "6 of 12 recordings still show pace (12 with no mapping, 6 by chance)" in said
