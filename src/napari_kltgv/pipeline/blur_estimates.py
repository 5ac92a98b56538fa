"""Estimate a channel's PSF from its sample, or check the one that was given."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..psf import fwhm, gaussian
from ..results import Alert
from ..tuning import sharpness
from ..tuning.blur import Blur
from ..tuning.camera import floor_of
from ..tuning.filters import fill_gaps
from ..tuning.spots import Peaks, shows_points
from .channels import ChannelModel
from .layout import Layout
from .sampling import Sample

FWHM_PER_SIGMA = 2.355
MOST_SPOT_CROPS = 2

PROCESSED = Alert(
    "The image looks enlarged, filtered or deconvolved. It lacks a camera's pixel noise, so noise cannot be "
    "told from detail, and it was restored only gently. Restore the raw data if you have them."
)


def with_estimated_psf(channel: ChannelModel, sample: Sample, layout: Layout) -> ChannelModel:
    steps = channel.blur.steps
    sigma = (0.0,) * len(steps)
    if not sample.looks_processed:
        sigma = sharpness.estimate_sigma(sample.crops, sample.detail, steps)
    blur = Blur.of(gaussian(sigma) if any(sigma) else None, layout.slice_shape, steps, channel.settings)
    return replace(channel, psf=blur.psf, blur=blur, sigma=sigma).with_spots(channel.spots, layout)


def with_estimated_spots(channel: ChannelModel, sample: Sample, layout: Layout) -> ChannelModel:
    """Under a doubtful PSF, any detail would pass for points."""
    psf, camera, found = channel.blur.psf, channel.camera, []
    if psf is None or channel.is_doubtful:
        return channel.with_spots(False, layout)
    for crop in sample.crops[:MOST_SPOT_CROPS]:
        data = np.maximum(fill_gaps(crop, np.isfinite(crop)) - floor_of(camera), 0)
        found.append(Peaks.of(data, psf, camera.gain if camera else 0.0))
    return channel.with_spots(shows_points(found), layout)


def doubts(channel: ChannelModel, sample: Sample) -> tuple[Alert, ...]:
    """Warnings if the sample contradicts what the model assumes."""
    if sample.looks_processed:
        return (PROCESSED,)
    psf = channel.blur.psf
    if (
        psf is None
        or channel.sigma
        or sharpness.excess_detail(sample.detail, psf) < sharpness.TOO_MUCH_DETAIL
    ):
        return ()
    given = min(fwhm(psf)[-2:]) / FWHM_PER_SIGMA
    allowed = min(max(sharpness.lateral_sigma(sample.detail), 0.5), given / 1.2)
    return (
        Alert(
            "The PSF is too wide for this image. The image allows a width (FWHM) of about "
            f"{FWHM_PER_SIGMA * allowed:.1f} px (σ = {allowed:.1f} px), and the PSF has "
            f"{FWHM_PER_SIGMA * given:.1f} px. That can draw dark rims and false beads. "
            "Check its pixel size, or let the PSF be estimated."
        ),
    )
