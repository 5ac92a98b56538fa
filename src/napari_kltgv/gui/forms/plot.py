"""A small plot with logarithmic axes, in the colours of napari's theme."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from napari.utils.theme import get_theme
from psygnal import Signal
from qtpy import QtCore

# isort: split
import pyqtgraph as pg  # after qtpy, because it takes whichever Qt binding is loaded already

from .parts import Column

_HEIGHT = 170
_ACCENT = "#e8871e"


class Drawing(NamedTuple):
    """`log` names the logarithmic axis, "x" or "y". `chosen` is marked with a line on the x axis."""

    points: Sequence[tuple[float, float]]
    titles: tuple[str, str]
    log: str
    chosen: float | None = None
    labels: Sequence[str] = ()


class Plot(Column):
    """`clicked` gives the x of the point that is nearest to a click."""

    clicked = Signal(float)

    def __init__(self) -> None:
        super().__init__(name="plot")
        self.view = pg.PlotWidget(enableMenu=False)
        self.view.setFixedHeight(_HEIGHT)
        self.view.setMinimumWidth(100)
        self._item = self.view.getPlotItem()
        self._item.setMouseEnabled(False, False)
        self._item.hideButtons()
        self._item.layout.setContentsMargins(2, 6, 10, 5)
        self.curve = self._item.plot(symbol="o")
        self._cursor = self._item.plot(
            symbol="o", symbolSize=15, symbolBrush=None, symbolPen=pg.mkPen(_ACCENT, width=2)
        )
        self._chosen = pg.InfiniteLine(pen=pg.mkPen(_ACCENT, style=QtCore.Qt.PenStyle.DashLine))
        self._item.addItem(self._chosen, ignoreBounds=True)
        for side in ("left", "bottom"):
            self._item.getAxis(side).enableAutoSIPrefix(False)
        self.view.scene().sigMouseClicked.connect(self._on_click)
        self.native.layout().addWidget(self.view)
        self._drawn = Drawing([], ("", ""), "x")
        self.numbers: list[pg.TextItem] = []

    def set_theme(self, name: str) -> None:
        theme = get_theme(name)
        ink = theme.text.as_hex()
        self.view.setBackground(theme.background.as_hex())
        for side in ("left", "bottom"):
            self._item.getAxis(side).setPen(ink)
            self._item.getAxis(side).setTextPen(ink)
        self.curve.setPen(ink)
        self.curve.setSymbolPen(ink)
        self.curve.setSymbolBrush(ink)

    def draw(self, drawing: Drawing) -> None:
        self._drawn = drawing
        points, titles, log, chosen, labels = drawing
        shown = self._placed(points)
        for values, letter, side, title in zip(shown, "xy", ("bottom", "left"), titles, strict=True):
            axis = self._item.getAxis(side)
            if axis.labelText != title:
                axis.setLabel(title)
            ticks = _log_ticks(values) if letter == log and values.size else None
            if letter == "x" != log and 0 < values.size < 9:  # a count has no halves
                ticks = [(value, f"{value:g}") for value in values]
            axis.setTicks([ticks] if ticks else None)
        self.curve.setData(*shown, symbolSize=7 if len(points) < 30 else 2)
        for label in self.numbers:
            self._item.removeItem(label)
        self.numbers = [pg.TextItem(text, _ACCENT, anchor=(0, 1.1)) for text in labels[: shown.shape[1]]]
        for label, place in zip(self.numbers, shown.T, strict=False):
            label.setPos(*place)
            self._item.addItem(label)
        self._chosen.setVisible(chosen is not None)
        self._chosen.setValue(math.log10(chosen or 1))
        self._item.vb.setDefaultPadding(0.2 if labels else 0.05)  # room for the numbers
        self._item.enableAutoRange()

    def ring(self, point: tuple[float, float] | None) -> None:
        self._cursor.setData(*self._placed([point] if point else []))

    def _placed(self, points: Sequence[tuple[float, float]]) -> np.ndarray:
        placed = np.array([point for point in points if np.isfinite(point).all()], float).reshape(-1, 2).T
        placed["xy".index(self._drawn.log)] = np.log10(placed["xy".index(self._drawn.log)])
        return placed

    def _on_click(self, event: Any) -> None:
        if (places := self._placed(self._drawn.points)[0]).size:
            nearest = places[np.abs(places - self._item.vb.mapSceneToView(event.scenePos()).x()).argmin()]
            self.clicked.emit(float(10**nearest if self._drawn.log == "x" else nearest))


def _log_ticks(logs: np.ndarray) -> list[tuple[float, str]]:
    """At most five labels. pyqtgraph's own overlap in a narrow dock."""
    low, high = logs.min(), logs.max()
    decades = range(math.floor(low), math.ceil(high) + 1)
    for digits in ((1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,)):
        values = [digit * 10.0**decade for decade in decades for digit in digits]
        values = [value for value in values if low - 0.02 <= math.log10(value) <= high + 0.02]
        if len(values) <= 5:
            break
    values = values[:: math.ceil(len(values) / 5)] if len(values) > 1 else sorted({10**low, 10**high})
    return [(math.log10(value), f"{float(f'{value:.3g}'):g}") for value in values]
