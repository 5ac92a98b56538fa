"""Measurements on a PSF or a bead: where its core is, how wide it is, and what it stands on."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import ndimage

from ..errors import InputError

FWHM_PER_SIGMA = 2.3548


def checked_array(data: Any, name: str = "The PSF", dtype: type = np.float64) -> np.ndarray:
    """`data` as a new 2D or 3D array, or an `InputError`. It may still hold NaN."""
    try:
        array = np.asarray(data)
    except ValueError as error:
        raise InputError(f"{name} must be an array with rows of equal length.") from error
    if array.dtype.kind == "c":
        raise InputError(f"{name} is complex. Give its intensity, the squared magnitude.")
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must be an array of numbers, not {type(data).__name__} ({array.dtype}).")
    if array.size == 0:
        raise InputError(f"{name} is empty: its shape is {array.shape}.")
    while array.ndim > 3 and 1 in array.shape[:-2]:
        array = array.squeeze(array.shape.index(1))
    if array.ndim not in (2, 3):
        raise InputError(
            f"{name} must be a plane (Y, X) or a volume (Z, Y, X) of one channel, but it is "
            f"{array.ndim}D, with shape {array.shape}."
        )
    return array.astype(dtype, order="C")


def checked_psf(data: Any) -> np.ndarray:
    """`data` as a new, finite float64 array with a maximum of 1, or an `InputError`."""
    psf = checked_array(data)
    if not np.isfinite(psf).all():
        raise InputError("The PSF holds NaN or infinite values. Replace them with zeros, or use another PSF.")
    if psf.max() <= 0:
        raise InputError("The PSF is all zeros or negative. It must be the image of a bright point.")
    return psf / psf.max()


def fwhm(psf: Any, spacing_um: Any = None) -> tuple[float, ...]:
    """The full width at half maximum along each axis, through the PSF's core.

    Parameters
    ----------
    psf : array
        A 2D or 3D PSF.
    spacing_um : float or tuple of float, optional
        The voxel size: one number, or one per axis.

    Returns
    -------
    tuple of float
        In µm if the voxel size is given, and otherwise in pixels.

    Examples
    --------
    >>> from napari_kltgv import psf
    >>> [round(width, 1) for width in psf.fwhm(psf.gaussian((3, 2)))]
    [7.1, 4.7]
    """
    array = checked_psf(psf)
    array = array - pedestal(array)
    through = np.clip(np.rint(core_center(array)).astype(int), 0, np.array(array.shape) - 1)
    widths = np.array([_profile_width(line_through(array, through, axis)) for axis in range(array.ndim)])
    if spacing_um is not None:
        widths *= voxel_size(spacing_um, array.ndim)
    return tuple(widths.tolist())


def voxel_size(spacing: Any, ndim: int | None = None, name: str = "The voxel size") -> tuple[float, ...]:
    """The last `ndim` steps of `spacing`, or an `InputError`. One number stands for every axis."""
    try:
        steps = np.asarray(spacing, dtype=float)
    except (TypeError, ValueError):
        steps = np.array(np.nan)
    if steps.shape not in ((), (2,), (3,)) or not (np.isfinite(steps) & (steps > 0)).all():
        raise InputError(f"{name} must be positive, in µm, as (Z, Y, X) or (Y, X), not {spacing!r}.")
    if steps.ndim == 0:
        return (float(steps),) * (ndim or 2)
    if ndim and len(steps) < ndim:
        raise InputError(f"{name} lacks the z step, which a 3D PSF needs. Give it in µm as (Z, Y, X).")
    return tuple(steps[-(ndim or len(steps)) :].tolist())


def line_through(array: np.ndarray, point: Any, axis: int) -> np.ndarray:
    return array[tuple(slice(None) if each == axis else at for each, at in enumerate(point))]


def brightest(psf: np.ndarray) -> tuple[int, ...]:
    """The index of the peak, after enough smoothing that noise does not decide it."""
    smooth = ndimage.gaussian_filter(psf, 0.7, mode="constant", axes=(-2, -1))
    return tuple(int(at) for at in np.unravel_index(smooth.argmax(), psf.shape))


def rim(image: np.ndarray, width: int = 1) -> np.ndarray:
    """The outermost pixels of each plane."""
    outer = np.ones(image.shape[-2:], bool)
    outer[width:-width, width:-width] = False
    return image[..., outer]


def box_around(point: Any, reach: Any) -> tuple[slice, ...]:
    return tuple(slice(max(0, at - half), at + half + 1) for at, half in zip(point, reach, strict=True))


def reach_holding(profile: np.ndarray, share: float) -> int:
    """How far from its middle an odd-sized profile must be kept to hold this share of its light."""
    within = np.bincount(np.abs(np.arange(len(profile)) - len(profile) // 2), profile).cumsum()
    return int(np.searchsorted(within, share * within[-1]))


def pedestal(psf: np.ndarray) -> float:
    """The level of a flat floor under the PSF, or 0 if its rim is only the tail of the spot."""
    plane = psf if psf.ndim == 2 else psf[brightest(psf)[0]]
    if min(plane.shape) < 7:
        return 0.0
    floor = float(np.median(rim(plane)))
    holds_light = floor > 0 and floor * plane.size > 0.05 * plane.sum()
    if not holds_light:
        return 0.0
    typical = np.median(plane)
    is_flat = floor > 0.8 * typical and typical - floor < 0.1 * (plane.max() - floor)
    return floor if is_flat else 0.0


def core_center(psf: np.ndarray) -> np.ndarray:
    """The sub-pixel position of the PSF's core. Tails, haze and noise far from it have no say."""
    if np.abs(psf - np.flip(psf)).max() <= 1e-9 * psf.max():
        return (np.array(psf.shape) - 1) / 2
    smooth = ndimage.gaussian_filter(psf, 0.7, mode="constant", axes=(-2, -1))
    labels, _ = ndimage.label(smooth >= smooth.max() / 2, np.ones((3,) * psf.ndim))
    core = np.argwhere(labels == labels.flat[smooth.argmax()])
    widths = np.ptp(core, axis=0) + 1
    return windowed_centroid(psf, core.mean(axis=0), np.maximum(widths / FWHM_PER_SIGMA, 1.5))


