"""A PSF from an image of many beads."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..errors import InputError
from .camera_artifacts import level_and_spread, remove_hot_pixels, saturated
from .measure import (
    FWHM_PER_SIGMA,
    box_around,
    brightest,
    checked_array,
    fwhm,
    line_through,
    windowed_centroid,
)
from .single_bead import above_floor, cropped, resampled
from .solver_form import HALF_TAPS, centered, window
from .spots import Spots, find_spots

# These three are in FWHMs.
_ISOLATION = 4
_MARGIN = (0.7, 2, 2)
_REACH = (12, 20, 20)
_MOST_BEADS = 100


@dataclass(frozen=True, eq=False)
class Beads:
    """The average of the usable beads in an image.

    `used` of the `found` beads went into `psf`; `centers` are their positions in the image, in pixels, and
    `rejected` counts the others by reason. `fwhm_px` is per axis of `psf`. So is `fwhm_um`, which is None if
    the voxel size was not given. Both include the size of the beads themselves.
    """

    psf: np.ndarray = field(repr=False)
    used: int
    found: int
    fwhm_px: tuple[float, ...]
    fwhm_um: tuple[float, ...] | None
    rejected: dict[str, int]
    centers: np.ndarray = field(repr=False)

    def __str__(self) -> str:
        widths = " × ".join(f"{width:.3g}" for width in self.fwhm_um or self.fwhm_px)
        unit, axes = "µm" if self.fwhm_um else "pixels", ", ".join("ZYX"[-self.psf.ndim :])
        left_out = f" (left out: {_listed(self.rejected)})" if self.rejected else ""
        return (
            f"The PSF is the average of {self.used} of {self.found} beads{left_out}. "
            f"Its FWHM is {widths} {unit} ({axes})."
        )


def from_beads(image: Any, spacing_um: Any = None, target_spacing_um: Any = None) -> Beads:
    """Average the isolated, unsaturated beads in an image, aligned between pixels.

    Parameters
    ----------
    image : array
        A 2D or 3D image of sparse beads.
    spacing_um, target_spacing_um : float or tuple of float, optional
        The voxel size of `image`, and of the image to restore. The PSF is resampled if they differ.

    Returns
    -------
    Beads
        Its `psf` is the average, `used` of the `found` beads went into it, and `fwhm_px` and `fwhm_um` are
        its widths, which include the size of the beads.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_kltgv import psf
    >>> slide = np.tile(np.pad(psf.gaussian(1.5), 15), (2, 2))
    >>> psf.from_beads(np.random.default_rng(0).poisson(100 + 2e4 * slide)).used
    4
    """
    pixels = checked_array(image, "The bead image", np.float32)
    missing = ~np.isfinite(pixels)
    if missing.all():
        raise InputError("The bead image holds only NaN or infinite values. Give an image of beads.")
    if missing.any():
        pixels[missing] = np.median(pixels[~missing])
    remove_hot_pixels(pixels)
    spots = find_spots(pixels)

    faults = _faults(spots, saturated(pixels), missing)
    usable = [index for index, fault in enumerate(faults) if not fault]
    faults = [fault for fault in faults if fault] + ["not needed"] * len(usable[_MOST_BEADS:])
    if not usable:
        raise InputError(
            f"No bead in the image can be used: {_listed(Counter(faults))}. Image sparser beads, "
            "well inside the field and the z range, and without saturating the camera."
        )
    reach = _reach(spots, usable[:_MOST_BEADS], pixels.shape)
    beads = [_Bead(pixels, spots, index, reach) for index in usable[:_MOST_BEADS]]
    alike = _alike(beads)
    faults += ["clumped or misshapen"] * (len(beads) - len(alike))

    psf = cropped(centered(_without_foreign_haze(above_floor(_average(alike), floor=0)[0])))
    psf, _ = resampled(psf, spacing_um, target_spacing_um)
    spacing = spacing_um if spacing_um is None or target_spacing_um is None else target_spacing_um
    calibrated = spacing is not None and (np.isscalar(spacing) or len(spacing) >= psf.ndim)
    return Beads(
        psf,
        used=len(alike),
        found=len(spots.peaks),
        fwhm_px=fwhm(psf),
        fwhm_um=fwhm(psf, spacing) if calibrated else None,
        rejected=dict(Counter(faults)),
        centers=np.array([bead.center for bead in alike]),
    )


class _Bead:
    """One bead: its sub-pixel centre, the floor around it, and its aligned core."""

    def __init__(self, pixels: np.ndarray, spots: Spots, index: int, reach: np.ndarray) -> None:
        peak = spots.peaks[index]
        self._pixels = pixels
        self._reach = reach
        others = np.delete(spots.peaks, index, axis=0)[:, -2:]
        self._others = others[(np.abs(others - peak[-2:]) < 3 * self._reach[-2:]).all(axis=1)]
        self._box = box_around(peak, self._reach + HALF_TAPS)
        self._corner = np.array([each.start for each in self._box])
        self._floor = self._floor_around(peak, spots.widths)

        light = pixels[self._box] - self._floor
        sigmas = np.maximum(spots.widths / FWHM_PER_SIGMA, 1.2)
        self.center = self._corner + windowed_centroid(light, peak - self._corner, sigmas)
        self.core = window(light, self.center - self._corner, np.ceil(spots.widths).astype(int), extend=True)

    def aligned(self) -> tuple[np.ndarray, np.ndarray]:
        """The light around the centre, and where it is both inside the image and this bead's own."""
        light = self._pixels[self._box] - self._floor
        light = window(light, self.center - self._corner, self._reach, extend=True)
        places = np.ix_(
            *(at + np.arange(-half, half + 1) for at, half in zip(self.center, self._reach, strict=True))
        )
        valid = self._is_own(places[-2], places[-1], self.center)
        for place, size in zip(places, self._pixels.shape, strict=True):
            valid = valid & (place >= 0) & (place <= size - 1)
        return light, valid

    def _floor_around(self, peak: np.ndarray, widths: np.ndarray) -> float:
        """The level in the bead's focal plane, as far out as its neighbours allow."""
        plane = self._pixels[(*peak[:-2], *self._box[-2:])]
        y, x = np.indices(plane.shape) + self._corner[-2:, None, None]
        distance = np.hypot((y - peak[-2]) / widths[-2], (x - peak[-1]) / widths[-1])
        own = self._is_own(y, x, peak)
        return level_and_spread(plane[own & (distance >= np.median(distance[own]))])[0]

    def _is_own(self, y: np.ndarray, x: np.ndarray, center: np.ndarray) -> np.ndarray:
        distance = np.hypot(y - center[-2], x - center[-1])
        own = np.ones(distance.shape, bool)
        for other_y, other_x in self._others:
            own &= np.hypot(y - other_y, x - other_x) > distance
        return own


