"""All the settings in the dock as one thing: they give requests, and take loaded settings."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from napari.components import ViewerModel
from napari.layers import Image, Layer
from psygnal import Signal

from ...errors import InputError
from ...psf import Recipe
from ...runs import begin
from ...runs.axes import section_of
from ...runs.psfs import channel_psfs
from ...settings import Settings
from ..layers.source import Source, pixel_at
from ..layers.view import axes_on_screen, position_on_screen
from ..request import Overlay, Request, by_channel, channels_in, for_channels
from ..tasks.report import Fit
from .advanced import AdvancedForm
from .image import ImageForm
from .lam import LamForm
from .noise import CameraForm, PixelsForm
from .psf import PsfForm
from .psf_choice import PsfSuggester, drafts_of
from .scope import PreviewForm, ScopeForm


class Controls:
    """Several selected layers with one channel each count as the channels of one image."""

    edited = Signal()

    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = viewer
        self.image, self.psf, self.lam = ImageForm(viewer), PsfForm(viewer), LamForm()
        self.scope, self.preview = ScopeForm(), PreviewForm(viewer)
        self.camera, self.pixels, self.advanced = CameraForm(), PixelsForm(viewer), AdvancedForm()
        self._suggester = PsfSuggester(viewer, self.psf)
        self._put(Settings())
        self.image.image_changed.connect(self._on_image)
        self.scope.edited.connect(self._on_scope)
        for form in (self.psf, self.pixels):
            form.edited.connect(self._on_helper_chosen)
        forms = self.image, self.psf, self.lam, self.scope, self.preview, self.camera, self.pixels
        for each in (*forms, self.advanced):
            each.edited.connect(self.edited.emit)
        self._on_image()

    @property
    def helpers(self) -> list[Layer]:
        return [*self.psf.layers, *self.pixels.layers]

    def requests(self) -> list[Request]:
        """What Run would do now."""
        sources = self.image.sources()
        settings, overlays = self._settings()
        requests = []
        for number, source in enumerate(sources):
            own, drafts = settings, self.psf.drafts
            if _are_channels(sources):
                own = for_channels(settings, [number], len(sources))
                drafts = drafts[number : number + 1] if len(drafts) == len(sources) else drafts
            axes, position = self.plane(source), position_on_screen(self._viewer, source)
            described = [draft.recipe(own.volume) for draft in drafts]
            recipes = [replace(recipe, section=section_of(source.axes, axes)) for recipe, _ in described]
            images = {
                str(recipe.source): replace(layer.scene, name=layer.name)
                for recipe, layer in described
                if layer
            }
            scene, asked = begin(
                source.filed, source.overriding(own, axes), recipes, source=source.path or source.name
            )
            psfs = channel_psfs(asked.psf, source.channel_count, images)
            region = self.scope.region(source, axes, position)
            requests.append(Request(source, region, position, asked.settings, psfs, overlays, scene, asked))
        return requests

    def plane(self, source: Source) -> str:
        return source.axes if self.scope.in_3d else axes_on_screen(self._viewer, source)

    def for_other_images(self) -> tuple[Settings, tuple[Recipe, ...]]:
        """The settings with only those axes and that voxel size which a file would not give by itself."""
        settings, overlays = self._settings()
        recipes = [draft.recipe(settings.volume)[0] for draft in self.psf.drafts]
        if not self.image.layers:
            return settings.with_changes(**{name: each.data for name, each in overlays.items()}), tuple(
                recipes
            )
        request = self.requests()[0]
        whole, section = replace(request, region=request.source.whole), request.asked.psf[0].section
        settings = settings.with_changes(**{name: each.under(whole) for name, each in overlays.items()})
        turned = tuple(replace(recipe, section=section) for recipe in recipes)
        return request.source.overriding(settings, request.axes), turned

    @property
    def psf_is_suggested(self) -> bool:
        return self._suggester.is_suggested

    def load(self, settings: Settings, recipes: Sequence[Recipe]) -> None:
        """With no recipes, the PSF is the one that the image suggests."""
        drafts = drafts_of(self._viewer, recipes)
        self.image.load(settings)
        self._on_image()
        self._put(settings)
        self._suggester.choose(drafts)
        self._on_scope()
        self.edited.emit()

    def show_estimates(self, fits: Sequence[Fit]) -> None:
        lams: dict[int, Any] = {}
        cameras: dict[int, Any] = {}
        for request, result, _ in fits:
            if request.source.layer not in self.image.layers:
                continue
            numbers = [
                self.channel_of(request.source.layer, each) for each in request.channels_in(request.region)
            ]
            lams |= zip(numbers, by_channel(result.settings.lam, len(numbers)), strict=True)
            cameras |= zip(numbers, by_channel(result.settings.camera, len(numbers)), strict=True)
        self.lam.show_found(lams)
        self.camera.show_found(cameras)

    def channel_of(self, layer: Image, channel: int) -> int:
        """The number that the forms know a layer's channel by."""
        sources = self._sources()
        return (
            self.image.layers.index(layer)
            if _are_channels(sources) and layer in self.image.layers
            else channel
        )

    def follow_view(self) -> None:
        """Keep up with the plane and the channel on screen."""
        sources = self._sources()
        if not sources:
            return
        source = sources[0]
        self.scope.set_image(self.plane(source), source.shape)
        self.psf.set_volume(self.scope.in_3d)
        channel = channels_in(pixel_at(position_on_screen(self._viewer, source)), source.axes, source.shape)[
            0
        ]
        for form in (self.lam, self.camera):
            form.set_channel(channel, len(_channel_names(sources)))

    def forget(self, layer: Layer) -> None:
        self._suggester.forget(layer)

    def _sources(self) -> list[Source]:
        try:
            return self.image.sources()
        except InputError:  # the form says so itself
            return []

    def _settings(self) -> tuple[Settings, dict[str, Overlay]]:
        (pixels, pixel_arrays), (advanced, weights) = self.pixels.get(), self.advanced.get()
        settings = Settings(
            lam=self.lam.get(), camera=self.camera.get(), volume=self.scope.in_3d, **pixels, **advanced
        )
        return settings, pixel_arrays | weights

    def _put(self, settings: Settings) -> None:
        self.lam.put(settings.lam)
        self.camera.put(settings.camera)
        self.scope.in_3d = settings.volume
        self.pixels.put(settings)
        self.advanced.put(settings)

    def _on_image(self) -> None:
        if sources := self._sources():
            self._suggester.follow(
                sources if _are_channels(sources) else sources[:1], _channel_names(sources)
            )
        self.camera.forget_found()
        self.lam.forget_found()
        self.follow_view()
        self.edited.emit()

    def _on_scope(self) -> None:
        self.psf.set_volume(self.scope.in_3d)

    def _on_helper_chosen(self) -> None:
        self.image.give_up(self.helpers)


def _are_channels(sources: Sequence[Source]) -> bool:
    return len(sources) > 1 and all(source.channel_count == 1 for source in sources)


def _channel_names(sources: Sequence[Source]) -> list[str]:
    return [source.name for source in sources] if _are_channels(sources) else sources[0].channel_names
