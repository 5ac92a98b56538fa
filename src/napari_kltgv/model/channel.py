"""One channel's model."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..psf import Recipe
from ..settings import Camera, Settings
from ..solver import Schedule
from .blur import Blur
from .editions import EDITIONS, Edition
from .regime import Regime, regime_of


@dataclass(frozen=True, eq=False, kw_only=True)
class Channel:
    """What is known before any estimate, and enough to plan the work. An unchanged channel is only copied."""

    number: int
    settings: Settings
    blur: Blur
    is_unchanged: bool = False
    is_on_trial: bool = False  # on a crop, for a score

    @property
    def edition(self) -> Edition:
        return EDITIONS[int(self.settings.model)]

    @cached_property
    def regime(self) -> Regime:
        """Of one slice alone."""
        return regime_of(self.blur, self.settings, on_trial=self.is_on_trial)

    def regime_for(self, shape: tuple[int, ...]) -> Regime:
        """Of a block, which has one more axis than the blur if it holds several frames."""
        return regime_of(self.blur, self.settings, len(shape) > self.blur.kernel.ndim, self.is_on_trial)


@dataclass(frozen=True, eq=False, kw_only=True)
class ChannelModel(Channel):
    """With a value for everything. A search tries copies of it that differ in one."""

    camera: Camera | None
    brightness: float
    lam: float | tuple[float, ...]  # one, or one per slice
    time_smoothing: float = 0.0
    slice_smoothing: float | None = None  # None follows the voxel size
    is_psf_flipped: bool = False  # `blur` holds the mirror image, along z, of the PSF that was given
    schedule: Schedule | None = None  # what its tiles share
    found: Recipe | None = None  # if the PSF was estimated
    psf_trust: float = 1.0  # 0 for an estimate from this channel alone, and 1 for a PSF from elsewhere
    why_no_blur: str | None = None  # if that estimate is to undo none
    most_sharpening: float | None = None  # that the image supports, if that was measured
    is_doubtful: bool = False  # the image contradicts the model

    @property
    def gain(self) -> float:
        """Grey levels per photon, or 0 if that is not known."""
        return self.camera.gain if self.camera else 0.0

    @property
    def unflipped_psf(self) -> np.ndarray | None:
        psf = self.blur.given_psf
        return psf[::-1] if psf is not None and self.is_psf_flipped else psf

    @property
    def headroom(self) -> float:
        """How many times wider the PSF in use could be."""
        if self.most_sharpening is None or not self.blur.sharpening:
            return math.inf
        return self.most_sharpening / self.blur.sharpening

    @property
    def refines_denoising(self) -> bool:
        """Only a plane alone: with other frames or slices, a fit knows more than its own data."""
        is_alone = len(self.blur.shape) == 2 and not self.time_smoothing
        # Model 1 denoises through a blur of its own.
        settings, is_plain_denoising = self.settings, self.blur.psf is None and self.blur.kernel.size == 1
        return settings.refine_denoising and settings.adaptive and is_alone and is_plain_denoising

    def lam_of(self, slice_number: int) -> float:
        return self.lam[slice_number] if isinstance(self.lam, tuple) else self.lam

    def with_lam_times(self, factor: float) -> ChannelModel:
        lam = tuple(factor * each for each in self.lam) if isinstance(self.lam, tuple) else factor * self.lam
        return replace(self, lam=lam)

    def with_psf(self, psf: np.ndarray | None, sharpening: float | None = None) -> ChannelModel:
        """`psf` takes the place of the given one. The sharpening stays, unless that is given too."""
        blur = self.blur
        factor = blur.sharpening if sharpening is None else sharpening
        return replace(
            self, blur=Blur.of(psf, blur.shape, blur.steps, self.settings, blur.keeps_points, factor)
        )

    def with_flipped_psf(self) -> ChannelModel:
        psf = self.blur.given_psf
        if psf is None or psf.ndim < 3:
            return self
        return replace(self.with_psf(psf[::-1]), is_psf_flipped=not self.is_psf_flipped)

    def with_points(self) -> ChannelModel:
        blur = self.blur
        return replace(
            self,
            blur=Blur.of(
                blur.given_psf, blur.shape, blur.steps, self.settings, points=True, sharpening=blur.sharpening
            ),
        )
