"""What a user is told: the one error that means bad input, and the logger of all warnings."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from numbers import Integral
from pathlib import Path
from traceback import extract_tb

logger = logging.getLogger("privacy_testbed")


class InputError(ValueError):
    """Input that cannot be used, such as a bad argument, scenario key or file.

    The message names the place and the cause, and is fit to show to a user as it is. It is a kind
    of `ValueError`.
    """


class MechanismError(InputError):
    """A fault of a user's mechanism, which costs a study only that mechanism's results."""


class NoTablesError(InputError):
    """A mechanism was asked for what only a mapping's tables can give."""

    def __init__(
        self, message: str = "it needs a mapping's tables, and a mechanism has none"
    ) -> None:
        super().__init__(message)


@contextmanager
def located(prefix: str) -> Iterator[None]:
    """Put `prefix`, such as a file's name or a key, before any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        kind = MechanismError if isinstance(error, MechanismError) else InputError
        raise kind(f"{prefix}{error}") from None


@contextmanager
def file_errors(path: object, done: str) -> Iterator[None]:
    """Report an `OSError` inside as a file that cannot be `done`: "read" or "written"."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be {done}: {reason(error)}.") from None


@contextmanager
def users_code(prefix: str) -> Iterator[None]:
    """Whatever goes wrong in a plug-in's code is bad input, and gets one line after `prefix`."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{prefix}{described(error)}") from None


def check_count(name: str, number: object, least: int = 1) -> None:
    """Refuse a count or a step that is not a whole number from `least`."""
    if getattr(number, "shape", None) == ():
        number = number.item()  # type: ignore[attr-defined]
    if not isinstance(number, int | Integral) or int(number) < least:
        raise InputError(f"{name} is {number!r}, but it must be a whole number from {least}.")


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest choice, and all of them."""
    known = list(choices)
    nearest = get_close_matches(word, known, n=1)
    hint = f"Did you mean {nearest[0]!r}? " if nearest else ""
    return f"{hint}The choices are {', '.join(known)}."


def counted(number: int, noun: str) -> str:
    """A number with its noun, such as '1 row' or '1,200 rows'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def apart(first: float, second: float, digits: int = 6) -> tuple[str, str]:
    """Two numbers with at least so many digits, and with enough to tell them apart.

    Equal numbers are given in full.
    """
    for shown in range(digits, 18):
        texts = f"{first:.{shown}g}", f"{second:.{shown}g}"
        if float(texts[0]) == first if first == second else texts[0] != texts[1]:
            break
    return texts


def reason(error: OSError) -> str:
    """The operating system's cause, to end a message."""
    return (error.strerror or str(error)).lower()


def described(error: BaseException) -> str:
    """One line about any error: bad input by its message, and the rest with where it arose."""
    if isinstance(error, InputError):
        return str(error)
    frames = extract_tb(error.__traceback__)
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {' '.join(str(error).split())}{place}"
