"""Real fields that are Fourier transformed in place, on one thread or several."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from .fourier_kernels import GROUP, transform_columns, transform_of, transform_rows
from .spans import in_spans
from .vectors import LANES


class Spectra:
    """`real` and `complex` are two views of one buffer, as (field, row, i). Their rows end in padding.

    The result does not depend on `threads`.
    """

    def __init__(self, fields: int, shape: tuple[int, ...], threads: int = 1) -> None:
        self.shape, self._threads = shape, threads
        self.frequencies = shape[-1] // 2 + 1  # in a row
        self.real = padded_rows(fields, shape)
        self.complex = self.real.view(np.complex64)

    def field(self, number: int) -> np.ndarray:
        """One real field in the grid's shape."""
        return self.real[number].reshape(*self.shape[:-1], -1)[..., : self.shape[-1]]

    def forward(self, first: int = 0) -> None:
        """Of the fields from `first` on."""
        transform(self.real[first:], self.shape, self._threads)

    def backward(self, first: int = 0) -> None:
        transform_back(self.real[first:], self.shape, 1 / math.prod(self.shape), self._threads)


def padded_rows(fields: int, shape: tuple[int, ...]) -> np.ndarray:
    """Zeros as (field, row, i). Each row starts on a cache line, and has room for its half spectrum.

    A kernel may read one float past the end.
    """
    padded = fields, math.prod(shape[:-1]), LANES * math.ceil((shape[-1] // 2 * 2 + 2) / LANES)
    # Memory from np.zeros is mapped twice if it is read before it is written, which takes several iterations.
    room = np.full(math.prod(padded) + LANES, 0, np.float32)
    return room[-(room.ctypes.data // 4) % LANES :][: math.prod(padded)].reshape(padded)


def transform(fields: np.ndarray, shape: tuple[int, ...], threads: int = 1) -> None:
    """`rfftn` of each field of `shape` in a part of `Spectra.real`."""

    def work(part: np.ndarray, threads: int) -> None:
        _along_rows(part, shape[-1], False, 1.0, threads)
        _along_other_axes(part, shape, False, threads)

    _shared(work, fields, threads)


def transform_back(fields: np.ndarray, shape: tuple[int, ...], scale: float, threads: int = 1) -> None:
    """Its inverse, if `scale` is 1 over the size of a field."""

    def work(part: np.ndarray, threads: int) -> None:
        _along_other_axes(part, shape, True, threads)
        _along_rows(part, shape[-1], True, scale, threads)

    _shared(work, fields, threads)


def _shared(work: Callable[[np.ndarray, int], None], fields: np.ndarray, threads: int) -> None:
    """Threads that have whole fields need not wait for each other between the axes."""
    if len(fields) % threads or fields.shape[1] % 2:  # rows go in pairs, which must not depend on `threads`
        work(fields, threads)
    else:
        in_spans(lambda start, stop: work(fields[start:stop], 1), len(fields), threads)


def _along_rows(fields: np.ndarray, length: int, inverse: bool, scale: float, threads: int) -> None:
    rows = fields.reshape(-1, fields.shape[-1])
    work = partial(transform_rows, rows, transform_of(length), inverse, np.float32(scale))
    in_spans(work, math.ceil(len(rows) / LANES), threads)


def _along_other_axes(fields: np.ndarray, shape: tuple[int, ...], inverse: bool, threads: int) -> None:
    for axis, length in enumerate(shape[:-1]):
        columns = fields.reshape(-1, length, math.prod(shape[axis + 1 : -1]) * fields.shape[-1])
        groups = len(columns) * math.ceil(columns.shape[2] / (GROUP * LANES))
        in_spans(partial(transform_columns, columns, transform_of(length), inverse), groups, threads)
