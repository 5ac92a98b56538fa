"""Seeded widefield scenes with a known truth.

Everything is in photons. `Scene.data` is what a camera of gain 1 records, so subtract `OFFSET` from a
result before scoring it. Volumes are cut from a larger specimen, so light enters from outside.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal, special

NA, EMISSION_NM, INDEX = 1.4, 600, 1.515
SPACING = (0.25, 0.1, 0.1)  # µm; the Rayleigh distance is 261 nm
OFFSET, READ_NOISE = 100, 1.5
VOLUME, PLANE = (24, 96, 96), (192, 192)
MARGIN = {3: (16, 32, 32), 2: (32, 32)}
PAIR_NM = (200, 250, 300, 350, 400)
LINE_PIXEL_UM = 0.05
LINE_NM = (400, 350, 300, 275, 250, 225, 200, 175, 150)


@dataclass(frozen=True)
class Scene:
    data: np.ndarray
    truth: np.ndarray  # for spots, blurred by σ = 1 pixel: a point has no pixel values
    points: np.ndarray | None = None  # the single spots first, then the pairs, two rows each
    fluxes: np.ndarray | None = None
    pair_nm: np.ndarray | None = None
    diffuse: np.ndarray | None = None

    @property
    def singles(self) -> int:
        return len(self.points) - 2 * len(self.pair_nm)


def true_psf(ndim: int, pixel: float = SPACING[-1]) -> np.ndarray:
    """The scalar PSF of a perfect objective. It reaches further than the PSFs that the methods get."""
    depth, reach = (32, 64) if ndim == 3 else (0, 48)
    k, rho = 2000 * np.pi / EMISSION_NM, (np.arange(400) + 0.5) / 400
    z, r = np.arange(-depth, depth + 1) * SPACING[0], np.arange(0, 1.5 * reach, 0.05)
    defocus = np.exp(1j * k * np.outer(z, np.sqrt(INDEX**2 - (NA * rho) ** 2)))
    profiles = abs((defocus * rho) @ special.j0(k * NA * pixel * np.outer(rho, r))) ** 2
    radius = np.hypot(*np.ogrid[-reach : reach + 1, -reach : reach + 1])
    psf = np.array([np.interp(radius, r, profile) for profile in profiles])
    return (psf if ndim == 3 else psf[0]) / psf.sum()


def _world(shape):
    """The whole specimen's shape, and where the image lies in it."""
    margin = MARGIN[len(shape)]
    return tuple(n + 2 * m for n, m in zip(shape, margin, strict=True)), tuple(
        slice(m, m + n) for n, m in zip(shape, margin, strict=True)
    )


def _record(expected, rng):
    grey = rng.poisson(np.maximum(expected, 0)) + rng.normal(OFFSET, READ_NOISE, expected.shape)
    return np.round(grey).astype(np.uint16)


def _texture(shape, sigma, rng):
    field = ndimage.gaussian_filter(rng.normal(size=shape), sigma, mode="wrap")
    return field / field.std()


def _draw(shape, points, fluxes, profile):
    """The sum of a separable `profile` at each point."""
    factors = [profile(np.arange(n) - points[:, [axis]]) for axis, n in enumerate(shape)]
    return np.einsum(
        "p,pz,py,px->zyx" if len(shape) == 3 else "p,py,px->yx", fluxes, *factors, optimize="greedy"
    )


def _gaussian(x):
    return np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)


def spots(ndim: int, peak: float, seed: int = 0) -> Scene:
    """smFISH. The median spot peaks at `peak` photons, over a cell whose glow reaches `peak` too."""
    rng, shape = np.random.default_rng(seed), VOLUME if ndim == 3 else PLANE
    (world, window), psf = _world(shape), true_psf(ndim)
    centre, radii = np.array(shape) / 2, np.array(shape) * (0.42, 0.55, 0.46)[-ndim:]
    grid = np.ogrid[tuple(slice(-part.start, n - part.start) for part, n in zip(window, world, strict=True))]
    radius = np.sqrt(sum(((g - c) / r) ** 2 for g, c, r in zip(grid, centre, radii, strict=True)))
    cell = special.expit((1 - radius) * 25) * np.exp(0.25 * _texture(world, (3, 8, 8)[-ndim:], rng))
    cell *= peak / signal.fftconvolve(cell, psf, "same").max()

    singles, pair_nm = 70, np.repeat(PAIR_NM, 6)
    sites, least = [], np.array((6, 10, 10) if ndim == 3 else (12, 12))
    while len(sites) < singles + len(pair_nm):
        site = rng.uniform((3, 7, 7)[-ndim:], np.array(shape) - (4, 8, 8)[-ndim:])
        if np.linalg.norm((site - centre) / radii) < 1.1 and all(
            np.linalg.norm((site - s) / least) > 1 for s in sites
        ):
            sites.append(site)
    sites, angles = rng.permutation(sites), rng.uniform(0, np.pi, len(pair_nm))
    half = np.zeros((len(pair_nm), ndim))
    half[:, -2:] = np.c_[np.sin(angles), np.cos(angles)] * pair_nm[:, None] / (2000 * SPACING[-1])
    pairs = np.stack([sites[singles:] - half, sites[singles:] + half], axis=1).reshape(-1, ndim)
    points = np.concatenate([sites[:singles], pairs])
    fluxes = (
        np.r_[np.exp(rng.uniform(np.log(0.25), np.log(4), singles)), np.ones(len(pairs))] * peak / psf.max()
    )

    specimen = cell + _draw(world, points + MARGIN[ndim], fluxes, np.sinc)
    expected = signal.fftconvolve(specimen, psf, "same")[window]
    truth = ndimage.gaussian_filter(cell, 1)[window] + _draw(shape, points, fluxes, _gaussian)
    return Scene(_record(expected, rng), truth, points, fluxes, pair_nm, cell[window])


