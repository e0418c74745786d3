"""A task is one pure call that can be cached and run anywhere; a study is a sequence of rounds."""

from collections.abc import Callable, Generator, Hashable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Generic, ParamSpec, Self, TypeAlias, TypeVar

from threadpoolctl import threadpool_limits

from testbed.errors import InputError, MechanismError, described
from testbed.interrupts import interruptible
from testbed.progress import listening

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")
Other = TypeVar("Other")
Result_co = TypeVar("Result_co", covariant=True)
Key = TypeVar("Key", bound=Hashable)


@dataclass(frozen=True, eq=False)
class Task(Generic[Result_co]):
    """A call whose result depends on nothing but its arguments. `Task.of` makes one."""

    label: str
    function: Callable[..., Result_co]
    arguments: tuple[object, ...]
    cached: bool = True
    keywords: dict[str, object] = field(default_factory=dict)
    note: Path | None = None  # a file for how far it has come, while it runs

    @staticmethod
    def of(
        label: str,
        function: Callable[Parameters, Result],
        /,
        *arguments: Parameters.args,
        **keywords: Parameters.kwargs,
    ) -> "Task[Result]":
        """`function(*arguments, **keywords)`, for later. Its types are checked as a call's are."""
        return Task(label, function, arguments, keywords=keywords)

    def cached_if(self, ours: bool) -> Self:
        """A user's code is not cached, since we cannot see it change."""
        return replace(self, cached=self.cached and ours)


@dataclass(frozen=True)
class Failure:
    """What a task returns in place of raising, so that the other tasks go on."""

    message: str
    of_mechanism: bool = False


def succeeded(result: Result | Failure) -> Result:
    """The result itself. A failure is raised."""
    if isinstance(result, Failure):
        raise (MechanismError if result.of_mechanism else InputError)(result.message)
    return result


Rounds: TypeAlias = Generator[dict[Any, Task[Any]], dict[Any, Any], Result]
"""Yields a round of independent tasks, receives their results under the same keys, and so on.

A study never yields by itself. It goes through the functions below, which keep the types.
"""


def perform(task: Task[Result]) -> Result | Failure:
    """Run a task on one thread, so that neither its result nor its speed depends on the others.

    A task that was interrupted has no result, whatever its code made of the interrupt.
    """
    with interruptible():  # Again, since a handler that exits is no failure of the task's.
        try:
            with threadpool_limits(1), interruptible(), _noting(task):
                return task.function(*task.arguments, **task.keywords)
        except (Exception, SystemExit) as error:
            return Failure(f"{task.label}: {described(error)}", isinstance(error, MechanismError))


@contextmanager
def _noting(task: Task[object]) -> Iterator[None]:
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


def at_once(result: Result) -> Rounds[Result]:
    """An answer that needs no task."""
    yield from ()
    return result


def attempted(tasks: Mapping[Key, Task[Result]]) -> Rounds[dict[Key, Result | Failure]]:
    """A round in which a task may fail without harm to the rest."""
    return (yield dict(tasks))


def required(tasks: Mapping[Key, Task[Result]]) -> Rounds[dict[Key, Result]]:
    """A round in which every task must succeed. The first failure is raised."""
    return {key: succeeded(result) for key, result in (yield from attempted(tasks)).items()}


def done(task: Task[Result]) -> Rounds[Result]:
    """A round of one task, which must succeed."""
    return (yield from required({0: task}))[0]


def surviving(study: Rounds[Result]) -> Rounds[Result | Failure]:
    """A study that the fault of a user's mechanism ends without harm to any other."""
    try:
        return (yield from study)
    except MechanismError as error:
        return Failure(str(error), of_mechanism=True)


def side_by_side(studies: Mapping[Key, Rounds[Result]]) -> Rounds[dict[Key, Result]]:
    """Several studies as one, each of whose rounds holds the next round of them all."""
    finished: dict[Key, Result] = {}
    replies: dict[Key, Any] = dict.fromkeys(studies)
    while True:
        rounds = {}
        for key, reply in replies.items():
            try:
                rounds[key] = studies[key].send(reply)
            except StopIteration as end:
                finished[key] = end.value
        if not rounds:
            return {key: finished[key] for key in studies}
        results = yield {(key, name): rounds[key][name] for key in rounds for name in rounds[key]}
        replies = {key: {name: results[key, name] for name in rounds[key]} for key in rounds}


def both(first: Rounds[Result], second: Rounds[Other]) -> Rounds[tuple[Result, Other]]:
    """Two studies of different types, side by side."""
    results: dict[int, Any] = yield from side_by_side({0: first, 1: second})
    return results[0], results[1]
