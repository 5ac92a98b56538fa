"""The gradient solver's work per pixel. TGV's fields are stored in rows, as in `pixel_kernels`."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .compiling import HALF, ONE, TINY, TWO, ZERO, helper, inlined, kernel
from .pixel_kernels import Array, Stencil, U, W, _add_difference, _kept, _set_bend, _set_slope

FORCE = 0  # the component of x that takes TGV's gradient with respect to u
UNSEEN = np.float32(1e-5)  # the least share of a voxel's light that counts as seen


class Smoothing(NamedTuple):
    """TGV's state, on the window and a rim round it."""

    x: Array  # FORCE, and u and w where the gradient is taken
    w: Array
    multipliers: Array  # one per axis for ∇u − w, and then those of 𝓔w
    pull: Array  # Kᵀ of the multipliers
    weights: Array
    heaviest: Array  # the largest weight among a pixel's neighbours
    orientation: Array  # empty if there is none


class Scene(NamedTuple):
    """u's state, as (Z, Y, X) on the whole grid."""

    u: Array
    ahead: Array  # where the gradient is taken
    gradient: Array  # KL's
    seen: Array  # Aᵀ1
    longest: Array  # the limit on the extra step, as a brightness


class Pace(NamedTuple):
    """The numbers of one iteration, all float32."""

    lam: Any
    beta: Any
    ease: Any
    slope_penalty: Any  # each of these four is times ω
    bend_penalty: Any
    u_curvature: Any
    w_curvature: Any
    momentum: Any
    multiplier_rate: Any
    boost: Any
    floor: Any


@kernel
def update_multipliers(f: Smoothing, s: Stencil, pace: Pace, start: int, stop: int) -> None:
    """d += rate × (project(d + ρKx) − d). By Moreau's identity, projection takes what shrinkage leaves."""
    moved = np.empty((s.entry_factors.size, f.x.shape[2]), np.float32)
    length, along = np.empty_like(moved[0]), np.empty_like(moved[0])
    for row in range(start, stop):
        _project_slope(f, s, pace, row, moved, length)
        _project_bend(f, s, pace, row, moved, length, along)


@helper
def _project_slope(f: Smoothing, s: Stencil, pace: Pace, row: int, moved: Array, length: Array) -> None:
    d, weights, rate, beta = f.multipliers, f.weights, pace.multiplier_rate, pace.beta
    length.fill(ZERO)
    for axis in range(s.inverse_steps.size):
        _set_slope(moved[axis], f.x, s, row, axis)
        _move(moved[axis], d[axis, row], pace.slope_penalty, weights[row], length)
    for i in range(length.size):
        length[i] = ONE - _kept(length[i], beta * weights[row, i])
    for axis in range(s.inverse_steps.size):
        for i in range(length.size):
            d[axis, row, i] += rate * (length[i] * moved[axis, i] - d[axis, row, i])


@helper
def _project_bend(
    f: Smoothing, s: Stencil, pace: Pace, row: int, moved: Array, length: Array, along: Array
) -> None:
    d, weights, orientation = f.multipliers[s.inverse_steps.size :], f.weights, f.orientation
    rate, ease, alpha = pace.multiplier_rate, pace.ease, ONE - pace.beta
    length.fill(ZERO)
    along.fill(ZERO)
    for entry in range(len(moved)):
        _set_bend(moved[entry], f.x, s, row, entry)
        _move(moved[entry], d[entry, row], pace.bend_penalty, weights[row], length)
        if orientation.size:
            for i in range(length.size):
                along[i] += orientation[entry, row, i] * moved[entry, i]
    for i in range(length.size):
        limit, parallel = alpha * weights[row, i], along[i] * along[i]
        rest = max(length[i] - parallel, ZERO)
        of_rest = _kept(rest, (ONE - ease) * limit)
        of_all = _kept(parallel + of_rest * of_rest * rest, ease * limit)
        length[i], along[i] = ONE - of_all * of_rest, rate * of_all * (ONE - of_rest) * along[i]
    for entry in range(len(moved)):
        for i in range(length.size):
            d[entry, row, i] += rate * (length[i] * moved[entry, i] - d[entry, row, i])
        if orientation.size:
            for i in range(length.size):
                d[entry, row, i] -= along[i] * orientation[entry, row, i]


@inlined
def _move(kx: Array, multiplier: Array, penalty: Any, weights: Array, length: Array) -> None:
    """kx ← d + ρKx. Adds its square to `length`."""
    for i in range(kx.size):
        moved = multiplier[i] + penalty * weights[i] * kx[i]
        kx[i] = moved
        length[i] += moved * moved


@kernel
def update_slopes(f: Smoothing, s: Stencil, pace: Pace, start: int, stop: int) -> None:
    """Step w, and leave u's gradient in FORCE.

    The gradient is Kᵀ of the projection. That was not stored, but follows from how far Kᵀd has moved.
    """
    pull = np.empty((len(f.pull), f.x.shape[2]), np.float32)
    for row in range(start, stop):
        _set_pull(pull, f.multipliers, s, row)
        _follow(pull, f, pace, row)


@helper
def _set_pull(pull: Array, d: Array, s: Stencil, row: int) -> None:
    """Kᵀd in one row."""
    ndim = s.inverse_steps.size
    pull[0].fill(ZERO)
    for axis in range(ndim):
        _add_difference(pull[0], -ONE, d, axis, s, row, axis, False)
        for i in range(pull.shape[1]):
            pull[1 + axis, i] = -d[axis, row, i]
    for entry in range(s.entry_factors.size):
        j, k, factor = s.entry_axes[entry, 0], s.entry_axes[entry, 1], -s.entry_factors[entry]
        if j == k:
            _add_difference(pull[1 + j], TWO * factor, d, ndim + entry, s, row, j, s.centred)
        else:
            _add_difference(pull[1 + k], factor, d, ndim + entry, s, row, j, False)
            _add_difference(pull[1 + j], factor, d, ndim + entry, s, row, k, False)


