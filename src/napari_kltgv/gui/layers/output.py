"""The layers that the widget writes: "X restored", "X preview" and their like."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer

from ..napari_versions import camera_of
from .contrast import Levels
from .placement import Placement
from .source import Source

RESTORED, HISTORY, PREVIEW, RESIDUALS, PSF = "restored", "λ history", "preview", "residuals", "PSF"
_MARK = "kltgv_output"


def role_of(layer: Layer) -> str | None:
    return layer.metadata.get(_MARK, {}).get("role")


def find_output(viewer: ViewerModel, source: Layer, role: str) -> Image | None:
    """The layer that the next run would replace. A layer that was renamed is the user's to keep."""
    for layer in viewer.layers:
        if layer.metadata.get(_MARK) == _mark(source, role, layer.name):
            return layer
    return None


def add_quietly(viewer: ViewerModel, layer: Layer) -> None:
    """napari would select the new layer, and reset the zoom if it brings a new axis."""
    selection = viewer.layers.selection
    selected = list(selection)
    # The selection ends as it began, and each change on the way would redraw napari's panels.
    with _same_zoom(viewer), selection.events.blocker_all():
        viewer.add_layer(layer)
        selection.active = selected[0] if selected else None
        selection.update(selected)


@contextmanager
def _same_zoom(viewer: ViewerModel) -> Iterator[None]:
    camera = camera_of(viewer)
    center, zoom = camera.center, camera.zoom
    yield
    camera.center, camera.zoom = center, zoom


def bring_to_front(viewer: ViewerModel, layer: Layer) -> None:
    if not layer.visible:  # setting it slices the layer again
        layer.visible = True
    if viewer.layers[-1] is not layer:
        viewer.layers.move(viewer.layers.index(layer), len(viewer.layers))


class Output:
    """One output layer, which is made or taken over when it is first given pixels."""

    def __init__(self, viewer: ViewerModel, source: Source, role: str, **look: Any) -> None:
        self.layer: Image | None = None
        self._viewer, self._source, self._role = viewer, source.layer, role
        self._look = {name: getattr(source.layer, name) for name in ("colormap", "blending", "gamma")} | look
        self._fitted: tuple[float, float] | None = None

    @property
    def deleted(self) -> bool:
        return self.layer is not None and self.layer not in self._viewer.layers

    def show(self, data: np.ndarray, placement: Placement, levels: Levels) -> Image:
        """Show `data`, which may be the array that is shown already, with new values."""
        if self.layer is None or self.deleted:
            self.layer = self._take_over(data, placement) or self._add(data, placement, levels)
            self._fitted = None
        elif self.layer.data is data:
            self.layer.refresh(extent=False)
        else:
            with _as_if_visible(self.layer):
                self.layer.data = data
                placement.apply(self.layer)
        if self._fitted is None or not levels.suits(self._fitted):
            self.fit_contrast(levels)
        return self.layer

    def fit_contrast(self, levels: Levels) -> None:
        """Limits that the user has moved stay as they are."""
        layer = self.layer
        if layer is None or (self._fitted and tuple(layer.contrast_limits) != self._fitted):
            return
        low, high = levels.limits
        if tuple(layer.contrast_limits) != (low, high):  # setting them draws a new thumbnail
            layer.contrast_limits = low, high
        layer.contrast_limits_range = min(low, 0), max(high, levels.peak)
        self._fitted = tuple(layer.contrast_limits)

    def _take_over(self, data: np.ndarray, placement: Placement) -> Image | None:
        layer = find_output(self._viewer, self._source, self._role)
        if layer is None:
            return None
        if (layer.ndim, layer.data.ndim) != (placement.ndim, data.ndim):
            self._viewer.layers.remove(layer)
            return None
        layer.metadata.pop("kltgv", None)
        with _as_if_visible(layer):
            layer.data = data
            placement.apply(layer)
        self._name(layer)
        return layer

    def _add(self, data: np.ndarray, placement: Placement, levels: Levels) -> Image:
        layer = Image(
            data,
            name=f"{self._source.name} {self._role}",
            rgb=data.ndim > placement.ndim,
            multiscale=False,
            contrast_limits=levels.limits,
            metadata={_MARK: {"role": self._role}},
            **placement.properties(),
            **self._look,
        )
        add_quietly(self._viewer, layer)
        self._name(layer)
        return layer

    def _name(self, layer: Image) -> None:
        wanted = f"{self._source.name} {self._role}"
        if wanted not in self._viewer.layers:
            layer.name = wanted
        layer.metadata[_MARK] = _mark(self._source, self._role, layer.name)


@contextmanager
def _as_if_visible(layer: Layer) -> Iterator[None]:
    """napari does not update a hidden layer's extent, which would leave its sliders at their old length."""
    if layer.visible:
        yield
        return
    with layer.events.visible.blocker():
        layer.visible = True
    try:
        yield
    finally:
        layer.visible = False


def _mark(source: Layer, role: str, name: str) -> dict[str, str]:
    return {"role": role, "of": str(source.unique_id), "name": name}
