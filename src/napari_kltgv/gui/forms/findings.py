"""What a run had to say: a verdict per channel and any warnings in view, and the rest folded away."""

from __future__ import annotations

import html
import re
import weakref
from collections.abc import Sequence
from typing import Any, NamedTuple

from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import QLabel, QSizePolicy

from ...results import Alert, Verdict
from ..words import about_channels
from .parts import Caption, Column, wrapped

_MOST_LINES = 12
_WARNING = "border-left: 3px solid #e8a11e; background: rgba(232, 161, 30, 45); padding: 1px 4px"


class Said(NamedTuple):
    """One layer's notes. Those about only some of its `channels` begin with their numbers."""

    channels: Sequence[str]
    notes: Sequence[str]


class Findings(Column):
    """The verdicts and warnings. `notes` is for the fold, and has everything but the verdicts in full."""

    def __init__(self) -> None:
        self.verdict, self.warnings = _Lines("verdict"), _Lines("warnings")
        self.warnings.native.setStyleSheet(_WARNING)
        self.notes = Caption("notes", quiet=False)
        super().__init__([self.verdict, self.warnings])

    def tell(self, layers: Sequence[Said], others: Sequence[str] = ()) -> int:
        """`others` are notes about no layer. Returns how many notes are in the fold."""
        told = [layer for layer in layers if any(not isinstance(note, Verdict) for note in layer.notes)]
        everyone = [name for layer in layers for name in layer.channels]
        verdicts: list[str] = []
        about: dict[str, list[str]] = {note: [] for note in others}
        for channels, notes in layers:
            for note in notes:
                text, numbers = about_channels(note)
                names = [channels[each] for each in numbers if each < len(channels)] or channels
                if isinstance(note, Verdict):
                    verdicts += [f"{name}: {text}" if len(everyone) > 1 else text for name in names]
                else:
                    about.setdefault(text, []).extend(names)
        most = sum(len(layer.channels) for layer in told)
        lines = [
            type(text)(f"{', '.join(dict.fromkeys(names))}: {text}") if 0 < len(set(names)) < most else text
            for text, names in about.items()
        ]
        alerts = [line for line in lines if isinstance(line, Alert)]
        self.verdict.say_lines(verdicts)
        self.warnings.say_lines([f"⚠ {line}" for line in alerts])
        self.notes.say("\n".join(f"• {line}" for line in sorted(lines, key=lambda line: line not in alerts)))
        return len(lines)


class _Watcher(QObject):
    def __init__(self, parent: QObject, react: weakref.WeakMethod[Any]) -> None:
        super().__init__(parent)  # type: ignore[arg-type]
        self._react = react

    def eventFilter(self, _: Any, event: Any) -> bool:
        if react := self._react():
            react(event)
        return False


class _Lines(Caption):
    """Each entry takes one line, cut to the width. A click shows them in full."""

    def __init__(self, name: str) -> None:
        super().__init__(name, quiet=False)
        self.native.setTextInteractionFlags(Qt.TextInteractionFlag.NoTextInteraction)
        self.native.setCursor(Qt.CursorShape.PointingHandCursor)
        self.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Minimum)
        self.tooltip = wrapped("Click to show these in full.")
        self.lines: list[str] = []
        self._whole = False
        self.native.installEventFilter(_Watcher(self.native, weakref.WeakMethod(self._react)))

    def say_lines(self, lines: list[str]) -> None:
        if lines != self.lines:
            self.lines, self._whole = lines, False
            full = "".join(wrapped(html.escape(line)) for line in lines[:_MOST_LINES])
            self.tooltip = full + wrapped("Click to show these in full.")
            self._draw()

    def _react(self, event: Any) -> None:
        if event.type() == QEvent.Type.MouseButtonRelease:
            self._whole = not self._whole
        if event.type() in (QEvent.Type.MouseButtonRelease, QEvent.Type.Resize):
            self._draw()

    def _draw(self) -> None:
        label: QLabel = self.native
        lines = self.lines[:_MOST_LINES] + [f"… and {len(self.lines) - _MOST_LINES} more"] * (
            len(self.lines) > _MOST_LINES
        )
        if not self._whole and label.window().isVisible():
            lines = self._fitted(lines)
        label.setWordWrap(self._whole)
        self.say("\n".join(lines))

    def _fitted(self, lines: list[str]) -> list[str]:
        """What stands in brackets goes first."""
        metrics, width = self.native.fontMetrics(), self.native.contentsRect().width() - 4
        if any(metrics.horizontalAdvance(line) > width for line in lines):
            lines = [re.sub(r" \([^()]*\)(?!:)", "", line) for line in lines]
        return [metrics.elidedText(line, Qt.TextElideMode.ElideRight, width) for line in lines]
