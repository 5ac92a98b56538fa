"""Find the bright spots in an image of beads."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..errors import InputError
from .camera_artifacts import level_and_spread
from .measure import line_through

_MOST_SPOTS = 5000


class Spots(NamedTuple):
    """The pixel at the peak of each spot (rows), and the FWHM of a typical one per axis, in pixels."""

    peaks: np.ndarray
    widths: np.ndarray


def find_spots(image: np.ndarray) -> Spots:
    """Every spot that is bright enough to be a bead or to disturb one, brightest first."""
    stack = image if image.ndim == 3 else image[None]
    projection = _smooth(stack[0])
    for plane in stack[1:]:
        np.maximum(projection, _smooth(plane), out=projection)
    background = ndimage.median_filter(projection[::6, ::6], 15).repeat(6, axis=0).repeat(6, axis=1)
    above = projection - background[: len(projection), : projection.shape[1]]

    bright = above > max(
        _noise_ceiling(above, stack[len(stack) // 2]), 0.01 * above.max(), 1e-5 * np.abs(projection).max()
    )
    labels, count = ndimage.label(bright & (above == ndimage.maximum_filter(above, 3)), np.ones((3, 3)))
    if not count:
        raise InputError("No bead stands out from the noise. Give an image of small, bright, sparse beads.")
    # A saturated bead's peak is a plateau.
    places = np.rint(ndimage.center_of_mass(labels > 0, labels, np.arange(1, count + 1))).astype(int)
    places = places[np.argsort(-above[tuple(places.T)], kind="stable")[:_MOST_SPOTS]]
    places = _without_halos(above, places)
    heights = above[tuple(places.T)]
    places = places[heights > 0.1 * heights[min(2, (len(heights) - 1) // 2)]]

    peaks, widths = [], []
    for y, x in places:
        column = stack[:, max(0, y - 1) : y + 2, max(0, x - 1) : x + 2].mean(axis=(1, 2))
        z = int(column.argmax())
        floor = background[y, x]
        lines = [column, stack[z, :, x], stack[z, y, :]]
        peaks.append((z, y, x))
        widths.append([_run_above_half(line - floor, at) for line, at in zip(lines, peaks[-1], strict=True)])
    return Spots(np.array(peaks)[:, -image.ndim :], np.median(widths, axis=0)[-image.ndim :])


def _noise_ceiling(above: np.ndarray, plane: np.ndarray) -> float:
    """The height that noise does not reach in the smoothed projection."""
    level, noise = level_and_spread(above)
    # In a crowded field the beads themselves widen the spread, but not that of its darkest quarter.
    darkest, quartile = np.percentile(above, [2.5, 25])
    white = 0.2 * level_and_spread(np.diff(plane.ravel(), prepend=plane.flat[0]))[1]
    return min(level + 7 * noise, quartile + 8 * max((quartile - darkest) / 1.29, white))


def _without_halos(above: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Drop the maxima that belong to a brighter spot: noise on its top, its rings, and its cone of haze."""
    heights = above[tuple(places.T)]
    keep = np.ones(len(places), bool)
    for index, place in enumerate(places):
        if keep[index]:
            width = min(_run_above_half(line_through(above, place, axis), place[axis]) for axis in (0, 1))
            distance = np.hypot(*(places[index + 1 :] - place).T) / width
            halo = heights[index] * np.minimum(0.2, 0.5 / np.maximum(distance, 1) ** 2)
            keep[index + 1 :] &= (heights[index + 1 :] > halo) & (distance > 0.6)
    return places[keep]


def _run_above_half(line: np.ndarray, at: int) -> int:
    low = np.concatenate([[True], line < line[at] / 2, [True]])
    return max(1, int(low[at + 1 :].argmax() + low[at + 1 :: -1].argmax()) - 1)


def _smooth(plane: np.ndarray) -> np.ndarray:
    return ndimage.gaussian_filter(plane, 1.0)
