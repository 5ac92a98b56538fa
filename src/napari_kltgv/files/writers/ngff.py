"""Multiscale OME-Zarr 0.4, the version that most viewers read."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from threading import Event
from typing import Any

import numcodecs
import numpy as np
import zarr

from ..optics_record import record_of
from ..provenance import ZARR_KEY
from ..readers.ngff import OPTICS_KEY
from ..scene import Scene
from ..zarr_versions import FORMAT_2, FolderStore
from .strips import planes, strips

_CHUNK = 512
_COARSEST_SIDE = 256
_KINDS = {"T": "time", "C": "channel"}
_COLOURS = ("00FF00", "FF00FF", "00FFFF", "FFFF00", "FF0000", "0000FF")


@dataclass(frozen=True)
class ZarrWriter:
    """Each part is one plane with its coarser copies. Planes share no chunk."""

    scene: Scene
    axes: str
    levels: tuple[Any, ...]
    notes: tuple[str, ...] = ()

    @property
    def parts(self) -> int:
        return math.prod(planes(self.scene, self.axes))

    def write(self, part: int, stop: Event | None = None) -> None:
        position = tuple(map(int, np.unravel_index(part, planes(self.scene, self.axes))))
        for number, level in enumerate(self.levels):
            if number == 0:
                pieces = strips(self.scene, self.axes, position, stop, _CHUNK)
            else:
                finer = Scene(self.levels[number - 1], self.axes)
                pieces = map(_halved, strips(finer, self.axes, position, stop, 2 * _CHUNK))
            top = 0
            for piece in pieces:
                level[(*position, slice(top, top + len(piece)))] = piece
                top += len(piece)


def begin_zarr(path: Path, scene: Scene, record: dict[str, Any] | None) -> ZarrWriter:
    axes = "".join(letter for letter in "TCZYX" if letter in scene.axes)
    sides = [(scene.sizes["Y"], scene.sizes["X"])]
    while max(sides[-1]) > _COARSEST_SIDE or len(sides) < 2:
        sides.append((-(-sides[-1][0] // 2), -(-sides[-1][1] // 2)))
    attributes: dict[str, Any] = {
        "multiscales": [_multiscale(scene, axes, len(sides))],
        "omero": {"channels": [_channel(scene, number) for number in range(scene.sizes.get("C", 1))]},
        OPTICS_KEY: record_of(scene),
    }
    group = zarr.open_group(FolderStore(str(path)), mode="w", **FORMAT_2)
    group.attrs.put(attributes | ({ZARR_KEY: record} if record else {}))
    levels = tuple(
        zarr.create(
            store=FolderStore(str(path / str(number))),
            shape=(*planes(scene, axes), *side),
            chunks=(*[1] * (len(axes) - 2), *(min(size, _CHUNK) for size in side)),
            dtype=np.dtype(scene.data.dtype).newbyteorder("<"),
            compressor=numcodecs.Blosc("lz4", shuffle=numcodecs.Blosc.SHUFFLE),
            dimension_separator="/",
            fill_value=0,
            **FORMAT_2,
        )
        for number, side in enumerate(sides)
    )
    return ZarrWriter(scene, axes, levels)


def _multiscale(scene: Scene, axes: str, levels: int) -> dict[str, Any]:
    def transforms(factor: int) -> list[dict[str, Any]]:
        fine = np.array([scene.steps.get(letter, 1.0) for letter in axes])
        coarse = fine * [factor if letter in "YX" else 1 for letter in axes]
        # Along an axis without a unit, a position would be taken for pixels.
        origin = [scene.origin.get(letter, 0.0) * (letter in scene.steps) for letter in axes]
        return [
            {"type": "scale", "scale": coarse.tolist()},
            # A coarse pixel's centre lies among those that it averages.
            {"type": "translation", "translation": (origin + (coarse - fine) / 2).tolist()},
        ]

    units = {letter: {"unit": "second" if letter == "T" else "micrometer"} for letter in scene.steps}
    return {
        "version": "0.4",
        "name": scene.title,
        "axes": [
            {"name": each.lower(), "type": _KINDS.get(each, "space"), **units.get(each, {})} for each in axes
        ],
        "datasets": [{"path": str(n), "coordinateTransformations": transforms(2**n)} for n in range(levels)],
        "type": "mean",
    }


def _channel(scene: Scene, number: int) -> dict[str, Any]:
    """How viewers show a channel at first. Its range is judged from the middle of the image."""
    middle: dict[str, Any] = {letter: size // 2 for letter, size in scene.sizes.items()} | {"C": number}
    middle |= {letter: slice(max(middle[letter] - 1024, 0), middle[letter] + 1024) for letter in "YX"}
    sample = np.asarray(scene.data[tuple(middle[letter] for letter in scene.axes)], np.float64)
    low, high = (float(pick(sample, initial=0, where=np.isfinite(sample))) for pick in (np.min, np.max))
    high = high if high > low else low + 1
    name, colour = (scene.of_channel(field, number) for field in ("channel_names", "colours"))
    usual = _COLOURS[number % len(_COLOURS)] if scene.sizes.get("C", 1) > 1 else "FFFFFF"
    return {
        **({"label": name} if name else {}),
        "active": True,
        "color": colour[1:] if colour else usual,
        "window": {"min": low, "max": high, "start": low, "end": high},
    }


def _halved(strip: np.ndarray) -> np.ndarray:
    even = np.pad(strip, [(0, size % 2) for size in strip.shape], mode="edge")
    mean = even.reshape(even.shape[0] // 2, 2, -1, 2).mean(axis=(1, 3))
    return mean if strip.dtype.kind == "f" else np.rint(mean).astype(strip.dtype)
