"""PSFs computed from the optics, on the image's own grid."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..errors import InputError
from ..settings import Range
from . import diffraction
from .measure import reach_holding, voxel_size
from .optics import Optics
from .shapes import check_size

# How far a PSF may reach, in (axial, lateral) FWHMs. A widefield volume never ends, as every plane holds the
# same light. Cut much shorter, it leaves the haze of a thick specimen as ghosts in the outer slices.
HAZE_REACH = (20, 36)
_CORE_REACH = (8, 20)
# The solver pays for every voxel of reach, so finely sampled images get fewer FWHMs.
_MOST_PLANES, _MOST_PIXELS = 48, 80
_RADII_PER_FWHM = 32
_NYQUIST_PER_FWHM = 0.25 / 0.514


def from_optics(
    optics: Optics,
    spacing_um: float | Sequence[float],
    *,
    shape: Sequence[int] | None = None,
    center: str = "best",
) -> np.ndarray:
    """The PSF of a widefield (Gibson-Lanni), confocal or two-photon microscope.

    Parameters
    ----------
    optics : Optics
        The microscope and the dye.
    spacing_um : float or tuple of float
        The voxel size. One number or (Y, X) gives the in-focus plane, and (Z, Y, X) a volume, in which z
        increases away from the coverslip. Pixels larger than the Nyquist size are integrated over.
    shape : tuple of int, optional
        By default the PSF chooses its own odd size. Its origin is at index ``n // 2``.
    center : str
        That plane is the brightest ("best"), or where rays near the axis focus ("paraxial").

    Returns
    -------
    numpy.ndarray
        It sums to 1.

    Examples
    --------
    >>> from napari_kltgv import psf
    >>> psf.from_optics(psf.Optics(na=1.4, emission_nm=520), (0.2, 0.08, 0.08), shape=(9, 31, 31)).shape
    (9, 31, 31)
    """
    if not isinstance(optics, Optics):
        raise InputError(
            f"optics must be an Optics, such as Optics(na=1.4, emission_nm=520), not {optics!r}."
        )
    if center not in ("best", "paraxial"):
        raise InputError(f"center must be 'best' or 'paraxial', not {center!r}.")
    spacing = voxel_size(spacing_um)
    _check_units(optics, spacing)
    if shape is None:
        return _model(optics, spacing, None, center)
    if np.shape(shape) != (len(spacing),):
        raise InputError(f"shape must have one size for each step of spacing_um, not {shape!r}.")
    sizes = [int(Range(1, whole=True).check("Each size in shape", size)) for size in shape]
    psf = _model(optics, spacing, tuple(size // 2 for size in sizes), center)
    psf = psf[tuple(slice(size) for size in sizes)]
    return psf / psf.sum()


def airy(na: float, emission_nm: float, spacing_um: float | Sequence[float]) -> np.ndarray:
    """The Airy pattern: the PSF of a widefield microscope with no aberration.

    Parameters
    ----------
    na : float
        The objective's numerical aperture. A larger one gives a narrower PSF.
    emission_nm : float
        The dye's wavelength.
    spacing_um : float or tuple of float
        The voxel size, as for `from_optics`.

    Returns
    -------
    numpy.ndarray
        It sums to 1.

    Examples
    --------
    >>> from napari_kltgv import psf
    >>> round(psf.fwhm(psf.airy(1.0, 500, 0.05), 0.05)[0], 2)
    0.26
    """
    return from_optics(Optics(na, emission_nm), spacing_um)


def _check_units(optics: Optics, spacing: tuple[float, ...]) -> None:
    axial, lateral = optics.resolution_um()
    axes = [("pixel size", step, lateral, 10) for step in spacing[-2:]]
    axes += [("z step", step, axial, 40) for step in spacing[:-2]]
    for name, step, resolution, largest_plausible in axes:
        if step >= largest_plausible and step > 10 * resolution:
            raise InputError(
                f"A {name} of {step:g} µm is far too large for optics that resolve {resolution:.2g} µm. "
                f"If it is in nanometres, give it in micrometres: {step / 1000:g}."
            )
        if step < resolution / 200:
            raise InputError(
                f"A {name} of {step:g} µm is far too small for optics that resolve {resolution:.2g} µm. "
                "Check the NA, and give the voxel size in micrometres."
            )


def _model(
    optics: Optics, spacing: tuple[float, ...], reach: tuple[int, ...] | None, center: str
) -> np.ndarray:
    axial, lateral = optics.resolution_um()
    focus, aberrated_axial = diffraction.best_focus(optics)
    if center == "paraxial":
        focus = diffraction.paraxial_focus(optics)
    step_z, pixel = (spacing[0] if len(spacing) == 3 else 0.0), np.array(spacing[-2:])

    if reach is None:
        depth, radius = _bounds(optics, step_z, pixel.min())
        planes = max(2, math.ceil((depth + 3 * (aberrated_axial - axial)) / step_z)) if step_z else 0
        radius += 2 * pixel.max()
    else:
        check_size([2 * half + 1 for half in reach])
        planes = reach[0] if step_z else 0
        radius = min(100 * lateral, float(((np.array(reach[-2:]) + 0.5) * pixel).max()))

    step_r = lateral / _RADII_PER_FWHM
    z = focus + np.arange(-planes, planes + 1) * step_z
    table = diffraction.intensity(optics, z, step_r, int(1.42 * min(radius, 100 * lateral) / step_r) + 2)
    if reach is None:
        planes_kept, radii_kept = _support(table[:, : int(radius / step_r)])
        table = table[planes - planes_kept : planes + planes_kept + 1]
        reach = tuple(max(1, math.ceil(radii_kept * step_r / size)) for size in pixel)
        check_size([len(table), 2 * reach[0] + 1, 2 * reach[1] + 1])

    rows, columns = (
        _sample_points(half, size, lateral * _NYQUIST_PER_FWHM) / step_r
        for half, size in zip(reach[-2:], pixel, strict=True)
    )
    quadrant = _onto_pixels(table, rows, columns)
    psf = np.pad(quadrant, [(0, 0), (reach[-2], 0), (reach[-1], 0)], mode="reflect")
    return (psf if step_z else psf[0]) / psf.sum()


def _bounds(optics: Optics, step_z: float, pixel: float) -> tuple[float, float]:
    """The depth and radius, in µm, beyond which the PSF is not computed."""
    reach = HAZE_REACH if step_z and optics.modality == "widefield" else _CORE_REACH
    depth, radius = np.multiply(reach, optics.resolution_um())
    scale = min(1, _MOST_PIXELS * pixel / radius, _MOST_PLANES * step_z / depth if step_z else 1)
    scale = max(scale, 3 / reach[0] if step_z else 0.2)
    return scale * depth, scale * radius


def _support(table: np.ndarray) -> tuple[int, int]:
    """How many planes on each side, and how many radii, hold nearly all the light."""
    # Haze is so thinly spread in a volume that its last few percent would double the size.
    kept = 0.98 if len(table) == 1 else 0.95
    light = table * np.arange(table.shape[1])
    middle = len(table) // 2
    planes = max(reach_holding(light.sum(axis=1), kept), min(1, middle))
    by_radius = light[middle - planes : middle + planes + 1].sum(axis=0).cumsum()
    return planes, max(int(np.searchsorted(by_radius, kept * by_radius[-1])), 3 * _RADII_PER_FWHM // 2)


def _sample_points(reach: int, pixel: float, nyquist: float) -> np.ndarray:
    """Where each pixel (rows), from the middle outwards, is sampled."""
    count = 1 if pixel <= nyquist * 1.001 else min(math.ceil(4 * pixel / nyquist), 600)
    return (np.arange(reach + 1)[:, None] + (np.arange(count) + 0.5) / count - 0.5) * pixel


def _onto_pixels(table: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Each pixel's sum over its sample points, which are interpolated between the table's radii."""
    planes = []
    last = table.shape[1] - 1
    for row in rows:
        radius = np.hypot(row[:, None], columns[:, None, :]).reshape(len(columns), -1)
        pixel, point = np.nonzero(radius < last)
        share, below = np.modf(radius[pixel, point])
        weights = sparse.coo_array(
            (np.append(1 - share, share), (np.tile(pixel, 2), np.append(below, below + 1).astype(int))),
            shape=(len(columns), last + 1),
        )
        planes.append((weights.tocsr() @ table.T).T)
    return np.stack(planes, axis=1)
