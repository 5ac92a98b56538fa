"""Turn any PSF array into the one form that the solver takes."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import ndimage

from ..errors import InputError
from .measure import brightest, checked_psf, core_center, pedestal

_CENTERED = 0.005  # px
HALF_TAPS = 6


def condition(psf: Any, ndim: int, center: bool = True) -> tuple[np.ndarray, tuple[str, ...]]:
    """The PSF as float64 with `ndim` odd-sized axes, sum 1 and its origin in the middle; and notes on it.

    The origin is the PSF's core if `center` is set, and index ``n // 2`` otherwise.
    """
    array = checked_psf(psf)
    refuse_colours(array)
    array, notes = unwrapped(array) if center else (array, [])
    array, plane_notes = with_ndim(array, ndim)
    notes += plane_notes
    floor = pedestal(array)
    if floor:
        notes.append(
            f"The PSF stands on a pedestal, a flat background that holds about "
            f"{min(1, floor * array.size / array.clip(0).sum()):.0%} of its light and distorts the result. "
            "If it is a raw image of a bead, pass it through psf.prepare() first."
        )
    if -array.clip(max=0).sum() > 0.01 * array.clip(0).sum():
        notes.append("The PSF has negative values, which were set to zero.")
    array = centered(array.clip(0), floor) if center else with_odd_sizes(array.clip(0))
    return array / array.sum(), tuple(notes)


def unwrapped(psf: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """A PSF that is stored for an FFT, with its core split over the corners, in one piece; and notes."""
    *depth, y, x = np.unravel_index(psf.argmax(), psf.shape)
    plane = psf[tuple(depth)]
    if y or x or min(plane.shape) < 5:
        return psf, []
    rows, columns = (slice(size // 3 + 1, size - size // 3) for size in plane.shape)
    beside = min(plane[0, 1], plane[1, 0], plane[0, -1], plane[-1, 0])
    if beside <= max(0.01 * psf.max(), 2 * plane[rows, columns].max()):
        return psf, []
    whole = np.fft.fftshift(psf, axes=(-2, -1) if any(depth) else None)
    return whole, ["The PSF's core was split over its corners, as for an FFT, and was moved to the middle."]


def refuse_colours(psf: np.ndarray) -> None:
    """An RGB picture has the shape of a stack that is three pixels wide, but does not fade to its sides."""
    if psf.ndim == 3 and psf.shape[-1] in (3, 4) and min(psf.shape[:2]) > 5:
        light = psf.clip(0).sum(axis=(0, 1))
        if max(light[0], light[-1]) > 0.9 * light.max() and np.ptp(psf[..., :3].sum(axis=-1)) > 0:
            raise InputError(
                f"The PSF has shape {psf.shape}, and its last axis seems to hold colours. "
                "Give one channel of it, as (Y, X) or (Z, Y, X)."
            )


def with_ndim(psf: np.ndarray, ndim: int) -> tuple[np.ndarray, list[str]]:
    """The PSF for a restoration in `ndim` dimensions, and notes on it."""
    if psf.ndim == ndim:
        return psf, []
    if psf.ndim < ndim:
        raise InputError(
            "Restoring in 3D needs a 3D PSF, and this one is 2D. Give a 3D PSF, or restore slice by slice."
        )
    if len(psf) == 1:
        return psf[0], []
    focus = brightest(psf.clip(0))[0]
    return psf[focus], ["The PSF is 3D and the restoration is slice by slice, so its in-focus plane is used."]


def with_odd_sizes(psf: np.ndarray) -> np.ndarray:
    """`psf`, padded so that index ``n // 2`` is the middle."""
    return np.pad(psf, [(0, 1 - size % 2) for size in psf.shape])


def centered(psf: np.ndarray, floor: float = 0.0) -> np.ndarray:
    """A non-negative `psf`, padded and moved so that its core is on the middle pixel."""
    core = core_center(psf - floor)
    last = np.array(psf.shape) - 1
    if psf.ndim == 3 and _is_at_best_focus(psf, core[0]):
        core[0] = last[0] / 2
    core = np.where(np.abs(core - np.rint(core)) < _CENTERED, np.rint(core), core)
    reach = np.ceil(np.maximum(core, last - core)).astype(int)
    between = core != np.rint(core)
    if not between.any():
        return window(psf, core, reach)
    # The square root is smoother than the PSF, and squaring makes the ripples beside a sharp edge negligible.
    root = np.sqrt(psf)
    moved = window(root, core, reach).clip(0) ** 2
    for _ in range(0 if floor else 3):
        error = np.clip(core_center(moved) - reach, -0.25, 0.25) * between
        if np.abs(error).max() < _CENTERED:
            break
        core = core + error
        moved = window(root, core, reach).clip(0) ** 2
    return moved


def _is_at_best_focus(psf: np.ndarray, core_z: float) -> bool:
    """Whether this is a computed PSF that peaks in its middle plane, and whose core is merely lopsided."""
    middle = len(psf) // 2
    if not (middle and len(psf) % 2) or np.abs(psf - psf[:, ::-1, ::-1]).max() > 1e-9 * psf.max():
        return False
    peaks = psf.max(axis=(1, 2))
    if peaks.argmax() != middle:
        return False
    below, top, above = np.log(peaks[middle - 1 : middle + 2] + 1e-12 * psf.max())
    # A mere shift would put the vertex of the parabola through these three where the core is.
    vertex, offset = (above - below) / (2 * (2 * top - below - above) + 1e-12), core_z - middle
    return abs(vertex) < 0.25 and vertex * offset < offset**2 / 2


def window(image: np.ndarray, center: np.ndarray, reach: np.ndarray, extend: bool = False) -> np.ndarray:
    """The pixels within `reach` of `center`, which may lie between pixels.

    Outside the image they are zero, or repeat its edge if `extend` is set.
    Lagrange interpolation keeps the low moments, so unlike linear interpolation it adds no width.
    """
    taps = range(1 - HALF_TAPS, HALF_TAPS + 1)
    for axis, (at, half) in enumerate(zip(center, reach, strict=True)):
        whole = math.floor(at)
        indices = np.arange(whole - half - HALF_TAPS, whole + half + HALF_TAPS + 1)
        inside = (indices >= 0) & (indices < image.shape[axis]) | extend
        lines = np.moveaxis(image.take(indices, axis, mode="clip"), axis, -1) * inside
        if at != whole:
            weights = [math.prod((at - whole - j) / (i - j) for j in taps if j != i) for i in taps]
            lines = ndimage.correlate1d(lines, [0, *weights])
        image = np.moveaxis(lines[..., HALF_TAPS:-HALF_TAPS], -1, axis)
    return np.ascontiguousarray(image)
