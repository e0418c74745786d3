"""How a long computation says how far it has come."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

from testbed.errors import logger


def _log(share: float) -> None:
    logger.info("%.0f%% done", 100 * share)


_listener = ContextVar[Callable[[float], None]]("listener", default=_log)


def report_progress(share: float) -> None:
    """Tell the listener, or else the log, that this share of the work is done."""
    _listener.get()(share)


@contextmanager
def listening(listener: Callable[[float], None]) -> Iterator[None]:
    """Send the progress of the code inside to `listener`."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def part_of_progress(part: int, parts: int) -> AbstractContextManager[None]:
    """The work inside is this part, counted from 0, of so many equal ones."""
    outer = _listener.get()
    return listening(lambda share: outer((part + share) / parts))
