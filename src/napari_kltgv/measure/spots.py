"""Spots that the PSF does not resolve, such as single molecules: whether a channel has them, and where."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..settings import Camera
from .camera import NoiseSample, floor_of
from .filters import fill_gaps, lowest_within, smooth
from .noise_spectrum import NoiseSpectrum

MOST_CROPS = 2
SURROUND = 2.5  # a spot is compared with a neighbourhood this many times wider than the PSF
TEXTURE_THRESHOLD = 3.5
# In standard deviations of the noise: a peak that noise hardly ever makes, and one whose shape can be judged.
REAL, CLEAR = 4.5, 6.0
# A spot counts as resolved from this σ on: in pixels, or as a share of a wide PSF's.
RESOLVED = 0.6
# A point must explain this many standard deviations of the data. The price falls for clear peaks,
# which so keep their light, but not beside them, where a point would only follow the noise.
PRICE, PRICE_FADE, PRICE_ASIDE = 2.0, 5.0, 3.0
GAIN_DOUBT = 1.25  # one tile may show this much more noise than the camera's by chance
EDGE_RESPONSE = 0.6  # of the filter to an edge, as a share of the change in level across its surround
RIDGE = 0.4  # of a peak's height, to both sides


@dataclass(frozen=True, eq=False)
class Peaks:
    """The local maxima of an image under a filter that matches the PSF."""

    scores: np.ndarray  # the filtered image, in standard deviations of its noise
    noise: np.ndarray  # at each pixel, as a share of its level
    places: np.ndarray  # (peak, axis)
    sigmas: np.ndarray  # of the PSF's core
    # Each peak's curvature across and along its longest direction: 1 for a point, 0 for a resolved spot.
    across: np.ndarray
    along: np.ndarray
    scatter: float  # of these, times the peak's score

    @classmethod
    def of(cls, data: np.ndarray, psf: np.ndarray, gain: float, threshold: float | str) -> Peaks:
        """`data` has a variance of at least `gain` times its level. `threshold` is `spot_threshold`."""
        sigmas = _core_sigmas(psf)
        filtered, level = _band_pass(data, sigmas)
        delta = np.pad(
            np.ones((1,) * data.ndim), [(n, n) for n in np.ceil(4 * SURROUND * sigmas).astype(int)]
        )
        level = np.maximum(level, np.float32(1e-3 * level.mean() + 1e-30))
        scores = filtered / np.sqrt(level * np.float32(np.sum(_band_pass(delta, sigmas)[0] ** 2)))
        if isinstance(threshold, str):  # all variation counts as noise, an edge's too
            shown = (1.48 * float(np.median(abs(scores.ravel()[::7])))) ** 2
            threshold, edge_response = TEXTURE_THRESHOLD, 0.0
        else:
            shown, edge_response = _shown_gain(data) / GAIN_DOUBT, EDGE_RESPONSE
        gain = max(gain, shown) or 1.0
        scores /= np.float32(np.sqrt(gain))

        highest = -lowest_within(-scores, np.maximum(np.round(1.5 * sigmas), 2).astype(int))
        places = np.argwhere((scores == highest) & (scores > threshold))
        # The filter also answers along the bright side of an edge, in proportion to its slope.
        from_edges = edge_response * _slopes(level, places, SURROUND * sigmas) / _at(filtered, places)
        places = places[_at(scores, places) * (1 - from_edges) > threshold]
        size = RESOLVED * max(sigmas[-2:].min(), 1)
        point, resolved = (_reference_curvature(psf, sigmas, each) for each in (0, size))
        gap = np.maximum(point - resolved, 1e-6)
        across, along = _curvatures(filtered, places, point)
        share = float(np.mean(gap / np.maximum(point, 1e-6)))
        return cls(
            scores,
            np.sqrt(gain / level),
            places,
            sigmas,
            1 + (across - 1) / share,
            1 + (along - 1) / share,
            0.6 / share,
        )

    @property
    def heights(self) -> np.ndarray:
        return self.scores[tuple(self.places.T)]

    def on_ridges(self) -> np.ndarray:
        """Which peaks go on to both sides, as on a filament or an edge."""
        radius = np.maximum(5 * self.sigmas[-2:], 5)
        found = np.zeros(len(self.places), bool)
        for angle in np.linspace(0, np.pi, 12, endpoint=False):
            offset = np.zeros(self.scores.ndim, int)
            offset[-2:] = np.round(radius * (np.sin(angle), np.cos(angle)))
            sides = np.minimum(_at(self.scores, self.places + offset), _at(self.scores, self.places - offset))
            found |= sides > RIDGE * self.heights
        return found


def suits_points(
    crops: Sequence[np.ndarray], psf: np.ndarray, camera: Camera | None, threshold: float | str
) -> bool:
    """Whether most of the detail is clear, round, and measurably smaller than a resolved spot.

    A few clear peaks among many faint ones are only the tail of a texture, or of noise that is not Gaussian.
    """
    filled = (fill_gaps(crop, np.isfinite(crop)) for crop in crops[:MOST_CROPS])
    gain, floor = camera.gain if camera else 0.0, floor_of(camera)
    samples = [Peaks.of(np.maximum(pixels - floor, 0), psf, gain, threshold) for pixels in filled]
    heights, across, along, doubts, ridges = (
        np.concatenate(each)
        for each in zip(
            *((s.heights, s.across, s.along, s.scatter / s.heights, s.on_ridges()) for s in samples),
            strict=True,
        )
    )
    clear = heights > CLEAR
    size, doubts = (across + along) / 2, np.hypot(doubts, 0.3)
    # A hot pixel is sharper than any point.
    is_spot = clear & ~ridges & (across - along < 1.5 + 3 * doubts) & (size < 2.5 + 3 * doubts)
    weights = doubts**-2.0
    if weights[is_spot].sum() <= 0.5 * weights[heights > REAL].sum():
        return False
    return bool(np.average(size[is_spot], weights=weights[is_spot]) > 0.1 + weights[is_spot].sum() ** -0.5)


def point_prices(peaks: Peaks, kernel: np.ndarray) -> np.ndarray:
    """μ: what light at each pixel costs as a point, in units of KL. It is infinite away from spots."""
    is_sharp = peaks.across > -0.5 - 3 * peaks.scatter / peaks.heights
    places = tuple(peaks.places[is_sharp & ~peaks.on_ridges()].T)
    height = np.zeros_like(peaks.scores)
    height[places] = peaks.scores[places]
    reach = np.maximum(np.round(1.5 * peaks.sigmas), (1, 2, 2)[-kernel.ndim :]).astype(int)
    height = -lowest_within(-height, reach)
    sites = (height > 0) & (peaks.scores > 0)
    height, aside = height[sites], 1 - np.minimum(peaks.scores[sites] / height[sites], 1)
    sigmas = PRICE / (1 + (height / PRICE_FADE) ** 2) + PRICE_ASIDE * aside**2
    prices = np.full(sites.shape, np.inf, np.float32)
    prices[sites] = sigmas * peaks.noise[sites] * np.sqrt(np.sum(kernel**2))
    return prices


def _shown_gain(data: np.ndarray) -> float:
    """At the scale of a spot, but measured at the finest one, where no crowd of spots can pass for noise."""
    spectrum = NoiseSpectrum.of([data])
    return NoiseSample.of(data).gain(0.0) * spectrum.second_over_sixth * spectrum.coarsest / spectrum.finest


def _core_sigmas(psf: np.ndarray) -> np.ndarray:
    """Those of a Gaussian that is as wide at half its height, along each axis through the peak."""
    top, widths = np.unravel_index(psf.argmax(), psf.shape), []
    for axis in range(psf.ndim):
        line = np.pad(np.moveaxis(psf, axis, -1)[top[:axis] + top[axis + 1 :]], 1)
        fine = np.interp(np.arange(0, len(line) - 1, 0.05), np.arange(len(line)), line)
        widths.append(0.05 * np.count_nonzero(fine > psf.max() / 2))
    return np.array(widths) / 2.355


def _band_pass(image: np.ndarray, sigmas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What stands out from its surroundings in the plane, and the level of those."""
    fine = smooth(image, sigmas)
    wider = np.sqrt(SURROUND**2 - 1) * sigmas * (0, 1, 1)[-image.ndim :]
    level = smooth(fine, wider)
    return fine - level, level


