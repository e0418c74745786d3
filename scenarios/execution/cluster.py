"""Tasks on a Dask cluster, which is watched so that its loss never leaves a run waiting."""

import logging
import threading
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from scenarios.execution.tasks import Failure, Task, perform
from scenarios.execution.versions import code_version
from testbed.errors import InputError

if TYPE_CHECKING:
    from distributed import Client

_RESUME = "The finished tasks are kept: run the same command again to go on."
_CLOSE_SECONDS = 2


class Cluster:
    """A connection to a scheduler that has workers. It may lack either for `patience` seconds."""

    def __init__(self, client: "Client", address: str, patience: float) -> None:
        self._client, self._address, self._patience = client, address, patience
        self._executor = client.get_executor(pure=False)
        self._dropped = False
        self._checked = self._staffed = time.monotonic()
        while not (threads := self._threads()):
            self._require_recent_worker("Start one with `dask worker`.")
            time.sleep(0.2)
        self._staffed = time.monotonic()
        self.slots = 2 * max(threads, 4)

    def submit(self, task: Task[object]) -> "Future[Any]":
        try:
            future: Future[Any] = self._executor.submit(_perform_remotely, task, code_version())
        except Exception:
            if self._client.status != "running":  # Dask's error for this varies with its release.
                raise self._lost() from None
            raise
        future.add_done_callback(self._note_dropped)
        return future

    def check(self) -> None:
        """Raise if the scheduler or all the workers are gone. It asks at most once a second."""
        if self._dropped or self._client.status != "running":
            raise self._lost()
        if time.monotonic() - self._checked < 1:
            return
        threads = self._threads()
        self._checked = time.monotonic()
        if threads:
            self._staffed = self._checked
        self._require_recent_worker(f"Start one with `dask worker`. {_RESUME}")

    def _note_dropped(self, future: "Future[Any]") -> None:
        """Dask cancels all tasks when the connection breaks, even if it then connects again."""
        if future.cancelled():
            self._dropped = True

    def _threads(self) -> int:
        try:
            return sum(self._client.nthreads(callback_timeout=self._patience).values())
        except (OSError, RuntimeError, AttributeError):  # The last two once the client has closed.
            raise self._lost() from None

    def _require_recent_worker(self, advice: str) -> None:
        if time.monotonic() - self._staffed > self._patience:
            raise InputError(
                f"scheduler {self._address} has had no worker for {self._patience} seconds. "
                f"{advice}"
            )

    def _lost(self) -> InputError:
        return InputError(
            f"scheduler {self._address} was lost: it closed the connection, or gave no answer "
            f"for {self._patience} seconds. {_RESUME}"
        )


@contextmanager
def open_cluster(address: str, connect_seconds: float, patience: float) -> Iterator[Cluster]:
    """The cluster at `address`, once it has a worker."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            'scheduler needs Dask. Install the "cluster" extra of privacy-testbed.'
        ) from None
    # Each of these has its own level, and logs a lost connection with a traceback.
    for name in ("distributed", "distributed.client", "tornado.application"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=connect_seconds, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"scheduler {address} cannot be reached ({error}). Is `dask scheduler` running there?"
        ) from None
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # No file system is shared.
            yield Cluster(client, address, patience)
    finally:
        with suppress(OSError):  # A scheduler that is lost does not say goodbye.
            client.close(timeout=_CLOSE_SECONDS)


_one_at_a_time = threading.Lock()


def _perform_remotely(task: Task[object], version: str) -> Any:
    if code_version() != version:
        return Failure(
            f"{task.label}: a worker has other versions of privacy-testbed or its libraries. "
            "Install the same ones everywhere."
        )
    # Thread limits and warning filters belong to the process, so its threads must take turns.
    with _one_at_a_time:
        return perform(task)
