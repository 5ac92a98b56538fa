"""Single controls, most of them made from an `Option`, so that no default or help text is written twice."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, FloatSpinBox, LineEdit
from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import QAbstractSpinBox, QComboBox

from ...errors import InputError
from ...settings import Option
from .parts import wrapped

Choices = Iterable[tuple[str, Any]]


class _WheelGuard(QObject):
    """Scrolling through the dock must not change the controls that pass under the pointer."""

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.Wheel and not watched.hasFocus():
            event.ignore()
            return True
        return False


def guard_wheel(native: Any) -> None:
    native.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
    native.installEventFilter(_WheelGuard(native))


class Menu(ComboBox):
    """A drop-down list whose entries may change. It keeps its value when an entry is renamed."""

    def __init__(self, name: str, label: str, tooltip: str, choices: Choices | Callable[[], Choices]) -> None:
        fixed = [] if callable(choices) else list(choices)
        self._entries = choices if callable(choices) else lambda: fixed
        super().__init__(name=name, label=label, tooltip=wrapped(tooltip))
        self.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.native.setMinimumContentsLength(8)
        self.native.setStyleSheet("QComboBox {min-width: 30px}")
        guard_wheel(self.native)

    def reset_choices(self, *_: Any) -> None:
        entries = list(self._entries())
        shown = [(self.native.itemText(i), self.native.itemData(i)) for i in range(self.native.count())]
        if entries == shown:
            return
        before = self.value
        with self.changed.blocked():
            self.native.clear()
            for text, value in entries:
                self.native.addItem(text, value)
            if before in self.choices:
                self.value = before
        if self.value != before:
            self.changed.emit(self.value)


def layer_entries(viewer: ViewerModel, accepts: Callable[[Layer], bool]) -> list[tuple[str, Any]]:
    """In the order of napari's layer list, from the top."""
    return [(layer.name, layer) for layer in reversed(viewer.layers) if accepts(layer)]


class Entry(LineEdit):
    """A typed value. Unlike a spin box it can be empty, and holds 1e-6 as well as 65535."""

    def __init__(self, name: str, label: str, tooltip: str, placeholder: str = "") -> None:
        super().__init__(name=name, label=label, tooltip=wrapped(tooltip))
        self.native.setPlaceholderText(placeholder)
        self.native.setMinimumWidth(40)
        self._exact: tuple[str, Any] = ("", None)

    def put(self, value: Any) -> None:
        """Show `value` briefly. `get` returns it in full for as long as the text is left alone."""
        parts = value if isinstance(value, tuple) else () if value is None else (value,)
        text = "; ".join(f"{part:.5g}" if isinstance(part, float) else str(part) for part in parts)
        self._exact = text, value
        self.value = text

    def get(self) -> Any:
        """A number if the text is one, None if there is none, and else the text."""
        if self.value == self._exact[0]:
            return self._exact[1]
        text = self.value.strip()
        for parse in (int, float):
            try:
                return parse(_with_decimal_point(text))
            except ValueError:
                continue
        return text or None

    def number(self) -> float | None:
        value = self.get()
        if isinstance(value, str) or (value is not None and not math.isfinite(value)):
            raise InputError(f"{self.label} must be a number such as 1.5 or 1500, not {value!r}.")
        return value


def _with_decimal_point(text: str) -> str:
    """ "1,4" is 1.4, but "1,400" could be either and is left to be refused."""
    whole, _, fraction = text.partition(",")
    ambiguous = len(fraction) == 3 and whole.lstrip("-") not in ("", "0")
    return text if ambiguous else text.replace(",", ".")


def spin_box(name: str, label: str, tooltip: str, low: float, high: float, value: float) -> FloatSpinBox:
    box = FloatSpinBox(
        name=name, label=label, tooltip=wrapped(tooltip), min=low, max=high, step=low, value=value
    )
    box.native.setStepType(QAbstractSpinBox.StepType.AdaptiveDecimalStepType)
    box.native.setKeyboardTracking(False)
    box.native.setButtonSymbols(QAbstractSpinBox.ButtonSymbols.NoButtons)
    box.native.setStyleSheet("padding: 1px 2px; min-width: 50px")
    guard_wheel(box.native)
    return box


def check_box(name: str, text: str, tooltip: str, value: bool = False) -> CheckBox:
    return CheckBox(name=name, text=text, tooltip=wrapped(tooltip), value=value)


def control_for(name: str, option: Option) -> Any:
    """The control that suits `option`."""
    if option.choices == (True, False):
        return check_box(name, option.label, option.help)
    if option.numbers is None and len(option.choices) > 1:
        names = [str(choice).capitalize() for choice in option.choices]
        return Menu(name, option.label, option.help, zip(names, option.choices, strict=True))
    return Entry(name, option.label, option.help, "auto" if option.choices else "")


def value_of(control: Any) -> Any:
    return control.get() if isinstance(control, Entry) else control.value


def set_value(control: Any, value: Any) -> None:
    if isinstance(control, Entry):
        control.put(value)
    else:
        control.value = value
