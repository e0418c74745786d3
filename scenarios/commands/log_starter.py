"""The text of a scenario that starts from a log's columns."""

from collections.abc import Sequence

from scenarios.recordings.guessing import Guess
from scenarios.recordings.logs import MOST_OWN_CELLS
from testbed.io.log_keys import Entry, duration_text
from testbed.io.toml_file import toml_text

_MOST_LISTED = 30
_ROWS_PER_CELL = 8
"""Two thirds of the rows train, and a law needs five windows for each of its cells."""


def log_starter(title: str, file: str | list[str], guess: Guess) -> str:
    """A scenario that runs as it is. `file` is the log's path from the scenario's folder."""
    own_cells = guess.secret.values <= MOST_OWN_CELLS
    secrets = guess.secret.values if own_cells else 2
    affordable = int((guess.steps / _ROWS_PER_CELL) ** 0.5 / secrets)
    # A secret that lasts a recording gains nothing from a window, and is slow to design for.
    horizon, most = (1, 4) if guess.secret.is_label else (2, 6)
    levels = min(max(affordable, 2), most, guess.sensor.values)
    cut_secret = """
# The secret has many values, so it is cut into cells: give a count, or edges.
[[private_quantizer]]
count = 2
"""
    return f"""\
# A scenario to edit. `testbed check` shows how the log is read, and `testbed run` studies it.
# The sensor and the secret are guesses from the log's columns: check them first.

name = {toml_text(title)}
horizon = {horizon}         # rows in a window; the work grows exponentially with it
budgets = ["50%"]   # squared error per window: numbers, inf, or shares of the distortion at which
                    # sending a constant hides everything
seed = 1

[log]
{_log_keys(file, guess)}

# One table for each sensor: a count to have the cells fitted, or edges and, if you like, levels.
[[sensor_quantizer]]
count = {levels}
{"" if own_cells else cut_secret}
# The mappings to compare. `testbed kinds` lists the others.
[[mapping]]
kind = "stream"     # designed against the whole stream: the one to deploy
states = "auto"     # lets it try hidden memory, if the secret is slow

[[mapping]]
kind = "blackout"   # a yardstick: a fixed level for long spells, and everything leaks between them

[[mapping]]
kind = "identity"   # no protection, for comparison
"""


def _log_keys(file: str | list[str], guess: Guess) -> str:
    keys = guess.keys
    third = "the last third" if keys.group is None else "a third"
    lines = [
        f"train = {_value(file)}",
        f'# test = "later.csv"   # without it, {third} of train is held back',
        f"sensors = {_value(keys.sensors)}   # what is released",
        f"private = {_value(keys.private)}   # what is to be hidden",
    ]
    if keys.useful:
        lines.append(f"useful = {_value(keys.useful)}   # what the release should still show")
    if guess.others:
        others = [each.column for each in guess.others[:_MOST_LISTED]]
        lines.append(f"# Either could also name: {_value(others)[1:-1]}")
    if keys.group is not None:
        lines.append(f"group = {_value(keys.group)}   # the file holds many recordings")
    if keys.time:
        lines.append(f"time = {_value(keys.time if keys.time[1:] else keys.time[0])}")
    else:
        lines.append('# time = "stamp"   # none is certain; "" says that there is none')
    if keys.names is not None and keys.values is not None:
        lines += [f"names = {_value(keys.names)}", f"values = {_value(keys.values)}"]
    if keys.where:
        pairs = (f"{toml_text(key)} = {_value(each[0])}" for key, each in keys.where.items())
        lines.append(f"where = {{ {', '.join(pairs)} }}   # the file holds several series")
    if keys.counters:
        lines.append(f"counters = {_value(keys.counters)}   # it counts up, so its rise is studied")
    if keys.missing:
        lines.append(f"missing = {_value(keys.missing)}   # these seem to mark no reading")
    else:
        lines.append("# missing = [-9999]   # further values that mean no reading")
    if keys.interval:
        lines.append(f'interval = "{duration_text(keys.interval)}"   # the log has no even pace')
    else:
        lines.append('# interval = "5min"   # resample onto a grid')
    return "\n".join(lines)


def _value(value: Entry | Sequence[Entry]) -> str:
    if isinstance(value, str):
        return toml_text(value)
    if isinstance(value, Sequence):
        return f"[{', '.join(map(_value, value))}]"
    return repr(value).removesuffix(".0")
