"""The report's files and figures, from real runs and from hand-built folders."""

import json
import os
import pickle
import shutil
from base64 import b64encode
from html import escape
from math import inf
from pathlib import Path
from urllib.parse import urldefrag, urlparse
from urllib.request import url2pathname

import matplotlib
import pytest
from compilers import tex_faults
from matplotlib.figure import Figure
from report_folders import (
    AWKWARD,
    LOG,
    TABLE,
    attack,
    entry,
    folder,
    front_page,
    learner,
    observer,
    window,
)
from selenium import webdriver

import scenarios
from reports import write_report
from reports.writing import plan_pages, publish_report
from testbed.errors import InputError
from testbed.results.folder import ResultFolder
from testbed.results.reading import read_results

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TWO_SENSORS = {
    "name": AWKWARD,
    "description": "<script>alert(1)</script>",
    "steps": 4,
    "horizon": 2,
    "budgets": ["30%", inf],
    "trials": 500,
    "attack_trials": 500,
    "particles": 32,
    "views": ["window", "whole"],
    "plant": {
        "A": [[0.8, 0.1], [0, 0.7]],
        "C": [[1, 0], [0.5, 1]],
        "private": [[1, 0], [0, 1]],
        "initial_mean": [0, 0],
        "initial_covariance": 1,
        "process_covariance": 0.4,
        "sensor_covariance": 0.1,
    },
    "sensor_quantizer": [{"count": 2, "label": "$x_1$ (°C)"}, {"count": 2}],
    "private_quantizer": [{"count": 2}, {"count": 2}],
    "mapping": [{"kind": "additive", "schedule": "block", "name": AWKWARD}, {"kind": "dropout"}],
}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return scenarios.run(TWO_SENSORS, tmp_path_factory.mktemp("run"), jobs=1)


@pytest.fixture(scope="module")
def suite(tmp_path_factory):
    swept = {AWKWARD: 1, "../tank": 2}
    windows = [window("a", 0.1 * value, scenario=name) for name, value in swept.items()]
    entries = [
        entry(name, windows, swept={"base_scenario": "tank", "horizon": value})
        for name, value in swept.items()
    ]
    entries.append(entry("lost", failures=["lost.toml: no such file."]))
    path = folder(tmp_path_factory.mktemp("suite"), windows, entries=entries)
    write_report(path)
    return path


def painted(page, name):
    figure = Figure()
    next(chart for chart in page.charts() if chart.name == name).paint(figure)
    return figure


def contents(path):
    names = json.loads((path / "manifest.json").read_text())["files"]
    return {name: (path / name).read_bytes() for name in [*names, "manifest.json"]}


def test_a_run_saves_every_figure_twice_and_the_table_twice(run):
    figures = [
        *("tradeoff", "views", "adversaries", "curves", "observer-shift", "distortion", "leakage"),
        *("sample-paths", "window-law", "noise-law", "released-law", "optimum", "certificates"),
        *(f"{name}-chosen" for name in ("distortion", "observer-shift", "views", "certificates")),
        "summary",
    ]
    files = contents(run.folder)
    assert sum(name.startswith("figures/") for name in files) == 2 * len(figures)
    for name in figures:
        assert files[f"figures/{name}.png"].startswith(b"\x89PNG")
        assert files[f"figures/{name}.pdf"].startswith(b"%PDF")
        assert b"CreationDate" not in files[f"figures/{name}.pdf"]
    assert files["headline.md"].startswith(b"| Budget | Mapping |")
    assert b"\\end{tabular}" in files["headline.tex"]


def test_tex_sets_a_runs_tables_in_one_column_of_two(run, tmp_path):
    assert tex_faults(run.folder, "twocolumn", tmp_path) == []


def test_pickled_drawings_give_the_same_bytes_whatever_the_users_style(run, tmp_path):
    copy = ResultFolder(shutil.copytree(run.folder, tmp_path / "copy"))

    def far_away(drawings):
        return [pickle.loads(pickle.dumps(drawing))() for drawing in drawings]

    with copy.locked(), matplotlib.rc_context({"font.size": 30, "text.usetex": True}):
        publish_report(copy, far_away)
    assert contents(copy.path) == contents(run.folder)


