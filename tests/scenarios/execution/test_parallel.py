"""One suite gives the same tables however it is run. Everything here stays on loopback."""

import hashlib
import json
import logging
import re
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
from examples import small, write_toml
from small_loops import two_wells

import scenarios
from scenarios.execution.cache import Cache
from scenarios.execution.driver import Driver
from scenarios.execution.tasks import Task
from scenarios.execution.workers import open_workers
from scenarios.study.rounds import study as study_rounds
from testbed import Simulator

pytestmark = pytest.mark.end_to_end

TABLES = ["windows", "observers", "attacks", "curves", "certificates", "comparisons"]


@pytest.fixture(scope="module")
def study(tmp_path_factory, executable):
    """The command that runs the suite, to be followed by its folder."""
    folder = tmp_path_factory.mktemp("study")
    mappings = [
        {"kind": "additive", "schedule": "sliding"},
        {"kind": "causal"},
        {"kind": "blackout"},
    ]
    adversaries = ["bayes", "kalman", "logistic", "boosting"]
    document = small(
        mapping=mappings, adversaries=adversaries, views=["window", "whole"], attack_trials=1500
    )
    write_toml(folder / "small.toml", document | {"certificate_trials": 600})  # two batches
    suite = write_toml(folder / "suite.toml", {"scenarios": ["small.toml"]})
    return [*executable, "run", str(suite), "--out"]


def tables(folder):
    return {name: (folder / f"{name}.csv").read_text() for name in TABLES}


@pytest.fixture(scope="module")
def one_job(study, tmp_path_factory):
    folder = tmp_path_factory.mktemp("one-job")
    subprocess.run([*study, folder, "--jobs", "1"], check=True, capture_output=True)
    assert all(text.count("\n") > 1 for text in tables(folder).values())
    return tables(folder)


def started(stack, *arguments, **options):
    process = subprocess.Popen(arguments, stdout=subprocess.DEVNULL, text=True, **options)
    stack.callback(process.communicate)
    stack.callback(process.kill)
    return process


def wait_until(condition):
    for _ in range(6000):
        if condition():
            return
        time.sleep(0.02)
    raise AssertionError("it never happened")


def cached(folder):
    return len(list(folder.glob(".cache/*.npz")))


def test_two_runs_of_two_jobs_into_one_folder_leave_it_whole_and_the_same(study, one_job, tmp_path):
    with ExitStack() as stack:
        runs = [started(stack, *study, tmp_path, "--jobs", "2") for _ in range(2)]
        assert [run.wait(300) for run in runs] == [0, 0]
    assert tables(tmp_path) == one_job
    files = json.loads((tmp_path / "manifest.json").read_text())["files"]
    assert "report.html" in files
    assert {
        name: hashlib.sha256((tmp_path / name).read_bytes()).hexdigest() for name in files
    } == files


def test_a_run_that_is_interrupted_and_then_killed_resumes_to_the_same_tables(
    study, one_job, tmp_path
):
    with ExitStack() as stack:
        first = started(stack, *study, tmp_path, "--jobs", "2", stderr=subprocess.PIPE)
        wait_until(lambda: cached(tmp_path) >= 3)
        first.terminate()
        assert first.wait(60) == 130
        assert "Traceback" not in first.stderr.read()
        second = started(stack, *study, tmp_path, "--jobs", "2", stderr=subprocess.DEVNULL)
        wait_until(lambda: cached(tmp_path) >= 20)
        second.send_signal(signal.SIGKILL)
    assert [path.name for path in tmp_path.iterdir()] == [".cache"]
    done = cached(tmp_path)
    resumed = subprocess.run(
        [*study, tmp_path, "--jobs", "1"], check=True, capture_output=True, text=True
    )
    assert int(re.search(r"(\d+) reused", resumed.stderr)[1]) >= done
    assert tables(tmp_path) == one_job


def cluster(stack, folder, size):
    """The address of a new cluster on loopback, its scheduler, and its workers."""
    dask, contact = Path(sys.executable).with_name("dask"), folder / "scheduler.json"
    private = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    elsewhere = {"cwd": folder, "stderr": subprocess.DEVNULL}
    listening = ["--port", "0", "--scheduler-file", contact]
    scheduler = started(stack, dask, "scheduler", *private, *listening, **elsewhere)
    wait_until(lambda: contact.exists() and contact.read_text().endswith("}"))
    address = json.loads(contact.read_text())["address"]
    worker = [dask, "worker", address, *private, "--nthreads", "1", "--no-nanny"]
    return address, scheduler, [started(stack, *worker, **elsewhere) for _ in range(size)]


