"""A made-up sheet of cells, as a fluorescence microscope would record it in dim light.

Lengths are in pixels, whatever the shape: a larger image shows more cells, not larger ones. Depth runs from
-1 to 1 through the cells, whatever the number of slices.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from .errors import InputError
from .psf import gaussian
from .settings import Camera, Range

_CAMERA = Camera(gain=2.0, offset=100.0, read_noise=2.5)
_BLUR_SIGMA = 1.6
_CELL_WIDTH = 96
_FILAMENTS_PER_CELL = 22
_PUNCTA_PER_CELL = 36


@dataclass(frozen=True, eq=False)
class Sample:
    """A recorded stack, and what is known about it.

    `image` is uint16, with axes ZYX. Each of its slices was blurred by the 2D `psf`. `truth` is the scene
    with neither blur nor noise, in the image's grey levels (offset included): what a restoration aims at.
    """

    image: np.ndarray
    psf: np.ndarray
    truth: np.ndarray
    camera: Camera


def make_sample(shape: tuple[int, int, int] = (12, 256, 256), photons: float = 80, seed: int = 0) -> Sample:
    """A made-up stack of cells with nuclei, membranes, filaments and puncta, blurred and noisy.

    Parameters
    ----------
    shape : tuple of int
        (Z, Y, X). A larger image shows more cells, not larger ones.
    photons : float
        About what the brightest structures give per pixel. Fewer make a noisier image.
    seed : int
        Picks the cells and the noise.

    Returns
    -------
    Sample
        Its `image` is uint16. It also has the 2D `psf`, the `camera`, and the `truth` to aim at.

    Examples
    --------
    >>> from napari_kltgv.sample import make_sample
    >>> make_sample((3, 64, 64)).image.shape
    (3, 64, 64)
    """
    if len(shape) != 3:
        raise InputError(f"The sample's shape must be (Z, Y, X), not {shape!r}.")
    slices, height, width = (int(Range(1, whole=True).check("Each size", size)) for size in shape)
    photons = Range(0, open_ends=True).check("photons", photons)
    rng = np.random.default_rng(seed)
    psf = gaussian(_BLUR_SIGMA)

    # The scene is wider than the image, so light from beyond the edge is blurred into it.
    margin = psf.shape[0] // 2
    inside = np.s_[margin:-margin, margin:-margin]
    cells = _Cells((height + 2 * margin, width + 2 * margin), rng)

    image = np.empty((slices, height, width), np.uint16)
    truth = np.empty(image.shape, np.float32)
    profile = psf.sum(axis=0)  # a Gaussian blurs one axis at a time
    for z, depth in enumerate(np.linspace(-1, 1, slices + 2)[1:-1]):
        scene = photons * cells.section(depth)
        blurred = ndimage.convolve1d(ndimage.convolve1d(scene, profile, axis=0), profile, axis=1)
        truth[z] = _CAMERA.gain * scene[inside] + _CAMERA.offset
        image[z] = _record(blurred[inside], rng)
    return Sample(image, psf, truth, _CAMERA)


def _record(light: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    grey = _CAMERA.gain * rng.poisson(light) + rng.normal(_CAMERA.offset, _CAMERA.read_noise, light.shape)
    return np.clip(grey.round(), 0, np.iinfo(np.uint16).max)


class _Cells:
    """A sheet of touching cells, which can be cut at any depth."""

    def __init__(self, shape: tuple[int, int], rng: np.random.Generator) -> None:
        self.shape = shape
        centres = _scattered_centres(shape, rng)
        count = len(centres)

        # A pixel belongs to the nearest centre. Warping the grid first makes the borders meander.
        pixels = np.indices(shape).transpose(1, 2, 0)
        warp = np.stack([3.5 * _texture(shape, 13, rng) + 0.5 * _texture(shape, 4, rng) for _ in "yx"], -1)
        distances, nearest = KDTree(centres).query(pixels + warp, k=2)
        self.owner = nearest[..., 0]
        self.to_border = (distances[..., 1] - distances[..., 0]) / 2
        self.expression = rng.uniform(0.6, 1.1, count)[self.owner]

        # Elliptical distance from the middle of the cell's nucleus: 1 on its equator.
        from_centre = (pixels + 0.4 * warp - centres[self.owner]) @ np.array([1j, 1])
        turned = from_centre * np.exp(1j * rng.uniform(0, np.pi, count))[self.owner]
        long, short = rng.uniform(21, 27, count), rng.uniform(15, 19, count)
        self.to_nucleus = np.hypot(turned.real / long[self.owner], turned.imag / short[self.owner])
        self.nucleus_depth = rng.uniform(-0.25, 0.25, count)[self.owner]

        self.grain = [_texture(shape, 1.7, rng) for _ in range(2)]
        self.patches = [_texture(shape, 4.5, rng) for _ in range(2)]
        self.filaments = self._filaments(centres, rng)
        self.puncta = _puncta(shape, rng)

    def section(self, depth: float) -> np.ndarray:
        """The dye at one depth, about 1 where it is brightest."""
        grain, patches = _at_depth(self.grain, 2.5 * depth), _at_depth(self.patches, 1.2 * depth)
        radius = np.hypot(self.to_nucleus, (depth - self.nucleus_depth) / 1.25)
        nucleus = _step(25 * (1 - radius))
        nucleoli = _step(5 * (patches - 1.2))
        envelope = _bell(radius - 0.95, 0.05)
        chromatin = 0.4 * np.exp(0.3 * grain) * (1 - 0.75 * nucleoli) + 0.22 * envelope

        membranes = 0.6 * np.exp(0.2 * patches) * _bell(self.to_border, 0.8)
        cytosol = 0.07 * np.exp(0.25 * patches) * (1 - 0.4 * depth)
        filaments = _draw(self.filaments, self.shape, depth, thickness=0.3, sigma=0.7)
        puncta = _draw(self.puncta, self.shape, depth, thickness=0.17, sigma=1.1)
        cytoplasm = self.expression * (cytosol + filaments) + puncta
        return 0.015 + nucleus * self.expression * chromatin + (1 - nucleus) * (cytoplasm + membranes)

    def _filaments(self, centres: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Points along gently curved paths from each nucleus out to its cell's border."""
        step = 0.7
        cell = np.arange(len(centres)).repeat(_FILAMENTS_PER_CELL)[:, None]
        size = (len(cell), int(0.75 * _CELL_WIDTH / step))
        start = rng.uniform(0, 2 * np.pi, cell.shape)
        bend = rng.normal(0, 0.008, cell.shape) + rng.normal(0, 0.0013, size).cumsum(axis=1)
        heading = start + rng.normal(0, 0.5, cell.shape) + bend.cumsum(axis=1)
        path = 12 * np.exp(1j * start) + step * np.exp(1j * heading).cumsum(axis=1)
        y, x = centres[cell, 0] + path.imag, centres[cell, 1] + path.real
        depth = rng.uniform(-1.1, 1.1, cell.shape) + rng.normal(0, 0.004, cell.shape) * np.arange(size[1])
        dye = np.broadcast_to(step * rng.uniform(0.6, 1.2, cell.shape), size)

        in_view = (y >= 0) & (y < self.shape[0] - 1) & (x >= 0) & (x < self.shape[1] - 1)
        points = np.stack([depth, y, x, dye])[:, in_view]
        owner = self.owner[points[1].astype(int), points[2].astype(int)]
        return points[:, owner == np.broadcast_to(cell, size)[in_view]]


