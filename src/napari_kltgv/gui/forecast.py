"""What the dock says of the PSF and of the run's cost, worked out in the background as the choices change."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.QtCore import QObject

from ..errors import InputError
from .forms.all_choices import Controls
from .layers.source import region_shape
from .request import Request
from .tasks.checking import AddPsfTask, CostTask, DescribePsfTask
from .tasks.report import Fit
from .tasks.runner import Runner


class Forecast:
    """`fits` are the latest runs by layer: while the choices are the same, their estimates are shown."""

    def __init__(self, viewer: ViewerModel, controls: Controls, parent: QObject) -> None:
        self._viewer, self._controls = viewer, controls
        self._psf_runner, self._cost_runner = self._runners = Runner(parent), Runner(parent)
        self._costed: object = None
        self._described: object = None

    @property
    def busy(self) -> bool:
        return any(runner.busy for runner in self._runners)

    def release(self) -> None:
        for runner in self._runners:
            runner.release()

    def forget(self) -> None:
        self._described = None

    def update(self, fits: Mapping[Layer, Fit]) -> None:
        describe = self._controls.psf.describe
        try:
            requests = self._requests(fits)
        except InputError as error:
            self._described = self._costed = None
            for runner in self._runners:
                runner.abandon()
            self._controls.scope.cost.say("")
            describe(str(error) if self._controls.image.layers else "")
            return
        if (key := [each.psf_key for each in requests]) != self._described:
            self._described = key
            self._psf_runner.start(DescribePsfTask(requests, describe))
        if (cost_key := [*map(_cost_key, requests)]) != self._costed:
            self._costed = cost_key
            self._cost_runner.start(CostTask(requests, self._controls.scope.cost.say))

    def add_task(self, fits: Mapping[Layer, Fit]) -> AddPsfTask:
        psfs = {
            self._controls.channel_of(request.source.layer, channel): (request, each)
            for request in self._requests(fits)
            for channel, each in enumerate(request.psfs)
        }
        return AddPsfTask(self._viewer, *psfs.get(self._controls.psf.channel, psfs[min(psfs)]))

    def _requests(self, fits: Mapping[Layer, Fit]) -> list[Request]:
        return [_as_found(request, fits.get(request.source.layer)) for request in self._controls.requests()]


def _cost_key(request: Request) -> object:
    """The value of a fixed λ is left out, so that its slider starts no work here."""
    settings = request.settings
    settings = settings if isinstance(settings.lam, str) else settings.with_changes(lam=1)
    return request.psf_key, region_shape(request.region), settings


def _as_found(request: Request, fit: Fit | None) -> Request:
    if fit is None or not any(each.is_open for each in request.asked.psf):
        return request
    then, now = ((each.asked.psf, each.axes, each.settings.volume) for each in (fit.request, request))
    return replace(request, psfs=fit.request.psfs) if then == now else request
