"""Restore straight to disk: a folder of files, or layers that are too large for memory."""

from __future__ import annotations

from collections.abc import Generator
from contextlib import closing
from pathlib import Path
from typing import Any

from napari.components import ViewerModel
from napari.layers import Image

from ... import batch
from ...psf import Recipe
from ...settings import Settings
from ..file_hooks import read_layers
from ..layers.output import add_quietly
from ..layers.source import region_shape
from ..request import Request
from ..words import duration
from .report import Report, ReportingTask

_MOST_NOTES = 20


class _BatchTask(ReportingTask):
    def __init__(self, output: Path, **options: Any) -> None:
        super().__init__()
        self._output, self._options = output, options
        self._outcomes: list[batch.Outcome] = []
        self._psf_notes: tuple[str, ...] = ()

    def _updates(self) -> Generator[batch.Update]:
        raise NotImplementedError

    def work(self) -> Generator[None]:
        with closing(self._updates()) as updates:
            for update in updates:
                self._outcomes += [update.outcome] if update.outcome else []
                left = f" · {duration(update.seconds_left)} left" if update.seconds_left else ""
                self.report = Report(update.message + left, update.fraction)
                yield

    def end(self) -> None:
        troubles = [str(each) for each in self._outcomes if each.status in ("failed", "skipped")]
        remarks = [*self._psf_notes, *(note for each in self._outcomes for note in each.notes)]
        self.notes = [*troubles, *list(dict.fromkeys(remarks))[:_MOST_NOTES]]
        if self.stop.is_set():
            self.report = Report("Stopped. To finish later, tick “Resume” and choose the same output.")
        elif any(each.status == "failed" for each in self._outcomes):
            self.error = self.error or f"{batch.summary(self._outcomes)} The notes say why."
        else:
            self.report = Report(f"{batch.summary(self._outcomes)} See {self._output}")


class FolderTask(_BatchTask):
    def __init__(
        self, folder: Path, output: Path, settings: Settings, recipes: tuple[Recipe, ...], **options: Any
    ) -> None:
        super().__init__(output, **options)
        self._arguments = folder, output, settings, recipes

    def _updates(self) -> Generator[batch.Update]:
        return batch.restore_files(*self._arguments, stop=self.stop, **self._options)


class LayerToDiskTask(_BatchTask):
    """The finished file is opened lazily, over its input."""

    def __init__(self, viewer: ViewerModel, request: Request, output: Path, **options: Any) -> None:
        super().__init__(output, **options)
        self._viewer, self._request = viewer, request
        self._layers: list[Any] = []

    def _updates(self) -> Generator[batch.Update]:
        request = self._request
        image, psf, settings = request.load()
        self._psf_notes = request.psf_notes
        yield from batch.restore_array(
            image,
            self._output,
            settings,
            psf,
            recipes=request.asked.psf,
            scene=request.scene,
            name=request.source.name,
            stop=self.stop,
            **self._options,
        )
        if any(each.status in ("restored", "kept") for each in self._outcomes):
            self._layers = read_layers(self._output)

    def end(self) -> None:
        super().end()
        request = self._request
        placement, shape = (
            request.source.placement.cropped(request.region),
            list(region_shape(request.region)),
        )
        if "C" in request.axes:  # the file opens as one layer per channel
            placement = placement.without_axis(request.axes.index("C"))
            del shape[request.axes.index("C")]
        for data, options, _ in self._layers:
            layer = Image(data, **options)
            if list(layer.data.shape) == shape and layer.ndim == placement.ndim:
                placement.apply(layer)
            add_quietly(self._viewer, layer)
