"""How a long computation says how far it has come."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from testbed.errors import logger

_listener = ContextVar[Callable[[float], None] | None]("listener", default=None)


def report_progress(share: float) -> None:
    """Tell the listener, or else the log, that this share of the work is done."""
    if listener := _listener.get():
        listener(share)
    else:
        logger.info("%.0f%% done", 100 * share)


@contextmanager
def listening(listener: Callable[[float], None]) -> Iterator[None]:
    """Send the progress of the code inside to `listener`."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
