"""The fast solver's work per pixel, fused into one pass over memory.

A field is stored as (component, row, i): every axis but the last is flattened into rows, and `Stencil` tells
which rows are neighbours. So one compiled kernel serves any number of axes, and works along a row, a vector
of pixels at a time. Rows end in padding, which is worked on too and has no effect.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .compiling import HALF, ONE, TINY, TWO, ZERO, fused, helper, kernel
from .operators import tensor_entries
from .vectors import LANES, absolute, filled, if_positive, load, prefetch, sqrt, store, with_lane

Array = np.ndarray
NO_DATA = -1.0  # stands in b for a pixel that has none

# The components of x. The right-hand side that x is solved from takes their place.
AU, U, W = 0, 1, 2
# The four splits. t has one component for DATA, one per axis from SLOPE on, those of 𝓔w, and POSITIVE.
DATA, SLOPE, BEND, POSITIVE = 0, 1, 2, -1
AHEAD, BEHIND = 0, 1


class Stencil(NamedTuple):
    """The geometry of a grid that is flattened into rows."""

    following: Array  # [axis, row]: the next row along each axis but the last
    preceding: Array
    lag: int  # no neighbour is more rows away, but for the wrap of the first axis
    last: int  # a row's last pixel
    inverse_steps: Array
    entry_axes: Array  # [entry, 2] and [entry]: see `tensor_entries`
    entry_factors: Array
    centred: bool

    @classmethod
    def of(cls, shape: tuple[int, ...], steps: tuple[float, ...], centred: bool) -> Stencil:
        rows = np.arange(math.prod(shape[:-1])).reshape(shape[:-1])
        following, preceding = (
            np.array([np.roll(rows, shift, axis) for axis in range(rows.ndim)], np.intp).reshape(
                -1, rows.size
            )
            for shift in (-1, 1)
        )
        entries = np.array(tensor_entries(len(shape)))
        axes, factors = entries[:, :2].astype(np.intp, order="C"), entries[:, 2].astype(np.float32)
        return cls(
            following=following,
            preceding=preceding,
            lag=math.prod(shape[1:-1]),
            last=shape[-1] - 1,
            inverse_steps=1 / np.array(steps, np.float32),
            entry_axes=axes,
            entry_factors=factors,
            centred=centred,
        )


class Fields(NamedTuple):
    """The solver's state and inputs. r is the reflection 2z − t, so z is (r + t) / 2."""

    x: Array
    t: Array
    r: Array  # without POSITIVE, which is |t|
    data: Array
    background: Array  # one row if it is constant
    weights: Array
    orientation: Array  # empty if there is none
    blurs: bool  # if not, the component U of x stands for AU too, which saves two FFTs


class Step(NamedTuple):
    """The numbers of one iteration. The arrays have one per split."""

    penalties: Array
    thresholds: Array  # each term's weight over its penalty
    carry: Array  # the last penalty over this one, which keeps the multiplier ρ (t − z) as it was
    relaxation: Any
    across_cost: Any


@kernel
def update_splits(f: Fields, s: Stencil, step: Step, start: int, stop: int) -> Array:
    """Update t and z on a span of rows, and overwrite x with the next right-hand side while in cache.

    The first and last `lag` rows of the span keep their x, which other spans need: see `finish_right_side`.
    Returns |Kx − z|² for each split, and |u|², summed per column.
    """
    gaps, near = np.zeros((5, f.t.shape[2]), np.float32), np.empty((2, s.inverse_steps.size), np.intp)
    for row in range(start, stop):
        _update_data(f, step, row, gaps)
        _find_neighbours(near, s, row, f.t.shape[2])
        _update_tgv(f, s, step, row, near, gaps)
        if row - s.lag >= start + s.lag:
            _set_right_side(f, s, row - s.lag, near, step.penalties)
    return gaps[:, : s.last + 1]


@kernel
def finish_right_side(f: Fields, s: Stencil, penalties: Array, start: int, stop: int) -> None:
    """Finish what `update_splits` left of the same span."""
    near = np.empty((2, s.inverse_steps.size), np.intp)
    for row in range(start, stop):
        if row < start + s.lag or row >= stop - s.lag:
            _set_right_side(f, s, row, near, penalties)


