import os
import signal
import subprocess
import sys
from functools import cache, partial

# Two test processes share two cores, so threads would only get in each other's way.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

import pytest  # noqa: E402
from hypothesis import HealthCheck, settings  # noqa: E402

import scenarios  # noqa: E402
from scenarios.cli import main  # noqa: E402
from testbed import make_problem  # noqa: E402

# A background job ignores Ctrl-C, and so would the processes to which tests send it.
if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "quick",
    max_examples=30,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.filter_too_much],
)
settings.register_profile("thorough", settings.get_profile("quick"), max_examples=500)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


@pytest.fixture(scope="session")
def reactor():
    return scenarios.load("reactor").system


@pytest.fixture(scope="session")
def reactor_problem(reactor):
    return make_problem(reactor, steps=27, horizon=3)


@pytest.fixture
def fewer_runs(monkeypatch):
    """A model that can only be stepped is fitted, settled and counted on fewer runs than usual."""
    monkeypatch.setattr("testbed.simulation.counted_laws._STEPS_IN_ALL", 2**18)
    monkeypatch.setattr("testbed.simulation.settling._SETTLED_NUMBERS", 2**14)
    monkeypatch.setattr("scenarios.sources.model._SHARES_STEPS", 2**14)
    monkeypatch.setattr("scenarios.spec.loops._FITTED_NUMBERS", 2**13)


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs the command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = main([str(each) for each in arguments])
        printed = capsys.readouterr()
        return subprocess.CompletedProcess(arguments, status, printed.out, printed.err)

    return run


@pytest.fixture(scope="session")
def executable():
    """The command line as a process of its own."""
    return [sys.executable, "-m", "scenarios"]


@pytest.fixture
def plugins(tmp_path, monkeypatch):
    """Installs the mappings and adversaries of `faults` under their own names."""
    groups = {
        "mappings": [
            "hold_last",
            "clean_one_step_in_five",
            "reused_noise",
            "overspent",
            "bad_row",
            "Coin",
        ],
        "adversaries": ["Histogram", "Blind", "Raising", "Guessing", "Absent", "Dying"],
    }
    record = tmp_path / "site" / "faults-1.0.dist-info"
    record.mkdir(parents=True)
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: faults\nVersion: 1.0\n")
    (record / "entry_points.txt").write_text(
        "".join(
            f"[privacy_testbed.{group}]\n" + "".join(f"{n.lower()} = faults:{n}\n" for n in names)
            for group, names in groups.items()
        )
        + "forest = sklearn.ensemble:ExtraTreesClassifier\n"
    )
    monkeypatch.syspath_prepend(record.parent)


@pytest.fixture(scope="module", autouse=True)
def blank_figures(request):
    """Drawing takes seconds, so outside the report's own tests each figure is left empty."""
    if "report" in request.module.__name__:
        yield
        return
    from reports import writing

    with pytest.MonkeyPatch.context() as patch:
        blank = cache(partial(writing.render, lambda figure: figure.subplots()))
        patch.setattr(writing, "render", lambda paint: blank())
        yield
