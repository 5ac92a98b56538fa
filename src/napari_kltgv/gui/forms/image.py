"""Which layers to restore, and their axes and voxel size."""

from __future__ import annotations

import re
from collections.abc import Container
from dataclasses import replace
from weakref import WeakKeyDictionary

from napari.components import ViewerModel
from napari.layers import Image, Layer
from psygnal import Signal

from ...errors import InputError
from ...settings import OPTIONS, Settings
from ..layers.output import RESTORED, role_of
from ..layers.source import Source
from ..layers.view import axes_on_screen
from ..words import describe_axes
from .controls import Entry, Menu, layer_entries
from .parts import Caption, Column, Form, Row

SELECTED = "selected layers"
_HELPER_NAME = re.compile(r"(?<![a-z])(psf|beads?|background)(?![a-z])", re.IGNORECASE)


def is_plain_image(layer: Layer) -> bool:
    """An image that could be an input, unlike a preview or a λ history."""
    return isinstance(layer, Image) and role_of(layer) in (None, RESTORED)


class ImageForm(Form):
    """The Image list follows napari's layer selection. `details` holds the axes and voxel size."""

    image_changed = Signal()

    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = viewer
        self._typed_axes: WeakKeyDictionary[Layer, str] = WeakKeyDictionary()
        self._typed_steps: WeakKeyDictionary[Layer, list[object]] = WeakKeyDictionary()
        self._earlier: list[str] = []
        self._awaiting_image: Settings | None = None
        self._menu = Menu(
            "image",
            "Image",
            "The layer to restore. To run several, such as split channels, select them in the layer list.",
            self._entries,
        )
        self._summary = Caption("image_summary")
        super().__init__([Row(self._menu), self._summary])

        self._axes = Entry("axes", OPTIONS["axes"].label, OPTIONS["axes"].help)
        self._steps = [
            Entry("z_step", "Z step (µm)", "The distance between slices. It matters in 3D only.", "unknown"),
            Entry(
                "pixel_height",
                "Pixel height",
                "In µm. It is needed only if pixels are not square.",
                "as the width",
            ),
            Entry(
                "pixel_size",
                "Pixel size (µm)",
                "The width of a pixel in the specimen: 65 nm is 0.065.",
                "unknown",
            ),
        ]
        self._origins = Caption("calibration_origins")
        z_step, height, width = self._steps
        self.details = Column([Row(self._axes), Row(width), Row(height), Row(z_step), self._origins])

        self._menu.changed.connect(self._on_image)
        self.watch(self._axes, self._keep_axes)
        for entry in self._steps:
            self.watch(entry, self._keep_steps)
        self._choose_first_image()

    @property
    def layers(self) -> list[Image]:
        value = self._menu.value
        return self._selected() if value == SELECTED else [value] if value in self._viewer.layers else []

    def sources(self) -> list[Source]:
        if not self.layers:
            raise InputError("There is no image to restore. Open one, or try File > Open Sample > KL-TGV.")
        return [self.source_of(layer) for layer in self.layers]

    def source_of(self, layer: Image) -> Source:
        source = Source.of(layer)
        scene = source.scene
        if text := self._typed_axes.get(layer, "").strip():
            if len(text) != len(scene.axes):
                sizes = " × ".join(map(str, source.shape))
                raise InputError(
                    f"Axes needs {len(scene.axes)} letters for this {sizes} image, not {text!r}."
                )
            scene = scene.renamed(str(Settings(axes=text).axes))
        if layer in self._typed_steps:
            scene = replace(scene, spacing=_spacing(*self._typed_steps[layer]))
        return replace(source, scene=scene)

    def follow_selection(self, helpers: list[Layer]) -> None:
        """`helpers` are the layers in use as PSF or background, which a click is only meant to look at."""
        self._menu.reset_choices()
        selected = [layer for layer in self._selected() if layer not in helpers]
        if len(selected) > 1:
            self._menu.value = SELECTED
            self._on_image()
        elif selected and (selected[0].visible or selected[0] is not self._viewer.layers[-1]):
            self._menu.value = selected[
                0
            ]  # but not a layer that was opened hidden, as a file's later scenes are

    def give_up(self, helpers: list[Layer]) -> None:
        """A layer opened to be the PSF became the image by being selected: go back to the last one."""
        if self._menu.value in helpers:
            by_id = {str(layer.unique_id): layer for layer in self._viewer.layers if layer not in helpers}
            if earlier := [by_id[each] for each in self._earlier if each in by_id]:
                self._menu.value = earlier[-1]

    def load(self, settings: Settings) -> None:
        """Take the axes and voxel size, unless they are for another shape or another plane."""
        self._awaiting_image = None if self.layers else settings
        for layer in self.layers:
            self._typed_axes.pop(layer, None)
            self._typed_steps.pop(layer, None)
            own, axes = Source.of(layer), settings.axes
            if axes and (len(axes), axes.find("Y"), axes.find("X")) != (
                len(own.axes),
                *map(own.axes.find, "YX"),
            ):
                continue
            if axes and axes != own.axes:
                self._typed_axes[layer] = axes
            if settings.spacing and settings.spacing != own.scene.spacing:
                self._typed_steps[layer] = _steps(settings.spacing)
        self.refresh()

    def refresh(self) -> None:
        """Show the axes and voxel size of the first layer."""
        layer = next(iter(self.layers), None)
        own = None if layer is None else Source.of(layer)
        with self.updating():
            self._axes.put(own and self._typed_axes.get(own.layer, own.axes))
            steps = self._typed_steps.get(own.layer, _steps(own.scene.spacing)) if own else _steps(None)
            for entry, step in zip(self._steps, steps, strict=True):
                entry.put(step)
        self.describe()

    def describe(self) -> None:
        try:
            source = self.sources()[0]
        except InputError as error:
            self._summary.say(str(error))
            self._origins.say("")
            return
        axes = axes_on_screen(self._viewer, source)
        text = describe_axes(source.axes, source.shape)
        text += " (axes guessed)" if source.scene.axes_guessed and source.layer.ndim > 2 else ""
        if axes != source.axes:
            text += (
                f". The plane on screen, {''.join(source.axes[axes.index(a)] for a in 'YX')}, is restored."
            )
        self._summary.say(text)
        self._origins.say(
            self._origin("Axes", source, "axes", self._typed_axes) * (not source.scene.axes_guessed)
            + self._origin(" Voxel size", source, "spacing", self._typed_steps) * bool(source.scene.spacing)
        )

    def _origin(self, title: str, source: Source, name: str, typed: Container[Layer]) -> str:
        is_filed = source.filed.files and getattr(source.scene, name) == getattr(source.filed, name)
        origin = "set by you" if source.layer in typed else "from the file" if is_filed else "from the layer"
        return f"{title}: {origin}."

    def _entries(self) -> list[tuple[str, object]]:
        entries = layer_entries(self._viewer, is_plain_image)
        entries.sort(key=lambda entry: not _is_likely_input(entry[1]))
        number = len(self._selected())
        return entries + ([(f"{number} {SELECTED}", SELECTED)] if number > 1 else [])

    def _selected(self) -> list[Image]:
        selection = self._viewer.layers.selection
        return [layer for layer in self._viewer.layers if layer in selection and _is_likely_input(layer)]

    def _choose_first_image(self) -> None:
        visible = [layer for layer in self._viewer.layers if layer.visible and _is_likely_input(layer)]
        if visible:
            self._menu.value = visible[-1]
        self.follow_selection([])
        self._on_image()

    def _on_image(self) -> None:
        ids = [str(layer.unique_id) for layer in self.layers]
        self._earlier = [*(each for each in self._earlier[-8:] if each not in ids), *ids]
        if self._awaiting_image:
            self.load(self._awaiting_image)
        self.refresh()
        self.image_changed.emit()

    def _keep_axes(self) -> None:
        for layer in self.layers:
            self._typed_axes[layer] = self._axes.value
        self.describe()
        self.image_changed.emit()

    def _keep_steps(self) -> None:
        for layer in self.layers:
            self._typed_steps[layer] = [entry.get() for entry in self._steps]
        self.describe()
        self.image_changed.emit()


def _is_likely_input(layer: Layer) -> bool:
    return isinstance(layer, Image) and role_of(layer) is None and not _HELPER_NAME.search(layer.name)


def _steps(spacing: tuple[float, ...] | None) -> list[object]:
    depth, height, width = (None, None, None, *(spacing or ()))[-3:]
    return [depth, None if height == width else height, width]


def _spacing(depth: object, height: object, width: object) -> tuple[float, ...] | None:
    if width is None:
        return None
    steps = (width if height is None else height, width)
    return Settings().with_changes(spacing=steps if depth is None else (depth, *steps)).spacing
