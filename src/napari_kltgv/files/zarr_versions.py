"""What differs between zarr 2 and zarr 3. Other plugins often need the one that is installed."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import zarr

from ..errors import InputError

HAS_FORMAT_3 = not zarr.__version__.startswith("2.")
FORMAT_2: dict[str, Any] = {"zarr_format": 2} if HAS_FORMAT_3 else {}
"""The arguments that make either version write Zarr's format 2."""


def open_zarr(path: Path) -> Any:
    """A group or an array, to read."""
    if not HAS_FORMAT_3 and not any((path / name).is_file() for name in (".zgroup", ".zarray")):
        raise InputError(
            f"{path.name} is in Zarr's format 3 (OME-Zarr 0.5), which needs zarr 3, and zarr "
            f'{zarr.__version__} is installed. If your other plugins allow it: pip install "zarr>=3"'
        )
    return zarr.open(str(path), mode="r")