def _at(image: np.ndarray, places: np.ndarray) -> np.ndarray:
    return image[tuple(np.clip(places, 0, np.array(image.shape) - 1).T)]


def _slopes(level: np.ndarray, places: np.ndarray, sigmas: np.ndarray) -> np.ndarray:
    """How much `level` changes within the plane, over a distance of `sigmas`."""
    steps = np.eye(level.ndim, dtype=int)[-2:]
    changes = np.array([_at(level, places + step) - _at(level, places - step) for step in steps]) / 2
    return np.hypot(*(changes * sigmas[-2:, None]))


def _hessians(filtered: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Minus the second differences along YY, XX and YX, over the height."""

    def at(y: int, x: int) -> np.ndarray:
        return _at(filtered, places + (0, y, x)[-filtered.ndim :]).astype(float) / _at(filtered, places)

    mixed = (at(1, -1) + at(-1, 1) - at(1, 1) - at(-1, -1)) / 4
    return np.array([2 - at(1, 0) - at(-1, 0), 2 - at(0, 1) - at(0, -1), mixed])


def _curvatures(filtered: np.ndarray, places: np.ndarray, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The largest and the smallest at each place, relative to those of a `point` along Y and X."""
    y, x = np.maximum(point, 1e-6)
    yy, xx, yx = _hessians(filtered, places) / np.array([[y], [x], [np.sqrt(y * x)]])
    spread = np.hypot((yy - xx) / 2, yx)
    return (yy + xx) / 2 + spread, (yy + xx) / 2 - spread


def _reference_curvature(psf: np.ndarray, sigmas: np.ndarray, size: float) -> np.ndarray:
    """Along Y and X, of the image of a Gaussian spot of σ = `size`."""
    reach = np.ceil(4 * SURROUND * sigmas).astype(int)
    top = np.unravel_index(psf.argmax(), psf.shape)
    core = psf[tuple(slice(max(at - n, 0), at + n + 1) for at, n in zip(top, reach, strict=True))]
    spot = smooth(np.pad(core, [(n, n) for n in reach]), (0, size, size)[-psf.ndim :])
    filtered = _band_pass(spot, sigmas)[0]
    return _hessians(filtered, np.array([np.unravel_index(filtered.argmax(), filtered.shape)]))[:2, 0]
