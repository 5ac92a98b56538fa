"""The sample in napari: File > Open Sample, and the window of ``napari-kltgv demo``."""

from __future__ import annotations

from typing import Any

import napari
import numpy as np
from qtpy.QtCore import QTimer

from ..sample import make_sample
from .napari_versions import fit_view_to_coming_layers


def sample_layers() -> list[tuple[np.ndarray, dict[str, Any], str]]:
    sample = make_sample()
    fit_view_to_coming_layers()
    psf = {"name": "cells PSF", "axis_labels": ("y", "x"), "visible": False}
    cells = {"name": "cells", "axis_labels": ("z", "y", "x"), "metadata": {"kltgv_psf": psf["name"]}}
    return [(sample.psf, psf, "image"), (sample.image, cells, "image")]  # the last one ends up selected


def open_demo() -> None:
    """Open napari with the sample and the widget, press Run, and return when the window is closed."""
    viewer = napari.Viewer()
    viewer.open_sample("napari-kltgv", "cells")
    viewer.dims.set_current_step(0, viewer.dims.nsteps[0] // 2)
    _, widget = viewer.window.add_plugin_dock_widget("napari-kltgv", "KL-TGV restoration")

    def start() -> None:
        viewer.reset_view()  # the dock has narrowed the canvas by now
        widget.run()

    QTimer.singleShot(0, start)
    napari.run()
