"""The dock widget: lays out the forms, and ties them to the viewer for as long as it is docked."""

from __future__ import annotations

import weakref
from collections.abc import Callable, Iterator
from typing import Any

from magicgui.widgets import Container, Widget
from napari.components import ViewerModel
from napari.layers import Layer, Shapes
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication, QFrame, QScrollArea, QSizePolicy

from .canvas import make_canvas_current
from .disk import DiskPanel
from .forms.all_choices import Controls
from .forms.history import HistoryForm
from .forms.parts import Column, Fold, descendants
from .forms.status import StatusBar
from .layers.output import HISTORY, role_of
from .napari_versions import camera_of, check_napari
from .presets import Presets
from .session import Session

_NARROWEST = 340


class RestorationWidget(Container):
    """KL-TGV restoration. Every control can be reached by its name, such as ``widget.lam.value = 20``."""

    def __init__(self, napari_viewer: ViewerModel) -> None:
        check_napari()
        super().__init__(labels=False)
        # napari's proxy wraps every layer anew, which would defeat comparing layers and keying on them.
        self._viewer = viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self._controls = controls = Controls(viewer)
        self._history, status = HistoryForm(viewer), StatusBar()
        self._session = session = Session(viewer, controls, self._history, status, self.native)
        self._lay_out(status)

        status.run_button.clicked.connect(self.run)
        status.stop_button.clicked.connect(session.stop)
        controls.psf.add_button.clicked.connect(session.add_psf)
        controls.psf.edited.connect(self._open_optics)
        self._history.sweep_button.clicked.connect(session.sweep)
        self._history.residuals_button.clicked.connect(session.show_residuals)
        self._history.appeared.connect(self._open_history)

        self._listening = False
        self._listen(True)
        # Closing a dock sends no close event: its widget just loses its parent.
        self.native_parent_changed.connect(self._on_parent)
        let_go = weakref.WeakMethod(self._let_go)  # dead by then if the garbage collector is the destroyer
        self.native.destroyed.connect(lambda: (method := let_go()) and method())
        QApplication.instance().aboutToQuit.connect(session.release)

    def run(self) -> None:
        """Press Run."""
        self._session.run()

    @property
    def busy(self) -> bool:
        """Whether a run, a preview or another task is under way."""
        return self._session.busy

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_"):
            for widget in descendants(self):
                if widget.name == name:
                    return widget
        return super().__getattr__(name)

    def _lay_out(self, status: StatusBar) -> None:
        controls, session = self._controls, self._session
        presets = Presets(self._viewer, controls, self._history, session.act)
        disk = DiskPanel(self._viewer, controls, session)
        folds: list[tuple[str, str, str, list[Widget]]] = [
            (
                "Microscope",
                "microscope",
                "Axes, voxel size and optics.",
                [controls.image.details, controls.psf.details],
            ),
            (
                "λ history and residuals",
                "history",
                "See why λ was chosen, and check the result.",
                [self._history],
            ),
            (
                "Camera and background",
                "noise",
                "What the grey levels mean.",
                [controls.camera, controls.pixels],
            ),
            (
                "Advanced",
                "advanced",
                "The model and the solver. The defaults suit most images.",
                [controls.advanced],
            ),
            ("Keep and repeat", "repeat", "Keep results, and save, load or copy settings.", [presets]),
            ("Batch", "batch", "Restore a folder, or an image too large for memory.", [disk]),
        ]
        body = Column([controls.image, controls.psf, controls.lam, controls.scope, controls.preview])
        body.extend(
            [session.notes, *(Fold(title, f"{name}_fold", tip, parts) for title, name, tip, parts in folds)]
        )
        body.margins = (0, 0, 4, 0)
        body.native.layout().addStretch()
        self.extend([body, status])
        self.margins = (6, 4, 4, 6)

        # A scrollable Container would lose its scroll area when napari docks it.
        scroll = QScrollArea()
        scroll.setWidgetResizable(True)
        scroll.setFrameShape(QFrame.Shape.NoFrame)
        scroll.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        scroll.setWidget(body.native)
        self.native.layout().insertWidget(0, scroll, stretch=1)
        self.native.setMinimumWidth(_NARROWEST)
        self.native.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)

    def _open_optics(self) -> None:
        if self._controls.psf.kind == "optics":
            self.microscope_fold.set_open(True)

    def _open_history(self) -> None:
        """Once only, so that it stays shut if the user shuts it."""
        self._history.appeared.disconnect(self._open_history)
        self.microscope_fold.set_open(False)
        self.history_fold.set_open(True)

    def _on_parent(self) -> None:
        if self.native.parent() is not None:
            self._listen(True)
            return
        self._controls.preview.switch.value = False
        self._let_go()

    def _let_go(self) -> None:
        self._listen(False)
        self._session.release()

    def _listen(self, on: bool) -> None:
        if on != self._listening:
            self._listening = on
            wires = [
                *self._viewer_wires(),
                *(w for layer in self._viewer.layers for w in self._layer_wires(layer)),
            ]
            for emitter, slot in wires:
                (emitter.connect if on else emitter.disconnect)(slot)

    def _viewer_wires(self) -> Iterator[tuple[Any, Callable[..., None]]]:
        layers, dims = self._viewer.layers, self._viewer.dims.events
        yield layers.events.inserted, self._on_inserted
        yield layers.events.removing, self._on_removing
        yield layers.events.removed, self._on_removed
        yield layers.selection.events.changed, self._on_selection
        yield dims.point, self._on_slice
        yield dims.order, self._on_plane
        yield dims.ndisplay, self._on_plane
        yield camera_of(self._viewer).events.zoom, self._session.on_zoom
        yield camera_of(self._viewer).events.center, self._session.on_zoom
        yield self._viewer.events.theme, self._history.set_theme

    def _layer_wires(self, layer: Layer) -> Iterator[tuple[Any, Callable[..., None]]]:
        yield layer.events.name, self._on_renamed
        yield layer.events.visible, self._on_visible
        for name in ("data", "paint", "scale", "units", "axis_labels"):
            if hasattr(layer.events, name):
                yield getattr(layer.events, name), self._on_layer_changed

    def _on_inserted(self, event: Any) -> None:
        for emitter, slot in self._layer_wires(event.value):
            emitter.connect(slot)
        self.reset_choices()

    def _on_removing(self) -> None:
        make_canvas_current(self.native)

    def _on_removed(self, event: Any) -> None:
        layer = event.value
        for emitter, slot in self._layer_wires(layer):
            emitter.disconnect(slot)
        for part in (self._controls, self._history, self._session):
            part.forget(layer)
        self.reset_choices()

    def _on_renamed(self) -> None:
        self.reset_choices()
        self._history.follow_slider()

    def _on_selection(self) -> None:
        self._controls.image.follow_selection(self._controls.helpers)

    def _on_slice(self) -> None:
        self._history.follow_slider()
        self._session.on_view()

    def _on_plane(self) -> None:
        self._controls.image.describe()
        self._session.on_view()

    def _on_visible(self, event: Any) -> None:
        if role_of(event.source) == HISTORY:
            self._history.follow_slider()

    def _on_layer_changed(self, event: Any) -> None:
        layer, controls = event.source, self._controls
        if layer in controls.image.layers:
            controls.image.refresh()
        if layer in controls.image.layers or layer in controls.helpers:
            self._session.on_pixels_changed()
        elif isinstance(layer, Shapes):
            self._session.on_view()
