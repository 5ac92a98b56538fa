"""The solver for haze: all of a stack on binned pixels, and then its detail, part by part."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from . import haze
from .base import Solution, Solver
from .binning import binned_problem, binned_psf, binned_shape, enlarged
from .convolution import Convolution
from .fading import fade, whole, widened, within
from .gaussian import gaussian_filter
from .gradient import GradientSolver, Surroundings
from .penalties import Schedule
from .problem import Problem, Region, Shape

# Where the haze comes from settles slowly and never quite, so all tiles and all images get the same count.
COARSE_ITERATIONS = 140
USUAL_PART_ITERATIONS, COARSE_SHARE_OF_TIME = 75, 0.35  # for progress and forecasts
# Binned pixels cannot explain all of the data, and a close fit would turn the rest into false haze.
# That misfit adds to the noise, so 1 / λ rises by 1 over this.
MOST_COARSE_LAM = 2000
# Opposite edges that share a margin take haze from each other. So the margin is as wide as the PSF, where
# that is no more than this share of the stack.
MARGIN_SHARE = 0.35
# Up to this width in pixels, halving a part would cost more in overlap than it saves in memory.
WIDEST_WHOLE_PART = 160
LEAST_OVERLAP_PX = 12
FRINGE_PX = 10  # the part of that overlap over which parts, and tiles, are cross-faded
# Per axis, a part's grid reaches beyond its data by this share of the PSF's core, and by no fewer voxels.
ROOM = ((0.75, 8), (0.5, 12), (0.5, 12))


@dataclass(frozen=True)
class Part:
    """A column of the stack. `read` includes the overlap, and starts on a binned pixel."""

    read: Region
    write: Region
    grid: Shape

    @property
    def shape(self) -> Shape:
        return tuple(each.stop - each.start for each in self.read)


def parts_of(shape: Shape, wanted: Region, cores: Shape) -> list[Part]:
    """`wanted` in up to four parts, so that one takes about as much memory as the binned stack."""
    room = [max(int(share * core), least) for core, (share, least) in zip(cores, ROOM, strict=True)]
    spans = [[(slice(0, shape[0]), slice(0, shape[0]), fft.next_fast_len(shape[0] + room[0], real=True))]]
    for axis in 1, 2:
        start, stop, _ = wanted[axis].indices(shape[axis])
        overlap = _overlap(cores[axis])
        middle = (max(start - overlap, 0) + min(stop + overlap, shape[axis])) // 4 * 2  # both read as much
        edges = [start, middle, stop] if stop - start > WIDEST_WHOLE_PART else [start, stop]
        spans.append([])
        for low, high in itertools.pairwise(edges):
            read = slice(max(low - overlap, 0) // 2 * 2, min(high + overlap, shape[axis]))
            size = 2 * fft.next_fast_len(math.ceil((read.stop - read.start + room[axis]) / 2), real=True)
            spans[-1].append((read, slice(low, high), size))
    return [Part(*zip(*each, strict=True)) for each in itertools.product(*spans)]


def _overlap(core: int) -> int:
    return max(core // 3, LEAST_OVERLAP_PX)


def coarse_room(shape: Shape, psf_shape: Shape, cores: Shape, margin: int) -> tuple[Shape, Shape]:
    """The binned stack's rim and grid: those of the stack itself, halved, with more margin if it is large."""
    rim_z, *rims = haze.smoothed_rims(psf_shape, margin)
    depth, *sizes = haze.grid_shape(shape, psf_shape, cores, margin)
    rim = (rim_z, *(each // 2 | 1 for each in rims))
    needed = [
        max(size // 2, (data + 1) // 2 + max(each, min(width, int(MARGIN_SHARE * data)) // 2))
        for size, data, each, width in zip(sizes, shape[1:], rim[1:], psf_shape[1:], strict=True)
    ]
    # Two planes short of the PSF's reach cost nothing. Many beyond it leave the haze less determined.
    depth = max(depth - 2, shape[0] + rim_z)
    return rim, tuple(fft.next_fast_len(each, real=True) for each in (depth, *needed))


def stage_sizes(shape: Shape, wanted: Shape, psf_shape: Shape, cores: Shape) -> list[tuple[int, int]]:
    """For the binned stack and then each part, the voxels of its grid and how many of them are smoothed."""
    rim, grid = coarse_room(shape, psf_shape, cores, haze.HAZE_MARGIN)
    stages = [(grid, np.add(binned_shape(shape), rim))]
    middle = tuple(
        slice((size - kept) // 2, (size + kept) // 2) for size, kept in zip(shape, wanted, strict=True)
    )
    stages += [(part.grid, np.add(part.shape, haze.RIMS)) for part in parts_of(shape, middle, cores)]
    return [(math.prod(grid), int(np.prod(smoothed))) for grid, smoothed in stages]


@dataclass(frozen=True, eq=False)
class CoarseSolution:
    """In the data's units. `u` and `scene`, which is u + s, are periodic and start at the data's corner."""

    u: np.ndarray
    scene: np.ndarray
    blurred: np.ndarray
    gains: np.ndarray

    def around(self, part: Part, psf: np.ndarray) -> Surroundings:
        """The start for a `part` whose own blur is `psf`, and the haze which that blur leaves out."""
        grid, sizes = binned_shape(part.grid), binned_shape(part.shape)
        corner = (0, *(each.start // 2 for each in part.read[1:]))
        places = []
        for start, size, room, period in zip(corner, sizes, grid, self.scene.shape, strict=True):
            offsets = np.arange(room)
            offsets[(room + size + 1) // 2 :] -= room
            places.append((start + offsets) % period)
        scene, window = self.scene[np.ix_(*places)], tuple(slice(0, size) for size in sizes)
        # Both blurs are taken on binned pixels, so the errors of binning cancel in what is in focus.
        inside = tuple(slice(start, start + size) for start, size in zip(corner, sizes, strict=True))
        far = self.blurred[inside] - Convolution(binned_psf(psf), grid, window).forward(scene)
        scene[window] = self.u[inside]  # the part finds its own points
        return Surroundings(
            scene=enlarged(scene, periodic=True),
            haze=enlarged(far)[tuple(map(slice, part.shape))],
            gains=self.gains,
        )


class TwoLevelSolver(Solver):
    """Haze takes many iterations and a wide margin, but no fine pixels. Detail takes the opposite.

    So `GradientSolver` first solves the whole problem on pixels binned 2 × 2. Each part of the stack starts
    from that, with the PSF cut to the planes near focus and next to no margin. What those leave out is taken
    from the binned solution, and stays fixed. So does all that varies little over half their overlap.
    The first part, which is the richest, sets the number of iterations for the others.

    `iterations` and `residual` are those of the current stage, and at the end the largest of any part.
    Beyond `problem.wanted` and a fringe, the result is the binned one.
    """

    handles = frozenset({"points", "haze_margin", "flickers"})
    _stage: GradientSolver | None
    _part: Part | None  # None until the binned stack is solved
    _binned: np.ndarray
    _image: np.ndarray  # that, enlarged, and the detail of the finished parts

    def __init__(
        self, problem: Problem, lam: float, threads: int = 1, schedule: Schedule | None = None
    ) -> None:
        super().__init__(problem, lam)
        self._threads, self._is_tile = threads, schedule is not None
        self._schedule = schedule or replace(Schedule.of(problem), least_iterations=0)
        self._wanted = problem.wanted or whole(problem.data.shape)
        self._cores = haze.core_widths(problem.psf)
        self._start()

    def step(self) -> None:
        """Of the current stage. Only `run` moves on to the next."""
        stage = self._current()
        stage.step()
        self.iterations, self.residual = stage.iterations, stage.residual

    def continue_at(self, lam: float) -> None:
        super().continue_at(lam)
        self._start()

    def run(self, tol: float, max_iter: int) -> Iterator[None]:
        """Each stage may take `max_iter` iterations."""
        # A stage with a set count goes on only if it is far from settled. A tile's `tol` allows for that.
        lenient = tol if self._is_tile else 2 * tol
        yield from self._run_stage(lenient, max_iter, COARSE_ITERATIONS, COARSE_SHARE_OF_TIME)
        coarse = self._finish_coarse()

        problem, schedule = self.problem, self._schedule
        ends: list[tuple[int, float]] = []
        parts = parts_of(problem.data.shape, self._wanted, self._cores)
        share = (1 - COARSE_SHARE_OF_TIME) / len(parts)
        for part in sorted(parts, key=lambda part: -np.abs(np.diff(self._image[part.write][..., ::2])).sum()):
            self._stage, self._part = self._solver_of(part, coarse, schedule), part
            usual = schedule.least_iterations or USUAL_PART_ITERATIONS
            yield from self._run_stage(lenient if ends else tol, max_iter, usual, share)
            schedule = schedule if ends else replace(schedule, least_iterations=self.iterations)
            ends.append((self.iterations, self.residual))
            self._finish_part(part)
        self.iterations, self.residual = map(max, zip(*ends, strict=True))

    def converged(self, tol: float) -> bool:
        return self._stage is None and self._is_settled

    def image(self) -> np.ndarray:
        if self._part is None:
            return self._full_size(self._current().image())
        image = np.maximum(self._image, 0)
        if self._stage is not None:
            image[self._part.read] = self._stage.image()
        return image

    def solution(self) -> Solution:
        if self._part is None:
            coarse = self._current().solution()
            tgv = 4 * coarse.tgv / self._lam_factor
            return Solution(self.problem, self._full_size(coarse.image), self._full_size(coarse.blurred), tgv)
        return Solution(self.problem, self.image(), self._blurred, self._tgv)

    def _start(self) -> None:
        problem = self.problem
        margin = problem.haze_margin or haze.HAZE_MARGIN
        rim, grid = coarse_room(problem.data.shape, problem.psf.shape, self._cores, margin)
        coarse, self._lam_factor = binned_problem(problem)
        coarse = replace(coarse, haze_margin=None, rim=rim, grid=grid)
        schedule = replace(self._schedule, least_iterations=COARSE_ITERATIONS)
        lam = 1 / (1 / self.lam + 1 / MOST_COARSE_LAM)
        self._stage = GradientSolver(coarse, lam * self._lam_factor, self._threads, schedule)
        self._part = None
        self._is_settled, self._tgv, self.share_done = True, 0.0, 0.0

    def _run_stage(self, tol: float, max_iter: int, usual_iterations: int, share: float) -> Iterator[None]:
        stage, before = self._current(), self.share_done or 0
        for _ in stage.run(tol, max_iter):
            self.iterations, self.residual = stage.iterations, stage.residual
            self.share_done = before + share * min(stage.iterations / min(usual_iterations, max_iter), 1)
            yield
        self._is_settled &= stage.converged(tol)

    def _finish_coarse(self) -> CoarseSolution:
        u, scene, blurred, gains = self._current().scene()
        background = np.asarray(self._current().problem.background, np.float32)
        self._stage = None  # the next arrays need its memory
        window = tuple(map(slice, blurred.shape))
        self._binned = scene[window]
        self._image = self._full_size(self._binned)
        self._blurred = self._full_size(gains * (blurred + background) - background)
        return CoarseSolution(u=u, scene=scene, blurred=blurred, gains=gains)

    def _solver_of(self, part: Part, coarse: CoarseSolution, schedule: Schedule) -> GradientSolver:
        depth, psf = self.problem.data.shape[0], self.problem.psf
        psf = haze.within_depth(haze.near_focus(psf, part.grid[0] - depth), part.grid[0])
        problem = replace(
            self.problem.cropped(part.read),
            psf=psf,
            haze_margin=None,
            flickers=False,
            rim=haze.RIMS,
            grid=part.grid,
        )
        return GradientSolver(problem, self.lam, self._threads, schedule, coarse.around(part, psf))

    def _finish_part(self, part: Part) -> None:
        solution, self._stage = self._current().solution(), None
        # The data say little about slow changes of u, which drift, and would do so differently in each part.
        detail = solution.image - self._binned_image(part.read)
        sigmas = (1, *(_overlap(core) / 2 for core in self._cores[1:]))
        detail -= gaussian_filter(detail, sigmas, "reflect", truncate=3)
        fringe = (0, FRINGE_PX, FRINGE_PX)
        fringed = widened(part.write, fringe, self.problem.data.shape)
        weights = fade(fringed, part.write, fringe, self._wanted)
        self._image[fringed] += detail[within(fringed, part.read)] * weights
        core = within(part.write, part.read)
        self._blurred[part.write] = solution.blurred[core]
        self._tgv += solution.tgv * solution.image[core].size / solution.image.size

    def _binned_image(self, region: Region) -> np.ndarray:
        """A `region` that starts on a binned pixel, enlarged with its neighbours."""
        binned = (region[0], *(slice(part.start // 2, (part.stop + 1) // 2) for part in region[1:]))
        around = widened(binned, (0, 1, 1), self._binned.shape)
        doubled = (around[0], *(slice(2 * part.start, 2 * part.stop) for part in around[1:]))
        return enlarged(self._binned[around])[within(region, doubled)]

    def _current(self) -> GradientSolver:
        if self._stage is None:
            raise RuntimeError("This solve has ended. Start another with continue_at.")
        return self._stage

    def _full_size(self, coarse: np.ndarray) -> np.ndarray:
        return enlarged(coarse)[tuple(map(slice, self.problem.data.shape))]
