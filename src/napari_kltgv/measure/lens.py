"""Read the lens's blur from an image's power spectrum.

The power at each frequency is the specimen's, times the lens's transfer squared, plus the noise's. A
specimen's falls about as a power of frequency, with an exponent that wanders slowly. A lens's falls ever
faster, up to a cut-off. So the logarithms of specimen and noise are taken as Gaussian processes over that of
frequency, and integrated out by Laplace's method. That leaves a likelihood for each lens on a grid.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..psf.lens import transfer
from .detail import Detail

FWHMS_PX = np.geomspace(0.5, 32, 67)
DIFFRACTIONS = np.array([1, 0.85, 0.6, 0.35, 0.1])
FEWEST_RINGS, NEWTON_STEPS, HOPELESS_MISFIT = 6, 4, 60

# The exponent at which a specimen's power falls is 0 for points, 1 for filaments and 3 for sharp edges.
# Each prior is a mean and a standard deviation. A bound on the blur has to hold for points too.
USUAL_EXPONENT, ANY_EXPONENT = (2.5, 0.5), (1.0, 1.5)
# It wanders by this much within a factor e of frequency, and single rings scatter too.
EXPONENT_WANDER, RING_SCATTER = 0.7, 0.1
# How far the logarithm of the noise's power may be off: overall, from octave to octave, and in one ring.
NOISE_LEVEL_ERROR, NOISE_WANDER, NOISE_SCATTER = 0.24, 0.12, 0.02
LEAKED_POWER = 1e-6  # through the window, past any cut-off

# Many images have pixels larger than their blur. Among the rest, no width is more likely than another.
UNRESOLVED_PRIOR = 0.1
# Wavelengths make two channels' widths differ by about this share. A few take another light path.
CHANNEL_SPREAD, OTHER_PATH_PRIOR = 0.11, 0.02
FAR_CLEARER = 5  # times the power over the noise
# Too narrow a PSF leaves some blur, and too wide a one invents rims. This is the chance of the second.
TOO_WIDE_CHANCE = 0.3
# Only a cut-off is surely the lens's: round objects fade like a Gaussian too. So a share of the Gaussian part
# is left. It is large where the power levels off at coarse scales, as that shows objects of one small size.
SPECIMEN_SHARES, AT_EXPONENTS, COARSE_FWHMS = (0.6, 0.25), (1.5, 3.0), 8
# Real lenses pass middle frequencies less well than a perfect one, which the fit blames on the specimen.
MOST_DIFFRACTION = 0.75
# A blur about as narrow as a pixel cannot be told from sharp edges, so undoing it fades out in this range.
FADING_FWHM_PX = (1.1, 1.6)
RESOLVED_FWHM_PX = 2.0
COMPARED_AT, SURE_DIFFRACTION = 0.3, 0.55


@dataclass(frozen=True)
class Lens:
    """The blur that it is safe to undo. `fwhm` is in X pixels, and 0 if there is none.

    It is 0 because the pixels are as large as the blur, or else because noise hides the blur: `is_hidden`.
    `borrowed` goes from 0 to 1 as another channel shows the lens far more clearly than this one.
    """

    fwhm: float
    diffraction: float
    is_hidden: bool
    borrowed: float = 0.0


@dataclass(frozen=True, eq=False)
class LensFit:
    """The likelihood of each of `FWHMS_PX` (rows) and `DIFFRACTIONS` (columns), relative to the best.

    `usual` holds for a usual specimen, and `possible` for any, even one of points.
    """

    detail: Detail
    usual: np.ndarray
    possible: np.ndarray

    @classmethod
    def of(cls, detail: Detail) -> LensFit:
        likelihoods = np.ones((2, len(FWHMS_PX) * len(DIFFRACTIONS)))
        if (rings := len(detail.frequencies)) >= FEWEST_RINGS:
            kept, residual, covariance, of_signal = _linearised(detail)
            # Another prior on the exponent moves the residual and widens its covariance along one direction.
            tilt = of_signal * np.log(detail.frequencies / detail.frequencies[0])
            both = np.stack([residual, tilt], axis=-1)
            (misfit, mixed), (_, spread) = (
                both.swapaxes(1, 2) @ np.linalg.solve(covariance, both)
            ).transpose(1, 2, 0)
            shift, extra = ANY_EXPONENT[0] - USUAL_EXPONENT[0], ANY_EXPONENT[1] ** 2 - USUAL_EXPONENT[1] ** 2
            any_misfit = misfit + 2 * shift * mixed + shift**2 * spread
            any_misfit -= extra * (mixed + shift * spread) ** 2 / (1 + extra * spread)
            volume = np.linalg.slogdet(covariance)[1]
            fits = (misfit, volume), (any_misfit, volume + np.log1p(extra * spread))
            likelihoods[:] = 0
            for likelihood, (squares, log_volume) in zip(likelihoods, fits, strict=True):
                # A spectrum that no lens explains, such as that of a regular pattern, says less about each.
                cost = squares / max(squares.min() / rings, 1) + log_volume
                likelihood[kept] = np.exp((cost.min() - cost) / 2)
        return cls(detail, *likelihoods.reshape(2, len(FWHMS_PX), -1))

    @property
    def shows_cutoff(self) -> bool:
        """Whether the power ends as sharply as only a lens can make it."""
        return bool(np.average(DIFFRACTIONS, weights=self.possible.sum(axis=0)) > SURE_DIFFRACTION)

    def widest_factor(self, psf: np.ndarray, row_step: float = 1.0) -> float:
        """How many times wider `psf` could be and still have made this image.

        PSFs of different shapes are compared where they pass `COMPARED_AT` of the amplitude.
        """
        frequencies = np.linspace(0, 0.4, 161)
        passed = passed_amplitude(psf, frequencies, row_step)
        place = min(np.logical_and.accumulate(passed > COMPARED_AT).sum(), len(frequencies) - 1)
        cycles = np.linspace(0, 1.5, 301)
        reached = [np.interp(-passed[place], -transfer(cycles, each), cycles) for each in DIFFRACTIONS]
        factors = (frequencies[place] * FWHMS_PX[:, None] / np.maximum(reached, 1e-3)).ravel()
        order = np.argsort(factors)
        return _quantile(factors[order], self.possible.ravel()[order], 0.95)


def _linearised(detail: Detail) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Newton's method for the likeliest specimen and noise, under each lens.

    It gives the lenses that are not hopeless. For each, about that point: how far the logarithm of the power
    is from the prior's, the covariance of that, and the signal's share of each ring.
    """
    frequencies, rings = detail.frequencies, len(detail.frequencies)
    logarithms = np.log(frequencies)
    near = np.exp(-abs(logarithms[:, None] - logarithms))
    integral = np.tril(np.ones((rings, rings))) * np.gradient(logarithms)
    specimen_covariance = integral @ (USUAL_EXPONENT[1] ** 2 + EXPONENT_WANDER**2 * near) @ integral.T
    specimen_covariance += 100 + RING_SCATTER**2 * np.eye(rings)  # any overall level will do
    noise_covariance = NOISE_LEVEL_ERROR**2 + NOISE_WANDER**2 * near

    passed = np.stack([transfer(np.outer(FWHMS_PX, frequencies), each) for each in DIFFRACTIONS], axis=1)
    seen = np.log(np.maximum(detail.power - detail.noise, 0.1 * detail.noise))
    prior_signal = np.log(passed.reshape(-1, rings) ** 2 + LEAKED_POWER) - USUAL_EXPONENT[0] * logarithms
    prior_signal += (seen - prior_signal)[:, :3].mean(axis=1, keepdims=True)
    prior_noise = np.log(detail.noise)
    kept, signal, noise = np.arange(len(prior_signal)), np.minimum(seen, prior_signal + 3), prior_noise
    for step in range(NEWTON_STEPS):
        total = np.logaddexp(signal, noise)
        of_signal, of_noise = np.exp(signal - total), np.exp(noise - total)
        residual = np.log(detail.power) - total
        residual += of_signal * (signal - prior_signal[kept]) + of_noise * (noise - prior_noise)
        covariance = _scaled(specimen_covariance, of_signal)
        covariance += _scaled(noise_covariance, of_noise)
        covariance[:, range(rings), range(rings)] += detail.variance + NOISE_SCATTER**2
        if step < NEWTON_STEPS - 1:
            weighted = np.linalg.solve(covariance, residual[..., None])[..., 0]
            misfit = np.sum(weighted * residual, axis=1)
            hopeful = misfit < misfit.min() + HOPELESS_MISFIT * max(misfit.min() / rings, 1)
            kept = kept[hopeful]
            signal = prior_signal[kept] + (of_signal * weighted)[hopeful] @ specimen_covariance
            noise = prior_noise + (of_noise * weighted)[hopeful] @ noise_covariance
    return kept, residual, covariance, of_signal


