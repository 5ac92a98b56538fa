"""The gradient solver's work on TGV, a vector of pixels at a time.

Fields are flat, so a neighbour lies a fixed stride away, and loops are long however short the rows. The end
of a row thereby meets the start of the next. That is harmless: the seam between them has no weight.
The last pixel meets the first through the padding, which `wrap` fills.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .compiling import ONE, ZERO, fused, helper, kernel
from .operators import tensor_entries
from .pixel_kernels import AHEAD, BEHIND, Array, U, W, clipped, fetch_ahead, kept
from .spectra import padded_rows
from .vectors import LANES, filled, load, sqrt, store

FORCE = 0  # the component of x that takes TGV's gradient with respect to u


def flat_fields(count: int, pixels: int) -> Array:
    """Zeros as (component, pixel), with room for a vector that starts at the last pixel."""
    return padded_rows(count, (pixels + LANES,))[:, 0]


def wrap(fields: Array, pixels: int) -> None:
    fields[:, pixels : pixels + LANES] = fields[:, np.arange(LANES) % pixels]


class Strides(NamedTuple):
    """The geometry of a flattened grid."""

    pixels: int
    strides: Array
    inverse_steps: Array  # 0 along an axis of one pixel
    entry_axes: Array  # [entry, 2] and [entry]: see `tensor_entries`
    entry_factors: Array
    centred: bool

    @classmethod
    def of(cls, shape: tuple[int, ...], steps: tuple[float, ...], centred: bool) -> Strides:
        strides = np.array([math.prod(shape[axis + 1 :]) for axis in range(len(shape))], np.intp)
        entries = np.array(tensor_entries(len(shape)))
        axes, factors = entries[:, :2].astype(np.intp, order="C"), entries[:, 2].astype(np.float32)
        inverse_steps = ((np.array(shape) > 1) / np.array(steps)).astype(np.float32)
        return cls(math.prod(shape), strides, inverse_steps, axes, factors, centred)


class Smoothing(NamedTuple):
    """TGV's state, as `flat_fields`."""

    x: Array  # FORCE, and u and w where the gradient is taken
    w: Array
    multipliers: Array  # one per axis for ∇u − w, and then those of 𝓔w
    adjoint: Array  # Kᵀ of the multipliers
    weights: Array
    heaviest: Array  # the largest weight among a pixel's neighbours
    orientation: Array  # empty if there is none


class Coefficients(NamedTuple):
    """The numbers of one iteration, all float32."""

    lam: Any
    beta: Any
    across_cost: Any
    slope_penalty: Any  # each of these four is times ω
    bend_penalty: Any
    u_curvature: Any
    w_curvature: Any
    momentum: Any
    multiplier_rate: Any
    boost: Any
    floor: Any


@kernel
def update_multipliers(f: Smoothing, s: Strides, c: Coefficients, start: int, stop: int) -> None:
    """d += rate × (project(d + ρKx) − d), on a span of vectors. Projection takes what shrinkage leaves."""
    moved = np.empty((s.entry_factors.size, LANES), np.float32)
    _update_multipliers(f, s, c, start, stop, moved, np.empty((2, s.strides.size), np.intp))


@kernel
def update_slopes(f: Smoothing, s: Strides, c: Coefficients, start: int, stop: int) -> None:
    """Step w, and leave u's gradient in FORCE.

    The gradient is Kᵀ of the projection. That was not stored, but follows from how far Kᵀd has moved.
    """
    to_w = np.empty((s.strides.size, LANES), np.float32)
    _update_slopes(f, s, c, start, stop, to_w, np.empty((2, s.strides.size), np.intp))


@kernel
def total_variation(f: Smoothing, s: Strides, c: Coefficients) -> float:
    """β Σ ω |∇u − w| + (1 − β) Σ ω |𝓔w|."""
    x, orientation, size = f.x, f.orientation, f.weights.size
    near, terms, totals = np.empty((2, s.strides.size), np.intp), np.empty(LANES, np.float32), np.zeros(LANES)
    for at in range(0, s.pixels, LANES):
        _find_neighbours(near, s, at)
        slopes = bends = along = filled(ZERO)
        for axis in range(s.strides.size):
            slope = _slope(x, s, near, size, at, axis)
            slopes = slopes + slope * slope
        for entry in range(s.entry_factors.size):
            bend = _bend(x, s, near, size, at, entry)
            bends = bends + bend * bend
            if orientation.size:
                along = along + bend * load(orientation, entry * size + at)
        second = c.across_cost * sqrt(bends) + (ONE - c.across_cost) * sqrt(clipped(bends - along * along))
        store(terms, 0, load(f.weights, at) * (c.beta * sqrt(slopes) + (ONE - c.beta) * second))
        for lane in range(LANES):
            totals[lane] += terms[lane]
    return totals.sum()