def _scattered_centres(shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    """A shaken honeycomb that reaches beyond the image on every side."""
    rows, columns = np.mgrid[-1 : shape[0] / (0.87 * _CELL_WIDTH) + 1, -1 : shape[1] / _CELL_WIDTH + 1]
    centres = np.stack([0.87 * rows + 0.4, columns + 0.5 * (rows % 2) + 0.4], axis=-1).reshape(-1, 2)
    return _CELL_WIDTH * (centres + rng.uniform(-0.17, 0.17, centres.shape))


def _puncta(shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    count = round(_PUNCTA_PER_CELL * shape[0] * shape[1] / _CELL_WIDTH**2)
    low, high = (-1.1, 0, 0, 3.5), (1.1, shape[0] - 1, shape[1] - 1, 12)
    return rng.uniform(low, high, (count, 4)).T


def _draw(
    points: np.ndarray, shape: tuple[int, int], depth: float, thickness: float, sigma: float
) -> np.ndarray:
    """The points (rows: depth, y, x, dye) that lie near `depth`, each placed to a fraction of a pixel."""
    point_depth, y, x, dye = points
    dye = dye * _bell(point_depth - depth, thickness)
    plane = np.zeros(shape)
    for row in (y.astype(int), y.astype(int) + 1):
        for column in (x.astype(int), x.astype(int) + 1):
            np.add.at(plane, (row, column), dye * (1 - abs(y - row)) * (1 - abs(x - column)))
    return ndimage.gaussian_filter(plane, sigma)


def _texture(shape: tuple[int, int], size: float, rng: np.random.Generator) -> np.ndarray:
    """Smooth noise of unit variance, with features of about `size` pixels."""
    return ndimage.gaussian_filter(rng.standard_normal(shape), size, mode="wrap") * size * np.sqrt(4 * np.pi)


def _at_depth(textures: list[np.ndarray], angle: float) -> np.ndarray:
    """A blend of two textures that changes with `angle` and keeps its variance."""
    return np.cos(angle) * textures[0] + np.sin(angle) * textures[1]


def _bell(distance: np.ndarray, sigma: float) -> np.ndarray:
    return np.exp(-0.5 * np.minimum((distance / sigma) ** 2, 100))  # capped: underflow is slow


def _step(x: np.ndarray) -> np.ndarray:
    return 0.5 + 0.5 * np.tanh(x)