def test_a_cluster_that_loses_one_of_its_two_workers_gives_the_same_tables(
    study, one_job, tmp_path
):
    from distributed import Client

    out = tmp_path / "out"
    with ExitStack() as stack:
        address, _, workers = cluster(stack, tmp_path, 2)
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            run = started(stack, *study, out, "--scheduler", address)
            wait_until(lambda: cached(out) >= 15 and all(client.processing().values()))
            workers[0].kill()
            assert run.wait(300) == 0
            assert len(client.nthreads()) == 1
    assert tables(out) == one_job


def test_a_simulator_gives_the_same_tables_on_two_jobs_and_on_a_cluster(
    tmp_path, monkeypatch, fewer_runs
):
    # The blank figures of these tests cannot be sent to a worker.
    monkeypatch.setattr(
        "scenarios.commands.publishing._draw_all", lambda jobs, _: [draw() for draw in jobs]
    )
    drift = Simulator(
        lambda random, count: random.normal(size=(count, 1)),
        lambda random, x, k, released: random.normal(0.9 * x - 0.2 * released, 0.5),
        lambda random, x, k: (x, x),
        0.1,
    )
    keys = {"certify": True, "certificate_trials": 100, "controller": {"cost": "x1^2"}}
    document = two_wells(simulator=drift, steps=3, mapping=[{"kind": "dropout"}], **keys)
    document = {key: document[key] for key in document if key != "equations"} | {"budgets": [1]}
    with ExitStack() as stack:
        ways = [{"jobs": 1}, {"jobs": 2}, {"scheduler": cluster(stack, tmp_path, 1)[0]}]
        alone, *others = (
            scenarios.run(document, tmp_path / str(place), **way) for place, way in enumerate(ways)
        )
    assert len(alone.certificates) == 4
    for results in others:
        for table in ("windows", "certificates", "control"):
            assert getattr(results, table).equals(getattr(alone, table))


@pytest.mark.parametrize(
    ("victim", "blow", "cause"),
    [
        ("scheduler", "SIGKILL", "was lost"),
        ("scheduler", "SIGSTOP", "was lost"),
        ("worker", "SIGKILL", "has had no worker for 2 seconds"),
    ],
)
def test_a_lost_cluster_is_a_clear_error_and_the_finished_tasks_are_kept(
    victim, blow, cause, command, tmp_path, monkeypatch, caplog
):
    from distributed import Client

    monkeypatch.setattr("scenarios.execution.workers._PATIENCE_SECONDS", 2)
    design = ["design", write_toml("s.toml", small(budgets=[0.2, 0.4, 0.6])), "--out", "out"]
    with ExitStack() as stack, monkeypatch.context() as patch:
        address, scheduler, (worker,) = cluster(stack, tmp_path, 1)
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(1, timeout=120)
            # Loading the code can keep either from answering for longer than this test's patience.
            for process in (client.run, client.run_on_scheduler):
                process(exec, "import scenarios.commands.run")
        put = Cache.put

        def put_and_strike(*arguments):
            put(*arguments)
            (worker if victim == "worker" else scheduler).send_signal(getattr(signal, blow))

        patch.setattr(Cache, "put", put_and_strike)
        patch.setattr(logging.getLogger("distributed"), "handlers", [caplog.handler])
        lost = command(*design, "--scheduler", address)
    assert "Traceback" not in lost.stderr + caplog.text
    assert lost.returncode == 2
    assert f"error: scheduler {address} {cause}" in lost.stderr
    assert lost.stderr.endswith("run the same command again to go on.\n")
    kept = cached(tmp_path / "out")
    assert int(re.search(r"(\d+) reused", command(*design, "--jobs", 1).stderr)[1]) >= kept > 0


def test_an_error_leaves_no_thread_to_free_semaphores_while_python_exits():
    def fail():
        with open_workers(2, None) as workers:
            workers.submit(Task.of("nothing", int))
            raise KeyError

    before = set(threading.enumerate())
    with pytest.raises(KeyError):
        fail()
    assert set(threading.enumerate()) <= before


def test_an_unreachable_scheduler_is_a_clear_error(command, monkeypatch):
    monkeypatch.setattr("scenarios.execution.workers._CONNECT_SECONDS", 1)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        done = command("run", write_toml("s.toml", small()), "--scheduler", address)
    assert done.returncode == 2
    assert done.stderr.startswith(f"error: scheduler {address} cannot be reached")
    assert not Path("results").exists()


def test_a_task_that_kills_its_worker_fails_alone(plugins):
    document = small(adversaries=["dying", "bayes"], attack_windows=[1])
    with open_workers(2, None) as workers:
        driver = Driver(workers, None, progress=False)
        found = driver.finish(study_rounds(scenarios.load(document), True), "")
    assert [row["status"] for row in found.rows["attacks"]] == ["error", "ok"]
    assert len(found.entry["failures"]) == 1
