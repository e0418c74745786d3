"""`testbed apply MAPPING - --out -`: a release from standard input to standard output."""

import errno
import os
import sys
from typing import Any

from testbed.errors import InputError, counted, reason
from testbed.release.output import Released
from testbed.release.pipe import release_pipe


def run_pipe(mapping: str, options: dict[str, Any]) -> str:
    """Release until the input ends, and return a summary; or nothing, if the reader has gone."""
    if sys.stdin is None or sys.stdout is None:
        raise InputError("a pipe needs a standard input and a standard output, but one is closed.")
    try:
        return _summary(release_pipe(mapping, sys.stdin.buffer, sys.stdout.buffer, **options))
    except OSError as error:
        nowhere = os.open(os.devnull, os.O_WRONLY)  # Python flushes once more as it exits.
        os.dup2(nowhere, sys.stdout.fileno())
        os.close(nowhere)
        if isinstance(error, ConnectionError) or (os.name, error.errno) == ("nt", errno.EINVAL):
            return ""
        raise InputError(f"the output cannot be written: {reason(error)}.") from None


def _summary(released: Released) -> str:
    if not released.sensors:
        return "The input was empty, so nothing was released."
    lines = [
        f"Released {', '.join(released.sensors)} in {counted(released.rows, 'row')}.",
        f"Time: {' and '.join(released.time) or 'none, so each row is one step'}"
        + (f", every {released.interval}." if released.interval else "."),
        f"Sent as their own level, with no noise: {counted(released.unchanged, 'row')}.",
    ]
    if released.missing:
        lines.append(f"Sent as missing: {counted(released.missing, 'row')}.")
    if released.left_out:
        reasons = (f"{why} ({count:,})" for why, count in released.left_out.items())
        lines.append(f"Rows left out: {', '.join(reasons)}.")
    if released.kept:
        lines.append(f"Copied with no protection: {', '.join(released.kept)}.")
    return "\n".join(lines)
