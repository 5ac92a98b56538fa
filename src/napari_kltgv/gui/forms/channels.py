"""Which channels Run restores."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from magicgui.widgets import CheckBox
from qtpy.QtWidgets import QSizePolicy

from ..layers.output import id_of
from ..layers.source import Source
from .controls import check_box
from .parts import Form, Row

_LETTERS_IN_A_ROW = 46
_BOX_IN_LETTERS = 4


class ChannelsForm(Form):
    """A check box per channel. All are ticked but transmitted light, until the user says otherwise."""

    def __init__(self) -> None:
        super().__init__([])
        self.choices: dict[tuple[str, int], bool] = {}
        self._boxes: list[CheckBox] = []
        self._shown: list[tuple[tuple[str, int], str, bool]] = []

    @property
    def is_suggested(self) -> bool:
        return all(
            box.value != transmitted
            for box, (_, _, transmitted) in zip(self._boxes, self._shown, strict=True)
        )

    def is_ticked(self, channel: int) -> bool:
        return channel >= len(self._boxes) or self._boxes[channel].value

    def follow(self, sources: Sequence[Source], names: Sequence[str]) -> None:
        places = [(source, number) for source in sources for number in range(source.channel_count)]
        shown = [
            ((id_of(source.layer), number), name, source.scene.is_transmitted(number))
            for (source, number), name in zip(places, names, strict=False)
        ]
        shown = shown if len(shown) > 1 and not sources[0].rgb else []
        if shown == self._shown:
            return
        self._shown, self._boxes = shown, []
        self.clear()
        for number, (key, name, transmitted) in enumerate(shown):
            why = "The file marks it as transmitted light, which the model does not fit. " * transmitted
            tooltip = f"{why}Ticked, this channel is restored. Otherwise it is left, and saved, as it is."
            box = check_box(
                f"channel_{number}", name.replace("&", "&&"), tooltip, self.choices.get(key, not transmitted)
            )
            box.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
            self.watch(box, partial(self._keep, key, box))
            self._boxes.append(box)
        each = max(_LETTERS_IN_A_ROW // (max(map(len, names), default=0) + _BOX_IN_LETTERS), 2)
        each = 2 if len(self._boxes) == 4 and each == 3 else each
        self.extend(Row(*self._boxes[i : i + each], labelled=False) for i in range(0, len(self._boxes), each))
        self.visible = bool(shown)

    def put(self, ticks: Sequence[bool]) -> None:
        """With no ticks for these channels, go back to those that the file suggests."""
        fits = len(ticks) == len(self._boxes)
        for number, (box, (key, _, transmitted)) in enumerate(zip(self._boxes, self._shown, strict=True)):
            with self.updating():
                box.value = self.choices[key] = ticks[number] if fits else not transmitted

    def recall(self, choices: dict[tuple[str, int], bool]) -> None:
        """They show with the next `follow`."""
        self.choices, self._shown = choices, []

    def _keep(self, key: tuple[str, int], box: CheckBox) -> None:
        self.choices[key] = box.value
