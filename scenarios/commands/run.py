"""Running scenarios and suites into a result folder."""

from os import PathLike
from pathlib import Path
from typing import Any

from scenarios.commands.publishing import claim, publish, spare
from scenarios.execution.cache import Cache
from scenarios.execution.driver import Driver
from scenarios.execution.tasks import Failure
from scenarios.execution.workers import open_workers
from scenarios.study.contribution import Contribution, as_json, manifest_entry
from scenarios.study.rounds import round_count, study
from scenarios.study.scenario import Scenario
from scenarios.study.suite import Refused, Runnable, load_suite
from testbed.errors import InputError, counted, logger
from testbed.io.text import file_stem
from testbed.results.folder import ResultFolder
from testbed.results.reading import Results


def run(
    source: Runnable,
    out: str | PathLike[str] | None = None,
    *,
    changes: dict[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Results:
    """Design, simulate and attack a scenario or a suite, and write its tables and report.

    `out` defaults to `results/NAME`, and work already done there is reused. `changes` is as for
    `load`. Tasks run on `jobs` local processes, all cores by default, or on the Dask cluster at
    `scheduler`. A suite's failed scenarios, and failed adversaries, are in the result's `failures`.
    """
    return _execute("run", source, out, changes or {}, jobs, scheduler, progress)


def design(
    source: Runnable,
    out: str | PathLike[str] | None = None,
    *,
    changes: dict[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    strict: bool = False,
) -> Results:
    """Like `run`, but only the mappings and the windows table: no simulation, and no report.

    A design alone cannot check a `leakage_limit`. With `strict`, one is refused before any work.
    """
    return _execute("design", source, out, changes or {}, jobs, scheduler, progress, strict)


def _execute(
    command: str,
    source: Runnable,
    out: str | PathLike[str] | None,
    changes: dict[str, Any],
    jobs: int | None,
    scheduler: str | None,
    progress: bool,
    strict: bool = False,
) -> Results:
    suite, whole = load_suite(source, changes), command == "run"
    folder = ResultFolder(Path("results", file_stem(suite.name)) if out is None else out)
    scenarios = [member for member in suite.members if isinstance(member, Scenario)]
    for scenario in scenarios:
        if strict and scenario.settings.leakage_limit is not None:
            raise InputError(
                f"{scenario.origin}: leakage_limit needs a certificate, which a design alone does "
                "not have. Use `testbed run --strict`."
            )
    spare(folder, suite.saved_files)
    with open_workers(jobs, scheduler) as workers:
        claim(folder, command)
        driver = Driver(workers, Cache(folder.cache), progress)
        studies = [study(each, whole) for each in scenarios]
        rounds = [round_count(each, whole) for each in scenarios]
        outcomes = iter(driver.finish_all(studies, suite.name, rounds))
        logger.info(
            "%s computed, %s reused", counted(driver.computed, "task"), f"{driver.reused:,}"
        )
        contributions = []
        for member in suite.members:
            outcome = member if isinstance(member, Refused) else next(outcomes)
            if isinstance(outcome, Failure) and not suite.listed:
                raise InputError(outcome.message)
            if not isinstance(outcome, Contribution):
                entry = manifest_entry(member.name, swept=member.swept, failures=[outcome.message])
                outcome = Contribution(entry)
            contributions.append(outcome)
        heading = {
            "name": suite.name,
            "description": suite.description,
            "command": command,
            "source": str(source) if isinstance(source, str | PathLike) else None,
            "changes": as_json(changes),
        }
        return publish(folder, heading, contributions, driver, whole)
