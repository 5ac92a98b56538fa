"""What a camera adds to the image of a bead: a floor, noise, hot pixels and saturation."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

_FULL_SCALES = [2**bits - 1 for bits in (8, 10, 11, 12, 14, 15, 16)]
_NEIGHBOURS = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]]) / 4


def level_and_spread(values: np.ndarray) -> tuple[float, float]:
    """The mean and standard deviation without outliers. A median would round to a grey level."""
    values = values.ravel()[:: 1 + values.size // 100_000]
    for _ in range(5):
        level, spread = float(values.mean(dtype=float)), float(values.std(dtype=float))
        values = values[np.abs(values - np.float64(level)) <= 3.5 * spread]
    return level, spread


def remove_hot_pixels(image: np.ndarray) -> None:
    """Replace, in place, each pixel that stands out from its neighbours further than optics allow."""
    for plane in image if image.ndim == 3 else [image]:
        level, noise = level_and_spread(plane)
        around = ndimage.correlate(plane, _NEIGHBOURS, mode="mirror")
        hot = plane - level > 20 * np.maximum(around - level, noise / 2)
        plane[hot] = around[hot]


def saturated(image: np.ndarray) -> np.ndarray:
    """True where the image is at the camera's ceiling."""
    top = image.max()
    at_top = image == top
    if top in _FULL_SCALES:
        return at_top
    if np.count_nonzero(at_top) >= 3:
        # A noise-free spot between pixels has equal peaks too, but never three in a row.
        in_a_row = (at_top[..., :-2] & at_top[..., 1:-1] & at_top[..., 2:]).any()
        if in_a_row or (np.count_nonzero(at_top) >= 4 and level_and_spread(image)[1] > 1e-4 * top):
            return at_top
    return np.zeros_like(at_top)
