"""Run generators side by side, and stop them by leaving the loop."""

from __future__ import annotations

import queue
import sys
import threading
import time
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import closing, contextmanager
from contextvars import ContextVar, copy_context
from typing import Any, TypeVar

Event = TypeVar("Event")
Value = TypeVar("Value")

# A thread offers a chance to stop no more often than this. Waking the consumer takes a core from the work.
PAUSE_SECONDS = 0.02

_stop: ContextVar[threading.Event | None] = ContextVar("stop", default=None)


@contextmanager
def stopped_by(stop: threading.Event) -> Iterator[None]:
    """Once `stop` is set, the work that this thread drives raises `CancelledError` at its next pause.

    Leaving the loop is slower: it waits for an event, by when each thread has begun one more step.
    """
    token = _stop.set(stop)
    try:
        yield
    finally:
        _stop.reset(token)


def check_stop() -> None:
    if (stop := _stop.get()) and stop.is_set():
        raise CancelledError


def interleave(
    tasks: Iterable[Generator[Event | None, None, Any]], threads: int
) -> Generator[Event | None, None, None]:
    """The events of all `tasks`, which run on `threads` threads and start in order.

    None is an event that only offers a chance to stop. Tasks wait for a slow consumer: events never pile up.
    """
    if threads <= 1:
        for task in tasks:
            yield from task
        return

    waiting, taking = iter(tasks), threading.Lock()
    events: queue.Queue[Any] = queue.Queue(threads)
    stopped, finished = threading.Event(), object()

    def next_task() -> Generator[Event | None, None, Any] | None:
        with taking:
            return None if stopped.is_set() else next(waiting, None)

    def work() -> None:
        try:
            due = 0.0
            while task := next_task():
                with closing(task):
                    for event in task:
                        if stopped.is_set():
                            return
                        if event is not None or time.monotonic() >= due:
                            events.put(event)
                            due = time.monotonic() + PAUSE_SECONDS
                        check_stop()
        except BaseException as error:
            events.put(error)
        finally:
            events.put(finished)

    workers = [
        threading.Thread(target=copy_context().run, args=[work], name="kltgv", daemon=True)
        for _ in range(threads)
    ]
    for worker in workers:
        worker.start()
    running = threads
    try:
        while running:
            event = events.get()
            if event is finished:
                running -= 1
            elif isinstance(event, BaseException):
                raise event
            else:
                yield event
    finally:
        stopped.set()
        # At interpreter exit the workers are gone, and waiting for them would hang.
        while running and not sys.is_finalizing():
            running -= events.get() is finished
        for worker in workers if not running else ():
            worker.join()


def drain(task: Generator[Any, None, Value], stop: threading.Event | None = None) -> Value:
    """Run `task` to its end and give what it returns. Raises `CancelledError` once `stop` is set."""
    with closing(task):
        while stop is None or not stop.is_set():
            try:
                next(task)
            except StopIteration as end:
                return end.value
    raise CancelledError
