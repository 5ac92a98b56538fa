"""What a header may declare. Each limit is checked before anything of that size is built."""

from __future__ import annotations

import math
from collections.abc import Iterable

from ..errors import InputError

MOST_PIXELS = 10**13
MOST_PLANES = 10**7
MOST_SCENES = 10**5
MOST_PIECE_BYTES = 4 * 10**9
"""The largest piece that must be decompressed in one go."""


def check_size(shape: Iterable[int], name: str) -> None:
    shape = tuple(map(int, shape))
    sides = sorted(shape)
    if math.prod(shape) > MOST_PIXELS or math.prod(sides[:-2]) > MOST_PLANES or sides[-1:] > [MOST_PLANES]:
        raise InputError(
            f"{name} declares {' × '.join(map(str, shape))} pixels. The limit is {MOST_PIXELS:.0e} pixels, "
            f"and {MOST_PLANES:,} planes or pixels a side. If the header is right, split the file."
        )


def check_planes(count: float, name: str) -> None:
    if count > MOST_PLANES:
        raise InputError(
            f"{name} declares {count:,.0f} planes, and the limit is {MOST_PLANES:,}. "
            "If the header is right, split the file."
        )


def check_scenes(count: int, name: str) -> None:
    if count > MOST_SCENES:
        raise InputError(f"{name} declares more than the limit of {MOST_SCENES:,} scenes.")


def check_piece(size: int, name: str) -> None:
    if size > MOST_PIECE_BYTES:
        raise InputError(
            f"{name} declares {size / 1e9:.0f} GB compressed as one piece, and the limit is "
            f"{MOST_PIECE_BYTES / 1e9:.0f} GB. Save it as a tiled TIFF, or as OME-Zarr."
        )


def cut_off(name: str) -> InputError:
    return InputError(f"{name} is cut off: its header points past its end. Copy or export it again.")
