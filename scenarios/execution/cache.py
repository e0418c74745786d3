"""Finished tasks on disk, keyed by their inputs and the code's version."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from scenarios.execution.encoding import UsersCodeError, decode, encode, fingerprint
from scenarios.execution.tasks import Task
from scenarios.execution.versions import computing_version
from testbed.errors import InputError
from testbed.io.files import pack_arrays, read_arrays, whole_file


def task_key(task: Task[object]) -> str | None:
    """What a task's result depends on, or None if that includes a user's own code."""
    try:
        return fingerprint((computing_version(), task.function, task.arguments, task.keywords))
    except UsersCodeError:
        return None


@dataclass(frozen=True)
class Cache:
    """One file for each task. Files appear whole, so any number of runs may share the folder."""

    folder: Path

    def get(self, key: str) -> Any | None:
        """The stored result, or None if it is missing or damaged."""
        try:
            stored_key, result = decode(read_arrays(self.folder / f"{key}.npz"))
        except (ValueError, TypeError, LookupError, AttributeError, ImportError):
            return None
        return result if stored_key == key else None

    def put(self, key: str, result: Any) -> None:
        try:
            with whole_file(self.folder / f"{key}.npz") as file:
                file.write(pack_arrays(encode((key, result)), compress=False))
        except InputError:
            # Another run may have stored it and be reading it, and then Windows refuses.
            if self.get(key) is None:
                raise
