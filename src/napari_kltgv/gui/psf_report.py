"""What the dock says of the PSF and of the run's cost, worked out in the background as the choices change."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.QtCore import QObject

from ..errors import InputError
from .forms.all_choices import Controls
from .request import Request
from .tasks.checking import AddPsfTask, DescribePsfTask
from .tasks.report import Fit
from .tasks.runner import Runner


class PsfReport:
    """`fits` are the latest runs by layer: while the choices are the same, their estimates are shown."""

    def __init__(self, viewer: ViewerModel, controls: Controls, parent: QObject) -> None:
        self._viewer, self._controls = viewer, controls
        self.runner = Runner(parent)
        self._described: object = None

    def forget(self) -> None:
        self._described = None

    def update(self, fits: Mapping[Layer, Fit]) -> None:
        describe = self._controls.psf.describe
        try:
            requests = self._requests(fits)
        except InputError as error:
            self._described = None
            self.runner.abandon()
            describe(str(error) if self._controls.image.layers else "")
            return
        if (key := [each.psf_key for each in requests]) != self._described:
            self._described = key
            self.runner.start(DescribePsfTask(requests, describe))

    def add_task(self, fits: Mapping[Layer, Fit]) -> AddPsfTask:
        psfs = {
            self._controls.channel_of(request.source.layer, channel): (request, each)
            for request in self._requests(fits)
            for channel, each in enumerate(request.psfs)
        }
        return AddPsfTask(self._viewer, *psfs.get(self._controls.psf.channel, psfs[min(psfs)]))

    def _requests(self, fits: Mapping[Layer, Fit]) -> list[Request]:
        return [_as_found(request, fits.get(request.source.layer)) for request in self._controls.requests()]


def _as_found(request: Request, fit: Fit | None) -> Request:
    if fit is None or not any(each.is_open for each in request.asked.psf):
        return request
    then, now = ((each.asked.psf, each.axes, each.settings.volume) for each in (fit.request, request))
    return replace(request, psfs=fit.request.psfs) if then == now else request
