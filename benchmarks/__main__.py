"""`python -m benchmarks [PART]...` prints each part as a Markdown table, and saves it."""

import click

from benchmarks import (
    against_peers,
    certificates,
    commands,
    export,
    instrument,
    logs,
    pipe,
    scaling,
    stream,
)
from benchmarks.timing import OUT

PARTS = {
    "peers": against_peers.rows,
    "noise-levels": scaling.noise_levels,
    "horizon": scaling.horizon,
    "growth": scaling.growth,
    "commands": commands.commands,
    "suite": commands.suite,
    "instrument": instrument.rows,
    "certificates": certificates.rows,
    "stream": stream.rows,
    "logs": logs.rows,
    "pipe": pipe.rows,
    "export": export.rows,
}


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
def main(parts: tuple[str, ...]) -> None:
    """Run the named parts, or all of them. Leave the machine otherwise idle."""
    OUT.mkdir(parents=True, exist_ok=True)
    for part in parts or PARTS:
        click.echo(f"\n## {part}\n")
        lines: list[str] = []
        for row in PARTS[part]():
            heading = [] if lines else [list(row), ["---"] * len(row)]
            for cells in [
                *heading,
                [f"{v:.3g}" if isinstance(v, float) else v for v in row.values()],
            ]:
                lines.append(f"| {' | '.join(map(str, cells))} |")
                click.echo(lines[-1])
        (OUT / f"{part}.md").write_text("\n".join(lines) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