@helper
def _follow(pull: Array, f: Smoothing, pace: Pace, row: int) -> None:
    x, last_w, last_pull, heaviest = f.x, f.w, f.pull, f.heaviest
    whole, curvature, momentum = ONE / pace.multiplier_rate, pace.w_curvature, pace.momentum
    for part in range(len(pull)):
        for i in range(pull.shape[1]):
            before, now = last_pull[part, row, i], pull[part, i]
            last_pull[part, row, i], pull[part, i] = now, before + whole * (now - before)
    for i in range(pull.shape[1]):
        x[FORCE, row, i] = pull[0, i]
    for axis in range(len(last_w)):
        for i in range(pull.shape[1]):
            w = x[W + axis, row, i] - pull[1 + axis, i] / (curvature * heaviest[row, i])
            x[W + axis, row, i] = w + momentum * (w - last_w[axis, row, i])
            last_w[axis, row, i] = w


@kernel
def descend(
    scene: Scene, force: Array, heaviest: Array, sums: Array, pace: Pace, start: int, stop: int
) -> None:
    """`gradient` ← y − (D + E) g, and `ahead` ← E. `sums` takes those of E g and E over cells of 2³ voxels.

    The span counts planes of cells.
    """
    depth, height, width = scene.u.shape
    scratch = np.zeros((4, width + 1), np.float32)
    pushed, stiffness, weighted, extra = scratch[0], scratch[1], scratch[2], scratch[3]
    sums[:, start:stop] = ZERO
    for z in range(2 * start, min(2 * stop, depth)):
        for y in range(height):
            pushed.fill(ZERO)
            stiffness.fill(TINY)
            if z < force.shape[0] and y < force.shape[1]:
                for i in range(force.shape[2]):
                    pushed[i], stiffness[i] = force[z, y, i], pace.u_curvature * heaviest[z, y, i]
            ahead, gradient, seen, longest = (
                scene.ahead[z, y],
                scene.gradient[z, y],
                scene.seen[z, y],
                scene.longest[z, y],
            )
            for i in range(width):
                g = pace.lam * gradient[i] + pushed[i]
                unit = ONE / (pace.lam * (seen[i] + max(-gradient[i], UNSEEN)))
                most = ONE / stiffness[i]
                plain = min((ahead[i] + pace.floor) * unit, most)
                extra[i] = min(min(pace.boost * ahead[i], longest[i]) * unit, most - plain)
                weighted[i] = extra[i] * g
                gradient[i] = ahead[i] - plain * g - weighted[i]
            for i in range(width):
                ahead[i] = extra[i]
            for part in range(2):
                cells, values = sums[part, z // 2, y // 2], scratch[2 + part]
                for i in range(cells.size):
                    cells[i] += values[2 * i] + values[2 * i + 1]


@kernel
def smooth_cells(cells: Array, out: Array) -> None:
    """Filter by (1, 2, 1) / 4 along each axis, periodically."""
    depth, height, width = cells.shape
    line = np.empty(width + 2, np.float32)
    inner, share = line[1:-1], HALF * HALF
    for z in range(depth):
        for y in range(height):
            line.fill(ZERO)
            for j in range(-1, 2):
                for k in range(-1, 2):
                    row = cells[(z + j) % depth, (y + k) % height]
                    weight = (share if j else HALF) * (share if k else HALF)
                    for i in range(width):
                        inner[i] += weight * row[i]
            line[0], line[-1] = inner[-1], inner[0]
            for i in range(width):
                out[z, y, i] = share * (line[i] + line[i + 2]) + HALF * line[i + 1]


@kernel
def advance(scene: Scene, mean: Array, x: Array, window: Array, pace: Pace, start: int, stop: int) -> Array:
    """Finish `descend` with the `mean` gradient of each cell, clip, and run ahead. x[U] takes its part.

    Returns |Δu|² and |u|² in the window, per plane and column: a sum along a row would not vectorise.
    """
    _, height, width = scene.u.shape
    sums, scratch = np.zeros((stop - start, 2, width), np.float32), np.empty((2, width + 1), np.float32)
    spread, change = scratch[0], scratch[1]
    for z in range(start, stop):
        for y in range(height):
            if y % 2 == 0:
                for i in range(mean.shape[2]):
                    spread[2 * i] = spread[2 * i + 1] = mean[z // 2, y // 2, i]
            u, ahead, descended = scene.u[z, y], scene.ahead[z, y], scene.gradient[z, y]
            for i in range(width):
                new = descended[i] + ahead[i] * spread[i]
                new = new if new > TINY else ZERO
                change[i] = new - u[i]
                u[i] = new
            for i in range(width):
                # Halving at most, for the step shrinks with u, and one that has reached 0 recovers slowly.
                ahead[i] = max(u[i] + pace.momentum * change[i], HALF * u[i])
            if z < x.shape[1] and y < x.shape[2]:
                for i in range(x.shape[3]):
                    x[U, z, y, i] = ahead[i]
            if window[0, 0] <= z < window[0, 1] and window[1, 0] <= y < window[1, 1]:
                for i in range(width):
                    sums[z - start, 0, i] += change[i] * change[i]
                    sums[z - start, 1, i] += u[i] * u[i]
    return sums
