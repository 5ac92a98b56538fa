"""Browse the λs that were tried: the plot and the layer "X λ history" follow each other."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer
from psygnal import Signal

from ...errors import InputError
from ..layers.contrast import Levels
from ..layers.output import HISTORY, Output, bring_to_front, find_output
from ..layers.view import move_to
from ..napari_versions import shared_units
from ..tasks.record import ChannelHistory, Record
from ..words import rounded
from .controls import Entry, Menu
from .parts import Caption, Form, Row, button
from .plot import Plot

_SCORES, _CONVERGENCE, _PER_SLICE = "scores", "convergence", "per slice"
_SWEEP_STEPS, _MOST_STEPS = 9, 100
_SHOW, _HIDE = "Show λ images", "Hide λ images"


class HistoryForm(Form):
    adopted = Signal(float, ChannelHistory)
    appeared = Signal()

    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = viewer
        self.records: list[Record] = []
        self._convergence: list[Record] = []
        self._drawn: dict[str, tuple[Any, ...]] = {}
        self._plotted: object = None
        self._view = Menu(
            "plot_view",
            "Plot",
            "The score of each λ (lower is better), how the solver settles on the slice on screen, "
            "or the λ of each slice.",
            [("Score of each λ", _SCORES), ("Convergence", _CONVERGENCE), ("λ per slice", _PER_SLICE)],
        )
        self._which = Menu(
            "plot_channel",
            "Channel",
            "The channel whose λs are shown.",
            lambda: [(search.title, number) for number, search in enumerate(self._searches)],
        )
        self._plot, self._which_row, self._point = Plot(), Row(self._which), Caption("plot_point")
        self._show_button = button(
            "show_history_button",
            _SHOW,
            "Show the image that each λ gave, and go to its slice.",
            self._toggle,
        )
        self._adopt_button = button("adopt_button", "Use this λ", "Fix λ at the ringed point.", self._adopt)
        self._range = [
            Entry("sweep_from", "Sweep λ", "The smallest λ to try. Empty, a tenth of the present λ.", "from"),
            Entry("sweep_to", "Sweep to", "The largest λ to try. Empty, ten times the present λ.", "to"),
            Entry("sweep_steps", "Sweep steps", "How many λs to try.", f"{_SWEEP_STEPS} steps"),
        ]
        self.sweep_button = button("sweep_button", "Sweep", "Try a range of λ on the slice on screen.")
        self.residuals_button = button(
            "residuals_button",
            "Show residuals",
            "Show what the result leaves unexplained, in units of the noise. It should look like noise: "
            "structure points to a wrong PSF or too much smoothing.",
        )
        browsing = Row(self._show_button, self._adopt_button, labelled=False)
        checking = Row(self.sweep_button, self.residuals_button, labelled=False)
        rows = [
            self._plot,
            self._point,
            browsing,
            Row(self._view),
            self._which_row,
            Row(*self._range),
            checking,
        ]
        super().__init__(rows)
        self._plot.view.setToolTip("Click a point to see the image that its λ gave.")
        self._plot.clicked.connect(self._pick)
        self._view.changed.connect(self.redraw)
        self._which.changed.connect(self._on_channel)
        self.set_theme()
        self.redraw()

    def set_theme(self) -> None:
        self._plot.set_theme(self._viewer.theme)

    def sweep_lams(self, around: float) -> list[float]:
        defaults = around / 10, around * 10, _SWEEP_STEPS
        typed = [entry.number() for entry in self._range]
        low, high, steps = (
            default if value is None else value for value, default in zip(typed, defaults, strict=True)
        )
        if min(low, high) <= 0 or low == high or steps not in range(2, _MOST_STEPS + 1):
            raise InputError(f"A sweep needs two different λs above 0, and from 2 to {_MOST_STEPS} steps.")
        return sorted(map(float, np.geomspace(low, high, int(steps))))

    def follow(self, records: list[Record], final: bool) -> None:
        """Show a task's records as they grow. One with no λs, such as a preview's, leaves the last ones.

        Until the `final` call, the slow steps take a call each, so that the viewer does not stall.
        """
        if any(record.convergence for record in records):
            self._convergence = records
        if any(record.searches for record in records):
            is_new = records is not self.records
            self.records = records
            with self._which.changed.blocked():  # a change would add the layer at once
                self._which.reset_choices()
                if is_new:
                    self._which.value = self._channel_on_screen()
            if is_new:
                self.appeared.emit()
            if final or not is_new:
                for record in records:
                    self._update_layer(record)
        self.redraw()

    def forget(self, layer: Layer) -> None:
        """Let go of a deleted layer's pixels."""
        for records in (self.records, self._convergence):
            records[:] = [record for record in records if record.request.source.layer is not layer]
        self._drawn.pop(str(layer.unique_id), None)
        self._which.reset_choices()
        self.redraw()

    def release(self) -> None:
        self.records, self._convergence, self._drawn = [], [], {}

    def select_channel_on_screen(self, records: list[Record]) -> None:
        if records is self.records and self._searches:
            self._which.value = self._channel_on_screen()

    def redraw(self) -> None:
        search, view = self._search, self._view.value
        tried = search.tried if search else ()
        if view == _SCORES:
            points = [(each.trial.lam, each.trial.score) for each in tried]
            drawing: Any = points, ("λ (smoother to sharper)", "score"), "x", search and search.chosen
        elif view == _CONVERGENCE:
            points = next((list(each.convergence) for each in self._convergence if each.convergence), [])
            drawing = points, ("iteration", "residual"), "y"
        else:
            record = next((each for each in self.records if search in each.searches.values()), None)
            lams = record.lam_of_slice.get(search.channel, {}) if record and search else {}
            drawing = sorted(lams.copy().items()), ("slice", "λ"), "y"
        if drawing != self._plotted:
            self._plotted = drawing
            self._plot.draw(*drawing)
        self._which_row.visible = len(self._searches) > 1
        self.follow_slider()

    def follow_slider(self) -> None:
        search, layer, number = self._search, self._layer, self._number
        self._plot.ring(number if self._view.value == _SCORES else None)
        self._show_button.enabled = self._adopt_button.enabled = search is not None
        self._show_button.text = _HIDE if layer and layer.visible else _SHOW
        if search is None or number is None:
            self._point.say("Run or Sweep to fill the plot.")
        else:
            chosen = f" Run used λ = {rounded(search.chosen)}." if search.chosen else ""
            self._point.say(f"Ringed: λ = {rounded(search.tried[number].trial.lam)}.{chosen}")

    @property
    def _searches(self) -> list[ChannelHistory]:
        return [search for record in self.records for search in list(record.searches.values())]

    @property
    def _search(self) -> ChannelHistory | None:
        searches, number = self._searches, self._which.value or 0
        return searches[number] if number < len(searches) else None

    @property
    def _layer(self) -> Image | None:
        return find_output(self._viewer, self._search.source.layer, HISTORY) if self._search else None

    @property
    def _number(self) -> int | None:
        """The λ that the layer's slider is on or, while the layer is hidden, the best one."""
        search, layer = self._search, self._layer
        if search is None:
            return None
        trials = [each.trial for each in search.tried]
        if layer and layer.visible:
            return int(np.clip(round(layer.world_to_data(self._viewer.dims.point)[0]), 0, len(trials) - 1))
        misfits = [
            abs(math.log(each.lam / search.chosen)) if search.chosen else each.score for each in trials
        ]
        return int(np.argmin(misfits))

    def _channel_on_screen(self) -> int:
        request = self.records[0].request
        wanted = request.channels_in(request.on_screen().region)[0]
        return next((number for number, each in enumerate(self._searches) if each.channel == wanted), 0)

    def _update_layer(self, record: Record, again: bool = False) -> None:
        searches = list(record.searches.values())
        if not searches:
            return
        search = self._search if self._search in searches else searches[0]
        assert search
        tried, key = search.tried, str(search.source.layer.unique_id)
        if self._drawn.get(key) is tried and not again:
            return
        self._drawn[key] = tried
        planes = np.stack([each.plane for each in tried])
        planes = planes[..., 0] if search.source.rgb else planes
        output = Output(self._viewer, search.source, HISTORY, visible=False, blending="translucent")
        # Where another layer has this axis too, a unit other than its own would make napari drop all units.
        units = shared_units(self._viewer)
        unit = units[-planes.ndim] if len(units) >= planes.ndim else "pixel"
        placement = search.source.placement.cropped(search.region).with_leading_axis("λ", unit)
        layer = output.show(planes, placement, Levels.of(planes[len(planes) // 2]))
        layer.metadata["lams"] = [each.trial.lam for each in tried]

    def _on_channel(self) -> None:
        number, layer = self._number, self._layer
        for record in self.records:
            self._update_layer(record)
        self.redraw()
        if layer and layer.visible and number is not None:
            self._pick(number)

    def _toggle(self) -> None:
        layer, number = self._layer, self._number
        if layer and layer.visible:
            layer.visible = False
        elif number is not None:
            self._view.value = _SCORES
            self._pick(number)
        self.follow_slider()

    def _pick(self, number: int) -> None:
        if self._view.value != _SCORES:
            return
        if self._layer is None:  # deleted or renamed
            for record in self.records:
                self._update_layer(record, again=True)
        if layer := self._layer:
            bring_to_front(self._viewer, layer)
            move_to(self._viewer, layer, (number, *[0] * (layer.ndim - 1)))
            self.follow_slider()

    def _adopt(self) -> None:
        if self._search and self._number is not None:
            self.adopted.emit(self._search.tried[self._number].trial.lam, self._search)
