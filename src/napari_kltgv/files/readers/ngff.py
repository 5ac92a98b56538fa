"""OME-Zarr 0.4 and 0.5: single images, collections and plates. A bare Zarr array is read too."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import zarr

from ..lazy import LazyImage
from ..scene import OPTICS_FIELDS, Scene, check_piece, micrometres, scenes_of, seconds
from ..zarr_versions import open_zarr

OPTICS_KEY = "kltgv_optics"
"""OME-Zarr has no place for the optics, so our outputs keep them under this attribute."""


def read(path: Path) -> list[Scene]:
    root = open_zarr(path)
    if isinstance(root, zarr.Array):
        return scenes_of(_lazy(root, path), "?" * (root.ndim - 2) + "YX", {})
    return [scene for group in _images(root, path) for scene in _scenes(group, path)]


def _metadata(group: zarr.Group) -> dict[str, Any]:
    attributes: dict[str, Any] = dict(group.attrs)
    return attributes.get("ome", attributes)


def _images(group: zarr.Group, path: Path) -> Iterator[zarr.Group]:
    if "multiscales" in _metadata(group):
        yield group
        return
    folder = path / group.path
    names = [each.name for each in folder.iterdir() if each.is_dir() and each.name != "labels"]
    for name in sorted(names, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(9), name)):
        if isinstance(child := group.get(name), zarr.Group):
            yield from _images(child, path)


def _scenes(group: zarr.Group, path: Path) -> list[Scene]:
    metadata = _metadata(group)
    multiscale = metadata["multiscales"][0]
    data, *pyramid = (_lazy(group[level["path"]], path) for level in multiscale["datasets"])
    described = multiscale.get("axes") or "tczyx"[-data.ndim :]
    axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in described]
    letters = [_letter(axis, len(axes) - number) for number, axis in enumerate(axes)]
    scales = [
        transform["scale"]
        for owner in (multiscale, multiscale["datasets"][0])
        for transform in owner.get("coordinateTransformations", ())
        if "scale" in transform
    ]
    steps = {
        letter: (seconds if letter == "T" else micrometres)(math.prod(factors), axis.get("unit"))
        for letter, axis, *factors in zip(letters, axes, *scales, strict=True)
    }
    optics: Any = group.attrs.get(OPTICS_KEY, {})
    facts = {"channel_names": [each.get("label") for each in metadata.get("omero", {}).get("channels", ())]}
    facts |= {key: optics[key] for key in OPTICS_FIELDS if key in optics}
    name = group.path or str(multiscale.get("name") or "").strip("/")
    return scenes_of(data, letters, steps, squeeze=False, name=name, pyramid=pyramid, **facts)


def _letter(axis: dict[str, Any], from_end: int) -> str:
    name = axis["name"].upper()
    if name in set("TCZYX"):
        return name
    if axis.get("type") == "space" and from_end <= 3:
        return "ZYX"[-from_end]
    return {"time": "T", "channel": "C"}.get(axis.get("type", ""), "?")


def _lazy(array: Any, path: Path) -> LazyImage:
    check_piece(math.prod(array.chunks) * array.dtype.itemsize, path.name)
    return LazyImage(array.get_basic_selection, array.shape, array.dtype, path.name)
