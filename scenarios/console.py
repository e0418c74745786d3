"""The command's output streams, which outlast their readers, as in `testbed list | head -1`."""

import errno
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO

from testbed.errors import InputError, reason


@contextmanager
def forgiving_output() -> Iterator[None]:
    """Neither a character that cannot be encoded nor a closed pipe stops the work inside."""
    streams = sys.stdout, sys.stderr
    for stream in streams:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    sys.stdout, sys.stderr = (stream and _Forgiving(stream) for stream in streams)
    try:
        yield
    finally:
        sys.stdout, sys.stderr = streams


def check_output() -> None:
    """Raise if results were lost for another reason than a closed pipe, such as a full disk."""
    if fault := getattr(sys.stdout, "fault", None):
        raise InputError(f"the output cannot be written: {reason(fault)}.")


class _Forgiving:
    """A stream that discards its text once nobody reads it."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self.fault: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._discarding():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._discarding():
            self._stream.flush()

    @contextmanager
    def _discarding(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            # Python flushes the stream once more as it exits, and workers inherit it.
            nowhere = os.open(os.devnull, os.O_WRONLY)
            os.dup2(nowhere, self._stream.fileno())
            os.close(nowhere)
            if error.errno != errno.EPIPE and (os.name, error.errno) != ("nt", errno.EINVAL):
                self.fault = error
