"""Share a loop among threads."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from itertools import pairwise
from typing import Any, TypeVar

Value = TypeVar("Value")
_own = threading.local()


def spans(count: int, threads: int) -> list[tuple[int, int]]:
    return [*pairwise(count * part // threads for part in range(threads + 1))]


def side_by_side(calls: Sequence[Callable[[], Any]], threads: int) -> list[Any]:
    """What each call returns."""
    parts = in_spans(
        lambda start, stop: [each() for each in calls[start:stop]], len(calls), min(threads, len(calls))
    )
    return [value for part in parts for value in part]


def in_spans(work: Callable[[int, int], Value], count: int, threads: int) -> list[Value]:
    """Call `work(start, stop)` on one span of ``range(count)`` per thread."""
    if threads == 1:
        return [work(0, count)]
    first, *others = spans(count, threads)
    pool = _helpers(len(others))
    running = [pool.submit(work, *span) for span in others]
    try:
        return [work(*first), *(each.result() for each in running)]
    finally:
        wait(running)


def _helpers(count: int) -> ThreadPoolExecutor:
    """The calling thread's own, which end with it. Starting new ones for each call would cost a tenth."""
    key = count, os.getpid()  # a forked process inherits no threads
    if getattr(_own, "key", None) != key:
        _own.key, _own.pool = key, ThreadPoolExecutor(count)
    pool: ThreadPoolExecutor = _own.pool
    return pool
