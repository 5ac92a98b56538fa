"""How wide an image's thinnest structures were and are, by line profiles across them."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from .filters import fill_gaps, lowest_within, smooth
from .structure import richest_crops, structure_map

CROP_PX = 256
MOST_PROFILES, FEWEST_PROFILES = 120, 3
# Profiles reach this far to each side. Whatever does not fit within them is not thin.
LEAST_REACH_PX, REACH_PER_BLUR = 10.0, 2.5
STEPS_PER_REACH = 40
# How many standard deviations crests have to stand out of the input's noise: each, and the typical one. Noise
# that lifts a crest also makes it look narrow, so faint structures are found at the coarser scales.
LEAST_SIGNIFICANCE, SIGNIFICANCE_BY_SCALE = 3.0, {1.0: 7.0, 1.6: 6.0, 2.4: 4.5}
LEAST_SHARE_OF_BEST = 0.3
# An edge also bends, but falls to one side only. The lesser fall has to be this share of the greater.
LEAST_SYMMETRY = 0.5
FITTED_FWHMS = 1.5  # to each side
THIN_OVER_QUARTILE = 1.4  # profiles up to this many times the lower quartile of the widths are averaged


def thinnest_widths(recorded: np.ndarray, restored: np.ndarray, blur_px: float) -> tuple[float, float] | None:
    """The FWHM in pixels of the same spots and filaments in both, or None if there are none.

    They are found in `restored`, and `recorded` has to confirm them. Its unknown pixels are NaN. Of a volume,
    the plane with the most structure is measured. `blur_px` is the FWHM of the PSF, or 0.
    """
    known = np.isfinite(recorded) & np.isfinite(restored)
    size = (1,) * (recorded.ndim - 2) + (CROP_PX, CROP_PX)
    (crop,) = richest_crops(structure_map(recorded, None if known.all() else known), recorded.shape, size, 1)
    before, after, known = (each[crop].reshape(each[crop].shape[-2:]) for each in (recorded, restored, known))
    reach = max(LEAST_REACH_PX, REACH_PER_BLUR * blur_px)
    if min(known.shape) < 2 * reach + 4 or not known.any():
        return None
    before, after = (
        fill_gaps(each.astype(np.float32), None if known.all() else known) for each in (before, after)
    )
    for scale, significance in SIGNIFICANCE_BY_SCALE.items():
        sigma = scale * max(1.0, 0.3 * blur_px)
        places, normals = _crests(before, after, sigma, significance, known, int(reach / 2))
        if widths := _mean_widths(before, after, places, normals, reach):
            return widths
    return None


def _mean_widths(
    before: np.ndarray, after: np.ndarray, places: np.ndarray, normals: np.ndarray, reach: float
) -> tuple[float, float] | None:
    if places.shape[1] < FEWEST_PROFILES:
        return None
    offsets = np.linspace(-reach, reach, 2 * STEPS_PER_REACH + 1)
    lines = places[:, :, None] + normals[:, :, None] * offsets
    raw, sharp = (ndimage.map_coordinates(each, lines, mode="mirror") for each in (before, after))
    widths = _fwhms(sharp)
    widths[np.isnan(_fwhms(smooth(raw, (0, STEPS_PER_REACH / 12))))] = np.nan
    if np.isfinite(widths).sum() < max(FEWEST_PROFILES, len(widths) / 5):
        return None
    thin = widths <= THIN_OVER_QUARTILE * np.nanquantile(widths, 0.25)
    # Single profiles of the input are too noisy to measure, so their mean is.
    means = np.array([each[thin].mean(axis=0) for each in (raw, sharp)])
    means += means[:, ::-1]
    if np.isnan(rough := _fwhms(smooth(means, (0, STEPS_PER_REACH / 20)))).any():
        return None
    was, now = (_fitted_fwhm(each, FITTED_FWHMS * rough.max()) * reach / STEPS_PER_REACH for each in means)
    return was, now


def _fitted_fwhm(profile: np.ndarray, reach: float) -> float:
    """In steps, of the Gaussian on a level that fits best within `reach` steps of the middle."""
    offsets = np.arange(-STEPS_PER_REACH, STEPS_PER_REACH + 1)
    near, widths = abs(offsets) <= reach, np.geomspace(reach / 12, 1.5 * reach, 300)
    shapes = 0.5 ** (2 * offsets[near] / widths[:, None]) ** 2
    shapes -= shapes.mean(axis=1, keepdims=True)
    return float(widths[np.argmax(shapes @ profile[near].astype(float) / np.linalg.norm(shapes, axis=1))])


def _crests(
    before: np.ndarray, after: np.ndarray, sigma: float, significance: float, known: np.ndarray, margin: int
) -> tuple[np.ndarray, np.ndarray]:
    """The places where `after` bends down most sharply, and the direction of that bend, each as (Y, X)."""
    slope, (yy, xy, xx) = _derivatives(after, sigma)
    bend = np.hypot((yy - xx) / 2, xy) - (yy + xx) / 2
    is_crest = known & (bend == -lowest_within(-bend, 1))
    rows, columns = at = tuple(each + margin for each in np.nonzero(is_crest[margin:-margin, margin:-margin]))
    angle = np.arctan2(-2 * xy[at], xx[at] - yy[at]) / 2
    normals, bend = np.array([np.cos(angle), np.sin(angle)]), bend[at]
    _, (raw_yy, raw_xy, raw_xx) = _derivatives(before, sigma)
    recorded_bend = -(
        normals[0] ** 2 * raw_yy[at] + 2 * normals.prod(axis=0) * raw_xy[at] + normals[1] ** 2 * raw_xx[at]
    )
    # The mixed second difference holds next to no specimen. White noise of 1 gives it a deviation of 6.
    finest = np.diff(np.diff(before, 2, axis=0), 2, axis=1).astype(float)
    deviation = np.sqrt(np.abs(ndimage.uniform_filter(finest**2, 9))[rows - 1, columns - 1]) / 6
    noise_bend = deviation * np.sqrt(3 / (16 * np.pi)) / sigma**3
    shift = (slope[0][at] * normals[0] + slope[1][at] * normals[1]) / np.maximum(bend, 1e-30, dtype=float)
    usable = np.flatnonzero((bend > 0) & (abs(shift) < 1) & (recorded_bend > LEAST_SIGNIFICANCE * noise_bend))
    best = usable[np.argsort(-bend[usable], kind="stable")]
    if len(best) >= FEWEST_PROFILES:
        best = best[bend[best] > LEAST_SHARE_OF_BEST * bend[best[FEWEST_PROFILES - 1]]]
        # The strongest are in part the luckiest, so take a spread, and judge the scale by the typical one.
        best = best[:: -(-len(best) // MOST_PROFILES)]
        if np.median(recorded_bend[best] - significance * noise_bend[best]) < 0:
            best = best[:0]
    return (np.array(at) + shift * normals)[:, best], normals[:, best]


def _derivatives(image: np.ndarray, sigma: float) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """The gradient as (Y, X), and the Hessian as (YY, XY, XX), at the scale `sigma`."""
    smoothed = smooth(image, (sigma, sigma))
    slope = list(np.gradient(smoothed))
    yy, xx = (ndimage.correlate1d(smoothed, [1, -2, 1], axis) for axis in (0, 1))
    return slope, [yy, np.gradient(slope[0], axis=1), xx]


def _fwhms(profiles: np.ndarray) -> np.ndarray:
    """In steps, of each row's peak in its middle, over the lowest value on each side.

    NaN where there is no such peak.
    """
    sides = np.stack([profiles[:, STEPS_PER_REACH::-1], profiles[:, STEPS_PER_REACH:]])
    falls = sides[..., :1] - sides
    depths = falls.max(axis=-1)
    half = depths[..., None] / 2
    beyond = np.maximum(np.argmax(falls >= half, axis=-1, keepdims=True), 1)
    outer, inner = (np.take_along_axis(falls, each, -1) for each in (beyond, beyond - 1))
    crossings = beyond - (outer - half) / np.maximum(outer - inner, 1e-30)
    widths = crossings[..., 0].sum(axis=0)
    is_peak = depths.min(axis=0) > LEAST_SYMMETRY * depths.max(axis=0)
    return np.where(is_peak & (widths < STEPS_PER_REACH), widths, np.nan)
