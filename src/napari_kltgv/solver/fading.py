"""Cross-fade the pieces of an image that were solved apart. Regions are slices with a start and a stop."""

from __future__ import annotations

import numpy as np

from .problem import Region, Shape


def whole(shape: Shape) -> Region:
    return tuple(slice(0, size) for size in shape)


def widened(core: Region, fringe: Shape, shape: Shape) -> Region:
    return tuple(
        slice(max(part.start - more, 0), min(part.stop + more, size))
        for part, more, size in zip(core, fringe, shape, strict=True)
    )


def within(region: Region, outer: Region) -> Region:
    """`region`, counted from the corner of `outer`."""
    return tuple(
        slice(part.start - ends.start, part.stop - ends.start)
        for part, ends in zip(region, outer, strict=True)
    )


def intersection(first: Region, second: Region) -> Region | None:
    common = tuple(
        slice(max(one.start, other.start), min(one.stop, other.stop))
        for one, other in zip(first, second, strict=True)
    )
    return common if all(part.start < part.stop for part in common) else None


def fade(region: Region, core: Region, fringe: Shape, outer: Region) -> np.ndarray:
    """The weight of a piece over `region`: a half at the edge of its `core`, and 0 beyond its `fringe`.

    Those of pieces whose cores fill `outer` sum to 1, also beyond it.
    """
    weights = np.ones((), np.float32)
    for part, own, width, ends in zip(region, core, fringe, outer, strict=True):
        places = (
            np.arange(part.start, part.stop, dtype=np.float32) + 0.5 if width else np.zeros(1, np.float32)
        )
        rise = _ramp(places, own.start, width) if width and own.start > ends.start else np.ones_like(places)
        fall = _ramp(places, own.stop, width) if width and own.stop < ends.stop else 0
        weights = np.multiply.outer(weights, rise - fall)
    return weights


def _ramp(places: np.ndarray, edge: int, width: int) -> np.ndarray:
    return np.clip((places - edge + width) / (2 * width), 0, 1)
