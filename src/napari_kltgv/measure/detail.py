"""An image's power spectrum, in rings of spatial frequency."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import fft

from .filters import fill_gaps, smooth
from .noise_spectrum import NoiseSpectrum

LOWEST_CYCLES_PER_PX, HIGHEST_CYCLES_PER_PX, RING_RATIO = 0.012, 0.68, 1.11
FEWEST_CYCLES = 3  # across the image; the window blurs lower frequencies together
FINE_RINGS = 2048  # per cycle per pixel, in which the power is gathered first
CLEAR_OF_NOISE, BEYOND_DETAIL, PICK_UP_OVER_NOISE = 1.5, 1.3, 10
FINEST_OCTAVE_CYCLES_PER_PX, FLAT_FLOOR = 0.25, 0.15
# Neighbouring frequencies share their scatter, as do neighbouring rings.
SHARED_SCATTER = 1.8


@dataclass(frozen=True, eq=False)
class Detail:
    """The mean `power` in each ring, the `noise` expected in it, and its relative `variance`.

    `frequencies` are in cycles per X pixel. A blank or tiny image has no rings.
    """

    frequencies: np.ndarray
    power: np.ndarray
    noise: np.ndarray
    variance: np.ndarray

    @classmethod
    def of(cls, images: Sequence[np.ndarray], spectrum: NoiseSpectrum, row_step: float = 1.0) -> Detail:
        """From planes or stacks of one shape, with NaN where unknown. Rows are `row_step` pixels apart."""
        rows, columns = images[0].shape[-2:]
        fy, fx = fft.fftfreq(rows)[:, None], fft.rfftfreq(columns)
        planes = [plane for image in images for plane in image.reshape(-1, rows, columns)]
        power = reduce(np.add, (abs(windowed_spectrum(plane)) ** 2 for plane in planes)) / len(planes)
        radius = np.hypot(fy / max(row_step, 1), fx)
        shares = _ring_shares(rows, columns)
        white = cls._without_pick_up(power, np.ones(power.shape), radius, shares)
        if spectrum.is_white:
            return white
        # The quiet squares can mistake pick-up for shared noise, where the whole image shows a flat floor.
        shared = cls._without_pick_up(power, spectrum.at(fy, fx), radius, shares)
        return white if white._unevenness < min(FLAT_FLOOR, shared._unevenness / 2) else shared

    @property
    def _unevenness(self) -> float:
        """How far the logarithm of the power strays from the noise's, in the finest octave."""
        ratios = np.log(self.power / self.noise)[self.frequencies > FINEST_OCTAVE_CYCLES_PER_PX]
        return float(ratios.std()) if ratios.size else np.inf

    @classmethod
    def _without_pick_up(
        cls, power: np.ndarray, colour: np.ndarray, radius: np.ndarray, shares: np.ndarray
    ) -> Detail:
        """Electrical pick-up makes a peak at one frequency. Beyond the specimen's detail, it stands out."""
        detail = cls._in_rings(power, colour, radius, shares)
        if not (corner := radius > 0.45).any() or not detail.frequencies.size:
            return detail
        noise = colour * np.median((power / colour)[corner]) / np.log(2)
        is_clear = np.logical_and.accumulate(detail.power > CLEAR_OF_NOISE * detail.noise)
        beyond = radius > BEYOND_DETAIL * detail.frequencies[is_clear].max(initial=0)
        is_peak = beyond & (power > PICK_UP_OVER_NOISE * noise) & (noise > 0)
        return (
            cls._in_rings(np.where(is_peak, noise, power), colour, radius, shares)
            if is_peak.any()
            else detail
        )

    @classmethod
    def _in_rings(
        cls, power: np.ndarray, colour: np.ndarray, radius: np.ndarray, shares: np.ndarray
    ) -> Detail:
        fine = (radius * FINE_RINGS + 0.5).astype(np.intp).ravel()
        counts, powers, squared, coloured = (
            np.bincount(fine, None if each is None else each.ravel(), FINE_RINGS)
            for each in (None, power, np.square(power), colour)
        )
        sums = counts, counts * np.arange(FINE_RINGS) / FINE_RINGS, powers, coloured
        table = np.array([*(shares @ each for each in sums), shares**2 @ squared])
        count, radii, total, colours, squares = table[:, (table[0] > 3) & (table[2] > 0)]
        # Measured, not counted: detail that runs one way fills only a few of a ring's frequencies.
        variance = SHARED_SCATTER * squares / total**2
        level = np.average((total / colours)[-2:], weights=1 / variance[-2:]) if count.size else 0.0
        return cls(radii / count, total / count, level * colours / count, variance)


def _ring_shares(rows: int, columns: int) -> np.ndarray:
    """Each ring's share of each fine one. They overlap, so a pattern's peak cannot jump between them."""
    middles = [max(LOWEST_CYCLES_PER_PX, FEWEST_CYCLES / min(rows, columns))]
    while middles[-1] < HIGHEST_CYCLES_PER_PX:  # each ring holds some twenty frequencies or more
        middles.append(max(middles[-1] * RING_RATIO, np.sqrt(middles[-1] ** 2 + 12 / (rows * columns))))
    place = np.interp(
        np.arange(FINE_RINGS) / FINE_RINGS, [2 * middles[0] / 3, *middles], np.arange(len(middles) + 1)
    )
    return np.maximum(1 - abs(place - np.arange(1, len(middles))[:, None]), 0)


def windowed_spectrum(plane: np.ndarray) -> np.ndarray:
    """Scaled so that white noise keeps its variance. Edges and gaps are faded out: they would look sharp."""
    known = np.isfinite(plane)
    window = np.outer(*map(_taper, plane.shape))
    if not known.all():
        plane = fill_gaps(plane, known)
        window = window * np.clip(4 * smooth(known.astype(float), (4, 4)) - 3, 0, 1) ** 2
    if not window.any():
        return np.zeros((len(plane), plane.shape[1] // 2 + 1))
    # A dot product would wake BLAS's threads, which then spin on the cores that the solver needs.
    centred = plane - np.einsum("ij,ij->", plane, window) / window.sum()
    return fft.rfft2(centred * (window / np.sqrt(np.einsum("ij,ij->", window, window))))


def _taper(size: int) -> np.ndarray:
    from_edge = np.minimum(np.arange(size) + 0.5, size - 0.5 - np.arange(size))
    return np.sin(np.pi / 2 * np.minimum(from_edge / (0.2 * size), 1)) ** 2
