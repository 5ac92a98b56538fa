"""Small image filters that the estimates share."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy import ndimage

from ..solver.gaussian import gaussian_filter


def smooth(image: np.ndarray, sigmas: Sequence[float] | np.ndarray, mode: str = "reflect") -> np.ndarray:
    if image.dtype == np.float32:
        return gaussian_filter(image, np.broadcast_to(sigmas, image.ndim), mode, truncate=3)
    return ndimage.gaussian_filter(image, sigmas, mode=mode, truncate=3)


def fill_gaps(image: np.ndarray, known: np.ndarray | None) -> np.ndarray:
    """`image` with each unknown pixel guessed from its known neighbours, or else from the nearest one."""
    if known is None:
        return image
    if not known.any():
        return np.zeros_like(image)
    if (filled := _with_specks_filled(image, known)) is not None:
        return filled
    present = np.where(known, image, 0)
    count = ndimage.uniform_filter(known.astype(np.float32), 3)
    reached = count > 0.5 / 3**image.ndim
    filled = np.where(known, present, ndimage.uniform_filter(present, 3) / np.where(reached, count, 1))
    if reached.all():
        return filled
    nearest = ndimage.distance_transform_edt(~reached, return_distances=False, return_indices=True)
    return filled[tuple(nearest)]


def _with_specks_filled(image: np.ndarray, known: np.ndarray) -> np.ndarray | None:
    """The same, sooner, if few pixels are unknown and each has a known neighbour."""
    unknown = np.flatnonzero(~known)
    if unknown.size * 3**image.ndim > image.size / 2:
        return None
    places, steps = (
        np.unravel_index(unknown, image.shape),
        np.indices((3,) * image.ndim).reshape(image.ndim, -1),
    )
    around = tuple(
        (place[:, None] + step - 1).clip(0, size - 1)
        for place, step, size in zip(places, steps, image.shape, strict=True)
    )
    if not (counts := known[around].sum(axis=1)).all():
        return None
    filled = image.copy()
    filled[places] = image[around].sum(axis=1, dtype=float, where=known[around]) / counts
    return filled


def bin_planes(image: np.ndarray, size: int) -> np.ndarray:
    """Means over squares of the last two axes. What does not fill a square is dropped."""
    rows, columns = (length // size * size for length in image.shape[-2:])
    by_row = reduce(np.add, (image[..., offset:rows:size, :columns] for offset in range(size)))
    return reduce(np.add, (by_row[..., offset::size] for offset in range(size))) / size**2


def lowest_within(image: np.ndarray, reaches: Sequence[int] | np.ndarray | int) -> np.ndarray:
    """Over boxes. Doubling the span of shifted copies is several times faster than SciPy's filter."""
    reaches = np.broadcast_to(reaches, image.ndim)
    lowest = np.pad(image, [(each, each) for each in reaches], "edge")
    for axis, reach in enumerate(reaches):
        lowest, span = lowest.swapaxes(0, axis), 1
        while span < 2 * reach + 1:
            shift = min(span, 2 * reach + 1 - span)
            lowest, span = np.minimum(lowest[shift:], lowest[:-shift]), span + shift
        lowest = lowest.swapaxes(0, axis)
    return lowest
