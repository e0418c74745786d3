"""The `testbed` command. Each subcommand is a thin call of a public function.

The packages import their parts only on first use, so that `--help` and `list` are quick.
"""

from __future__ import annotations

import logging
import shlex
import signal
import sys
from functools import partial
from typing import TYPE_CHECKING, Any

import click

import reports
import scenarios
from scenarios.console import check_output, forgiving_output
from testbed.errors import InputError, counted, described, logger

if TYPE_CHECKING:
    from testbed.results.reading import Results

_out = click.option("--out", metavar="DIR", help="The result folder.  [default: results/NAME]")
_jobs = click.option(
    "--jobs", type=click.IntRange(1), help="Local processes.  [default: all cores]"
)
_scheduler = click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
_scenario = click.option(
    "--scenario", metavar="FILE", help="Read the tables as this scenario's [log] says."
)
_strict = click.option("--strict", is_flag=True, help="Exit with 1 if a promise is broken.")
_columns = partial(click.option, multiple=True, metavar="COLUMN")


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="privacy-testbed")
def testbed() -> None:
    """Design, simulate and attack mappings that hide a private signal in sensor data.

    A SCENARIO is a TOML file, or a name from `testbed list`.
    """


@testbed.command()
@click.argument("source", metavar="SCENARIO_OR_SUITE")
@_out
@click.option("--trials", type=int, help="Simulated runs, in place of the file's number.")
@click.option("--seed", type=int, help="The seed, in place of the file's.")
@_jobs
@_scheduler
@_strict
@click.option("--verbose", is_flag=True, help="End with the full tables, and not with one screen.")
def run(source: str, strict: bool, verbose: bool, **options: Any) -> int:
    """Design, simulate and attack, and write a report."""
    changes = {key: value for key in ("trials", "seed") if (value := options.pop(key)) is not None}
    results = scenarios.run(source, changes=changes, progress=True, **options)
    return _conclude(results, strict, verbose)


@testbed.command()
@click.argument("source", metavar="SCENARIO_OR_SUITE")
@_out
@_jobs
@_scheduler
@_strict
def design(source: str, strict: bool, **where: Any) -> int:
    """Design the mappings and write windows.csv, with no simulation."""
    return _conclude(scenarios.design(source, progress=True, strict=strict, **where), strict)


@testbed.command()
@click.argument("folder", metavar="DIR")
def report(folder: str) -> None:
    """Draw the report again from a result folder."""
    click.echo(f"Report: {reports.write_report(folder)}")


@testbed.command("list")
def list_() -> None:
    """List the scenarios and suites of the catalogue."""
    entries = scenarios.list_catalogue()
    width = max(len(entry.name) for entry in entries)
    for entry in entries:
        click.echo(f"{entry.name:<{width}}  {entry.description}")


@testbed.command()
def kinds() -> None:
    """List the kinds of mapping, with their options."""
    for kind, option, default, description in scenarios.list_kinds().itertuples(index=False):
        key = f"  {option} = {default}" if default else f"  {option}"
        click.echo(f"{key if option else kind:<30} {description}".rstrip())


@testbed.command()
@click.argument("name")
@click.option(
    "--from", "log", metavar="LOG", help="Start from this log: a file, or a quoted pattern."
)
@click.option("--equations", is_flag=True, help="Start from a nonlinear plant in a control loop.")
def new(name: str, log: str | None, equations: bool) -> None:
    """Write NAME.toml, a commented scenario to edit."""
    path = shlex.quote(str(scenarios.new(name, log=log, equations=equations)))
    click.echo(f"Wrote {path}. Edit it, then: testbed check {path} && testbed run {path}")


@testbed.command()
@click.argument("source", metavar="SCENARIO_OR_SUITE")
def check(source: str) -> None:
    """Validate without solving, and print the size, how a log is read, and any warnings."""
    from scenarios.commands.log_summary import log_details
    from scenarios.commands.printing import size_summary

    for checked in scenarios.check(source):
        click.echo(size_summary(checked) + log_details(checked.log))
        for text in checked.warnings:
            click.echo(f"warning: {checked.name}: {text}", err=True)


@testbed.command("least-distortion")
@click.argument("source", metavar="SCENARIO")
@click.option("--bits", type=float, required=True, help="The most that any window may leak.")
@click.option("--mapping", metavar="NAME", help="Only this mapping.  [default: all]")
@click.option(
    "--view",
    type=click.Choice(["window", "whole"]),
    default="window",
    help="What the adversary sees: one window, or the whole stream.  [default: window]",
)
@_jobs
def least_distortion(source: str, bits: float, **options: Any) -> None:
    """Find the least budget at which each mapping leaks at most so many bits."""
    from scenarios.commands.printing import inverse_summary

    click.echo(inverse_summary(scenarios.least_distortion(source, bits, progress=True, **options)))


