"""The kinds of restoration, and all that depends on the kind: solver, grid, memory, cost and search.

A new kind takes a row here, its terms in `formulation`, and a setting if users are to ask for it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..settings import Settings
from ..solver import (
    FastSolver,
    GradientSolver,
    PaperSolver,
    Solver,
    TwoLevelSolver,
    haze,
    padded_shape,
    two_level,
)
from .blur import Blur

Shape = tuple[int, ...]

SMOOTHING_REACH_PX = 24  # beyond the PSF's, in X pixels
# A tile's binned solve reads this share of its width beyond each edge, within these bounds. A cut
# disturbs u for a little over twice the PSF's reach.
HAZE_OVERLAP_SHARE, HAZE_OVERLAP_PX = 0.375, (64, 128)
TRIAL_HAZE_MARGIN_PX = 16  # a trial needs less room for haze than the result does


@dataclass(frozen=True)
class PerPixel:
    """An amount for each pixel of a solver's grid, and more for each that is smoothed."""

    grid: int
    smoothed: int = 0

    def of(self, grid_pixels: int, smoothed_pixels: int) -> int:
        return self.grid * grid_pixels + self.smoothed * smoothed_pixels


@dataclass(frozen=True)
class Regime:
    """The defaults describe a blurred plane. benchmarks/speed.py measures the memory and the cost."""

    solver: type[Solver] = FastSolver
    has_points: bool = False
    haze_margin: int | None = None  # in pixels, where the PSF is too wide to pad for
    tol_factor: float = 1.0
    fringe_px: int = 0  # tiles are cross-faded over this much on each side of their border

    solver_bytes: PerPixel = PerPixel(100)
    block_bytes: int = 24  # per pixel: the input, the model's arrays and the result
    iteration_ns: PerPixel = PerPixel(17)  # on one core of the machine in docs/benchmarks.md
    usual_iterations: int = 30
    iterations_per_preview: int = 1
    pilot_shape: Shape = (704, 704)  # of the crop that sets the number of iterations for all tiles

    # The search for λ starts at `lam_factor` times the guess from the noise, and moves by `lam_step`.
    lam_factor: float = 1.0
    lam_step: float = 2.0
    # Sound images want up to this many times the first λ. Under a blur, more only amplifies a fault.
    lam_ceiling: float = 4.5
    # A trial has added noise to smooth, so it stands for a λ this many times its own. That is more under a
    # blur: the score is that of the blurred fit, which hides some of the detail that was lost.
    lam_per_trial_lam: float = 1.25
    trial_shape: Shape = (224, 224)
    most_trial_crops: int = 4
    # Scores settle long before the image does.
    trial_tol_factor: float = 3.0
    most_trial_iterations: float = 60
    trials_continue: bool = True  # from the state that the last λ left

    @property
    def has_haze(self) -> bool:
        return self.haze_margin is not None

    def grids(self, shape: Shape, blur: Blur, settings: Settings) -> tuple[int, int]:
        """For a block of `shape`, the pixels of the solver's grid, and how many of them are smoothed."""
        psf_shape = (1,) * (len(shape) - blur.kernel.ndim) + blur.kernel.shape  # no blur along time
        pixels = math.prod(padded_shape(shape, psf_shape, settings.boundary == "periodic"))
        return pixels, pixels

    def working_bytes(self, shape: Shape, kept: Shape, blur: Blur, settings: Settings) -> int:
        """The memory that restoring a block of `shape` takes, of which `kept` is written."""
        return self.solver_bytes.of(*self.grids(shape, blur, settings)) + self.block_bytes * math.prod(shape)

    def solving_ns(self, shape: Shape, kept: Shape, blur: Blur, settings: Settings) -> float:
        """The time to solve it."""
        iteration = self.iteration_ns.of(*self.grids(shape, blur, settings))
        return iteration * _iterations(self.usual_iterations, settings)

    def trial_ns(self, shape: Shape, blur: Blur, settings: Settings) -> float:
        """The same for a trial on a crop."""
        iteration = self.iteration_ns.of(*self.grids(shape, blur, settings))
        return iteration * min(self.usual_iterations, self.most_trial_iterations)

    def overlap(self, tile: Shape, blur: Blur) -> np.ndarray:
        """How far a tile reads beyond what it writes, per axis."""
        return self._reach(blur) + np.ceil(SMOOTHING_REACH_PX / np.maximum(blur.steps, 1)).astype(int)

    def _reach(self, blur: Blur) -> np.ndarray:
        return np.array(blur.kernel.shape) // 2


