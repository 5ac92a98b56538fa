"""The gradient solver's step in u, on the whole grid."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .compiling import HALF, ONE, TINY, ZERO, kernel
from .pixel_kernels import Array
from .smoothing_kernels import Coefficients

UNSEEN = np.float32(1e-5)  # the least share of a voxel's light that counts as seen


class Descent(NamedTuple):
    """u's state, as (Z, Y, X) on the whole grid."""

    u: Array
    ahead: Array  # where the gradient is taken
    gradient: Array  # KL's; its rows may be longer than the others
    seen: Array  # Aᵀ1, plus the load of any points
    longest: Array  # the limit on the extra step, as a brightness


@kernel
def descend(
    state: Descent, force: Array, heaviest: Array, sums: Array, c: Coefficients, start: int, stop: int
) -> None:
    """`gradient` ← y − (D + E) g, and `ahead` ← E. `sums` takes those of E g and E over cells of 2³ voxels.

    The span counts planes of cells.
    """
    depth, height, width = state.u.shape
    scratch = np.zeros((4, width + 1), np.float32)
    pushed, stiffness, weighted, extra = scratch[0], scratch[1], scratch[2], scratch[3]
    sums[:, start:stop] = ZERO
    for z in range(2 * start, min(2 * stop, depth)):
        for y in range(height):
            pushed.fill(ZERO)
            stiffness.fill(TINY)
            if z < force.shape[0] and y < force.shape[1]:
                for i in range(force.shape[2]):
                    pushed[i], stiffness[i] = force[z, y, i], c.u_curvature * heaviest[z, y, i]
            ahead, gradient, seen, longest = (
                state.ahead[z, y],
                state.gradient[z, y],
                state.seen[z, y],
                state.longest[z, y],
            )
            for i in range(width):
                g = c.lam * gradient[i] + pushed[i]
                unit = ONE / (c.lam * (seen[i] + max(-gradient[i], UNSEEN)))
                most = ONE / stiffness[i]
                plain = min((ahead[i] + c.floor) * unit, most)
                # The floor only helps a voxel to rise: one that is held at 0 must have no say in ḡ.
                size = ahead[i] + (c.floor if g < ZERO else ZERO)
                extra[i] = min(min(c.boost * size, longest[i]) * unit, most - plain)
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
def advance(
    state: Descent, mean: Array, smoothed: Array, window: Array, c: Coefficients, start: int, stop: int
) -> Array:
    """Finish `descend` with the `mean` gradient of each cell, clip, and run ahead. `smoothed` takes its part.

    Returns |Δu|² and |u|² in the window, per plane and column: a sum along a row would not vectorise.
    """
    _, height, width = state.u.shape
    sums, scratch = np.zeros((stop - start, 2, width), np.float32), np.empty((2, width + 1), np.float32)
    spread, change = scratch[0], scratch[1]
    for z in range(start, stop):
        for y in range(height):
            if y % 2 == 0:
                for i in range(mean.shape[2]):
                    spread[2 * i] = spread[2 * i + 1] = mean[z // 2, y // 2, i]
            u, ahead, descended = state.u[z, y], state.ahead[z, y], state.gradient[z, y]
            for i in range(width):
                new = descended[i] + ahead[i] * spread[i]
                new = new if new > TINY else ZERO
                change[i] = new - u[i]
                u[i] = new
            for i in range(width):
                # Halving at most, for the step shrinks with u, and one that has reached 0 recovers slowly.
                ahead[i] = max(u[i] + c.momentum * change[i], HALF * u[i])
            if z < smoothed.shape[0] and y < smoothed.shape[1]:
                for i in range(smoothed.shape[2]):
                    smoothed[z, y, i] = ahead[i]
            if window[0, 0] <= z < window[0, 1] and window[1, 0] <= y < window[1, 1]:
                for i in range(width):
                    sums[z - start, 0, i] += change[i] * change[i]
                    sums[z - start, 1, i] += u[i] * u[i]
    return sums
