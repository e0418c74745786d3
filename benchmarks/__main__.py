"""`python -m benchmarks [PART]...` prints each part as a Markdown table, and saves it."""

import click

from benchmarks import (
    against_peers,
    certificates,
    commands,
    export,
    instrument,
    log_attacks,
    logs,
    loops,
    mechanisms,
    pipe,
    scaling,
    stream,
)
from benchmarks.timing import print_part

PARTS = {
    "peers": against_peers.rows,
    "noise-levels": scaling.noise_levels,
    "horizon": scaling.horizon,
    "growth": scaling.growth,
    "commands": commands.commands,
    "suite": commands.suite,
    "instrument": instrument.rows,
    "certificates": certificates.rows,
    "loops": loops.rows,
    "mechanisms": mechanisms.rows,
    "stream": stream.rows,
    "logs": logs.rows,
    "log-attacks": log_attacks.rows,
    "shuffled": log_attacks.shuffled,
    "pipe": pipe.rows,
    "export": export.rows,
}


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
def main(parts: tuple[str, ...]) -> None:
    """Run the named parts, or all of them. Leave the machine otherwise idle."""
    for part in parts or PARTS:
        print_part(part, PARTS[part]())


if __name__ == "__main__":
    main()
