"""The default solver: a two-block ADMM with no inner solve, in float32."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from . import operators as op
from .base import Solution, Solver
from .frequency_kernel import solve_frequencies
from .penalties import RELAXATION, Schedule
from .pixel_kernels import (
    AU,
    DATA,
    NO_DATA,
    POSITIVE,
    Fields,
    Stencil,
    Step,
    U,
    W,
    finish_right_side,
    tgv_terms,
    update_splits,
)
from .problem import Problem
from .spans import in_spans, spans
from .spectra import Spectra, padded_rows

f32 = np.float32
# Gaps in the two derivatives move the image less than those in Au and u.
GAP_SHARES = (1, 0.1, 0.1, 1)
# The residual is relative to |u|, but no less than this share of the data: u may be 0.
DARK, DARK_TILE = 0.03, 0.5
# Data that differ by more than this share of their mean start faster from scratch.
SIMILAR = 0.2
# Bright detail has settled in a state that is taken over, so its sweeps skip the lowest levels.
WARM_HEAD_START = 0.6
# On fewer pixels than this, starting a thread costs more than it saves.
PIXELS_PER_THREAD = 100_000


class FastSolver(Solver):
    """Splits z = Kx, with x = (u, w) and Kx = (Au, ∇u − w, 𝓔w, u), and repeats

    t ← t + RELAXATION (Kx − z)
    z ← prox(t)                     per pixel: the root of a quadratic, two shrinkages and a clip
    x ← (KᵀρK)⁻¹ Kᵀρ (2z − t)       one small system per frequency

    t is z plus the scaled multiplier, so it is the whole state. Kx − z holds both the primal and the dual
    residual, and is 0 only at the solution. The data are scaled to a root mean square of 1.
    The result does not depend on `threads`.
    """

    handles = frozenset({"periodic"})

    def __init__(
        self, problem: Problem, lam: float, threads: int = 1, schedule: Schedule | None = None
    ) -> None:
        super().__init__(problem, lam)
        shape, ndim = problem.shape, problem.data.ndim
        if ndim not in (2, 3):
            raise ValueError(f"FastSolver solves problems with two or three axes, not {ndim}.")
        self._threads = max(1, min(threads, math.prod(shape) // PIXELS_PER_THREAD))
        self._schedule = schedule or Schedule.of(problem)
        self._scale = self._schedule.scale
        self._least_size = (DARK if schedule is None else DARK_TILE) * math.prod(shape)
        self._levels, self._ends_sweep = self._schedule.levels(None), False
        self._level: float | None = None  # of the last step
        self._budget = math.inf
        self._penalties = np.ones(4, f32)
        self._stencil = Stencil.of(shape, problem.steps, centred=problem.oriented)
        self._rows, self._blurs = math.prod(shape[:-1]), problem.psf.size > 1
        symbol = Spectra(1, shape if self._blurs else (1,) * (ndim - 1) + shape[-1:], self._threads)
        op.centred_at_origin(problem.psf, out=symbol.field(0))
        symbol.forward()
        self._blur = symbol.real[0]
        *g_rows, g_x = op.gradient_symbols(shape, problem.steps)
        self._g_x = padded_rows(1, shape[-1:]).ravel()
        self._g_x.view(np.complex64)[: g_x.size] = g_x.ravel()
        self._g_rows = np.empty((ndim - 1, self._rows), np.complex64)
        for row, g in zip(self._g_rows, g_rows, strict=True):
            row[:] = np.broadcast_to(g, (*shape[:-1], 1)).ravel()

        orientation = _as_rows(problem.grid_orientation(f32, self._threads))
        data, background, start = self._scaled_inputs()
        weights = _as_rows(problem.grid_weights(f32)[None])[0]
        # From this t, the first x is the data under a Wiener-like filter.
        t = padded_rows(2 + ndim + len(op.tensor_entries(ndim)), shape)
        t[DATA], t[POSITIVE] = start, np.maximum(start, 0, out=t[POSITIVE])
        del start
        self._x = Spectra(W + ndim, shape, self._threads)
        reflection = padded_rows(len(t) - 1, shape)
        self._fields = Fields(
            x=self._x.real,
            t=t,
            r=reflection,
            data=data,
            background=background,
            weights=weights,
            orientation=orientation,
            blurs=self._blurs,
        )

    def step(self) -> None:
        level, self._ends_sweep = next(self._levels)
        penalties = self._schedule.penalties(self.lam, level)

        residual = self._update_t_and_z(penalties)  # t ← t + RELAXATION (Kx − z), and z ← prox(t)
        self._update_x(penalties)  # x ← (KᵀρK)⁻¹ Kᵀρ (2z − t)

        if self._level is not None:
            self.residual = residual
        self._level, self._penalties = level, penalties
        self.iterations += 1

    def _update_t_and_z(self, penalties: np.ndarray) -> float:
        """In one pass over memory, which also leaves Kᵀρ (2z − t) in place of x. Returns |Kx − z| / |u|."""
        beta = self.problem.beta
        thresholds = np.array([self.lam, beta, 1 - beta, 0], f32) / penalties
        if self._level is None:  # there is no x or z yet, so t stays as it is
            carry, relaxation = np.ones(4, f32), 0.0
        else:
            carry, relaxation = self._penalties / penalties, RELAXATION
        step = Step(
            penalties,
            thresholds,
            carry,
            relaxation=f32(relaxation),
            across_cost=f32(self.problem.across_cost),
        )
        sums = self._over_rows(partial(update_splits, self._fields, self._stencil, step))
        for span in spans(self._rows, self._threads):  # too little work to share
            finish_right_side(self._fields, self._stencil, penalties, *span)
        *gaps, size = np.hstack(sums).sum(axis=1, dtype=float).tolist()
        return math.sqrt(sum(map(operator.mul, gaps, GAP_SHARES)) / max(size, self._least_size))

    def _update_x(self, penalties: np.ndarray) -> None:
        """Divide by KᵀρK, which is one small system per frequency."""
        first = AU if self._blurs else U
        self._x.forward(first)
        self._over_rows(
            partial(
                solve_frequencies,
                self._x.real,
                self._blur,
                self._g_rows,
                self._g_x,
                penalties,
                self._blurs,
            )
        )
        self._x.backward(first)

    def run(self, tol: float, max_iter: int) -> Iterator[None]:
        self._levels, self._budget = self._schedule.levels(self._level, max_iter), max_iter
        return super().run(tol, max_iter)

    def converged(self, tol: float) -> bool:
        """Residuals taken at different penalties do not compare, so only the end of a sweep counts."""
        due = self._ends_sweep and self.iterations >= min(self._schedule.least_iterations, self._budget)
        return due and super().converged(tol)

    def start_from(self, other: FastSolver) -> None:
        """Take over the state of a solver for a similar problem, which is of no use afterwards."""
        mine, theirs = self.problem, other.problem
        if mine.shape != theirs.shape or mine.window != theirs.window or not other.iterations:
            return
        if self._blurs != other._blurs:
            return
        if np.mean(abs(mine.data / self._scale - theirs.data / other._scale)) > SIMILAR:
            return
        self._schedule = replace(self._schedule, lowest=self._schedule.lowest + WARM_HEAD_START)
        self._x, self._penalties, self._level = other._x, other._penalties, other._level
        self._fields = self._fields._replace(x=other._fields.x, t=other._fields.t, r=other._fields.r)

    def image(self) -> np.ndarray:
        return self._in_data_units(self._x.field(U))

    def solution(self) -> Solution:
        terms = tgv_terms(self._fields, self._stencil, f32(self.problem.across_cost))
        first, second = terms.sum(axis=1, dtype=float).tolist()
        tgv = (self.problem.beta * first + (1 - self.problem.beta) * second) * self._scale
        blurred = self._blurred_image()
        return Solution(self.problem, self.image(), blurred, tgv)

    def _blurred_image(self) -> np.ndarray:
        """Not the Au in x: that u is still negative in places, and `image` is not."""
        if not self._blurs:
            return self.image()
        spectra = Spectra(1, self.problem.shape, self._threads)
        np.maximum(self._x.field(U), 0, out=spectra.field(0))
        spectra.forward()
        spectra.complex *= self._blur.view(np.complex64)
        spectra.backward()
        return self._in_data_units(spectra.field(0))

    def _in_data_units(self, field: np.ndarray) -> np.ndarray:
        image = field[self.problem.window] * f32(self._scale)
        return np.maximum(image, 0, out=image)

    def _scaled_inputs(self) -> list[np.ndarray]:
        """b, γ and the first guess at u, on the grid. A constant γ takes one row."""
        problem = self.problem
        data = (problem.data / self._scale).astype(f32, copy=False)
        gamma = np.asarray(problem.background / self._scale, f32)
        known = data if problem.known is None else np.where(problem.known, data, f32(NO_DATA))
        background = problem.extend(gamma) if gamma.ndim else np.full(problem.shape[-1], gamma)
        grids = problem.extend(known, NO_DATA), background, problem.extend(data - gamma)
        return [_as_rows(grid[None])[0] for grid in grids]

    def _over_rows(self, work: partial[Any]) -> list[Any]:
        return in_spans(work, self._rows, self._threads)


def _as_rows(fields: np.ndarray) -> np.ndarray:
    rows, width = padded_rows(len(fields), fields.shape[1:]), fields.shape[-1]
    rows[..., :width] = fields.reshape(*rows.shape[:2], width)
    return rows
