"""Where tasks run: in this process, on the local cores, or on a Dask cluster."""

import logging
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

from scenarios.encoding import code_version
from scenarios.tasks import Failure, Task, perform
from testbed.errors import InputError

_CONNECT_SECONDS = 8
_WORKER_SECONDS = 30
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


@dataclass(frozen=True)
class Workers:
    """Something that runs tasks, and how many it should be given at a time."""

    submit: Callable[[Task], "Future[Any]"]
    slots: int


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


def _perform_now(task: Task) -> "Future[Any]":
    future: Future[Any] = Future()
    future.set_result(perform(task))
    return future


@contextmanager
def _local(jobs: int) -> Iterator[Workers]:
    with ExitStack() as stack:

        @cache  # A run that finds everything in the cache starts no process.
        def pool() -> Any:
            limits = dict.fromkeys(_THREAD_VARIABLES, "1")
            executor = loky.ProcessPoolExecutor(
                jobs, initializer=_serve, initargs=(os.getpid(),), env=limits
            )
            stack.callback(executor.shutdown, kill_workers=True)
            return executor

        def submit(task: Task) -> "Future[Any]":
            try:
                future: Future[Any] = pool().submit(perform, task)
            except BrokenExecutor:  # A worker died, perhaps for want of memory.
                pool.cache_clear()
                future = pool().submit(perform, task)
            return future

        yield Workers(submit, 2 * jobs)


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _cluster(address: str) -> Iterator[Workers]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            'scheduler needs Dask. Install the "cluster" extra of privacy-testbed.'
        ) from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"scheduler {address} cannot be reached ({error}). Is `dask scheduler` running there?"
        ) from None
    with client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")  # No file system is shared.
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise InputError(
                f"scheduler {address} has had no worker for {_WORKER_SECONDS} seconds. "
                "Start one with `dask worker`."
            ) from None
        executor, version = client.get_executor(pure=False), code_version()
        slots = 2 * max(sum(client.nthreads().values()), 4)
        yield Workers(lambda task: executor.submit(_perform_remotely, task, version), slots)


_one_at_a_time = threading.Lock()


def _perform_remotely(task: Task, version: str) -> Any:
    if code_version() != version:
        return Failure(
            f"{task.label}: a worker has other versions of privacy-testbed or its libraries. "
            "Install the same ones everywhere."
        )
    # Thread limits and warning filters belong to the process, so its threads must take turns.
    with _one_at_a_time:
        return perform(task)
