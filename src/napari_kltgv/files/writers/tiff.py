"""OME-TIFF and ImageJ TIFF. tifffile lays the file out, and the pixels are then streamed into it."""

from __future__ import annotations

import json
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from threading import Event
from typing import Any

import numpy as np
import tifffile

from ..optics_record import record_of
from ..provenance import IMAGEJ_PREFIX
from ..readers.imagej import OPTICS_PREFIX
from ..scene import Scene
from . import ome_header
from .sixteen_bits import SixteenBits
from .strips import all_strips, planes

CLASSIC_TIFF_BYTES = 2**32 - 2**26
_BYTES_PER_PAGE_HEADER = 512
_COLOUR_MAP_TAG = 320
_STRIP_BYTES = 2**20
_OME_TYPES = {name: name for name in ("int8", "int16", "int32", "uint8", "uint16", "uint32")}
_OME_TYPES |= {"float32": "float", "float64": "double"}


@dataclass(frozen=True)
class TiffWriter:
    path: Path
    offset: int
    scene: Scene
    axes: str
    dtype: np.dtype
    convert: Callable[[np.ndarray], np.ndarray] = np.asarray
    notes: tuple[str, ...] = ()
    parts: int = 1  # network disks lose data when several machines write to one file

    def write(self, part: int, stop: Event | None = None) -> None:
        with self.path.open("r+b") as file:
            file.seek(self.offset)
            for strip in all_strips(self.scene, self.axes, stop):
                file.write(np.ascontiguousarray(self.convert(strip), self.dtype.newbyteorder("<")).data)


def begin_ome(path: Path, scene: Scene, record: dict[str, Any] | None) -> TiffWriter:
    axes = "".join(letter for letter in scene.axes if letter in "TCZ") + (
        "YXS" if "S" in scene.axes else "YX"
    )
    dtype = np.dtype(scene.data.dtype.name if scene.data.dtype.name in _OME_TYPES else np.float32)
    header = ome_header.header(
        scene, axes, _OME_TYPES[dtype.name], None if record is None else json.dumps(record)
    )
    calibration = (
        {"resolution": _resolution(scene, 1e4), "resolutionunit": "centimeter"} if scene.spacing else {}
    )
    offset = _lay_out(
        path,
        scene,
        axes,
        dtype,
        bigtiff=_size(scene, axes, dtype) + len(header) > CLASSIC_TIFF_BYTES,
        photometric="rgb" if "S" in axes else "minisblack",
        rowsperstrip=max(_STRIP_BYTES // (scene.sizes["X"] * dtype.itemsize), 1),
        description=header,
        metadata=None,
        **calibration,
    )
    return TiffWriter(path, offset, scene, axes, dtype)


def begin_imagej(
    path: Path, scene: Scene, record: dict[str, Any] | None, sixteen_bits: bool, stop: Event | None
) -> TiffWriter:
    axes = "".join(letter for letter in "TZCYX" if letter in scene.axes)
    dtype = np.dtype(np.uint16 if sixteen_bits else np.float32)
    metadata = _imagej_header(scene, axes)
    scale = SixteenBits.fitting(all_strips(scene, axes, stop)) if sixteen_bits else None
    if scale and (scale.offset, scale.step) != (0, 1):
        # ImageJ's straight-line calibration: it then measures in the original units.
        metadata |= {"cf": 0, "c0": scale.offset, "c1": scale.step, "vunit": "Gray Value"}
    notes = scale.notes if scale else ()
    info = [OPTICS_PREFIX + json.dumps(record_of(scene))]
    if record is not None:
        info.insert(0, IMAGEJ_PREFIX + json.dumps(record | {"notes": [*record["notes"], *notes]}))
    # Fiji's getInfo() finds lines of this form.
    named = {"Name": scene.name, "Well": scene.well}
    info += [f"{key} = {' '.join(text.split())}" for key, text in named.items() if text]
    metadata["Info"] = "\n".join(info)
    tables = metadata.get("LUTs", ())
    offset = _lay_out(
        path,
        scene,
        axes,
        dtype,
        imagej=True,
        # ImageJ knows no BigTIFF. Beyond 4 GB it expects one page header, and all the planes after it.
        truncate=_size(scene, axes, dtype) > CLASSIC_TIFF_BYTES,
        resolution=_resolution(scene, 1),
        # ImageJ takes the colour of a single channel from the TIFF's own table.
        extratags=[(_COLOUR_MAP_TAG, "H", 768, tables[0].ravel().astype(np.uint16) << 8, True)]
        if len(tables) == 1
        else [],
        metadata=metadata,
    )
    return TiffWriter(path, offset, scene, axes, dtype, scale or np.asarray, notes)


def _imagej_header(scene: Scene, axes: str) -> dict[str, Any]:
    steps = scene.steps
    metadata: dict[str, Any] = {"axes": axes}
    metadata |= {key: steps[each] for key, each in [("spacing", "Z"), ("finterval", "T")] if each in steps}
    if scene.spacing:
        metadata["unit"] = "um"
    for letter, place in scene.origin.items():
        if letter in steps:
            metadata[f"{letter.lower()}origin"] = -place / steps[letter]  # the pixel at the stage's zero
    if scene.sizes.get("C", 1) > 1:
        metadata["mode"] = "composite"
    if names := [name or "" for name in scene.channel_names]:
        metadata["Labels"] = names * (math.prod(planes(scene, axes)) // len(names))
    if any(scene.colours):
        tops = [list(bytes.fromhex((colour or "#FFFFFF")[1:])) for colour in scene.colours]
        metadata["LUTs"] = [np.rint(np.outer(top, np.linspace(0, 1, 256))).astype(np.uint8) for top in tops]
    return metadata


def _lay_out(path: Path, scene: Scene, axes: str, dtype: np.dtype, **options: Any) -> int:
    """Write everything but the pixels, and return the offset at which they start."""
    shape = tuple(scene.sizes[letter] for letter in axes)
    place = tifffile.imwrite(
        path, shape=shape, dtype=dtype, byteorder="<", software="napari-kltgv", returnoffset=True, **options
    )
    assert place is not None
    return place[0]


def _size(scene: Scene, axes: str, dtype: np.dtype) -> int:
    return (
        math.prod(scene.data.shape) * dtype.itemsize + math.prod(planes(scene, axes)) * _BYTES_PER_PAGE_HEADER
    )


def _resolution(scene: Scene, unit_um: float) -> tuple[float, float] | None:
    return (unit_um / scene.steps["X"], unit_um / scene.steps["Y"]) if scene.spacing else None
