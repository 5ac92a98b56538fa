"""How well a result shows the scenes of `widefield_scenes`."""

import numpy as np
from protocols import psnr
from scipy import ndimage, spatial
from widefield_scenes import LINE_NM, LINE_PIXEL_UM, PAIR_NM, SPACING, Scene, line_sites

DIP = 0.8  # two peaks are resolved if the valley is below this share of the lower one


def detection(image, scene: Scene):
    """F1 of local maxima at the best threshold, and which spots are found there.

    A maximum counts within 1.5 pixels sideways and 2 slices, and for one spot only.
    """
    peaks = np.argwhere(image == ndimage.maximum_filter(image, 3))
    peaks = peaks[np.all((peaks > 0) & (peaks < np.array(image.shape) - 1), axis=1)]
    peaks = peaks[np.argsort(-image[tuple(peaks.T)])[: 4 * len(scene.points)]]
    distances = spatial.distance.cdist(*(p / (2, 1.5, 1.5)[-image.ndim :] for p in (peaks, scene.points)))
    found, best = np.zeros(len(scene.points), bool), (0.0, np.zeros(len(scene.points), bool))
    for count, row in enumerate(distances, 1):
        row = np.where(found, np.inf, row)
        found[row.argmin()] |= row.min() <= 1
        if (f1 := 2 * found.sum() / (count + len(found))) > best[0]:
            best = f1, found.copy()
    return best


def _fwhm(profile) -> float:
    """The width in pixels of the peak near the middle, above the level of the ends."""
    profile = profile - (profile[0] + profile[-1]) / 2
    top = len(profile) // 2 - 1 + profile[len(profile) // 2 - 1 :][:3].argmax()
    width, half = 0.0, profile[top] / 2
    for side in profile[top:], profile[top::-1]:
        below = np.argmax(side < half)
        if not below:
            return np.nan
        width += below - (half - side[below]) / (side[below - 1] - side[below])
    return width


def score_spots(image, scene: Scene) -> dict:
    """Widths and sums are of single spots. A sum is over a box of (5 ×) 7 × 7, less its rim's median."""
    ndim, (f1, found) = image.ndim, detection(image, scene)
    reach = np.array((3, 4, 4)[-ndim:])
    widths, sums = [], []
    for point in scene.points[: scene.singles].round().astype(int):
        box = image[tuple(slice(p - r, p + r + 1) for p, r in zip(point, reach, strict=True))]
        rim = np.pad(np.zeros(2 * reach - 1, bool), 1, constant_values=True)
        sums.append((box[~rim] - np.median(box[rim])).sum())
        widths.append((_fwhm(box[tuple(reach[:-1])]), _fwhm(box[(slice(None), *reach[1:])])))
    fluxes = scene.fluxes[: scene.singles]
    ratio, bright = np.array(sums) / fluxes, fluxes > np.median(fluxes)
    width = np.nanmedian(widths, axis=0)
    return {
        "f1": float(f1),
        "f1_log": float(detection(-ndimage.gaussian_laplace(image, 0.8), scene)[0]),
        "pairs": [
            int(found[scene.singles :].reshape(-1, 2).all(axis=1)[scene.pair_nm == nm].sum())
            for nm in PAIR_NM
        ],
        "fwhm_x": 1000 * SPACING[-1] * float(width[0]),
        "fwhm_z": 1000 * SPACING[-ndim] * float(width[1]),
        "sum_error": float(np.median(abs(ratio - 1))),
        "sum_dim": float(np.median(ratio[~bright])),
        "sum_bright": float(np.median(ratio[bright])),
        "psnr": psnr(ndimage.gaussian_filter(image, 1), scene.truth, scene.truth.max()),
    }


def score_lines(image) -> dict:
    """Judged on bands of 4 rows. A gap is resolved if it, and every wider one, splits in 80% of the bands."""
    bands, shares = image[8:-8].reshape(-1, 4, image.shape[1]).mean(axis=1), {}
    for centre, nm in line_sites():
        reach = int(abs(nm) / (2000 * LINE_PIXEL_UM)) + 3
        part = bands[:, round(centre) - reach : round(centre) + reach + 1]
        left, right = (
            np.maximum.accumulate(part, axis=1),
            np.maximum.accumulate(part[:, ::-1], axis=1)[:, ::-1],
        )
        lower = np.minimum(left, right)
        split = (part < DIP * lower) & (lower > 0.5 * part.max(axis=1, keepdims=True))
        shares[nm] = float(split.any(axis=1).mean())
    resolved = np.logical_and.accumulate([shares[nm] >= 0.8 for nm in LINE_NM])
    return {
        "smallest_nm": LINE_NM[resolved.sum() - 1] if resolved.any() else None,
        "false_splits": [shares[nm] for nm in (0, -250, -400)],
    }
