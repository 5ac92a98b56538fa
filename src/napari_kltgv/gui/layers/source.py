"""An image layer as a run sees it: full-resolution pixels, axes, voxel size and the file behind it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

from napari.layers import Image, Layer

from ... import files
from ...runs.axes import CHANNEL_LETTERS, as_layer_says, scene_for, spacing_along
from ...settings import Settings
from .placement import Placement

Region = tuple[slice, ...]
"""A box in a layer's data: one slice per axis, each with its start and stop."""

_scenes: WeakKeyDictionary[Layer, tuple[tuple[int, ...], files.Scene | None]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Source:
    """A layer at one moment. A background thread may use every field but `layer`.

    `filed` is the image as the command would find it, and `scene` as the layer and the user correct it.
    """

    layer: Image
    name: str
    rgb: bool
    placement: Placement
    path: str | None
    filed: files.Scene
    scene: files.Scene

    @classmethod
    def of(cls, layer: Image) -> Source:
        filed, place = scene_for(full_resolution(layer), _scene(layer), layer.rgb), Placement.of(layer)
        own_file = str(filed.files[0]) if filed.files and "kltgv" not in layer.metadata else None
        scene = as_layer_says(filed, place.properties())
        return cls(layer, layer.name, layer.rgb, place, layer.source.path or own_file, filed, scene)

    @property
    def data(self) -> Any:
        return self.scene.data

    @property
    def axes(self) -> str:
        return self.scene.axes

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of what is restored, which leaves out the opacity of an RGBA image."""
        return (*self.data.shape[:-1], 3) if self.rgb else tuple(self.data.shape)

    @property
    def whole(self) -> Region:
        return tuple(slice(0, size) for size in self.shape)

    @property
    def channel_count(self) -> int:
        return math.prod(
            n for n, letter in zip(self.shape, self.axes, strict=True) if letter in CHANNEL_LETTERS
        )

    @property
    def channel_names(self) -> list[str]:
        known = self.scene.channel_names
        if len(known) != self.channel_count:
            known = ("red", "green", "blue") if self.rgb and self.channel_count == 3 else ()
        return [name or f"channel {i}" for i, name in enumerate(known or [None] * self.channel_count)]

    def overriding(self, settings: Settings, axes: str) -> Settings:
        """`settings` for a run along `axes`, with those axes and that voxel size which the file lacks."""
        spacing = spacing_along(self.scene, axes)
        return settings.with_changes(
            axes=None if axes == self.filed.axes else axes,
            spacing=None if self.scene.spacing == self.filed.spacing else spacing,
        )


def full_resolution(layer: Layer) -> Any:
    return layer.data[0] if layer.multiscale else layer.data


def pixel_at(position: tuple[int, ...]) -> Region:
    return tuple(slice(step, step + 1) for step in position)


def region_shape(region: Region) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in region)


def _scene(layer: Image) -> files.Scene | None:
    shape = tuple(full_resolution(layer).shape)
    scene = layer.metadata.get("kltgv_scene")
    if isinstance(scene, files.Scene) and len(scene.axes) == len(shape):
        return scene
    if layer.source.path and (layer not in _scenes or _scenes[layer][0] != shape):
        _scenes[layer] = shape, files.scene_behind(layer.source.path, shape, layer.name)
    return _scenes[layer][1] if layer in _scenes else None
