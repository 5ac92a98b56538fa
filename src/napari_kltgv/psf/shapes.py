"""PSFs given by their shape in pixels."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
from scipy.special import ndtr

from ..errors import InputError
from ..settings import Range

SIGMA_RANGE = Range(0, 100, open_ends=True)
_RADIUS_RANGE = Range(0, 200, open_ends=True)
MOST_VOXELS = 50_000_000


def gaussian(sigma: float | Sequence[float]) -> np.ndarray:
    """A Gaussian PSF. Its FWHM is 2.355 σ.

    Parameters
    ----------
    sigma : float or tuple of float
        In pixels: a number (2D), or one per axis as (Y, X) or (Z, Y, X). A wider PSF sharpens more, and one
        that is too wide draws dark rims.

    Returns
    -------
    numpy.ndarray
        It sums to 1, is odd-sized, and reaches 4σ from its middle.

    Examples
    --------
    >>> from napari_kltgv import psf
    >>> psf.gaussian((2, 1, 1)).shape
    (17, 9, 9)
    """
    sigmas = np.atleast_1d(checked_sigma(sigma))
    profiles = [_gaussian_profile(each) for each in (sigmas if len(sigmas) > 1 else sigmas.repeat(2))]
    check_size([len(profile) for profile in profiles])
    psf = reduce(np.multiply.outer, profiles)
    return psf / psf.sum()


def disk(radius: float, ndim: int = 2) -> np.ndarray:
    """A uniform disk, as out-of-focus blur makes. A pixel on the edge counts by the part that lies inside.

    Parameters
    ----------
    radius : float
        In pixels.
    ndim : int
        2, or 3 for a ball.

    Returns
    -------
    numpy.ndarray
        It sums to 1.

    Examples
    --------
    >>> from napari_kltgv import psf
    >>> psf.disk(2.5).shape
    (5, 5)
    """
    radius = _RADIUS_RANGE.check("The disk's radius, in pixels,", radius)
    if ndim not in (2, 3):
        raise InputError(f"ndim must be 2 or 3, not {ndim!r}.")
    reach = math.ceil(radius - 0.5)
    check_size([2 * reach + 1] * ndim)
    edges = np.arange(-reach - 0.5, reach + 1)
    if ndim == 2:
        psf = _disk_areas(radius, edges)
    else:
        cuts = np.clip(edges, -radius, radius)
        psf = np.stack([_slab_volumes(radius, cuts[i], cuts[i + 1], edges) for i in range(len(cuts) - 1)])
    return psf / psf.sum()


def checked_sigma(sigma: Any, or_zero: bool = False) -> float | tuple[float, ...]:
    """`sigma` as a float or a tuple of floats, or an `InputError`."""
    name = "The Gaussian's σ (sigma), in pixels,"
    allowed = replace(SIGMA_RANGE, open_ends=not or_zero)
    if isinstance(sigma, np.ndarray):
        sigma = sigma.tolist()
    if not isinstance(sigma, tuple | list):
        return allowed.check(name, sigma)
    if len(sigma) not in (2, 3):
        raise InputError(f"{name} must be one number, (Y, X) or (Z, Y, X), not {sigma!r}.")
    return tuple(allowed.check(name, each) for each in sigma)


def check_size(shape: Sequence[int]) -> None:
    """Refuse a PSF so large that a wrong unit is the likely cause, before it is allocated."""
    if math.prod(shape) > MOST_VOXELS:
        raise InputError(
            f"This PSF would be {' × '.join(map(str, shape))} pixels, which is too large. "
            "Check the units of the values that describe it."
        )


def _gaussian_profile(sigma: float) -> np.ndarray:
    reach = max(1, int(4 * sigma + 0.5))
    distance = np.abs(np.arange(-reach, reach + 1))
    # Samples at pixel centres miss a curve this narrow, so they widen, gradually, to the whole pixel.
    aperture = min(1.0, 2 - sigma / 0.3)
    if aperture < 1e-3:
        return np.exp(-0.5 * (distance / sigma) ** 2)
    return ndtr((aperture / 2 - distance) / sigma) - ndtr((-aperture / 2 - distance) / sigma)


def _disk_areas(radius: float, edges: np.ndarray) -> np.ndarray:
    """The exact area of a centred disk inside each cell of a square grid."""

    def under_arc(x: np.ndarray) -> np.ndarray:
        return (x * np.sqrt(radius**2 - x**2) + radius**2 * np.arcsin(x / radius)) / 2

    x = np.minimum(np.abs(edges), radius)
    y = x[:, None]
    meets_arc = np.minimum(x, np.sqrt(radius**2 - y**2))
    from_origin = (y * meets_arc + under_arc(x) - under_arc(meets_arc)) * np.sign(edges * edges[:, None])
    areas = np.diff(np.diff(from_origin, axis=0), axis=1)
    return np.where(areas > 1e-12 * radius**2, areas, 0)


def _slab_volumes(radius: float, low: float, high: float, edges: np.ndarray) -> np.ndarray:
    """The volume of a ball inside each voxel between two heights."""
    nodes, weights = np.polynomial.legendre.leggauss(16)
    heights = low + (nodes + 1) * (high - low) / 2
    areas = [_disk_areas(math.sqrt(radius**2 - height**2), edges) for height in heights]
    return np.tensordot(weights * (high - low) / 2, areas, axes=1)
