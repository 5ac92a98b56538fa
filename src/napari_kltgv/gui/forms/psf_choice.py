"""What an image suggests for the PSF form, and what loaded recipes put into it."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer

from ...psf import Recipe
from ...runs.file_optics import recipes_from, stated_optics
from ...runs.psfs import open_psf
from ..layers.output import add_quietly
from ..layers.source import Source
from .channels import ChannelsForm
from .psf import Draft, PsfForm


class PsfSuggester:
    """Fills in the PSF from the image until the user chooses one, which then carries over to others."""

    def __init__(self, viewer: ViewerModel, form: PsfForm, ticks: ChannelsForm) -> None:
        self._viewer, self._form, self._ticks = viewer, form, ticks
        self._suggestion, self._channels = [Draft()], [""]
        self._key: tuple[str, ...] = ()
        self.chosen: dict[tuple[str, ...], list[Draft]] = {}
        self.is_suggested = True
        form.edited.connect(self._remember)

    @property
    def chosen_here(self) -> list[Draft] | None:
        return self.chosen.get(self._key)

    def follow(self, sources: Sequence[Source], channels: list[str]) -> None:
        self._key, self._channels = tuple(str(source.layer.unique_id) for source in sources), channels
        self._suggestion = [draft for source in sources for draft in self._suggest(source)]
        drafts = self.chosen.get(self._key)
        # Optics typed for another image give way to those that this image's file states.
        knows_better = self._form.kind == "optics" and any(
            each.values["psf"] == "optics" for each in self._suggestion
        )
        if drafts is None and not self.is_suggested and not knows_better:
            drafts = self._form.drafts
        if drafts and len(drafts) not in (1, len(channels)):
            drafts = drafts[:1]
        self.is_suggested = drafts is None
        self._put(drafts or self._suggestion)

    def choose(self, drafts: list[Draft]) -> None:
        """With no drafts, go back to the suggestion."""
        self.chosen.pop(self._key, None)
        # A channel that is left as it is has a PSF ready, in case it is ticked.
        suggested = self._suggestion * len(drafts)
        drafts = [
            own if draft.values["psf"] == "unchanged" else draft
            for draft, own in zip(drafts, suggested, strict=False)
        ]
        self._put(drafts or self._suggestion)
        self.is_suggested = True
        if drafts:
            self._remember()

    def forget(self, layer: Layer) -> None:
        self._form.forget(layer)
        self._suggestion = [draft.without(layer) for draft in self._suggestion]
        self.chosen = {
            key: [draft.without(layer) for draft in drafts]
            for key, drafts in self.chosen.items()
            if str(layer.unique_id) not in key
        }

    def _put(self, drafts: Sequence[Draft]) -> None:
        first = next(filter(self._ticks.is_ticked, range(len(self._channels))), 0)
        self._form.set_drafts(drafts, self._channels, first)

    def _remember(self) -> None:
        self.is_suggested = False
        self.chosen[self._key] = list(self._form.drafts)

    def _suggest(self, source: Source) -> list[Draft]:
        name = source.layer.metadata.get("kltgv_psf")
        if isinstance(name, str) and name in self._viewer.layers:
            return [Draft.of(Recipe("measured"), self._viewer.layers[name])]
        drafts = []
        for channel, recipe in enumerate(recipes_from(source.scene, restore_transmitted=True)):
            stated, values = stated_optics(source.scene, channel), Draft.of(recipe).values
            # What is too little for a PSF still saves typing.
            values = values if recipe.optics else values | stated
            used = frozenset(name for name in stated if stated[name] == values[name])
            drafts.append(Draft(values, recipe, used))
        return drafts if len(drafts) == source.channel_count else drafts[:1]


def drafts_of(viewer: ViewerModel, recipes: Sequence[Recipe]) -> list[Draft]:
    return [Draft.of(recipe, _layer_named(viewer, recipe.source)) for recipe in recipes]


def _layer_named(viewer: ViewerModel, name: str | None) -> Image | None:
    """The layer of that name or from that file. A file that is not open is added as a hidden layer."""
    if name is None:
        return None
    for layer in viewer.layers:
        if isinstance(layer, Image) and name in (layer.name, Source.of(layer).path):
            return layer
    if not Path(name).exists():
        return None
    scene = open_psf(Path(name))
    layer = Image(
        np.asarray(scene.data), name=f"{Path(name).stem} PSF", visible=False, metadata={"kltgv_scene": scene}
    )
    add_quietly(viewer, layer)
    return layer