@kernel
def tgv_terms(f: Fields, s: Stencil, across_cost: Any) -> Array:
    """ω |∇u − w| and ω |𝓔w|, summed per column."""
    x, weights, orientation = f.x, f.weights, f.orientation
    (rows, width), size = weights.shape, weights.size
    sums, near = np.zeros((2, width), np.float32), np.empty((2, s.inverse_steps.size), np.intp)
    for row in range(rows):
        _find_neighbours(near, s, row, width)
        for i in range(0, width, LANES):
            at = row * width + i
            slopes = bends = along = filled(ZERO)
            for axis in range(s.inverse_steps.size):
                slope = _slope(x, s, near, size, at, i, axis)
                slopes = slopes + slope * slope
            for entry in range(s.entry_factors.size):
                bend = _bend(x, s, near, size, at, i, entry)
                bends = bends + bend * bend
                if orientation.size:
                    along = along + bend * load(orientation, entry * size + at)
            second = across_cost * sqrt(bends) + (ONE - across_cost) * sqrt(clipped(bends - along * along))
            _add(sums, i, load(weights, at) * sqrt(slopes))
            _add(sums, width + i, load(weights, at) * second)
    return sums[:, : s.last + 1]


@helper
def _update_data(f: Fields, step: Step, row: int, gaps: Array) -> None:
    """The splits on Au and u. With τ = λ / ρ, m = z + γ is the positive root of m² − (t + γ − τ) m − τb."""
    x, t, r, width, size = f.x, f.t, f.r, f.t.shape[2], f.weights.size
    tau, relaxation = step.thresholds[DATA], step.relaxation
    data_carry, positive_carry = step.carry[DATA], step.carry[POSITIVE]
    blurred, positive = size * (AU if f.blurs else U), size * (len(t) - 1)
    gamma_row = width * (row % len(f.background))
    for i in range(0, width, LANES):
        at = row * width + i
        moved, gap = _relax(
            t, at, HALF * (load(r, at) + load(t, at)), load(x, blurred + at), data_carry, relaxation
        )
        b, gamma = load(f.data, at), load(f.background, gamma_row + i)
        half = HALF * (moved + gamma - tau)
        far = absolute(half) + sqrt(half * half + tau * absolute(b))
        model = if_positive(half, far, tau * b / (far + TINY))  # neither form cancels
        store(r, at, if_positive(ZERO - b, moved, TWO * (model - gamma) - moved))
        _add(gaps, DATA * width + i, gap * gap)

        u, z = load(x, U * size + at), clipped(load(t, positive + at))
        _, gap = _relax(t, positive + at, z, u, positive_carry, relaxation)
        _add(gaps, 3 * width + i, gap * gap)
        _add(gaps, 4 * width + i, u * u)


@helper
def _update_tgv(f: Fields, s: Stencil, step: Step, row: int, near: Array, gaps: Array) -> None:
    """The splits on ∇u − w and on 𝓔w. See `operators.shrink` and `operators.shrink_oriented`."""
    x, t, r, orientation, width, size = f.x, f.t, f.r, f.orientation, f.t.shape[2], f.weights.size
    ndim, entries, relaxation = s.inverse_steps.size, s.entry_factors.size, step.relaxation
    for i in range(0, width, LANES):
        at = row * width + i
        weight, first = load(f.weights, at), SLOPE * size + at
        length = total = filled(ZERO)
        for axis in range(ndim):
            place, slope = first + axis * size, _slope(x, s, near, size, at, i, axis)
            z = HALF * (load(r, place) + load(t, place))
            moved, gap = _relax(t, place, z, slope, step.carry[SLOPE], relaxation)
            length, total = length + moved * moved, total + gap * gap
        _add(gaps, SLOPE * width + i, total)
        factor = TWO * kept(length, step.thresholds[SLOPE] * weight) - ONE
        for axis in range(ndim):
            store(r, first + axis * size, factor * load(t, first + axis * size))

        first += ndim * size
        length = total = along = filled(ZERO)
        for entry in range(entries):
            place, bend = first + entry * size, _bend(x, s, near, size, at, i, entry)
            z = HALF * (load(r, place) + load(t, place))
            moved, gap = _relax(t, place, z, bend, step.carry[BEND], relaxation)
            length, total = length + moved * moved, total + gap * gap
            if orientation.size:
                along = along + moved * load(orientation, entry * size + at)
        _add(gaps, BEND * width + i, total)
        limit, rest = step.thresholds[BEND] * weight, clipped(length - along * along)
        of_rest = kept(rest, (ONE - step.across_cost) * limit)
        of_all = kept(along * along + of_rest * of_rest * rest, step.across_cost * limit)
        factor, along = TWO * of_all * of_rest - ONE, TWO * of_all * (ONE - of_rest) * along
        for entry in range(entries):
            reflected = factor * load(t, first + entry * size)
            if orientation.size:
                reflected = reflected + along * load(orientation, entry * size + at)
            store(r, first + entry * size, reflected)


