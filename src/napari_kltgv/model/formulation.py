"""From grey levels to the solver's `Problem`, and from its solution back to grey levels."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..measure.camera import floor_of, lowered_to_fit
from ..measure.defects.saturation import level_plateaus
from ..measure.filters import fill_gaps, smooth
from ..measure.observation import Observation, local_signal
from ..measure.spots import Peaks, point_prices
from ..settings import Camera
from ..solver import Problem, Solution
from .channel import ChannelModel
from .editions import Edition
from .refinement import refined
from .rims import without_rims
from .weights import brightness_weights, keep_local_intensity, without_haze


class Formulation:
    """An observation as a shifted Poisson problem: b = pixels − floor, and γ = empty level − floor.

    KL and TGV both scale with intensity, so the gain drops out and b stays in grey levels.
    """

    def __init__(self, observation: Observation, channel: ChannelModel) -> None:
        self.observation, self.channel = observation, channel
        known, camera = observation.missing.known, channel.camera
        pixels = fill_gaps(observation.pixels, known)
        if (saturated := observation.missing.saturated) is not None:
            pixels = np.where(saturated, observation.pixels, pixels)
        empty = observation.empty_level(camera and lowered_to_fit(camera, pixels))
        self.floor = _unbiased_floor(pixels, camera, float(np.min(empty)))
        self._added_back = empty - observation.background
        data, gamma = np.maximum(pixels - self.floor, 0), empty - self.floor

        settings, blur, regime = channel.settings, channel.blur, channel.regime
        photon = channel.gain or float(data.min(where=data > 0, initial=data.max()))
        self._pedestal = channel.edition.pedestal_photons * photon
        weights = observation.weights if isinstance(observation.weights, np.ndarray) else None
        strength = channel.slice_smoothing if data.ndim == 3 else None
        steps = blur.steps if strength is None else (1 / strength, *blur.steps[1:])
        if settings.adaptive:
            signal = local_signal(data, gamma, steps)
            signal = without_haze(signal, channel.edition) if regime.has_haze else signal
            weights = brightness_weights(signal, channel)
        prices = None
        if regime.has_points:
            peaks = Peaks.of(data, blur.kernel, channel.gain, settings.spot_threshold)
            prices = point_prices(peaks, blur.kernel)
        self.problem = Problem(
            data=data,
            psf=blur.kernel,
            beta=settings.beta,
            background=gamma,
            known=known,
            weights=weights,
            spacing=steps,
            periodic=settings.boundary == "periodic",
            oriented=settings.adaptive,
            points=prices,
            haze_margin=regime.haze_margin,
            flickers=regime.has_haze and settings.adaptive,
        )
        if strength is not None and weights is not None and settings.adaptive:
            weights /= channel.edition.lam_factor_at(strength)
            self.problem = with_cheaper_curvature(self.problem, channel.edition)

    def result(self, solution: Solution) -> np.ndarray:
        """The restored image, in the input's units."""
        channel, blur = self.channel, self.channel.blur
        signal = solution.blurred if blur.psf is None else solution.image
        if blur.grain:
            signal = smooth(signal, blur.grain, "wrap" if self.problem.periodic else "nearest")
            if channel.settings.fill_rims and signal.ndim == 2 and channel.settings.model != 1:
                signal = without_rims(signal, solution.blurred, blur.width_px)
        if channel.settings.adaptive:
            sigmas = [channel.edition.intensity_sigma_px / step for step in self.problem.steps]
            if channel.slice_smoothing and signal.ndim == 3:
                sigmas[0] = min(sigmas[0], channel.edition.intensity_sigma_slices)
            signal = keep_local_intensity(signal, solution, (*sigmas,), self._pedestal)
        if channel.refines_denoising:
            signal = self._refined(signal)
        image = self.as_recorded(signal)
        if (saturated := self.observation.missing.saturated) is not None:
            level_plateaus(image, saturated)
            np.maximum(image, self.observation.unrestored(), out=image, where=saturated)
        return image

    def _refined(self, signal: np.ndarray) -> np.ndarray:
        problem, camera = self.problem, self.channel.camera
        dark = np.float32(np.mean(problem.background) + self.floor - floor_of(camera))
        data = problem.data - problem.background
        data = data if problem.known is None else np.where(problem.known, data, signal)
        return refined(signal + dark, data + dark, self.channel.gain) - dark

    def signals(self, image: np.ndarray, region: tuple[slice, ...]) -> tuple[np.ndarray, np.ndarray]:
        """The input and its restored `image`, above the empty level."""
        return (self.problem.data - self.problem.background)[region], (image - self._added_back)[region]

    def light(self, image: np.ndarray, region: tuple[slice, ...]) -> tuple[float, float]:
        """The sums above the empty level, of the input and of its restored `image`."""
        known = self.problem.known
        recorded, restored = (
            float(each.sum(dtype=float, where=True if known is None else known[region]))
            for each in self.signals(image, region)
        )
        return recorded, restored

    def as_recorded(self, signal: np.ndarray) -> np.ndarray:
        observation = self.observation
        image = (signal + self._added_back).astype(np.float32, copy=False)
        np.maximum(image, np.minimum(self._added_back, 0), out=image)
        if (saturated := observation.missing.saturated) is not None:
            np.maximum(image, observation.pixels - observation.background, out=image, where=saturated)
        if (border := observation.missing.border) is not None:
            np.copyto(image, observation.unrestored(), where=border)
        return image


def with_cheaper_curvature(problem: Problem, edition: Edition) -> Problem:
    """For frames or slices that lend each other photons: an edge that moves between them is curved."""
    beta = problem.beta / (problem.beta + edition.curvature_cost_in_time * (1 - problem.beta))
    return replace(problem, beta=beta, oriented_ease=edition.cross_curvature_cost_in_time)


def _unbiased_floor(pixels: np.ndarray, camera: Camera | None, empty: float) -> float:
    """The camera's floor, lowered if cutting the data off there would add light."""
    floor, lowest = min(floor_of(camera), empty), float(pixels.min())
    lower = floor if camera is None else min(floor, camera.offset - 4 * camera.read_noise)
    for level in floor, lower:
        if lowest >= level or np.maximum(level - pixels, 0).mean() < 1e-3 * (pixels.mean() - level):
            return level
    return lowest
