"""The fast solver's work per pixel, fused into one pass over memory.

A field is stored as (component, row, i): every axis but the last is flattened into rows, and `Stencil` tells
which rows are neighbours. So one kernel serves planes and volumes, and works along a row, a vector
of pixels at a time. It is compiled once for each, with the loops over the axes unrolled.
Rows end in padding, which is worked on too and has no effect.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .compiling import HALF, ONE, TINY, TWO, ZERO, fused, helper, kernel
from .vectors import LANES, absolute, filled, if_positive, load, prefetch, sqrt, store, with_lane

Array = np.ndarray
NO_DATA = -1.0  # stands in b for a pixel that has none

# The components of x. The right-hand side that x is solved from takes their place.
AU, U, W = 0, 1, 2
# The four splits. t has one component for DATA, one per axis from SLOPE on, those of 𝓔w, and POSITIVE.
DATA, SLOPE, BEND, POSITIVE = 0, 1, 2, -1
AHEAD, BEHIND = 0, 1
ROOT_OF_HALF = np.sqrt(HALF)


class Stencil(NamedTuple):
    """The geometry of a grid that is flattened into rows."""

    following: Array  # [axis, row]: the next row along each axis but the last
    preceding: Array
    lag: int  # no neighbour is more rows away, but for the wrap of the first axis
    last: int  # a row's last pixel
    inverse_steps: tuple[Any, ...]  # as a tuple, its length is known to the compiler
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
        return cls(
            following=following,
            preceding=preceding,
            lag=math.prod(shape[1:-1]),
            last=shape[-1] - 1,
            inverse_steps=tuple(1 / np.array(steps, np.float32)),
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
    gaps = np.zeros((5, f.t.shape[2]), np.float32)
    for row in range(start, stop):
        _update_data(f, step, row, gaps)
        _update_tgv(f, s, step, row, gaps)
        if row - s.lag >= start + s.lag:
            _set_right_side(f, s, row - s.lag, step.penalties)
    return gaps[:, : s.last + 1]


@kernel
def finish_right_side(f: Fields, s: Stencil, penalties: Array, start: int, stop: int) -> None:
    """Finish what `update_splits` left of the same span."""
    for row in range(start, stop):
        if row < start + s.lag or row >= stop - s.lag:
            _set_right_side(f, s, row, penalties)


@kernel
def tgv_terms(f: Fields, s: Stencil, across_cost: Any) -> Array:
    """ω |∇u − w| and ω |𝓔w|, summed per column."""
    x, weights, orientation, ndim = f.x, f.weights, f.orientation, len(s.inverse_steps)
    (rows, width), size = weights.shape, weights.size
    sums = np.zeros((2, width), np.float32)
    for row in range(rows):
        near = _neighbours(s, row, width)
        for i in range(0, width, LANES):
            at = row * width + i
            slopes = bends = along = filled(ZERO)
            for axis in range(ndim):
                slope = _slope(x, s, near, size, at, i, axis)
                slopes = slopes + slope * slope
            for entry in range(ndim * (ndim + 1) // 2):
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
def _update_tgv(f: Fields, s: Stencil, step: Step, row: int, gaps: Array) -> None:
    """The splits on ∇u − w and on 𝓔w. See `operators.shrink` and `operators.shrink_oriented`."""
    x, t, r, orientation, width, size = f.x, f.t, f.r, f.orientation, f.t.shape[2], f.weights.size
    ndim, relaxation, near = len(s.inverse_steps), step.relaxation, _neighbours(s, row, width)
    entries = ndim * (ndim + 1) // 2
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
def _set_right_side(f: Fields, s: Stencil, row: int, penalties: Array) -> None:
    """x ← Kᵀρ r, but for the factor Aᵀ on the component AU. A difference's adjoint is minus its mirror."""
    x, t, r, width, size, ndim = f.x, f.t, f.r, f.t.shape[2], f.weights.size, len(s.inverse_steps)
    near = _neighbours(s, row, width)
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
        for entry in range(ndim * (ndim + 1) // 2):
            j, k, factor = tensor_entry(entry, ndim)
            place, factor = (SLOPE + ndim + entry) * size + at, -penalties[BEND] * factor
            side = AHEAD if j == k and s.centred else BEHIND
            _add(x, (W + k) * size + at, factor * _difference(r, s, near, place, i, j, side))
            _add(x, (W + j) * size + at, factor * _difference(r, s, near, place, i, k, side))


@fused
def tensor_entry(entry: int, ndim: int) -> tuple[int, int, Any]:
    """One of `operators.tensor_entries`, for up to three axes."""
    j = (entry >= ndim) + (entry >= 2 * ndim - 1)
    k = entry - j * ndim + j * (j + 1) // 2
    return j, k, HALF if j == k else ROOT_OF_HALF


@fused
def _neighbours(s: Stencil, row: int, width: int) -> Any:
    """The offsets of the rows AHEAD and BEHIND along the first axis, and then the last but one."""
    ahead, behind = s.following[:, row], s.preceding[:, row]
    return (
        (ahead[0] - row) * width,
        (behind[0] - row) * width,
        (ahead[-1] - row) * width,
        (behind[-1] - row) * width,
    )


@fused
def _slope(x: Array, s: Stencil, near: Any, size: int, at: int, i: int, axis: int) -> Any:
    """One component of ∇u − w."""
    return _difference(x, s, near, U * size + at, i, axis, AHEAD) - load(x, (W + axis) * size + at)


@fused
def _bend(x: Array, s: Stencil, near: Any, size: int, at: int, i: int, entry: int) -> Any:
    """One entry of 𝓔w."""
    j, k, factor = tensor_entry(entry, len(s.inverse_steps))
    side = BEHIND if j == k and s.centred else AHEAD
    of_k = _difference(x, s, near, (W + k) * size + at, i, j, side)
    return factor * (of_k + _difference(x, s, near, (W + j) * size + at, i, k, side))


@fused
def _difference(field: Array, s: Stencil, near: Any, at: int, i: int, axis: int, side: int) -> Any:
    """The forward or backward difference of the vector that starts at column i. Rows wrap round."""
    if axis < len(s.inverse_steps) - 1:
        other = load(field, at + near[2 * axis + side])
    elif side == AHEAD:
        other = load(field, at + 1)
        other = with_lane(other, s.last - i, field, at - i) if i + LANES > s.last else other
    else:
        other = load(field, at - 1)
        other = with_lane(other, 0, field, at + s.last) if i == 0 else other
    scale = s.inverse_steps[axis]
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
