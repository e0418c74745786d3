"""The progress bar: how much is done, and how far each long task has come."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event, RLock, Thread
from typing import Any

from tqdm import tqdm

from scenarios.execution.tasks import Task

_SHARE = "{desc}: {percentage:3.0f}%|{bar:20}| {elapsed}{postfix}"
_COUNT = "{desc}: {n} tasks done, {elapsed}{postfix}"


class ProgressBar(tqdm):  # type: ignore[type-arg]
    """Only this process draws it. tqdm's own lock is a semaphore, with a process to track it."""

    _lock = RLock()
    _numbers = count()
    notes: Path | None = None  # the folder in which tasks write how far they have come

    def display(self, *arguments: Any, **options: Any) -> Any:
        """A warning draws the bar before its delay is over, and it must still end its line."""
        self.delay = 0
        return super().display(*arguments, **options)

    def watched(self, task: Task[object]) -> Task[object]:
        """The task, told where to note its progress."""
        return replace(task, note=self.notes and self.notes / str(next(self._numbers)))

    def show_notes(self) -> None:
        texts = []
        for path in sorted(self.notes.iterdir()) if self.notes else ():
            with suppress(OSError):  # Its task has just ended.
                texts.append(path.read_text("utf-8", errors="replace"))
        if (text := "; ".join(filter(None, texts))) != (self.postfix or ""):
            self.set_postfix_str(text, refresh=False)
        self.update(0)


@contextmanager
def progress_bar(title: str, shown: bool, total: int | None = None) -> Iterator[ProgressBar]:
    """It appears only once the work proves long, and in a log file it is drawn seldom."""
    shown = shown and sys.stderr is not None
    interval = 0.2 if shown and sys.stderr.isatty() else 5
    style: dict[str, Any] = {
        "bar_format": _SHARE if total else _COUNT,
        "mininterval": interval,
        "miniters": 0,
    }
    with ProgressBar(desc=title, total=total, delay=1, disable=not shown, **style) as bar:
        if not shown:
            yield bar
            return
        with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            bar.notes, done = Path(folder), Event()

            def follow() -> None:
                """A thread, since with one job this process is busy with the task itself."""
                while not done.wait(0.5):
                    bar.show_notes()

            follower = Thread(target=follow, daemon=True)
            follower.start()
            try:
                yield bar
            finally:
                done.set()
                follower.join()
                bar.set_postfix_str("", refresh=False)
