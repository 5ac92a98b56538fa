"""Python's warnings in a background task, caught without a lasting change to the process."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

_lock = threading.Lock()
_listeners: dict[int, Callable[[str], None]] = {}


class _WhileListening(type):
    def __subclasscheck__(cls, _: type) -> bool:
        return threading.get_ident() in _listeners


class _InTask(Warning, metaclass=_WhileListening):
    """Every warning counts as one of these in a task's thread, and none elsewhere."""


_FILTER = ("always", None, _InTask, None, 0)


class _Hook:
    def __init__(self) -> None:
        self.before = warnings.showwarning

    def __call__(self, message: Any, *args: Any, **kwargs: Any) -> None:
        if listener := _listeners.get(threading.get_ident()):
            listener(str(message))
        else:
            self.before(message, *args, **kwargs)


@contextmanager
def caught(listener: Callable[[str], None]) -> Iterator[None]:
    """Pass this thread's warnings to `listener`. `catch_warnings` breaks where tasks overlap."""
    filters: Any = warnings.filters
    with _lock:
        if not isinstance(warnings.showwarning, _Hook):
            warnings.showwarning = _Hook()
        _listeners[threading.get_ident()] = listener
        filters.insert(0, _FILTER)
    try:
        yield
    finally:
        with _lock:
            del _listeners[threading.get_ident()]
            with suppress(ValueError):
                filters.remove(_FILTER)
            if not _listeners and isinstance(warnings.showwarning, _Hook):
                warnings.showwarning = warnings.showwarning.before
