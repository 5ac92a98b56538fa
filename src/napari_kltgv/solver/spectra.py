"""Real fields that are Fourier transformed in place, on one thread or several."""

from __future__ import annotations

import math
import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from itertools import pairwise
from typing import TypeVar

import numpy as np
from scipy import fft

# Rows are transformed this many pixels at a time, so that the copies stay in cache.
CHUNK = 2**15

Value = TypeVar("Value")
_own = threading.local()


def in_spans(work: Callable[[int, int], Value], count: int, threads: int) -> list[Value]:
    """Call `work(start, stop)` on one span of ``range(count)`` per thread."""
    if threads == 1:
        return [work(0, count)]
    first, *others = pairwise(count * part // threads for part in range(threads + 1))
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


class Spectra:
    """`real` and `complex` are two views of one buffer, as (field, row, i). Rows of `real` end in padding."""

    def __init__(self, fields: int, shape: tuple[int, ...], threads: int) -> None:
        *self._leading, self._width = shape
        self._threads = threads
        self.complex = np.zeros((fields, math.prod(self._leading), self._width // 2 + 1), np.complex64)
        self.real = self.complex.view(np.float32)
        rows, step = (
            self.complex.reshape(-1, self.complex.shape[-1]),
            16 * math.ceil(CHUNK / 16 / self._width),
        )
        chunks = (rows[start : start + step] for start in range(0, len(rows), step))
        self._chunks = [(chunk.view(np.float32)[:, : self._width], chunk) for chunk in chunks]
        spectra = self.complex.reshape(fields, *self._leading, -1)
        halves = 1 + fields % 2  # so that two threads get equal shares
        self._columns = [part for each in spectra for part in np.array_split(each, halves, -1) if part.size]

    def field(self, number: int) -> np.ndarray:
        """One real field in the grid's shape."""
        return self.real[number].reshape(*self._leading, -1)[..., : self._width]

    def forward(self) -> None:
        def rows(start: int, stop: int) -> None:
            for real, spectrum in self._chunks[start:stop]:
                spectrum[:] = fft.rfft(real)

        in_spans(rows, len(self._chunks), self._threads)
        self._along_leading_axes(fft.fftn)

    def backward(self) -> None:
        def rows(start: int, stop: int) -> None:
            for real, spectrum in self._chunks[start:stop]:
                real[:] = fft.irfft(spectrum, self._width)

        self._along_leading_axes(fft.ifftn)
        in_spans(rows, len(self._chunks), self._threads)

    def _along_leading_axes(self, transform: Callable[..., np.ndarray]) -> None:
        # Not SciPy's own threads: its rounding depends on their number.
        def columns(start: int, stop: int) -> None:
            for part in self._columns[start:stop]:
                result = transform(part, axes=range(part.ndim - 1), overwrite_x=True)
                if not np.may_share_memory(result, part):  # another SciPy backend need not work in place
                    part[:] = result

        in_spans(columns, len(self._columns), self._threads)
