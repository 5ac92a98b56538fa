"""One image of a file, with what the file says about it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..errors import InputError
from .lazy import LazyImage

MOST_PIXELS = 10**13
MOST_PLANES = 10**7
MOST_SCENES = 10**5
MOST_PIECE_BYTES = 4 * 10**9
"""The largest piece that must be decompressed in one go."""

UNNAMED_AXES = "The file does not say whether its axes are depth, time or channel."
PER_CHANNEL = ("channel_names", "emission_nm", "excitation_nm", "pinhole_au")
OPTICS_FIELDS = ("na", "immersion_index", "modality", *PER_CHANNEL)

_MICROMETRES = {
    **dict.fromkeys(["um", "µm", "μm", r"\u00b5m", "micron", "micrometer", "micrometre"], 1.0),
    **dict.fromkeys(["nm", "nanometer", "nanometre"], 1e-3),
    **dict.fromkeys(["mm", "millimeter", "millimetre"], 1e3),
    **dict.fromkeys(["cm", "centimeter", "centimetre"], 1e4),
    **dict.fromkeys(["m", "meter", "metre"], 1e6),
    **dict.fromkeys(["å", "angstrom"], 1e-4),
}
_SECONDS = {
    **dict.fromkeys(["s", "sec", "second"], 1.0),
    **dict.fromkeys(["ms", "msec", "millisecond"], 1e-3),
    **dict.fromkeys(["us", "µs", "μs", "microsecond"], 1e-6),
    **dict.fromkeys(["min", "minute"], 60.0),
    **dict.fromkeys(["h", "hr", "hour"], 3600.0),
}


@dataclass(frozen=True, eq=False)
class Scene:
    """An image and its calibration. What the file does not say is None, or an empty tuple.

    `axes` are letters of TCZYXS, one per axis of `data`. `spacing` is (Z, Y, X) or (Y, X) in µm, and
    `time_step` is in seconds. `sideways` marks an XZ or YZ section, whose depth stands in for Y.
    `pyramid` holds coarser copies of `data`, and `files` is every file that holds pixels of it.
    A single channel that was split off is number `channel` of the scene `whole`.
    """

    data: Any = field(repr=False)
    axes: str
    name: str = ""
    spacing: tuple[float, ...] | None = None
    time_step: float | None = None
    channel_names: tuple[str | None, ...] = ()
    emission_nm: tuple[float | None, ...] = ()
    excitation_nm: tuple[float | None, ...] = ()
    pinhole_au: tuple[float | None, ...] = ()
    na: float | None = None
    immersion_index: float | None = None
    modality: str | None = None
    notes: tuple[str, ...] = ()
    axes_guessed: bool = False
    sideways: bool = False
    pyramid: tuple[Any, ...] = field(default=(), repr=False)
    files: tuple[Path, ...] = ()
    whole: Scene | None = field(default=None, repr=False)
    channel: int = 0

    @property
    def channel_count(self) -> int:
        return self.sizes.get("C", 1) * self.sizes.get("S", 1)

    @property
    def sizes(self) -> dict[str, int]:
        return dict(zip(self.axes, self.data.shape, strict=True))

    @property
    def steps(self) -> dict[str, float]:
        """The known distance between samples, by axis letter, in µm or seconds."""
        steps = dict(zip("XYZ", reversed(self.spacing or ()), strict=False))
        return steps | ({"T": self.time_step} if self.time_step else {})

    def renamed(self, axes: str) -> Scene:
        """The same pixels under other letters. What was known per channel stays if their number does."""
        sizes = dict(zip(axes, self.data.shape, strict=True))
        same = sizes.get("C", 1) == self.sizes.get("C", 1)
        lost: dict[str, Any] = {} if same else dict.fromkeys(PER_CHANNEL, ())
        notes = tuple(note for note in self.notes if not note.startswith(UNNAMED_AXES))
        return replace(self, axes=axes, axes_guessed=False, notes=notes, **lost)

    def at(self, **positions: int) -> Scene:
        """The part at one position along some axes, such as ``at(C=1)``. It needs a file's lazy data."""
        picks = {self.axes.index(letter): position for letter, position in positions.items()}
        part = slice(positions["C"], positions["C"] + 1) if "C" in positions else slice(None)
        return replace(
            self,
            data=self.data.at(picks),
            pyramid=tuple(level.at(picks) for level in self.pyramid),
            axes="".join(letter for letter in self.axes if letter not in positions),
            whole=self if "C" in positions else None,
            channel=positions.get("C", 0),
            **{name: getattr(self, name)[part] for name in PER_CHANNEL},
        )


