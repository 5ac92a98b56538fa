"""What the viewer shows of a layer: the plane, the slice and the field, in the layer's own indices."""

from __future__ import annotations

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer, Shapes

from ...errors import InputError
from ...runs.axes import with_plane
from .source import Region, Source

_SMALLEST_FIELD = 8


def position_on_screen(viewer: ViewerModel, source: Source) -> tuple[int, ...]:
    """The data index that the sliders point at."""
    point = np.round(source.layer.world_to_data(viewer.dims.point))
    inside = np.clip([*point, 0][: len(source.shape)], 0, np.maximum(np.array(source.shape) - 1, 0))
    return tuple(int(step) for step in inside)


def axes_on_screen(viewer: ViewerModel, source: Source) -> str:
    """The source's axes, with Y and X on the two that are displayed."""
    plane = [axis - (viewer.dims.ndim - source.placement.ndim) for axis in viewer.dims.displayed]
    return with_plane(source.axes, plane) if len(plane) == 2 and min(plane) >= 0 else source.axes


def visible_field(source: Source, axes: str) -> Region:
    layer = source.layer
    shrunk = layer.downsample_factors[layer.data_level] if layer.multiscale else 1
    low, high = layer.corner_pixels
    if not high.any():  # not drawn yet
        return source.whole
    return _box(source, axes, low * shrunk, (high + 1) * shrunk, "The image is out of view.")


def rectangle(viewer: ViewerModel, source: Source, axes: str, shapes: Shapes) -> Region:
    """The box round the selected shape, or else round the one drawn last."""
    if not shapes.data:
        raise InputError(f"Draw a rectangle in the layer “{shapes.name}” first.")
    corners = []
    for vertex in shapes.data[max(shapes.selected_data, default=-1)]:
        world = np.array(viewer.dims.point, float)
        world[-shapes.ndim :] = shapes.data_to_world(vertex)
        corners.append(source.layer.world_to_data(world))
    low, high = np.round(np.min(corners, axis=0)), np.round(np.max(corners, axis=0)) + 1
    return _box(source, axes, low, high, "The rectangle lies outside the image, or is too small.")


def move_to(viewer: ViewerModel, layer: Layer, position: tuple[int, ...]) -> None:
    """Set the sliders to a data index of `layer`."""
    first = viewer.dims.ndim - layer.ndim
    for axis, value in enumerate(layer.data_to_world(position), start=first):
        if axis in viewer.dims.not_displayed:
            viewer.dims.set_point(axis, value)


def _box(source: Source, axes: str, low: np.ndarray, high: np.ndarray, complaint: str) -> Region:
    region = list(source.whole)
    for axis in map(axes.index, "YX"):
        size = source.shape[axis]
        region[axis] = slice(max(int(low[axis]), 0), min(int(high[axis]), size))
        if region[axis].stop - region[axis].start < min(_SMALLEST_FIELD, size):
            raise InputError(complaint)
    return tuple(region)