def _faults(spots: Spots, clipped: np.ndarray, missing: np.ndarray) -> list[str]:
    """Why each spot cannot be used, or an empty string."""
    last = np.array(clipped.shape) - 1
    margin = np.minimum(spots.widths * _MARGIN[-clipped.ndim :], last // 3)
    faults = []
    for peak in spots.peaks:
        core = box_around(peak, np.ceil(spots.widths).astype(int))
        distances = np.hypot(*((spots.peaks - peak) / np.maximum(spots.widths, 2)).T[-2:])
        if clipped[core].any():
            faults.append("saturated")
        elif (peak < margin).any() or (last - peak < margin).any() or missing[core].any():
            faults.append("cut off")
        elif np.count_nonzero(distances < _ISOLATION) > 1:
            faults.append("too close to another")
        else:
            faults.append("")
    return faults


def _reach(spots: Spots, usable: list[int], shape: tuple[int, ...]) -> np.ndarray:
    """How far around the beads to average: not past the image, nor past their neighbours."""
    peaks = spots.peaks[usable]
    reach = np.minimum(spots.widths * _REACH[-len(shape) :], np.maximum(peaks, shape - peaks).max(axis=0))
    if len(spots.peaks) > 1:
        distances = np.linalg.norm(peaks[:, None, -2:] - spots.peaks[:, -2:], axis=2)
        reach[-2:] = np.minimum(reach[-2:], np.median(np.partition(distances, 1)[:, 1]))
    return np.ceil(reach).astype(int)


def _alike(beads: list[_Bead]) -> list[_Bead]:
    """The beads whose shape is close to the typical one."""
    shapes = np.array([bead.core.ravel() / (np.linalg.norm(bead.core) or 1) for bead in beads])
    differences = np.linalg.norm(shapes - np.median(shapes, axis=0), axis=1)
    limit = max(0.1, 2 * float(np.median(differences)))
    return [bead for bead, difference in zip(beads, differences, strict=True) if difference <= limit]


def _average(beads: list[_Bead]) -> np.ndarray:
    """Bright beads count for more, and each only where it has data of its own."""
    light = weight = np.zeros(1)
    for bead in beads:
        own_light, valid = bead.aligned()
        light = light + own_light * valid
        weight = weight + np.abs(bead.core).sum() * valid
    # Further out than most beads reach, the average would be as noisy as one bead.
    middle = np.array(weight.shape) // 2
    reached = [
        np.flatnonzero(line_through(weight, middle, axis) > weight.max() / 3) for axis in range(weight.ndim)
    ]
    covered = tuple(slice(each[0], each[-1] + 1) for each in reached)
    return np.divide(light, weight, out=np.zeros_like(light), where=weight > 0)[covered]


def _without_foreign_haze(psf: np.ndarray) -> np.ndarray:
    """No plane of a PSF holds more light than its focus. Any excess is the even haze of other beads."""
    if psf.ndim == 2:
        return psf
    focus, thickness = brightest(psf)[0], math.ceil(fwhm(psf)[0])
    most = psf[max(0, focus - thickness) : focus + thickness + 1].sum(axis=(1, 2)).max()
    for plane in psf:
        if plane.sum() > most:
            descending = np.sort(plane, axis=None)[::-1]
            haze = ((descending.cumsum() - most) / np.arange(1, plane.size + 1)).max()
            plane[:] = (plane - haze).clip(0)
    return psf


def _listed(counts: dict[str, int]) -> str:
    return ", ".join(f"{count} {reason}" for reason, count in counts.items())