@testbed.command()
@click.argument("mapping")
@click.argument("log", nargs=-1, required=True)
@click.option("--out", required=True, metavar="FILE", help="The CSV file to write, or -.")
@_columns("--keep", help="Copy this column too. Repeatable.")
@_columns("--sensor", "sensors", help="A sensor's column.  [default: as in the design]")
@click.option("--seed", type=int, help="For tests only: whoever knows it can undo the noise.")
@_scenario
@click.option("--state", metavar="FILE", help="In a pipe: go on from here after a restart.")
@_columns("--time", help='The time, or "" for none.  [default: found]')
@click.option(
    "--interval", metavar="LENGTH", help="A step, as 5min or auto. Missed ones are skipped."
)
def apply(mapping: str, log: tuple[str, ...], out: str, **options: Any) -> int:
    """Release a LOG through a saved MAPPING. Several files, or a pattern, are one log.

    With - for both LOG and --out, it is a pipe that releases each row as it comes.
    """
    if (*log, out) == ("-", "-"):
        return _pipe(mapping, options)
    if "-" in (*log, out):
        raise InputError(
            "-: not a file's name. Name a log and a new CSV file, or give - for both to make a "
            "pipe: testbed apply MAPPING - --out - < LOG > FILE"
        )
    if options.pop("state") is not None:
        raise InputError("--state is only for a pipe: testbed apply MAPPING - --out -")
    from scenarios.recordings.row_accounts import left_out_warning
    from testbed.io.logs.advice import time_text
    from testbed.io.logs.joining import log_name
    from testbed.release.releasing import release_log

    released = release_log(mapping, log, out, **options)
    if warning := left_out_warning({"file": log_name(log), "left_out": released.left_out}):
        click.echo(f"warning: {warning.text}", err=True)
    click.echo(
        f"Released {', '.join(released.sensors)} in {counted(released.rows, 'row')} to {out}."
    )
    read = {"time": released.time, "interval": released.interval, "order": released.order}
    click.echo(f"Time: {time_text(read)}.")
    click.echo(f"Sent as their own level, with no noise: {counted(released.unchanged, 'row')}.")
    if released.missing:
        click.echo(f"A reading is missing in {counted(released.missing, 'row')}, and stays so.")
    if released.kept:
        click.echo(f"Copied with no protection: {', '.join(released.kept)}.")
    return 0


def _pipe(mapping: str, options: dict[str, Any]) -> int:
    """Standard output carries only rows, so the summary goes to standard error."""
    try:
        from scenarios.commands.pipe import run_pipe

        if summary := run_pipe(mapping, options):
            click.echo(summary, err=True)
    except KeyboardInterrupt:
        return 130
    return 0


@testbed.command()
@click.argument("mapping")
@click.option("--out", required=True, metavar="NAME.h", help="The header to write.")
def export(mapping: str, out: str) -> None:
    """Write a saved MAPPING as one C99 header, for a microcontroller."""
    from testbed.export.header import export_mapping

    done = export_mapping(mapping, out)
    lasts = f"ends after {counted(done.steps, 'step')}" if done.steps else "runs for ever"
    click.echo(f"Wrote {done.path}, with the function {done.name}_step. The mapping {lasts}.")
    click.echo(f"Tables: {counted(done.table_bytes, 'byte')}.")
    click.echo(f"Largest rounding of a probability: {done.rounding:.3g}. A zero stays a zero.")


@testbed.command()
@click.option(
    "--train", required=True, metavar="FILE", help="The table to learn from, or a quoted pattern."
)
@click.option(
    "--test", required=True, metavar="FILE", help="The table to be scored on, or a quoted pattern."
)
@click.option("--secret", required=True, metavar="COLUMN", help="A name, or a position from 1.")
@_out
@_columns("--observe", help="Repeatable.  [default: all but the secret and the time]")
@_columns(
    "--adversary", "adversaries", metavar="NAME", help="Repeatable.  [default: all four learners]"
)
@click.option("--seed", type=int, default=0, help="The learners' seed.")
@_scenario
@_jobs
def attack(**options: Any) -> int:
    """Set the learners on any table of secrets and observations."""
    return _conclude(scenarios.attack(progress=True, **options), strict=False)


def _conclude(results: Results, strict: bool, verbose: bool = True) -> int:
    """Print the summary, and give the exit status."""
    from scenarios.commands.last_screen import last_screen
    from scenarios.commands.log_summary import time_notes
    from scenarios.commands.printing import conclusion

    page = results.folder / "report.html"
    drawn = "report.html" in results.manifest["files"]
    place = f"Report: {page}" if drawn else f"Results: {results.folder}"
    if verbose:
        tables, advice = conclusion(results)
        click.echo(f"{tables}{time_notes(results.manifest)}\n\n{place}")
        if advice:
            click.echo(f"\n{advice}")
    else:
        click.echo(last_screen(results, place))
    for failure in results.failures:
        click.echo(f"error: {failure}", err=True)
    if results.failures:
        return 2
    if strict and not results.promises_hold:
        cause = (
            "a verdict is 'violated', or 'above' on a held view"
            if results.limits_hold
            else "not every window of every mapping is certified within leakage_limit"
        )
        click.echo(f"strict: {cause}.", err=True)
        return 1
    return 0


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        from tqdm import tqdm

        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        tqdm.write(prefix + record.getMessage(), file=sys.stderr, nolock=True)


def main(arguments: list[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    logger.handlers = [_Messages()]
    logger.setLevel(logging.INFO)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with forgiving_output():
        try:
            status = testbed.main(arguments, "testbed", standalone_mode=False)
            check_output()
            return int(status or 0)
        except click.ClickException as error:
            error.show()
            return 2
        except InputError as error:
            click.echo(f"error: {error}", err=True)
            return 2
        except MemoryError:
            click.echo("error: out of memory. Use a smaller input, or fewer --jobs.", err=True)
            return 2
        except click.Abort as abort:
            if isinstance(abort.__cause__, EOFError):  # Click takes any for Ctrl-D at a prompt.
                click.echo(f"error: {described(abort.__cause__)}", err=True)
                return 2
            resumes = {"run", "design", "attack"} & {*(arguments or sys.argv[1:])[:1]}
            advice = " Run the same command again to go on." * bool(resumes)
            click.echo(f"Interrupted.{advice}", err=True)
            return 130
