"""The microscope, as far as it shapes the PSF."""

from __future__ import annotations

import math
import re
from dataclasses import MISSING, dataclass, field, fields
from numbers import Real
from typing import Any

from ..errors import InputError
from ..options import Option, Range, document

_WAVELENGTH = Range(200, 2500)
_INDEX = Range(1, 2)


def _option(default: Any, label: str, help: str, **accepted: Any) -> Any:
    return field(default=default, metadata={"option": Option(label, help, **accepted)})


@dataclass(frozen=True)
class Optics:
    """An objective, a dye and a way of imaging.

    Parameters
    ----------
    {options}

    Examples
    --------
    >>> from napari_kltgv import psf
    >>> psf.Optics(na=1.4, emission_nm=520, modality="confocal").pinhole_au
    1.0
    """

    na: float = _option(
        MISSING,
        "NA",
        "The objective's numerical aperture, printed on its barrel after the magnification: 1.4 in 63×/1.4.",
        numbers=Range(0.01, 1.8),
    )
    emission_nm: float = _option(
        MISSING,
        "Emission (nm)",
        "The wavelength that the dye emits, in nanometres: about 460 for DAPI, 520 for GFP, 610 for mCherry.",
        numbers=_WAVELENGTH,
    )
    modality: str = _option(
        "widefield",
        "Microscope",
        "How the image was taken. A spinning disk is closest to confocal, with a pinhole of about 2.",
        choices=("widefield", "confocal", "two-photon"),
    )
    excitation_nm: float | None = _option(
        None,
        "Excitation (nm)",
        "The laser's wavelength in nanometres, for confocal and two-photon images. "
        "Left out, it is guessed from the emission.",
        choices=(None,),
        numbers=_WAVELENGTH,
    )
    immersion_index: float | None = _option(
        None,
        "Immersion index",
        "The refractive index in front of the objective: air 1, water 1.333, silicone 1.406, glycerol 1.47, "
        "oil 1.515. Left out, it is guessed from the NA.",
        choices=(None,),
        numbers=_INDEX,
    )
    sample_index: float | None = _option(
        None,
        "Sample index",
        "The refractive index of the mounting medium: about 1.33 for live cells, 1.45 to 1.52 for fixed "
        "ones. Left out, it matches the immersion.",
        choices=(None,),
        numbers=_INDEX,
    )
    depth_um: float = _option(
        0.0,
        "Depth (µm)",
        "How far the specimen lies from the coverslip, in micrometres. It matters only where the sample's "
        "index differs from the immersion's.",
        numbers=Range(0, 1000),
    )
    pinhole_au: float = _option(
        1.0,
        "Pinhole (AU)",
        "The diameter of a confocal's pinhole in Airy units. Most images are taken at 1.",
        numbers=Range(0, 20),
    )

    def __post_init__(self) -> None:
        for name, option in OPTICS_OPTIONS.items():
            object.__setattr__(self, name, _checked(name, option, getattr(self, name)))
        if self.na >= self.immersion:
            raise InputError(
                f"The NA ({self.na:g}) must be below the immersion medium's refractive index "
                f"({self.immersion:g}). Check the NA and the immersion index: air is 1, water 1.333, "
                "oil 1.515."
            )

    @property
    def immersion(self) -> float:
        """The immersion index, given or guessed."""
        return self.immersion_index or (1.0 if self.na < 1 else 1.333 if self.na <= 1.2 else 1.515)

    @property
    def sample(self) -> float:
        """The sample's index, given or matched to the immersion."""
        return self.sample_index or self.immersion

    @property
    def excitation(self) -> float:
        """The excitation wavelength in nm, given or guessed from what common dyes need."""
        return self.excitation_nm or self.emission_nm * (1.75 if self.modality == "two-photon" else 0.93)

    def resolution_um(self) -> tuple[float, float]:
        """Roughly the (axial, lateral) FWHM of the PSF, were there no aberration."""
        wavelength = {
            "widefield": self.emission_nm,
            "confocal": min(self.excitation, self.emission_nm),
            "two-photon": self.excitation / math.sqrt(2),
        }[self.modality] / 1000
        index = self.immersion
        na = min(self.na, self.sample)
        return 0.886 * wavelength / (index - math.sqrt(index**2 - na**2)), 0.514 * wavelength / na


OPTICS_OPTIONS: dict[str, Option] = {each.name: each.metadata["option"] for each in fields(Optics)}
document(Optics, OPTICS_OPTIONS)


def _bare(word: str) -> str:
    """The same for "Two photon", "2-photon" and "two-photon"."""
    return re.sub(r"[-_\s]", "", word.lower()).replace("2", "two")


def _checked(name: str, option: Option, value: Any) -> Any:
    if (value is None or isinstance(value, str)) and value in option.choices:
        return value
    for choice in filter(None, option.choices):
        if isinstance(value, str) and _bare(value) == _bare(str(choice)):
            return choice
    if option.numbers is None:
        raise InputError(f"{name} must be {' or '.join(map(repr, option.choices))}, not {value!r}.")
    if isinstance(value, Real) and name.endswith("_nm") and 0 < float(value) < 3:
        raise InputError(f"{name} is in nanometres, and {value} looks like micrometres. Green light is 520.")
    if isinstance(value, Real) and name == "depth_um" and option.numbers.high < float(value) < math.inf:
        raise InputError(f"depth_um is in micrometres, up to 1000, and {value} looks like nanometres.")
    return option.numbers.check("The NA" if name == "na" else name, value)
