"""From the raw image of one bead to a PSF."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import ndimage

from ..errors import InputError
from .camera_artifacts import level_and_spread, remove_hot_pixels, saturated
from .measure import (
    box_around,
    brightest,
    checked_array,
    checked_psf,
    fwhm,
    pedestal,
    reach_holding,
    rim,
    voxel_size,
)
from .models import HAZE_REACH
from .shapes import check_size
from .solver_form import centered, refuse_colours, unwrapped, window, with_odd_sizes

_ALL_LIGHT = 0.9999
_NO_SPOT = "The PSF image shows no spot above its noise. It must be the image of a bright bead."


def prepare(image: Any, spacing_um: Any = None, target_spacing_um: Any = None) -> np.ndarray:
    """A PSF from the image of one bead: centred and cropped, with its pedestal and noise removed.

    Parameters
    ----------
    image : array
        2D or 3D.
    spacing_um, target_spacing_um : float or tuple of float, optional
        The voxel size of `image`, and of the image to restore. The PSF is resampled if they differ.

    Returns
    -------
    numpy.ndarray
        It sums to 1.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_kltgv import psf
    >>> bead = np.random.default_rng(0).poisson(100 + 1e5 * np.pad(psf.gaussian(2), 12))
    >>> round(psf.fwhm(psf.prepare(bead))[0])
    5
    """
    return resampled(cleaned(image)[0], spacing_um, target_spacing_um)[0]


def cleaned(image: Any, center: bool = True) -> tuple[np.ndarray, list[str]]:
    """`prepare` without the resampling, and notes. Without `center`, the origin is index ``n // 2``."""
    bead = checked_array(image)
    refuse_colours(checked_psf(bead))
    bead, notes = unwrapped(bead) if center else (bead, [])
    psf = checked_psf(bead)
    is_raw = _is_raw(psf)
    if is_raw:
        remove_hot_pixels(bead)
        if saturated(bead).any():
            notes.append("The PSF's peak is saturated, which makes it too wide. Use a shorter exposure.")
        psf, floor = above_floor(bead)
        if floor * bead.size > 0.01 * psf.sum():
            notes.append(f"A pedestal of {floor:.4g} grey levels was removed from the PSF.")
    psf = centered(psf.clip(0)) if center else with_odd_sizes(psf.clip(0))
    return cropped(psf) if is_raw else cropped(psf, _ALL_LIGHT), notes


def above_floor(bead: np.ndarray, floor: float | None = None) -> tuple[np.ndarray, float]:
    """The bead's own light, with zeros where there is only noise; and the floor that it stood on."""
    spot = np.clip(bead - np.median(bead), 0, None)
    if not spot.any():
        raise InputError(_NO_SPOT)
    peak, widths = np.array(brightest(spot)), np.array(fwhm(spot))
    reach = np.ceil(widths * np.repeat(HAZE_REACH, (1, 2))[-bead.ndim :]).astype(int)
    box = box_around(peak, reach)
    near, peak = bead[box], np.minimum(peak, reach)

    # Away from the focus, a widefield bead's cone of light may reach the rim.
    thickness = int(widths[0])
    focus = slice(max(0, peak[0] - thickness), peak[0] + thickness + 1) if bead.ndim == 3 else slice(None)
    band = 1 + min(near.shape[-2:]) // 10  # a camera's first row is often unlike the rest
    level, noise = level_and_spread(rim(near[focus], band))
    floor = level if floor is None else floor
    near = near - floor
    if near[tuple(peak)] <= 5 * noise:
        raise InputError(_NO_SPOT)

    # Setting negative noise to zero would leave a new pedestal, so faint light is averaged first.
    faint = ~ndimage.maximum_filter(_blurred(near, 0.7) > 2 * noise, 3)
    haze = _blurred(near * faint, 2) / np.maximum(_blurred(faint.astype(float), 2), 1e-9)
    light = np.where(faint, haze, near)
    labels, _ = ndimage.label(~faint | (haze > 3 * level_and_spread(rim(haze[focus], band))[1]))
    result = np.zeros_like(bead)
    result[box] = np.where(labels == labels[tuple(peak)], light.clip(0), 0)
    return result, floor


