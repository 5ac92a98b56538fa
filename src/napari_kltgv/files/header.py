"""What a reader hands over: pixels, and what the file claims about them, not yet checked."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .lazy import LazyImage


@dataclass
class Channel:
    """Numbers may still be the header's text."""

    name: Any = None
    emission_nm: Any = None
    excitation_nm: Any = None
    pinhole_au: Any = None
    modality: str | None = None
    transmitted: bool = False
    colour: str | None = None


@dataclass
class Header:
    """`steps` and `position` are in µm or seconds by letter, and `times` are those of successive frames.

    `modality` is for channels that name none. `sources` says where each field of `Scene` is read from.
    `one_micron_is_real` keeps a pixel size that is otherwise taken for a placeholder.
    """

    name: str = ""
    well: str = ""
    steps: dict[str, Any] = field(default_factory=dict)
    times: Sequence[float | None] = ()
    position: dict[str, Any] = field(default_factory=dict)
    channels: list[Channel] = field(default_factory=list)
    na: Any = None
    immersion_index: Any = None
    modality: str | None = None
    sources: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    one_micron_is_real: bool = False

    @contextmanager
    def optional(self, what: str) -> Iterator[None]:
        """Vendors' records come in countless forms, and one that we misjudge must not cost the pixels."""
        try:
            yield
        except Exception as error:
            cause = str(error)[:100] or type(error).__name__
            self.notes.append(f"The file's record of {what} cannot be read ({cause}).")


@dataclass
class Series:
    """An array as a file stores it. In `letters`, "?" is an axis that the file does not name.

    An axis outside TCZYXS, such as the stage position, gives one scene per entry. `header_at` is given such
    an entry's index by letter. It returns the header there, or None if nothing was recorded there.
    """

    data: LazyImage
    letters: Sequence[str]
    header: Header = field(default_factory=Header)
    header_at: Callable[[Mapping[str, int]], Header | None] | None = None
    pyramid: Sequence[LazyImage] = ()
    files: tuple[Path, ...] = ()
    squeeze: bool = True


class Skipped(str):
    """Names a part of a file that is not read, and says why."""
