"""Running scenarios and suites into a result folder."""

from os import PathLike
from pathlib import Path
from typing import Any

from scenarios.commands.publishing import claim, publish, spare
from scenarios.execution.cache import Cache
from scenarios.execution.driver import Driver
from scenarios.execution.tasks import Failure
from scenarios.execution.workers import open_workers
from scenarios.study.output.contribution import Contribution, as_json, manifest_entry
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

    This is the command `testbed run`. A broken promise raises no error, so look at the result's
    `promises_hold`.

    Args:
        source: The path of a scenario or a suite, a name in the catalogue, a dictionary of a file's
            keys, or a `Scenario`. A list of single scenarios is a suite, in which those that share
            a name are a sweep over the keys in which they differ.
        out: The result folder, by default `results/NAME`. Work already done there is reused, and
            the results of an earlier run are replaced.
        changes: Keys to set by their dotted names, as in `scenarios.load`.
        jobs: The number of local processes. By default there is one for each core.
        scheduler: The address of a Dask cluster to use instead. It cannot be given with `jobs`.
        progress: Whether to show a progress bar.

    Returns:
        The `Results`. A suite's failed scenarios, and failed adversaries, are in its `failures`.

    Raises:
        InputError: The source is not valid, a single scenario cannot be finished, the folder cannot
            be used, or the workers cannot be started.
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
    """Design a scenario's mappings and save them, with no simulation, attacks or report.

    This is the command `testbed design`, which is much quicker than `scenarios.run`.

    Args:
        source: The path of a scenario or a suite, a name in the catalogue, a dictionary of a file's
            keys, or a `Scenario`. A list of single scenarios is a suite, in which those that share
            a name are a sweep over the keys in which they differ.
        out: The result folder, by default `results/NAME`. Work already done there is reused, and
            the results of an earlier run are replaced.
        changes: Keys to set by their dotted names, as in `scenarios.load`.
        jobs: The number of local processes. By default there is one for each core.
        scheduler: The address of a Dask cluster to use instead. It cannot be given with `jobs`.
        progress: Whether to show a progress bar.
        strict: Whether to refuse a scenario with a `leakage_limit` or a loop, which a design alone
            cannot check.

    Returns:
        The `Results`, in which only `windows` has rows, and `needs` if a sensor has any. The
        mappings are in the folder's `mappings` folder, and a suite's failed scenarios are in
        `failures`.

    Raises:
        InputError: The source is not valid, a single scenario cannot be finished, the folder cannot
            be used, the workers cannot be started, or `strict` refuses a scenario.

    Example:
        >>> import scenarios
        >>> small = {"steps": 3, "horizon": 1, "budgets": [0.5], "mapping": [{"kind": "dropout"}]}
        >>> results = scenarios.design("reactor", "results/small", changes=small, jobs=1)
        >>> results.windows["deployed_distortion"].round(3).tolist()
        [0.5, 0.5, 0.5]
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
        if strict and scenario.source.feedback:
            raise InputError(
                f"{scenario.origin}: in a loop a budget is checked on runs, which a design alone "
                "does not have. Use `testbed run --strict`."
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