def test_a_new_report_replaces_the_old_one_and_nothing_else(tmp_path):
    store = ResultFolder(folder(tmp_path, entries=[entry(failures=["bad."])]))
    earlier = {"figures/old.png": b"old", "mappings/m.npz": b"kept"}
    store.publish(store.manifest(), earlier, keep=["windows.csv"])
    (tmp_path / "figures/mine.png").write_bytes(b"mine")
    assert "did not finish" in write_report(tmp_path).read_text(encoding="utf-8")
    assert [path.name for path in (tmp_path / "figures").iterdir()] == ["mine.png"]
    assert sorted(store.manifest()["files"]) == ["mappings/m.npz", "report.html", "windows.csv"]


def test_another_kind_of_folder_is_refused_and_left_alone(tmp_path):
    for path in (tmp_path, tmp_path / "absent"):
        with pytest.raises(InputError, match="not a result folder"):
            write_report(path)
    assert not list(tmp_path.iterdir())


def test_a_suite_keeps_its_pages_inside_the_folder_whatever_their_names(suite):
    pages = sorted((suite / "scenarios").glob("*.html"))
    assert len(pages) == 2
    assert all(page.name.isascii() for page in pages)
    assert (suite / "figures/sweep-1.pdf").is_file()
    assert "lost.toml: no such file." in (suite / "report.html").read_text(encoding="utf-8")


def test_the_tradeoff_shows_shared_means_the_whole_view_and_silence(tmp_path):
    windows = [window("a", 0.2, 1), window("a", 0.9, 2), window("a", 0.4, 3)]
    windows += [window("b", 0.1, start, schedule="block") for start in (1, 3)]
    attacks = [attack("a", 0.7, view="past"), attack("a", 0.6, view="whole")]
    attacks += [attack("a", 0.8, 2, view="whole"), attack("a", 0.9, view="whole", status="failed")]
    deployed, attacked = painted(front_page(tmp_path, windows, attacks=attacks), "tradeoff").axes
    assert deployed.lines[0].get_xydata().ravel() == pytest.approx([2, 0.3])
    assert attacked.lines[0].get_xydata().ravel() == pytest.approx([2, 0.6])
    assert list(deployed.lines[-1].get_xdata()) == [5, 5]


def test_a_mapping_keeps_its_colour_across_a_suite(tmp_path):
    windows = [window(name, 0.1, scenario="one") for name in "ab"]
    windows.append(window("b", 0.1, scenario="two"))
    entries = [entry(name, windows) for name in ("one", "two")]
    _, one, two = plan_pages(read_results(folder(tmp_path, windows, entries=entries)))
    a, b = (line.get_color() for line in painted(one, "tradeoff").axes[0].lines[:2])
    assert a != b == painted(two, "tradeoff").axes[0].lines[0].get_color()


def test_users_text_reaches_legends_and_axes(run):
    (page,) = plan_pages(run)
    key = painted(page, "tradeoff").legends[0].get_texts()[0].get_text()
    assert key.startswith("_<b>Réacteur")
    assert key.endswith("$x_1$ 50% ../x (block)")
    paths = painted(page, "sample-paths").axes
    assert [axes.get_ylabel() for axes in paths] == ["$x_1$ (°C)", *["Value (its own units)"] * 3]


def test_a_name_that_is_broken_mathematics_is_drawn_as_text(tmp_path):
    write_report(folder(tmp_path, [window(r"$\nope{$", 0.1)]))
    assert (tmp_path / "figures/tradeoff.png").is_file()


UNUSUAL = {
    "identity only": {"windows": [window("identity", 1, k, 0.0) for k in (1, 2)]},
    "an infinite budget only": {
        "windows": [window("a", 0, budget=inf)],
        "observers": [observer("a", budget=inf)],
    },
    "budget zero only": {
        "windows": [window("a", 1, budget=0.0)],
        "attacks": [attack("a", 1, budget=0.0)],
    },
    "a log": {
        "windows": [window("a", 0.2, measured_distortion=2.6, measured_verdict="violated")],
        "attacks": [attack("a", 0.5)],
        "known": {"log": LOG},
    },
    "a table": {
        "attacks": [learner("knn", 1.0, 0.5), learner("mlp", 0.0, 0.1, status="failed")],
        "curves": [learner("knn", size / 100, 0.5, examples=size) for size in (25, 100)],
        "heading": {"command": "attack"},
        "known": {"table": TABLE},
    },
    "a suite that failed": {"entries": [entry(name, failures=["bad."]) for name in "ab"]},
}