@helper
def _set_right_side(f: Fields, s: Stencil, row: int, near: Array, penalties: Array) -> None:
    """x ← Kᵀρ r, but for the factor Aᵀ on the component AU. A difference's adjoint is minus its mirror."""
    x, t, r, width, size, ndim = f.x, f.t, f.r, f.t.shape[2], f.weights.size, s.inverse_steps.size
    _find_neighbours(near, s, row, width)
    for i in range(0, width, LANES):
        at = row * width + i
        to_data = penalties[DATA] * load(r, at)
        to_u = penalties[POSITIVE] * absolute(load(t, (len(t) - 1) * size + at))
        for axis in range(ndim):
            place = (SLOPE + axis) * size + at
            to_u = to_u - penalties[SLOPE] * _difference(r, s, near, place, i, axis, BEHIND)
            store(x, (W + axis) * size + at, -penalties[SLOPE] * load(r, place))
        if f.blurs:
            store(x, AU * size + at, to_data)
        store(x, U * size + at, to_u if f.blurs else to_u + to_data)
        for entry in range(s.entry_factors.size):
            j, k = s.entry_axes[entry, 0], s.entry_axes[entry, 1]
            place, factor = (SLOPE + ndim + entry) * size + at, -penalties[BEND] * s.entry_factors[entry]
            side = AHEAD if j == k and s.centred else BEHIND
            _add(x, (W + k) * size + at, factor * _difference(r, s, near, place, i, j, side))
            _add(x, (W + j) * size + at, factor * _difference(r, s, near, place, i, k, side))


@fused
def _find_neighbours(near: Array, s: Stencil, row: int, width: int) -> None:
    """The offsets of the pixels AHEAD and BEHIND along each axis."""
    for axis in range(len(s.following)):
        near[AHEAD, axis] = (s.following[axis, row] - row) * width
        near[BEHIND, axis] = (s.preceding[axis, row] - row) * width
    near[AHEAD, -1], near[BEHIND, -1] = 1, -1


@fused
def _slope(x: Array, s: Stencil, near: Array, size: int, at: int, i: int, axis: int) -> Any:
    """One component of ∇u − w."""
    return _difference(x, s, near, U * size + at, i, axis, AHEAD) - load(x, (W + axis) * size + at)


@fused
def _bend(x: Array, s: Stencil, near: Array, size: int, at: int, i: int, entry: int) -> Any:
    """One entry of 𝓔w."""
    j, k = s.entry_axes[entry, 0], s.entry_axes[entry, 1]
    side = BEHIND if j == k and s.centred else AHEAD
    of_k = _difference(x, s, near, (W + k) * size + at, i, j, side)
    return s.entry_factors[entry] * (of_k + _difference(x, s, near, (W + j) * size + at, i, k, side))


@fused
def _difference(field: Array, s: Stencil, near: Array, at: int, i: int, axis: int, side: int) -> Any:
    """The forward or backward difference of the vector that starts at column i. Rows wrap round."""
    offset, scale = near[side, axis], s.inverse_steps[axis]
    other = load(field, at + offset)
    if offset == 1 and i + LANES > s.last:
        other = with_lane(other, s.last - i, field, at - i)
    elif offset == -1 and i == 0:
        other = with_lane(other, 0, field, at + s.last)
    return (scale if side == AHEAD else -scale) * (other - load(field, at))


@fused
def _relax(t: Array, at: int, z: Any, kx: Any, carry: Any, relaxation: Any) -> tuple[Any, Any]:
    """t += relaxation × (Kx − z). Returns t, and Kx − z."""
    moved = z + carry * (load(t, at) - z) + relaxation * (kx - z)
    store(t, at, moved)
    return moved, kx - z


@fused
def kept(squared_length: Any, threshold: Any) -> Any:
    """The share of a vector that shrinkage keeps."""
    return clipped(ONE - threshold / sqrt(squared_length + TINY))


@fused
def clipped(vector: Any) -> Any:
    return if_positive(vector, vector, ZERO)


@fused
def fetch_ahead(fields: Array, at: int) -> None:
    """Of each component. The processor does not foresee so many streams by itself."""
    for part in range(len(fields)):
        prefetch(fields, part * (fields.strides[0] >> 2) + at + 8 * LANES)


@fused
def _add(array: Array, at: int, vector: Any) -> None:
    store(array, at, load(array, at) + vector)