def _thick(specimen, peak, rng) -> Scene:
    window = _world(VOLUME)[1]
    expected = signal.fftconvolve(specimen, true_psf(3), "same")[window]
    scale = peak / expected.max()
    return Scene(_record(scale * expected, rng), scale * specimen[window])


def filaments(peak: float = 300, seed: int = 0) -> Scene:
    """Thin curved filaments that run on beyond every face. `peak` is the brightest voxel's photons."""
    rng, world = np.random.default_rng(seed), _world(VOLUME)[0]
    specimen = np.zeros(world)
    for _ in range(110):
        heading = rng.normal(size=3) + np.cumsum(rng.normal(0, 0.02, (1000, 3)), axis=0)
        heading *= (0.4, 1, 1)
        path = np.cumsum(0.025 * heading / np.linalg.norm(heading, axis=1, keepdims=True), axis=0) / SPACING
        path += rng.uniform(0, world) - path[500]
        specimen += rng.uniform(0.4, 1) * np.histogramdd(path, [np.arange(n + 1) for n in world])[0]
    return _thick(ndimage.gaussian_filter(specimen, (0.5, 0.8, 0.8)), peak, rng)


def nuclei(peak: float = 1000, seed: int = 0) -> Scene:
    """Filled nuclei with chromatin and a dark nucleolus, several of them cut by the first or last slice."""
    rng, world = np.random.default_rng(seed), _world(VOLUME)[0]
    grid = [g * step for g, step in zip(np.ogrid[tuple(map(slice, world))], SPACING, strict=True)]
    specimen, centres = np.zeros(world), []
    for centre in rng.uniform(0, np.multiply(world, SPACING), (600, 3)):
        if all(np.linalg.norm(centre - other) > 4.8 for other in centres):
            centres.append(centre)
            radius = np.sqrt(
                sum(
                    ((g - c) / r) ** 2 for g, c, r in zip(grid, centre, rng.uniform(1.8, 2.4, 3), strict=True)
                )
            )
            hole = np.sqrt(
                sum((g - c) ** 2 for g, c in zip(grid, centre + rng.normal(0, 0.4, 3), strict=True))
            )
            body = special.expit((1 - radius) * 40) * (1 - 0.8 * special.expit((0.6 - hole) * 20))
            specimen += rng.uniform(0.5, 1) * body
    return _thick(specimen * np.exp(0.3 * _texture(world, (0.8, 2, 2), rng)), peak, rng)


def line_sites():
    """Each site's centre in pixels, and its gap in nm. The last three are one thin line and two bars."""
    return [(40 + 36 * n + 0.3, nm) for n, nm in enumerate((*LINE_NM, 0, -250, -400))]


def lines(peak: float, glow: float = 0.1, seed: int = 0) -> Scene:
    """Line pairs, then decoys that must not split. One line peaks at `peak`, over `glow` × `peak`."""
    x, row = np.arange(480), np.zeros(480)
    for centre, nm in line_sites():
        half = abs(nm) / (2000 * LINE_PIXEL_UM)
        offsets = np.array([-half, half]) if nm > 0 else half * np.linspace(-0.95, 0.95, 20)
        row += 2 * np.sinc(x - centre - offsets[:, None]).mean(axis=0)
    spread = true_psf(2, LINE_PIXEL_UM).sum(axis=0)
    row = peak * (row / spread.max())
    expected = np.tile(np.convolve(row, spread, "same") + glow * peak, (96, 1))
    return Scene(_record(expected, np.random.default_rng(seed)), np.tile(row + glow * peak, (96, 1)))