@pytest.mark.parametrize("case", UNUSUAL)
def test_unusual_folders_give_a_table_with_no_missing_value_spelled_out(tmp_path, case):
    page = write_report(folder(tmp_path, **UNUSUAL[case])).read_text(encoding="utf-8")
    words = " ".join(line for line in page.splitlines() if not line.startswith("<img"))
    assert "<table>" in words
    assert not any(spelling in words for spelling in (">nan", " nan", "&lt;NA", "None", "– bits"))


def test_a_design_with_horizon_one_has_a_report_without_measurements(tmp_path):
    scenarios.design(TWO_SENSORS, tmp_path, changes={"horizon": 1, "budgets": [0.5]}, jobs=1)
    page = write_report(tmp_path).read_text(encoding="utf-8")
    assert "No attack was run" in page
    assert 'id="paper"' in page
    assert 'id="observers"' not in page


@pytest.fixture
def browser(tmp_path, monkeypatch):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    driver = shutil.which("chromedriver")
    if not (chromium and driver):
        absent = pytest.fail if os.environ.get("CI") else pytest.skip
        absent("chromium and chromedriver are not on PATH")
    monkeypatch.setenv("SE_OFFLINE", "true")
    monkeypatch.setenv("SE_AVOID_STATS", "true")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    flags = [
        *("headless", "disable-gpu", "disable-quic", "no-first-run", "disable-sync"),
        *("disable-background-networking", "disable-component-update", "disable-dev-shm-usage"),
        f"user-data-dir={tmp_path / 'profile'}",
    ]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("no-sandbox")
    for flag in flags:
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as session:
        session.get("about:blank")
        session.get_log("performance")
        session.get_log("browser")
        yield session


INSPECT = """
    document.querySelectorAll("details").forEach(each => each.open = true);
    const root = document.documentElement;
    return {
        title: document.querySelector("h1").textContent,
        width: window.innerWidth,
        overflow: root.scrollWidth - root.clientWidth,
        injected: document.querySelectorAll("b, script").length,
        images: [...document.images].map(each => each.naturalWidth > 0 && each.alt !== ""),
        words: (document.querySelector("header").innerText + " "
            + document.querySelector("#summary").innerText).split(/\\s+/).length,
        links: [...document.links].map(each => each.href),
        anchors: [...document.querySelectorAll("[id]")].map(each => each.id),
    };
"""


@pytest.mark.parametrize("width", [360, 1280])
def test_pages_open_offline_with_nothing_broken_or_too_wide(run, suite, browser, width):
    screen = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    pages = {run.folder / "report.html": AWKWARD, suite / "report.html": "study"}
    pages[next((suite / "scenarios").glob("tank*.html"))] = "../tank"
    for page, title in pages.items():
        browser.get(page.as_uri())
        seen = browser.execute_script(INSPECT)
        assert (seen["title"], seen["injected"]) == (title, 0)
        assert (seen["width"], seen["overflow"]) == (width, 0)
        assert set(seen["images"]) == {True}
        assert seen["words"] <= 200
        for target, anchor in map(urldefrag, seen["links"]):
            assert Path(url2pathname(urlparse(target).path)).is_file()
            assert not anchor or anchor in seen["anchors"]
        assert browser.get_log("browser") == []
        events = [json.loads(each["message"])["message"] for each in browser.get_log("performance")]
        requests = {
            event["params"]["request"]["url"]
            for event in events
            if event["method"] == "Network.requestWillBeSent"
        }
        assert {url for url in requests if not url.startswith("data:")} == {page.as_uri()}


def test_a_notebook_shows_the_first_screen_with_users_text_as_text(run):
    shown = run._repr_html_()
    assert escape(plan_pages(run)[0].opening.advice.verdict) in shown
    assert b64encode((run.folder / "figures/summary.png").read_bytes()).decode() in shown
    assert "&lt;b&gt;Réacteur" in shown
    assert "<b>" not in shown


def test_a_notebook_shows_the_means_of_a_folder_with_no_report(tmp_path):
    results = read_results(folder(tmp_path, [window("<a>", 0.2), window("<a>", 0.5, 2)]))
    assert "<td>&lt;a&gt;</td>" in results._repr_html_()
    assert "<td>0.350</td>" in results._repr_html_()