def scenes_of(
    data: LazyImage, letters: Iterable[str], steps: Mapping[str, Any], *, squeeze: bool = True, **facts: Any
) -> list[Scene]:
    """The scenes in an array as a reader found it.

    "?" is an axis that the file does not name. An axis outside TCZYXS, such as the stage position, gives
    one scene per entry. `steps` are in µm or seconds by letter, and `facts` are further fields of `Scene`.
    """
    check_size(data.shape, data.name)
    notes, steps = list(facts.pop("notes", ())), dict(steps)
    levels = [data, *facts.pop("pyramid", ())]
    axes = list(letters)
    sizes = dict(zip(axes, data.shape, strict=True))
    if sizes.get("Z", 1) > 1 and (sizes.get("Y", 1) == 1) != (sizes.get("X", 1) == 1):
        lateral = "X" if sizes.get("X", 1) > 1 else "Y"
        renamed = {"Z": "Y", "X": "Z", "Y": "Z"} | {lateral: "X"}
        axes = [renamed.get(letter, letter) for letter in axes]
        steps = {"T": steps.get("T"), "Y": steps.get("Z"), "X": steps.get(lateral)}
        facts["sideways"] = True
        notes.append(f"This is a section along {lateral} and Z. Its depth is treated, and stored, as Y.")
    kept = "YX" if squeeze else "TCZYX"
    single = {i: 0 for i, letter in enumerate(axes) if data.shape[i] == 1 and letter not in kept}
    levels = [level.at(single) for level in levels]
    axes = [letter for i, letter in enumerate(axes) if i not in single]
    shape = levels[0].shape

    if "S" in axes and "C" not in axes and (axes[-1] != "S" or shape[-1] not in (3, 4)):
        axes[axes.index("S")] = "C"
    if "?" in axes:
        axes = name_axes(axes, shape)
        facts["axes_guessed"] = True
        notes.append(f"{UNNAMED_AXES} They are taken as {''.join(axes)}; if that is wrong, set `axes`.")
    if "Y" not in axes or "X" not in axes:
        raise InputError(f"{data.name} holds no image: its axes are {''.join(axes)}, of size {shape}.")

    extra = [i for i, letter in enumerate(axes) if letter not in set("TCZYXS") or letter in axes[i + 1 :]]
    if math.prod(shape[i] for i in extra) > MOST_SCENES:
        raise InputError(f"{data.name} declares more than the limit of {MOST_SCENES:,} scenes.")
    final = "".join(letter for i, letter in enumerate(axes) if i not in extra)
    _calibrate(facts, steps, "Z" in final, shape[axes.index("C")] if "C" in final else 1)
    name = facts.pop("name", "")
    scenes = []
    for position in itertools.product(*(range(shape[i]) for i in extra)):
        full, *coarser = (level.at(dict(zip(extra, position, strict=True))) for level in levels)
        label = " ".join([name, *(f"#{at + 1}" for at in position)]).strip()
        scenes.append(Scene(full, final, label, notes=tuple(notes), pyramid=tuple(coarser), **facts))
    return scenes


def check_size(shape: tuple[int, ...], name: str) -> None:
    sides = sorted(shape)
    if math.prod(shape) > MOST_PIXELS or math.prod(sides[:-2]) > MOST_PLANES or sides[-1:] > [MOST_PLANES]:
        raise InputError(
            f"{name} declares {' × '.join(map(str, shape))} pixels. The limit is {MOST_PIXELS:.0e} pixels, "
            f"and {MOST_PLANES:,} planes or pixels a side. If the header is right, split the file."
        )


def check_piece(size: int, name: str) -> None:
    if size > MOST_PIECE_BYTES:
        raise InputError(
            f"{name} declares {size / 1e9:.0f} GB compressed as one piece, and the limit is "
            f"{MOST_PIECE_BYTES / 1e9:.0f} GB. Save it as a tiled TIFF, or as OME-Zarr."
        )


def positive(value: Any, factor: float | None = 1.0) -> float | None:
    """A header's number times `factor`, or None where it is absent, zero or nonsense."""
    try:
        number = float(value) * (factor or 0)
    except (TypeError, ValueError):
        return None
    return number if 0 < number < math.inf else None


def micrometres(value: Any, unit: Any) -> float | None:
    return positive(value, _factor(_MICROMETRES, unit))


def seconds(value: Any, unit: Any) -> float | None:
    return positive(value, _factor(_SECONDS, unit))


def modality_in(text: str | None) -> str | None:
    """The kind of microscope, from a vendor's words for it."""
    words = (text or "").lower().replace("-", "")
    for modality, signs in [
        ("two-photon", ("multiphoton", "twophoton")),
        ("confocal", ("confocal", "laserscan")),
        ("widefield", ("widefield", "camera")),
    ]:
        if any(sign in words for sign in signs):
            return modality
    return None


def _factor(table: dict[str, float], unit: Any) -> float | None:
    word = str(unit).strip().lower()
    return table.get(word) or table.get(word.removesuffix("s"))


def name_axes(axes: Sequence[str], shape: Sequence[int]) -> list[str]:
    """Each "?" named: a lone one is Z, and of several the shortest is C if it is short enough.

    The rest follow ImageJ's order, and are "Q" where the letters run out. Those of length 1 come last.
    """
    named, unknown = list(axes), [axis for axis, letter in enumerate(axes) if letter == "?"]
    long = [axis for axis in unknown if shape[axis] > 1]
    if len(long) > 1 and "C" not in axes and shape[shortest := min(long, key=shape.__getitem__)] <= 4:
        named[shortest] = "C"
    free = [letter for letter in ("TZC" if len(long) > 2 else "CTZ") if letter not in named]
    for axis in sorted(unknown, key=lambda axis: (axis not in long, -axis)):
        if named[axis] == "?":
            named[axis] = free.pop() if free else "Q"
    return named


def _calibrate(facts: dict[str, Any], steps: Mapping[str, Any], has_depth: bool, channels: int) -> None:
    z, y, x = (positive(steps.get(letter)) for letter in "ZYX")
    if x:
        facts["spacing"] = (z, y or x, x) if z and has_depth else (y or x, x)
    facts["time_step"] = positive(steps.get("T"))
    for name in ("na", "immersion_index"):
        facts[name] = positive(facts.get(name))
    for name in PER_CHANNEL:
        given = facts.get(name) or ()
        values = tuple((each or None) if name == "channel_names" else positive(each) for each in given)
        facts[name] = values if len(values) == channels and any(values) else ()
