"""The choices in a dock that is closed come back when it is opened in the same viewer."""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple
from weakref import WeakKeyDictionary

from napari.components import ViewerModel
from napari.layers import Layer

from ..errors import InputError
from ..settings import Settings
from .forms.all_choices import Controls
from .forms.psf import Draft


class _Choices(NamedTuple):
    settings: Settings
    drafts: list[Draft]
    drafts_by_image: dict[tuple[str, ...], list[Draft]]
    ticks: dict[tuple[str, int], bool]
    axes: WeakKeyDictionary[Layer, str]
    steps: WeakKeyDictionary[Layer, list[object]]
    helpers: dict[str, object]


_last: WeakKeyDictionary[ViewerModel, _Choices] = WeakKeyDictionary()


def remember(viewer: ViewerModel, controls: Controls) -> None:
    settings = Settings()
    with suppress(InputError):  # a value that is half typed must not cost the optics
        settings, overlays = controls.settings()
        settings = settings.with_changes(
            **{name: each.data for name, each in overlays.items() if not each.layer_name}
        )
    drafts = [] if controls.psf_is_suggested else controls.psf.drafts
    image = controls.image.details
    _last[viewer] = _Choices(
        settings,
        drafts,
        controls.suggester.chosen,
        controls.channels.choices,
        image.typed_axes,
        image.typed_steps,
        controls.pixels.layer_choices,
    )


def recall(viewer: ViewerModel, controls: Controls) -> None:
    if (last := _last.pop(viewer, None)) is None:
        return
    image, suggester = controls.image, controls.suggester
    image.details.typed_axes, image.details.typed_steps = last.axes, last.steps
    controls.channels.recall(last.ticks)
    suggester.chosen, suggester.is_suggested = last.drafts_by_image, not last.drafts
    every = [*last.drafts, *(draft for drafts in last.drafts_by_image.values() for draft in drafts)]
    gone = {layer for draft in every if (layer := draft.values["psf_layer"]) and layer not in viewer.layers}
    for layer in gone:
        suggester.forget(layer)
    drafts = [
        draft.edited("psf_layer", None) if draft.values["psf_layer"] in gone else draft
        for draft in last.drafts
    ]
    if drafts:
        controls.psf.set_drafts(drafts, [""] * len(drafts), 0)
    image.refresh()
    controls.put(last.settings)
    controls.pixels.layer_choices = last.helpers
    controls.edited.emit()
