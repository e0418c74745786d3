"""A task is one pure call that can be cached and run anywhere; a study is a sequence of rounds."""

from collections.abc import Callable, Generator, Hashable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from threadpoolctl import threadpool_limits

from testbed.errors import InputError, described
from testbed.interrupts import interruptible
from testbed.progress import listening

Result = TypeVar("Result")
Key = TypeVar("Key", bound=Hashable)


@dataclass(frozen=True, eq=False)
class Task:
    """`function(*arguments)`. Its result may depend on nothing else."""

    label: str
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    cached: bool = True  # False for a user's code, whose changes we cannot see
    note: Path | None = None  # a file for how far it has come, while it runs


@dataclass(frozen=True)
class Failure:
    """What a task returns in place of raising, so that the other tasks go on."""

    message: str


Rounds: TypeAlias = Generator[dict[Any, Task], dict[Any, Any], Result]
"""Yields a round of independent tasks, receives their results under the same keys, and so on."""


def perform(task: Task) -> Any:
    """Run a task on one thread, so that neither its result nor its speed depends on the others.

    A task that was interrupted has no result, whatever its code made of the interrupt.
    """
    with interruptible():  # Again, since a handler that exits is no failure of the task's.
        try:
            with threadpool_limits(1), interruptible(), _noting(task):
                return task.function(*task.arguments)
        except (Exception, SystemExit) as error:
            return Failure(f"{task.label}: {described(error)}")


@contextmanager
def _noting(task: Task) -> Iterator[None]:
    """A worker on another machine has no such folder, and shows no progress within a task."""

    def write(share: float) -> None:
        if task.note:
            with suppress(OSError):
                task.note.write_text(f"{task.label}: {share:.0%}", "utf-8")

    try:
        with listening(write):
            yield
    finally:
        if task.note:
            with suppress(OSError):
                task.note.unlink()


def required(tasks: dict[Key, Task]) -> Rounds[dict[Key, Any]]:
    """A round in which every task must succeed."""
    results = yield tasks
    raise_failures(results)
    return results


def raise_failures(results: dict[Any, Any]) -> None:
    """Raise the first failure among `results`, if there is one."""
    for result in results.values():
        if isinstance(result, Failure):
            raise InputError(result.message)