@helper
def _update_multipliers(
    f: Smoothing, s: Strides, c: Coefficients, start: int, stop: int, moved: Array, near: Array
) -> None:
    """See `operators.shrink` and `operators.shrink_oriented`."""
    x, d, orientation, size, rate = f.x, f.multipliers, f.orientation, f.weights.size, c.multiplier_rate
    ndim, entries = s.strides.size, s.entry_factors.size
    for at in range(start * LANES, stop * LANES, LANES):
        _find_neighbours(near, s, at)
        fetch_ahead(x, at + s.strides[0])
        fetch_ahead(d, at)
        fetch_ahead(orientation, at)
        weight, length = load(f.weights, at), filled(ZERO)
        for axis in range(ndim):
            vector = load(d, axis * size + at) + c.slope_penalty * weight * _slope(x, s, near, size, at, axis)
            store(moved, axis * LANES, vector)
            length = length + vector * vector
        left = ONE - kept(length, c.beta * weight)
        for axis in range(ndim):
            last = load(d, axis * size + at)
            store(d, axis * size + at, last + rate * (left * load(moved, axis * LANES) - last))

        first, length, along = ndim * size + at, filled(ZERO), filled(ZERO)
        for entry in range(entries):
            bend = _bend(x, s, near, size, at, entry)
            vector = load(d, first + entry * size) + c.bend_penalty * weight * bend
            store(moved, entry * LANES, vector)
            length = length + vector * vector
            if orientation.size:
                along = along + vector * load(orientation, entry * size + at)
        limit, rest = (ONE - c.beta) * weight, clipped(length - along * along)
        of_rest = kept(rest, (ONE - c.across_cost) * limit)
        of_all = kept(along * along + of_rest * of_rest * rest, c.across_cost * limit)
        left, along = ONE - of_all * of_rest, of_all * (ONE - of_rest) * along
        for entry in range(entries):
            last, projected = load(d, first + entry * size), left * load(moved, entry * LANES)
            if orientation.size:
                projected = projected - along * load(orientation, entry * size + at)
            store(d, first + entry * size, last + rate * (projected - last))


@helper
def _update_slopes(
    f: Smoothing, s: Strides, c: Coefficients, start: int, stop: int, to_w: Array, near: Array
) -> None:
    """A difference's adjoint is minus its mirror."""
    x, d, size, ndim, whole = f.x, f.multipliers, f.weights.size, s.strides.size, ONE / c.multiplier_rate
    for at in range(start * LANES, stop * LANES, LANES):
        _find_neighbours(near, s, at)
        fetch_ahead(x, at)
        fetch_ahead(d, at)
        fetch_ahead(f.w, at)
        fetch_ahead(f.adjoint, at)
        to_u = filled(ZERO)
        for axis in range(ndim):
            to_u = to_u - _difference(d, s, near, axis * size + at, axis, BEHIND)
            store(to_w, axis * LANES, ZERO - load(d, axis * size + at))
        for entry in range(s.entry_factors.size):
            j, k, factor = s.entry_axes[entry, 0], s.entry_axes[entry, 1], s.entry_factors[entry]
            place, side = (ndim + entry) * size + at, AHEAD if j == k and s.centred else BEHIND
            store(to_w, k * LANES, load(to_w, k * LANES) - factor * _difference(d, s, near, place, j, side))
            store(to_w, j * LANES, load(to_w, j * LANES) - factor * _difference(d, s, near, place, k, side))

        store(x, FORCE * size + at, _gradient(f.adjoint, at, to_u, whole))
        step = ONE / (c.w_curvature * load(f.heaviest, at))
        for axis in range(ndim):
            gradient = _gradient(f.adjoint, (1 + axis) * size + at, load(to_w, axis * LANES), whole)
            new = load(x, (W + axis) * size + at) - step * gradient
            store(x, (W + axis) * size + at, new + c.momentum * (new - load(f.w, axis * size + at)))
            store(f.w, axis * size + at, new)


@fused
def _gradient(adjoint: Array, at: int, new: Any, whole: Any) -> Any:
    """Stores the `new` Kᵀd, and gives where it would be after a `whole` step."""
    last = load(adjoint, at)
    store(adjoint, at, new)
    return last + whole * (new - last)


@fused
def _find_neighbours(near: Array, s: Strides, at: int) -> None:
    """The offsets of the pixels AHEAD and BEHIND along each axis."""
    for axis in range(s.strides.size):
        stride = s.strides[axis]
        near[AHEAD, axis] = stride if at + stride < s.pixels else stride - s.pixels
        near[BEHIND, axis] = -stride if at >= stride else s.pixels - stride


@fused
def _slope(x: Array, s: Strides, near: Array, size: int, at: int, axis: int) -> Any:
    """One component of ∇u − w."""
    return _difference(x, s, near, U * size + at, axis, AHEAD) - load(x, (W + axis) * size + at)


@fused
def _bend(x: Array, s: Strides, near: Array, size: int, at: int, entry: int) -> Any:
    """One entry of 𝓔w."""
    j, k = s.entry_axes[entry, 0], s.entry_axes[entry, 1]
    side = BEHIND if j == k and s.centred else AHEAD
    of_k = _difference(x, s, near, (W + k) * size + at, j, side)
    return s.entry_factors[entry] * (of_k + _difference(x, s, near, (W + j) * size + at, k, side))


@fused
def _difference(field: Array, s: Strides, near: Array, at: int, axis: int, side: int) -> Any:
    scale = s.inverse_steps[axis]
    return (scale if side == AHEAD else -scale) * (load(field, at + near[side, axis]) - load(field, at))
