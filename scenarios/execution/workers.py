"""Where tasks run: in this process, on the local cores, or on a Dask cluster."""

import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from functools import cache
from typing import Any

import loky

from scenarios.execution.cluster import open_cluster
from scenarios.execution.tasks import Task, perform
from testbed.errors import InputError

_CONNECT_SECONDS = 8
_PATIENCE_SECONDS = 30
_SAFE_PATH = "PYTHONSAFEPATH"
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


@dataclass(frozen=True)
class Workers:
    """Something that runs tasks, and how many it should be given at a time."""

    submit: Callable[[Task[object]], "Future[Any]"]
    slots: int
    check: Callable[[], None] = lambda: None  # raises if they are lost for good


def open_workers(jobs: int | None, scheduler: str | None) -> AbstractContextManager[Workers]:
    """`jobs` local processes, all cores by default, or the cluster at `scheduler`."""
    if jobs is not None and jobs < 1:
        raise InputError(f"jobs is {jobs}, but must be at least 1.")
    if scheduler is not None:
        if jobs is not None:
            raise InputError("jobs and scheduler are both given, but a cluster sets its own size.")
        return _cluster(scheduler)
    jobs = jobs or loky.cpu_count()
    return nullcontext(Workers(_perform_now, 1)) if jobs == 1 else _local(jobs)


def _perform_now(task: Task[object]) -> "Future[Any]":
    future: Future[Any] = Future()
    future.set_result(perform(task))
    return future


@contextmanager
def _local(jobs: int) -> Iterator[Workers]:
    arguments = (os.getpid(), os.environ.get(_SAFE_PATH))
    with ExitStack() as stack:
        stack.callback(_join_feeders, set(threading.enumerate()))

        @cache  # A run that finds everything in the cache starts no process.
        def pool() -> Any:
            limits = dict.fromkeys(_THREAD_VARIABLES, "1")
            # loky takes a worker that grows, as ours do by compiling, for one that leaks. It then
            # replaces it, which loses no task but costs time.
            limits["LOKY_MAX_MEMORY_LEAK_SIZE"] = str(2**31)
            warnings.filterwarnings("ignore", "A worker (was restarted|stopped while)", UserWarning)
            executor = loky.ProcessPoolExecutor(
                jobs, initializer=_serve, initargs=arguments, env=limits | {_SAFE_PATH: "1"}
            )
            stack.callback(executor.shutdown, kill_workers=True)
            return executor

        @_safe_path()
        def submit(task: Task[object]) -> "Future[Any]":
            try:
                future: Future[Any] = pool().submit(perform, task)
            except BrokenExecutor:  # A worker died, perhaps for want of memory.
                pool.cache_clear()
                future = pool().submit(perform, task)
            return future

        yield Workers(submit, 2 * jobs)


@contextmanager
def _safe_path() -> Iterator[None]:
    """A Python that is started inside does not look for modules in the working folder.

    There a user's `signal.py` would hide the real one from the workers and from the processes that
    track their semaphores. Once a worker is up, it takes over this process's `sys.path`.
    """
    before = os.environ.get(_SAFE_PATH)
    _set_safe_path("1")
    try:
        yield
    finally:
        _set_safe_path(before)


def _set_safe_path(value: str | None) -> None:
    if value is None:
        os.environ.pop(_SAFE_PATH, None)
    else:
        os.environ[_SAFE_PATH] = value


def _join_feeders(earlier: set[threading.Thread]) -> None:
    """Wait for the threads that fed the workers, which loky leaves running.

    Each frees its queue's semaphores as it ends. If Python exits in the middle of that, as it can
    straight after an error, they are reported as leaked. One that is stuck frees nothing.
    """
    for thread in set(threading.enumerate()) - earlier:
        if thread.name == "QueueFeederThread":
            thread.join(1)


def _serve(parent: int, safe_path: str | None) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _set_safe_path(safe_path)  # A user's task sees the user's own setting.

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _cluster(address: str) -> Iterator[Workers]:
    with open_cluster(address, _CONNECT_SECONDS, _PATIENCE_SECONDS) as cluster:
        yield Workers(cluster.submit, cluster.slots, cluster.check)