def _scaled(covariance: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """That of variables times each row of `factors`."""
    scaled = factors[:, :, None] * covariance
    scaled *= factors[:, None]
    return scaled


def shared_lenses(fits: Sequence[LensFit]) -> list[Lens]:
    """The lens of each channel of one image. They are alike, so those that show it well inform the others."""
    likelihoods, details = [each.usual for each in fits], [each.detail for each in fits]
    prior = np.full((len(FWHMS_PX), 1), (1 - UNRESOLVED_PRIOR) / len(FWHMS_PX))
    prior[0] += UNRESOLVED_PRIOR
    alike = np.exp(-0.5 * (np.log(FWHMS_PX[:, None] / FWHMS_PX) / CHANNEL_SPREAD) ** 2)
    alike /= alike.sum(axis=1, keepdims=True)
    hints = [
        (1 - OTHER_PATH_PRIOR) * alike @ each + OTHER_PATH_PRIOR * np.mean(np.sum(prior * each, axis=0))
        for each in likelihoods
    ]
    lenses = []
    for number, own in enumerate(likelihoods):
        with np.errstate(divide="ignore"):
            log_chances = np.log(prior * own) + sum(map(np.log, hints[:number] + hints[number + 1 :]))
        lens = _cautious(np.exp(log_chances - log_chances.max()), details[number])
        clarity = [_clarity(each, lens.fwhm) for each in details]
        lenses.append(replace(lens, borrowed=min((max(clarity) - clarity[number]) / np.log(FAR_CLEARER), 1)))
    return lenses


def _clarity(detail: Detail, fwhm: float) -> float:
    """The logarithm of the power over the noise's, at a frequency that a lens of `fwhm` still passes well."""
    if not (fwhm and detail.frequencies.size):
        return 0.0
    return float(np.interp(0.25 / fwhm, detail.frequencies, np.log(detail.power / detail.noise)))


def _cautious(chances: np.ndarray, detail: Detail) -> Lens:
    """Narrow by as much as the width is unsure."""
    low, high = FADING_FWHM_PX
    fwhm, widest = (_quantile(FWHMS_PX, chances.sum(axis=1), each) for each in (TOO_WIDE_CHANCE, 0.9))
    diffraction = float(np.average(DIFFRACTIONS, weights=chances.sum(axis=0)))
    undone = 1 - _specimen_share(detail, fwhm) * (1 - diffraction)  # of the squared width
    fwhm *= undone**0.5 * min((fwhm - low) / (high - low), 1)
    return Lens(
        fwhm=fwhm if fwhm > FWHMS_PX[0] else 0.0,
        diffraction=min(diffraction / undone, MOST_DIFFRACTION),
        is_hidden=widest > RESOLVED_FWHM_PX and _clarity(detail, 1.0) < 1,
    )


def _specimen_share(detail: Detail, fwhm: float) -> float:
    """Of the Gaussian part, by how the power falls at scales of several `fwhm`, which blur hardly touches."""
    if len(detail.frequencies) < FEWEST_RINGS:
        return SPECIMEN_SHARES[0]
    logarithms = np.log(detail.frequencies * fwhm * COARSE_FWHMS)
    weights = (np.exp(-2 * logarithms**2) + 1e-3) / np.sqrt(detail.variance + 2 * RING_SCATTER**2)
    exponent = -np.polyfit(logarithms, np.log(detail.power), 1, w=weights)[0]
    return float(np.interp(exponent, AT_EXPONENTS, SPECIMEN_SHARES))


def passed_amplitude(psf: np.ndarray, frequencies: np.ndarray, row_step: float = 1.0) -> np.ndarray:
    """The share of each frequency that the PSF's focal plane passes, along its sharper axis."""
    plane = psf[np.unravel_index(psf.argmax(), psf.shape)[:-2]]
    passed = [
        abs(np.exp(-2j * np.pi * np.outer(np.minimum(frequencies * step, 0.5), np.arange(len(line)))) @ line)
        for line, step in ((plane.sum(axis=0), 1), (plane.sum(axis=1), max(row_step, 1)))
    ]
    return np.maximum(*passed) / plane.sum()


def finest_passed(psf: np.ndarray | None) -> float:
    """The frequency from which the PSF passes less than a tenth of the power."""
    if psf is None:
        return 0.4
    frequencies = np.linspace(0, 0.5, 101)
    return float(frequencies[np.logical_and.accumulate(passed_amplitude(psf, frequencies) ** 2 > 0.1)][-1])


def _quantile(values: np.ndarray, chances: np.ndarray, share: float) -> float:
    """Each of the ascending `values` stands for the range halfway to its neighbours."""
    edges = np.sqrt(values * np.r_[values[1:], values[-1]])
    return float(np.interp(share * chances.sum(), np.r_[0, np.cumsum(chances)], np.r_[values[0], edges]))