def windowed_centroid(image: np.ndarray, start: np.ndarray, sigmas: np.ndarray) -> np.ndarray:
    """The point near `start` that is the centroid of `image` under a Gaussian window centred on it.

    Unlike a threshold, the window follows the spot between pixels, so a symmetric spot has no bias.
    """
    box = [
        slice(max(0, int(at - 5 * sigma)), int(at + 5 * sigma) + 2)
        for at, sigma in zip(start, sigmas, strict=True)
    ]
    near = image[tuple(box)]
    places = [each.start + np.arange(size) for each, size in zip(box, near.shape, strict=True)]
    center = np.array(start, dtype=float)
    for _ in range(100):
        moments = near
        for place, at, sigma in zip(places, center, sigmas, strict=True):
            window = np.exp(-0.5 * ((place - at) / sigma) ** 2)
            moments = np.tensordot(moments, [window, window * (place - at)], axes=(0, 1))
        total = moments.flat[0]
        if total <= 0:
            break
        step = np.clip(moments[tuple(np.eye(image.ndim, dtype=int))] / total, -sigmas, sigmas)
        center = np.clip(center + step, 0, np.array(image.shape) - 1)
        if np.abs(step).max() < 1e-4:
            break
    return center


def _profile_width(profile: np.ndarray, fine: int = 16) -> float:
    padded = np.pad(profile, 1)
    places = np.arange((len(padded) - 1) * fine + 1) / fine
    curve = ndimage.map_coordinates(padded, [places], order=3, mode="grid-constant")
    top = curve.argmax()
    half = curve[top] / 2
    if half <= 0:
        return 0.0
    width = 0.0
    for side in (curve[top:], curve[top::-1]):
        below = int(np.argmax(side < half))
        width += below - (half - side[below]) / (side[below - 1] - side[below])
    return width / fine