@dataclass(frozen=True)
class HazeRegime(Regime):
    """The PSF is too wide to pad for. A bounded margin supplies the haze, and TGV leaves most of it alone."""

    haze_margin: int = haze.HAZE_MARGIN

    def grids(self, shape: Shape, blur: Blur, settings: Settings) -> tuple[int, int]:
        return haze.grid_sizes(shape, blur.kernel.shape, blur.cores, self.haze_margin)

    def _reach(self, blur: Blur) -> np.ndarray:
        """A tile's own margin stands in for haze from farther off."""
        return np.minimum(super()._reach(blur), np.maximum(blur.cores, self.haze_margin // 2))


@dataclass(frozen=True)
class TwoLevelRegime(HazeRegime):
    """The haze is found on binned pixels, where a tile can afford to read far beyond what it writes."""

    def working_bytes(self, shape: Shape, kept: Shape, blur: Blur, settings: Settings) -> int:
        stages = two_level.stage_sizes(shape, kept, blur.kernel.shape, blur.cores)
        return max(self.solver_bytes.of(*stage) for stage in stages) + self.block_bytes * math.prod(shape)

    def solving_ns(self, shape: Shape, kept: Shape, blur: Blur, settings: Settings) -> float:
        stages = two_level.stage_sizes(shape, kept, blur.kernel.shape, blur.cores)
        coarse, *parts = (self.iteration_ns.of(*stage) for stage in stages)
        detail = sum(parts) * _iterations(two_level.USUAL_PART_ITERATIONS, settings)
        return coarse * _iterations(two_level.COARSE_ITERATIONS, settings) + detail

    def overlap(self, tile: Shape, blur: Blur) -> np.ndarray:
        """Even, so that all tiles are binned alike. Haze tells on u up to thrice as far as it reaches."""
        wide = np.clip(HAZE_OVERLAP_SHARE * np.array(tile), *HAZE_OVERLAP_PX).astype(int)
        overlap = np.maximum(
            np.minimum(wide, 3 * (np.array(blur.kernel.shape) // 2)), super().overlap(tile, blur)
        )
        return overlap + overlap % 2


def _iterations(usual: int, settings: Settings) -> int:
    return min(usual, settings.max_iter) if settings.tol else settings.max_iter


def _by_gradient(regime: Regime) -> Regime:
    """The best λ is less sure and less critical here. A trial that stopped sooner would be smoother."""
    is_volume = len(regime.trial_shape) == 3
    return replace(
        regime,
        solver=GradientSolver,
        solver_bytes=PerPixel(36, 128 if is_volume else 84),
        iteration_ns=PerPixel(12, 15),
        usual_iterations=200 if regime.has_points else 140,
        lam_step=3.0,
        trial_tol_factor=0.0,
        most_trial_iterations=50,
        trials_continue=True,
    )


PLANE = Regime()
VOLUME = Regime(
    solver_bytes=PerPixel(148),
    iteration_ns=PerPixel(40),
    usual_iterations=55,
    pilot_shape=(24, 96, 96),
    trial_shape=(24, 48, 48),
    most_trial_crops=2,
    most_trial_iterations=26,
    trials_continue=False,  # what the last λ left would outlast a trial
)
HAZE = _by_gradient(
    HazeRegime(
        block_bytes=32,
        lam_ceiling=9.0,
        lam_per_trial_lam=1.5,
        pilot_shape=VOLUME.pilot_shape,
        trial_shape=VOLUME.trial_shape,
        most_trial_crops=VOLUME.most_trial_crops,
    )
)
# Differences along time add to the residual. At this `tol_factor`, a window takes as long as a frame.
TIME = replace(
    VOLUME,
    tol_factor=2.0,
    block_bytes=48,
    usual_iterations=PLANE.usual_iterations,
    most_trial_iterations=PLANE.most_trial_iterations,
)


def _with_points(regime: Regime) -> Regime:
    """What the points leave is smooth. A larger λ draws dark rings round points that lie between pixels."""
    changed = replace(
        regime,
        has_points=True,
        block_bytes=regime.block_bytes + 8,
        lam_factor=0.1 * regime.lam_factor,
        lam_ceiling=PLANE.lam_ceiling,
    )
    return _by_gradient(changed)


def _in_two_levels(regime: Regime) -> Regime:
    return replace(
        TwoLevelRegime(**vars(regime)),
        solver=TwoLevelSolver,
        fringe_px=two_level.FRINGE_PX,
        iterations_per_preview=4,  # an iteration works on a quarter of the pixels that a preview copies
        pilot_shape=(48, 96, 96),  # a crop that cuts the specimen along z settles later than the stack
    )


def _by_paper(regime: Regime, ndim: int) -> Regime:
    return replace(
        regime,
        solver=PaperSolver,
        solver_bytes=PerPixel(480 if ndim == 2 else 780),
        iteration_ns=PerPixel(1600),
        usual_iterations=300,
        trial_tol_factor=1.0,
        most_trial_iterations=math.inf,
        trials_continue=True,
    )


def regime_of(blur: Blur, settings: Settings, over_time: bool = False, on_trial: bool = False) -> Regime:
    """For one slice, or for several frames that are solved together."""
    kernel = blur.kernel
    regime = TIME if over_time else HAZE if blur.is_hazy else VOLUME if kernel.ndim == 3 else PLANE
    if kernel.ndim == 3:  # little of a voxel's light stays in it
        regime = replace(regime, lam_factor=max(0.33 / float(np.sqrt(np.sum(kernel**2))), 1))
    if kernel.size == 1:
        regime = replace(regime, lam_per_trial_lam=1.07)
    if blur.psf is None:  # denoising cannot amplify what the model does not explain
        regime = replace(
            regime, lam_factor=0.45 if kernel.size == 1 else regime.lam_factor, lam_ceiling=math.inf
        )
    if blur.keeps_points:
        regime = _with_points(regime)
    if regime.has_haze and on_trial:  # a crop is too small to gain from a coarse start
        regime = replace(regime, haze_margin=TRIAL_HAZE_MARGIN_PX)
    elif regime.has_haze and settings.coarse_start:
        regime = _in_two_levels(regime)
    return _by_paper(regime, kernel.ndim + over_time) if settings.solver == "paper" else regime
