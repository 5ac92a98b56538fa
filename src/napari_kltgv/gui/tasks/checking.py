"""Look at what goes in and what is left over: the PSF and the residuals."""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image
from napari.utils import Colormap

from ...errors import InputError
from ...pipeline import residuals
from ...psf import Built
from ...runs.psfs import ChannelPsf
from ...settings import Settings
from ..layers.contrast import Levels
from ..layers.output import PSF, RESIDUALS, Output, bring_to_front
from ..request import Request
from ..words import rounded
from .report import Fit, Report, ReportingTask
from .runner import Task

_DIVERGING = Colormap(["#2166ac", "#f7f7f7", "#b2182b"], name="blue-white-red")
_FOUR_SIGMA = Levels(-4.0, 4.0, 4.0)


class ResidualsTask(ReportingTask):
    def __init__(self, viewer: ViewerModel, fits: Sequence[Fit]) -> None:
        super().__init__()
        self._viewer, self._fits = viewer, fits
        self._found: list[tuple[np.ndarray, str]] = []
        self.report = Report("Comparing the result with the data…", 0.0)

    def work(self) -> Generator[None]:
        for request, result, _ in self._fits:
            image, psf, _ = request.load()
            found = residuals(image, result.image, psf, result.settings)
            # A diverging colour map needs one value per pixel. This sum still has the noise as its unit.
            values = found.image.sum(axis=-1) / np.float32(3**0.5) if request.source.rgb else found.image
            self._found.append((values, found.verdict))
            yield

    def end(self) -> None:
        verdicts = []
        for (request, _, _), (values, verdict) in zip(self._fits, self._found, strict=False):
            source = request.source
            output = Output(
                self._viewer, source, RESIDUALS, colormap=_DIVERGING, blending="translucent", gamma=1
            )
            layer = output.show(values, source.placement.cropped(request.region), _FOUR_SIGMA)
            bring_to_front(self._viewer, layer)
            verdicts.append(f"{source.name}: {verdict}" if len(self._fits) > 1 else verdict)
        self.report = Report("\n".join(verdicts) or "Stopped.")


class DescribePsfTask(Task):
    """Beads and 3D models take a moment to build, so even their width is found in the background."""

    replaceable = True

    def __init__(self, requests: Sequence[Request], tell: Callable[[str], None]) -> None:
        super().__init__()
        self._requests, self._tell = requests, tell
        self._text = ""

    def work(self) -> Generator[None]:
        widths: list[str] = []
        notes: list[str] = []
        for request in self._requests:
            widths += [_describe_width(each, request.settings) for each in request.built if each.fwhm]
            notes += [note for each in request.built for note in each.notes]
            yield
        width = (
            f"FWHM {'; '.join(dict.fromkeys(widths))}." if widths else "Noise is removed, and blur is left."
        )
        self._text = " ".join([width, *dict.fromkeys(notes)])

    def end(self) -> None:
        self._tell(self.error or self._text)


def _describe_width(psf: Built, settings: Settings) -> str:
    widths, spacing = psf.fwhm, settings.spacing
    text = f"{rounded(widths[-1])} px" + (
        f" ({rounded(widths[-1] * spacing[-1] * 1000)} nm)" if spacing else ""
    )
    if settings.volume:
        depth = f" ({rounded(widths[0] * spacing[0] * 1000)} nm)" if spacing and len(spacing) == 3 else ""
        text += f", in z {rounded(widths[0])} slices{depth}"
    elif abs(widths[-2] - widths[-1]) > 0.1 * widths[-1]:
        text += f" wide and {rounded(widths[-2])} px high"
    return text


class AddPsfTask(ReportingTask):
    def __init__(self, viewer: ViewerModel, request: Request, psf: ChannelPsf) -> None:
        super().__init__()
        self._viewer, self._request, self._psf = viewer, request, psf
        self._pixels: np.ndarray | None = None
        self.report = Report("Building the PSF…", 0.0)

    def work(self) -> Generator[None]:
        self._pixels = self._psf.build(self._request.settings).psf
        if self._pixels is None:
            raise InputError("“Denoise only” has no PSF to show.")
        yield

    def end(self) -> None:
        if self._pixels is None:
            self.report = Report("Stopped.")
            return
        source, axes, ndim = self._request.source, self._request.axes, self._pixels.ndim
        spatial = [axes.index(letter) for letter in "ZYX" if letter in axes][-ndim:]
        same_grid = {
            "scale": source.placement.scale[spatial],
            "units": [source.placement.units[axis] for axis in spatial],
        }
        layer = Image(
            self._pixels,
            name=f"{source.name} {PSF}",
            rgb=False,
            colormap="magma",
            contrast_limits=(0, self._pixels.max()),
            **(same_grid if len(spatial) == ndim else {}),
        )
        self._viewer.add_layer(layer)
        self.report = Report(f"Added the layer “{layer.name}”.")
