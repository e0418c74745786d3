"""Ctrl-C and SIGTERM stop the work, even inside code that catches them and carries on."""

import signal
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any


class _Stop(BaseException):
    """Carries an interrupt past `except KeyboardInterrupt` and `except Exception`."""


@contextmanager
def interruptible() -> Iterator[None]:
    """Whatever a signal's handler raises inside the block is raised from the block.

    scikit-learn's networks, for one, take Ctrl-C as a wish to keep a half-trained model.
    """
    raised: list[BaseException] = []
    handlers: dict[int, Any] = {}
    if threading.current_thread() is threading.main_thread():  # No other receives signals.
        numbers = (signal.SIGINT, signal.SIGTERM)
        handlers = {n: handler for n in numbers if callable(handler := signal.getsignal(n))}

    def relay(number: int, frame: FrameType | None) -> None:
        try:
            handlers[number](number, frame)
        except BaseException as error:
            raised.append(error)
            raise _Stop from None

    try:
        for number in handlers:
            signal.signal(number, relay)
        with warnings.catch_warnings():
            warnings.filterwarnings("error", "Training interrupted by user")
            yield
    except UserWarning as warning:
        if not isinstance(warning.__context__, KeyboardInterrupt):
            raise
        raised.append(warning.__context__)
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if raised:
            raise raised[0] from None
