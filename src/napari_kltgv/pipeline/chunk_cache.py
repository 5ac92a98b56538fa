"""Compute each chunk of a lazy array about once, although the sample and the blocks both read it."""

from __future__ import annotations

import itertools
import math
import threading
from bisect import bisect_left, bisect_right
from collections import OrderedDict
from typing import Any

import numpy as np

_SHARE_OF_MEMORY = 0.25


def cached(image: Any, memory: int) -> Any:
    """`image` behind a cache, if it comes in chunks as Dask, Zarr and HDF5 arrays do."""
    if not (isinstance(chunks := getattr(image, "chunks", None), tuple) and len(chunks) == len(image.shape)):
        return image
    image = image.data if hasattr(image, "dims") else image  # what an xarray wraps
    limit = int(memory * _SHARE_OF_MEMORY)
    if math.prod(image.shape) * image.dtype.itemsize <= limit and _chunks_share_work(image):
        chunks = image.shape
    edges = [
        [0, *itertools.accumulate(each)] if isinstance(each, tuple) else [*range(0, size, each), size]
        for each, size in zip(chunks, image.shape, strict=True)
    ]
    return ChunkCache(image, edges, limit)


class ChunkCache:
    """Takes indices of integers and plain slices. It keeps `limit` bytes, or one read's chunks if more."""

    def __init__(self, image: Any, edges: list[list[int]], limit: int) -> None:
        self.shape, self.dtype = tuple(image.shape), image.dtype
        self._image, self._edges, self._limit = image, edges, limit
        self._chunks, self._bytes = OrderedDict[tuple[int, ...], np.ndarray](), 0
        self._lock = threading.Lock()

    def __getitem__(self, index: tuple[int | slice, ...]) -> np.ndarray:
        wanted = [range(size)[part] for part, size in zip(index, self.shape, strict=True)]
        box = [each if isinstance(each, range) else range(each, each + 1) for each in wanted]
        spans = [
            range(bisect_right(edges, part.start) - 1, bisect_left(edges, part.stop))
            for part, edges in zip(box, self._edges, strict=True)
        ]
        pixels = np.empty([len(part) for part in box], self.dtype)
        for cell, chunk in self._fetch(list(itertools.product(*spans))).items():
            into, within = [], []
            for part, whole in zip(box, self._region(cell), strict=True):
                start, stop = max(part.start, whole.start), min(part.stop, whole.stop)
                into.append(slice(start - part.start, stop - part.start))
                within.append(slice(start - whole.start, stop - whole.start))
            pixels[tuple(into)] = chunk[tuple(within)]
        return pixels.reshape([len(each) for each in wanted if isinstance(each, range)])

    def _region(self, cell: tuple[int, ...]) -> tuple[slice, ...]:
        return tuple(slice(*edges[at : at + 2]) for at, edges in zip(cell, self._edges, strict=True))

    def _fetch(self, cells: list[tuple[int, ...]]) -> dict[tuple[int, ...], np.ndarray]:
        with self._lock:
            lacking = [cell for cell in cells if cell not in self._chunks]
            parts: Any = [self._image[self._region(cell)] for cell in lacking]
            if parts and hasattr(self._image, "dask"):
                import dask

                parts = dask.compute(*parts)
            for cell, part in zip(lacking, parts, strict=True):
                self._chunks[cell] = np.asarray(part)
                self._bytes += self._chunks[cell].nbytes
            for cell in cells:
                self._chunks.move_to_end(cell)
            while self._bytes > self._limit and len(self._chunks) > len(cells):
                self._bytes -= self._chunks.popitem(last=False)[1].nbytes
            return {cell: self._chunks[cell] for cell in cells}


def _chunks_share_work(image: Any) -> bool:
    """Whether neighbours in a Dask array come from one task, as after rechunking or a filter."""
    if not hasattr(image, "dask"):
        return False
    from dask.core import istask
    from dask.optimization import cull

    graph, origin = dict(image.dask), (0,) * image.ndim
    cells = [
        (*origin[:axis], 1, *origin[axis + 1 :]) for axis in range(image.ndim) if image.numblocks[axis] > 1
    ]
    first, others = (cull(graph, [(image.name, *cell) for cell in each])[0] for each in ([origin], cells))
    return any(istask(graph[key]) for key in first.keys() & others.keys())
