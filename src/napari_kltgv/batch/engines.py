"""Run one Dask graph on this process's threads, or on a cluster."""

from __future__ import annotations

import queue
import threading
import uuid
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from ..errors import InputError

Action = Callable[[int, threading.Event | None], Any]
"""Does the part of some work that has this number. It may be called again for the same number."""
Call = tuple[Action, int]
Results = Generator[tuple[int, Any] | None, None, None]
"""Each call's position and result as it ends, and None now and then while waiting."""

_HEARTBEAT_SECONDS = 0.25
_CONNECT_SECONDS = 15
# The solver's estimate of its memory is not exact, and a worker pauses at 80% of its limit.
_SHARE_OF_WORKER_MEMORY = 0.5


@dataclass(frozen=True)
class Failure:
    error: BaseException


class Threads:
    """Dask's threaded scheduler. One scene at a time keeps all the cores busy."""

    scenes_at_once = 1
    memory: int | None = None

    def wait(self) -> Generator[None, None, None]:
        yield from ()

    def run(self, calls: Sequence[Call], threads: int) -> Results:
        import dask

        stop, ended = threading.Event(), queue.SimpleQueue[tuple[int, Any]]()
        tasks = _graph(calls, stop)
        positions = {task.key: position for position, task in enumerate(tasks)}

        def report(key: Any, result: Any, *_: Any) -> None:
            if key in positions:
                ended.put((positions[key], result))

        # The scheduler blocks, so it gets a thread of its own.
        with ThreadPoolExecutor(threads, "kltgv") as pool, ThreadPoolExecutor(1, "kltgv-dask") as scheduler:
            try:
                options = {"pool": pool, "callbacks": [(None, None, None, report, None)], "chunksize": 1}
                running = scheduler.submit(
                    dask.compute, *tasks, scheduler="threads", optimize_graph=False, **options
                )
                yield from _collect(ended, len(tasks), lambda: running.done() and running.result())
            finally:
                stop.set()

    def close(self) -> None:
        pass


class Cluster:
    """dask.distributed. Workers read the input and write their blocks themselves."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError as error:
            raise InputError("A scheduler needs one more package: pip install distributed") from error
        try:
            self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`, "
                "and give the address that it prints."
            ) from error
        self._address = address
        self.scenes_at_once = 1
        self.memory: int | None = None

    def wait(self) -> Generator[None, None, None]:
        """Until there is a worker. A queueing system may take hours to start one."""
        while True:
            self._check_connection()
            if threads := self._client.nthreads():
                break
            threading.Event().wait(_HEARTBEAT_SECONDS)
            yield
        self.scenes_at_once = 2 * sum(threads.values())
        workers = self._client.scheduler_info()["workers"].values()
        shares = [each["memory_limit"] / each["nthreads"] for each in workers if each["memory_limit"]]
        self.memory = int(min(shares) * _SHARE_OF_WORKER_MEMORY) if shares else None

    def run(self, calls: Sequence[Call], threads: int) -> Results:
        self._check_connection()
        ended = queue.SimpleQueue[tuple[int, Any]]()
        futures = dict(enumerate(self._client.compute(_graph(calls, None), optimize_graph=False)))
        try:
            for position, future in futures.items():
                future.add_done_callback(lambda _, position=position: ended.put((position, None)))
            with closing(_collect(ended, len(futures), self._check_connection)) as events:
                for event in events:
                    yield event and (event[0], self._take(futures.pop(event[0])))
        finally:
            for future in futures.values():
                future.release()

    def close(self) -> None:
        self._client.close()

    def _take(self, future: Any) -> Any:
        try:
            return future.result()
        except Exception as error:
            self._check_connection()
            if type(error).__name__ == "KilledWorker":
                error = InputError("Every worker that tried it died. Set a smaller memory budget (`memory`).")
            return Failure(error)
        finally:
            future.release()

    def _check_connection(self) -> None:
        if self._client.status != "running":
            raise InputError(
                f"The scheduler at {self._address} is gone. Start it again, and finish with `resume`."
            )


def _graph(calls: Sequence[Call], stop: threading.Event | None) -> list[Any]:
    """Each action is one node, so that a worker unpickles it, and opens its file, once for all its parts."""
    from dask import delayed

    run = uuid.uuid4().hex
    actions = {id(action): action for action, _ in calls}
    nodes = {
        key: delayed(_Opaque(action), name=f"action-{run}-{key}", traverse=False)
        for key, action in actions.items()
    }
    attempt = delayed(_attempt, name=f"kltgv-{run}")
    return [
        attempt(nodes[id(action)], number, stop, dask_key_name=(f"kltgv-{run}", position))
        for position, (action, number) in enumerate(calls)
    ]


class _Opaque:
    """Keeps Dask from looking inside an action for arrays to compute."""

    def __init__(self, action: Action) -> None:
        self.action = action


def _attempt(node: _Opaque, number: int, stop: threading.Event | None) -> Any:
    """An error is a result, so that one bad file does not end the graph."""
    if stop is not None and stop.is_set():
        raise CancelledError
    try:
        return node.action(number, stop)
    except Exception as error:
        return Failure(error)


def _collect(ended: queue.SimpleQueue[tuple[int, Any]], count: int, check: Callable[[], Any]) -> Results:
    while count:
        try:
            event = ended.get(timeout=_HEARTBEAT_SECONDS)
            count -= 1
        except queue.Empty:
            check()
            event = None
        yield event