def cropped(psf: np.ndarray, light_kept: float = 0.98) -> np.ndarray:
    """An odd-sized `psf`, cut along each axis to its core and the part that holds this share of its light."""
    reach = []
    for axis, width in enumerate(fwhm(psf)):
        light = np.moveaxis(psf, axis, 0).reshape(psf.shape[axis], -1).sum(axis=1)
        core = min(math.ceil(2 * width), reach_holding(light, _ALL_LIGHT))
        reach.append(max(core, reach_holding(light, light_kept)))
    psf = window(psf, np.array(psf.shape) // 2, np.array(reach))
    return psf / psf.sum()


def resampled(psf: np.ndarray, spacing: Any, target: Any) -> tuple[np.ndarray, list[str]]:
    """An odd-sized, centred `psf` on a grid with the voxel size `target`, and notes."""
    if spacing is None:
        return psf, []
    old = _steps(spacing, psf.ndim, "The PSF's voxel size")
    if target is None:
        return psf, ["The image's voxel size is unknown, so the PSF is taken to have the same one."]
    new = _steps(target, psf.ndim, "The image's voxel size")
    shared = min(len(old), len(new))
    old, new = old[-shared:], new[-shared:]
    ratios = np.divide(new, old)
    if np.abs(ratios - 1).max() < 0.005:
        return psf, []
    old_text, new_text = (" × ".join(f"{step:.4g}" for step in steps) + " µm" for steps in (old, new))
    if not (ratios.min() > 1 / 30 and ratios.max() < 100):
        raise InputError(
            f"The PSF's voxel size ({old_text}) is too far from the image's ({new_text}). "
            "Check that both are in micrometres, not nanometres."
        )
    check_size([int(size / ratio) for size, ratio in zip(psf.shape[::-1], [*ratios[::-1], 1], strict=False)])
    for axis, ratio in enumerate(ratios, -shared):
        psf = np.moveaxis(_rescaled(np.moveaxis(psf, axis, 0), ratio, integrate=axis != -3), 0, axis)
    psf = np.ascontiguousarray(psf.clip(0))
    return psf / psf.sum(), [f"The PSF was resampled from {old_text} to the image's {new_text}."]


def _steps(spacing: Any, ndim: int, name: str) -> tuple[float, ...]:
    return voxel_size(spacing, ndim if np.isscalar(spacing) else None, name)[-ndim:]


def _rescaled(lines: np.ndarray, ratio: float, integrate: bool) -> np.ndarray:
    """Along the first axis. A pixel collects the light that falls on it, but a z plane is a point sample."""
    from scipy.interpolate import CubicSpline  # slow to import, and rarely needed

    half = len(lines) // 2
    if not integrate:
        places = np.arange(-int(half / ratio), int(half / ratio) + 1) * ratio
        return CubicSpline(np.arange(-half, half + 1), np.sqrt(lines.clip(0)))(places) ** 2 if half else lines
    reach = math.ceil((half + 0.5) / ratio - 0.5)
    old_edges = np.arange(-half - 0.5, half + 1)
    new_edges = np.clip(np.arange(-reach - 0.5, reach + 1) * ratio, old_edges[0], old_edges[-1])
    total = np.concatenate([np.zeros_like(lines[:1]), lines.cumsum(axis=0)])
    return np.diff(CubicSpline(old_edges, total)(new_edges), axis=0)


def _is_raw(psf: np.ndarray) -> bool:
    """Whether the PSF, scaled to a peak of 1, has a pedestal or noise. One with neither keeps its values."""
    if pedestal(psf):
        return True
    edge = rim(psf if psf.ndim == 2 else psf[brightest(psf)[0]])
    if min(psf.shape[-2:]) < 7 or edge.min() > 0:
        return False
    noise = level_and_spread(edge)[1]
    return noise < 0.1 and noise * psf.size > 0.03 * psf.clip(0).sum()


def _blurred(image: np.ndarray, sigma: float) -> np.ndarray:
    return ndimage.gaussian_filter(image, [sigma / 3, sigma, sigma][-image.ndim :])
