"""One image whose planes, or stacks, lie in many files of any other format."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ...errors import InputError
from .. import patterns
from ..header import Channel, Header, Series, Skipped
from ..lazy import Box, Frames, LazyImage
from ..reading import series_in
from ..vocabulary import even_step, well_in

_MOST_NAMED = 10
_MOST_SPARSE = 4


def read(pattern: Path) -> Iterator[Series | Skipped]:
    axes, files = patterns.matches(pattern)
    if not files:
        raise InputError(f"No file matches {pattern}.")
    positions = _in_order({key[0] for key in files}) if "P" in axes else [""]
    for position in positions:
        own = {
            key[bool(position) :]: path for key, path in files.items() if not position or key[0] == position
        }
        try:
            yield _series(pattern, axes.lstrip("P"), own, position)
        except InputError as error:
            yield Skipped(error)


def _series(pattern: Path, axes: str, files: dict[tuple[str, ...], Path], position: str) -> Series:
    labels = [_labels(letter, {key[axis] for key in files}) for axis, letter in enumerate(axes)]
    shape = tuple(map(len, labels))
    if lacking := math.prod(shape) - len(files):
        missing = (key for key in itertools.product(*labels) if key not in files)
        names = [
            patterns.filled(pattern, dict(zip(axes, key, strict=True), P=position))
            for key in itertools.islice(missing, _MOST_NAMED)
        ]
        raise InputError(
            f"{pattern.name} lacks {lacking} of its {math.prod(shape)} files: "
            f"{', '.join(names)}{', …' * (lacking > len(names))}."
        )
    paths = tuple(files[key] for key in itertools.product(*labels))
    first = _part(paths[0])
    if twice := set(axes) & set(first.letters):
        raise InputError(
            f"{paths[0].name} has an axis {twice.pop()} of its own. Take that out of the pattern, or give "
            "the file itself."
        )
    headers = np.empty(shape, object)
    for place, path in zip(np.ndindex(shape), paths, strict=True):
        part = _part(path)
        if (part.data.shape, part.data.dtype) != (first.data.shape, first.data.dtype):
            raise InputError(f"{path.name} holds {_size(part)}, and {paths[0].name} holds {_size(first)}.")
        headers[place] = part.header
    header = _joined(headers, axes, labels)
    header.name, header.well = position or header.name, well_in(position) or header.well
    frames = Frames(partial(_read_frame, paths, shape), first.data.ndim)
    data = LazyImage(frames, (*shape, *first.data.shape), first.data.dtype, pattern.name)
    return Series(data, [*axes, *first.letters], header, files=paths)


def _labels(letter: str, texts: set[str]) -> list[str]:
    """With those that a counter skips. Numbers that are far from even, such as clock times, skip nothing."""
    ordered = _in_order(texts)
    if letter == "C" or len(ordered) < 3:
        return ordered
    by_number = {int(text): text for text in ordered}
    counted = range(int(ordered[0]), int(ordered[-1]) + 1, max(min(np.diff(list(by_number)), default=1), 1))
    is_counter = len(by_number) == len(ordered) and all(number in counted for number in by_number)
    if not is_counter or len(counted) > _MOST_SPARSE * len(ordered):
        return ordered
    return [by_number.get(number, str(number).zfill(len(ordered[0]))) for number in counted]


def _in_order(texts: set[str]) -> list[str]:
    return sorted(texts, key=lambda text: (re.sub(r"\d+", lambda digits: digits[0].zfill(20), text), text))


def _part(path: Path) -> Series:
    """One file's image, without its axes of length 1."""
    found = [each for each in series_in(path) if isinstance(each, Series)]
    if len(found) != 1:
        raise InputError(f"{path.name} holds {len(found)} images, and a pattern needs one in each file.")
    data, letters = found[0].data, found[0].letters
    single = {axis: 0 for axis, size in enumerate(data.shape) if size == 1 and letters[axis] not in "YX"}
    header = (found[0].header_at({}) if found[0].header_at else None) or found[0].header
    return Series(data.at(single), [each for axis, each in enumerate(letters) if axis not in single], header)


def _joined(headers: np.ndarray, axes: str, labels: Sequence[list[str]]) -> Header:
    def along(letter: str) -> list[Header]:
        return list(headers[tuple(slice(None) if each == letter else 0 for each in axes)])

    header: Header = headers.flat[0]
    if "Z" in axes and (step := even_step(each.position.get("Z") for each in along("Z"))):
        header.steps["Z"] = step
    if "C" in axes:
        channels = [each.channels[0] if len(each.channels) == 1 else Channel() for each in along("C")]
        header.channels = [
            replace(channel, name=channel.name or (None if label.isdecimal() else label))
            for channel, label in zip(channels, labels[axes.index("C")], strict=True)
        ]
    return header


def _read_frame(
    paths: tuple[Path, ...], shape: tuple[int, ...], place: tuple[int, ...], box: Box
) -> np.ndarray:
    """The file is opened anew each time, since there may be more of them than may be open at once."""
    return _part(paths[np.ravel_multi_index(place, shape) if shape else 0]).data[box]


def _size(part: Series) -> str:
    return f"{' × '.join(map(str, part.data.shape))} pixels of {part.data.dtype}"
