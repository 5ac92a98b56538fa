"""The solver for volumes and spots: accelerated gradient steps, scaled as Richardson-Lucy scales its own."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import fft, ndimage

from . import haze
from .base import DARKEST_MODEL, Solution, Solver
from .convolution import Convolution
from .descent_kernels import UNSEEN, Descent, advance, descend, smooth_cells
from .fast import DARK, DARK_TILE, PIXELS_PER_THREAD
from .penalties import Schedule
from .pixel_kernels import U, W
from .points import Points
from .problem import Problem
from .smoothing_kernels import (
    FORCE,
    Coefficients,
    Smoothing,
    Strides,
    flat_fields,
    total_variation,
    update_multipliers,
    update_slopes,
    wrap,
)
from .spans import in_spans, side_by_side
from .vectors import LANES

f32 = np.float32
STIFFNESS, BEND_RATIO, W_SHARE = 1.5, 3.0, 0.2
LAG, MOST_MOMENTUM = 2, 0.98  # the momentum of iteration k is k / (k + LAG)
# Multipliers that move faster than 1 − momentum oscillate.
MULTIPLIER_RATE = 0.7
BOOST, BOOST_SAFETY, BOOST_DELAY = 60.0, 0.4, 10
# Beyond TGV's reach, long steps are unstable where less than this share of a voxel's usual light is seen.
LEAST_BOOSTED = 0.2
FLOOR = 0.02  # of the data's level: lets u rise from 0
HORIZON = 6  # the residual is u's change over this many iterations, at its present speed
LEAST_ITERATIONS = 20
ADAPTING = (0, 3, 7, 14, 28, 56, 112)  # the iterations at which the points' steps are set


@dataclass(frozen=True, eq=False)
class Surroundings:
    """What a solve of the whole stack tells a part of it, in the data's units.

    `scene` is the first u, on the grid but starting at the data's corner. `haze` is added to Au.
    """

    scene: np.ndarray
    haze: np.ndarray
    gains: np.ndarray


class GradientSolver(Solver):
    """With x = (u, w), Kx = (∇u − w, 𝓔w), multipliers d, and y a point ahead of x, it repeats

    p ← project(d + ρKy),  d ← d + rate (p − d)      TGV as an augmented Lagrangian, which is smooth
    g ← λ ∇KL(y) + Kᵀp                               four FFTs
    x ← clip(y − Dg − E (g − ḡ)),  y ← x + momentum × (x − its last value)

    D is about u / λAᵀ1, which is Richardson-Lucy's step. Only changes to the light of a whole neighbourhood
    need so short a step. So E, up to BOOST times longer, moves light within one: ḡ is g's local mean.

    Edges are open. With a `haze_margin`, TGV acts on the window and a rim, and the rest of the grid only
    supplies haze. The result depends neither on `threads` nor on earlier λs: a new one starts afresh.
    """

    handles = frozenset({"points", "haze_margin", "flickers", "grid"})

    def __init__(
        self,
        problem: Problem,
        lam: float,
        threads: int = 1,
        schedule: Schedule | None = None,
        surroundings: Surroundings | None = None,
    ) -> None:
        super().__init__(problem, lam)
        rimmed, shape, psf = problem, problem.grid or problem.shape, problem.psf
        if problem.haze_margin:
            shape = haze.grid_shape(problem.data.shape, psf.shape, haze.core_widths(psf), problem.haze_margin)
            rimmed = replace(problem, rim=haze.smoothed_rims(psf.shape, problem.haze_margin))
        if problem.haze_margin or problem.grid:
            psf = haze.within_depth(psf, shape[0])
        self._threads = max(1, min(threads, math.prod(shape) // PIXELS_PER_THREAD))
        # TGV waits for memory and the FFTs do not, so two threads do best with one of them each.
        self._threads_each = 1 if self._threads == 2 else self._threads
        self._schedule = schedule or Schedule.of(problem)
        self._least_size = (DARK if schedule is None else DARK_TILE) * problem.data.size
        self._least_iterations = max(schedule.least_iterations if schedule else 0, LEAST_ITERATIONS)
        self._strides = Strides.of(rimmed.shape, problem.steps, centred=problem.oriented)

        flat = problem.data.ndim == 2
        self._window = (slice(0, 1),) * flat + rimmed.window
        self._box = (1,) * flat + rimmed.shape
        self._blur = Convolution(_as_volume(psf), (1,) * flat + shape, self._window, self._threads_each)
        self._data = _as_volume(problem.data / self._schedule.scale).astype(f32, copy=False)
        self._background = np.asarray(problem.background / self._schedule.scale, f32)
        self._darkest = f32(max(100 * DARKEST_MODEL * float(self._data.mean()), 1e-12))
        self._known = None if problem.known is None else _as_volume(problem.known)
        self._surroundings, self._offset = surroundings, self._background
        if surroundings is not None:
            self._offset = self._background + surroundings.haze / f32(self._schedule.scale)
        self._profiles = None
        if problem.flickers:
            self._profiles = haze.explained_profiles(problem.psf, len(self._data))
            self._plane_sums = self._sum_planes(self._data)

        seen = self._seen = np.maximum(self._blur.adjoint(self._if_known(np.ones_like(self._data))), 0)
        longest = self._longest_steps(seen)
        if problem.grid:  # runs with a `haze_margin` are stored, and keep their image
            is_unstable = seen < LEAST_BOOSTED * seen.max()
            is_unstable[tuple(map(slice, self._box))] = False
            longest[is_unstable] = 0
        if problem.points is not None:
            seen = seen.copy()
        self._smoothing = _smoothing_of(rimmed, self._threads)
        u, ahead = np.empty_like(seen), np.empty_like(seen)
        self._state = Descent(u=u, ahead=ahead, gradient=self._blur.buffer, seen=seen, longest=longest)
        self._cells = np.empty((4, *((size + 1) // 2 for size in seen.shape)), f32)
        self._points = None if problem.points is None else Points(_as_volume(problem.points), self._blur)
        self._start()

    def step(self) -> None:
        c, state = self._coefficients(), self._state
        side_by_side([self._find_kl_gradient, partial(self._smooth, c)], self._threads // self._threads_each)
        moved = self._points.step(state.gradient, c.momentum) if self._points else 0.0

        change, size = self._step_u(c)
        self.residual = HORIZON * max(math.sqrt(change / max(size, self._least_size)), moved)
        self.iterations += 1

    def continue_at(self, lam: float) -> None:
        used = self.iterations > 0
        super().continue_at(lam)
        if used:
            self._start()

    def run(self, tol: float, max_iter: int) -> Iterator[None]:
        self._least_iterations = min(self._least_iterations, max_iter)
        return super().run(tol, max_iter)

    def converged(self, tol: float) -> bool:
        """The first steps are short because they have no momentum yet."""
        return self.iterations >= self._least_iterations and super().converged(tol)

    def image(self) -> np.ndarray:
        u = self._state.u
        if self._points:
            u = self._points.added_to(u.copy(), ahead=False)
        return self._in_data_units(u[self._window])

    def solution(self) -> Solution:
        wrap(self._smoothing.x, self._strides.pixels)
        tgv = total_variation(self._smoothing, self._strides, self._coefficients()) * self._schedule.scale
        model = self._model(self._state.u, ahead=False)
        blurred = model * self._gains(model) - self._background
        return Solution(self.problem, self.image(), self._in_data_units(blurred), tgv)

    def scene(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """u and u + s on the grid, rolled to start at the data's corner; A (u + s); and the planes' gains."""
        scale, shifts = f32(self._schedule.scale), [-part.start for part in self._window]
        u = scene = np.roll(self._state.u, shifts, (0, 1, 2)) * scale
        if self._points:
            scene = (
                np.roll(self._points.added_to(self._state.u.copy(), ahead=False), shifts, (0, 1, 2)) * scale
            )
        model = self._model(self._state.u, ahead=False)
        return u, scene, (model - self._background) * scale, self._gains(model)

    def _start(self) -> None:
        state, smoothing = self._state, self._smoothing
        if self._surroundings is None:
            # The data blurred once more are smooth, and the same for tiles where they overlap.
            blurred = self._blur.adjoint(self._if_known(self._data - self._background))
            np.divide(blurred, np.add(self._seen, 100 * UNSEEN, out=state.u), out=state.u)
            np.maximum(state.u, 0, out=state.u)
        else:
            shifted = np.roll(self._surroundings.scene, [part.start for part in self._window], (0, 1, 2))
            np.divide(shifted, f32(self._schedule.scale), out=state.u)
        state.ahead[:] = state.u
        for field in smoothing.x, smoothing.w, smoothing.multipliers, smoothing.adjoint:
            field.fill(0)
        self._in_box(smoothing.x[U])[:] = state.u[tuple(map(slice, self._box))]
        if self._points:
            self._points.reset()

    def _coefficients(self) -> Coefficients:
        problem, count = self.problem, self.iterations
        momentum = min(count / (count + LAG), MOST_MOMENTUM)
        penalty, norm = STIFFNESS, 4 * sum(step**-2 for step in problem.steps)  # of ∇, squared
        return Coefficients(
            lam=f32(self.lam),
            beta=f32(problem.beta),
            across_cost=f32(problem.across_cost),
            slope_penalty=f32(penalty),
            bend_penalty=f32(penalty * BEND_RATIO),
            u_curvature=f32(penalty * (1 + W_SHARE) * norm),
            w_curvature=f32(penalty * (1 + 1 / W_SHARE + BEND_RATIO * norm)),
            momentum=f32(momentum),
            multiplier_rate=f32(MULTIPLIER_RATE * (1 - momentum)),
            boost=f32(BOOST * min(count / BOOST_DELAY, 1) ** 2),
            floor=f32(self._background.min() + FLOOR),
        )

    def _model(self, u: np.ndarray, ahead: bool) -> np.ndarray:
        """Au + γ, with the points."""
        if self._points:
            np.copyto(self._blur.grid, u)
            u = self._points.added_to(self._blur.grid, ahead)
        model = self._blur.forward(u)
        model += self._offset
        return np.maximum(model, self._darkest, out=model)

    def _gains(self, model: np.ndarray) -> np.ndarray:
        if self._profiles is None:
            return np.ones(1, f32) if self._surroundings is None else self._surroundings.gains
        gains = haze.plane_gains(self._plane_sums, self._sum_planes(model), self._profiles)
        return gains.astype(f32)[:, None, None]

    def _kl_gradient(self, model: np.ndarray) -> np.ndarray:
        """With respect to `model`, which it overwrites."""
        gains = self._gains(model)
        return self._if_known(np.subtract(gains, np.divide(self._data, model, out=model), out=model))

    def _find_kl_gradient(self) -> None:
        """Into `state.gradient`."""
        state = self._state
        model = self._model(state.ahead, ahead=True)
        if self._points and self.iterations in ADAPTING:
            self._points.adapt_steps(self._if_known(1 / model), state.seen)
            state.seen[:] += self._seen
        self._blur.adjoint(self._kl_gradient(model))

    def _smooth(self, c: Coefficients) -> None:
        smoothing, pixels = self._smoothing, self._strides.pixels
        for update, read in (update_multipliers, smoothing.x), (update_slopes, smoothing.multipliers):
            wrap(read, pixels)
            in_spans(partial(update, smoothing, self._strides, c), -(-pixels // LANES), self._threads_each)

    def _step_u(self, c: Coefficients) -> np.ndarray:
        """Returns |Δu|² and |u|² in the window."""
        state, cells = self._state, self._cells
        x = self._smoothing.x
        force, smoothed, heaviest = map(self._in_box, (x[FORCE], x[U], self._smoothing.heaviest))
        in_spans(partial(descend, state, force, heaviest, cells[:2], c), len(cells[0]), self._threads)
        smooth_cells(cells[0], cells[2])
        smooth_cells(cells[1], cells[3])
        cells[3] += f32(1e-30)
        smooth_cells(np.divide(cells[2], cells[3], out=cells[2]), cells[0])
        window = np.array([(part.start, part.stop) for part in self._window])
        sums = in_spans(partial(advance, state, cells[0], smoothed, window, c), len(state.u), self._threads)
        return np.concatenate(sums)[..., self._window[2]].sum(axis=(0, 2), dtype=float)

    def _longest_steps(self, seen: np.ndarray) -> np.ndarray:
        """KL's curvature for changes within a neighbourhood is |A|² (1 − the mean's symbol) / the data."""
        blur = self._blur
        frequencies = [*map(fft.fftfreq, blur.shape[:2]), fft.rfftfreq(blur.shape[2])]
        z, y, x = np.ix_(
            *[(np.cos(np.pi * f) * np.cos(2 * np.pi * f) ** 2).astype(f32) ** 2 for f in frequencies]
        )
        sharpest = max(float((abs(blur.symbol) ** 2 * (1 - z * y * x)).max()), 1e-6)
        psf = _as_volume(self.problem.psf)
        squared = Convolution(psf**2 / np.sum(psf**2), blur.shape, blur.window, self._threads)
        dimness = squared.adjoint(self._if_known(1 / (ndimage.uniform_filter(self._data, 3) + f32(FLOOR))))
        return f32(BOOST_SAFETY / sharpest) * seen / np.maximum(dimness, f32(1e-6))

    def _in_box(self, field: np.ndarray) -> np.ndarray:
        return field[: self._strides.pixels].reshape(self._box)

    def _sum_planes(self, field: np.ndarray) -> np.ndarray:
        return (field if self._known is None else field * self._known).sum(axis=2).sum(axis=1, dtype=float)

    def _if_known(self, field: np.ndarray) -> np.ndarray:
        return field if self._known is None else np.multiply(field, self._known, out=field)

    def _in_data_units(self, field: np.ndarray) -> np.ndarray:
        return field.reshape(self.problem.data.shape) * f32(self._schedule.scale)


def _smoothing_of(rimmed: Problem, threads: int) -> Smoothing:
    ndim, size = len(rimmed.shape), math.prod(rimmed.shape)

    def flat(fields: np.ndarray, padding: float) -> np.ndarray:
        flattened = flat_fields(len(fields), size)
        flattened[:, :size], flattened[:, size:] = fields.reshape(-1, size), padding
        return flattened

    orientation = flat(rimmed.grid_orientation(f32, threads), 0)
    weights = rimmed.grid_weights(f32)[None]
    heaviest = np.maximum(ndimage.maximum_filter(weights, (1,) + (3,) * ndim, mode="wrap"), f32(1e-12))
    weights, heaviest = flat(weights, 0)[0], flat(heaviest, 1)[0]
    counts = W + ndim, ndim, ndim + ndim * (ndim + 1) // 2, 1 + ndim
    x, w, multipliers, adjoint = (flat_fields(count, size) for count in counts)
    return Smoothing(x, w, multipliers, adjoint, weights, heaviest, orientation)


def _as_volume(array: np.ndarray) -> np.ndarray:
    return array[None] if array.ndim == 2 else array
