"""Values as text for the console."""

from __future__ import annotations

import re
from typing import Any

from ..psf import OPTICS_OPTIONS
from ..settings import OPTIONS

_FLAGS = [*OPTIONS, *OPTICS_OPTIONS, "psf_spacing", "resume", "overwrite", "restore_transmitted"]
_SETTING = re.compile(f"`({'|'.join(_FLAGS)})`")


def printable(text: str) -> str:
    """A `setting` that a message names becomes its flag. Names from files must not steer the terminal."""
    text = _SETTING.sub(lambda name: "--" + name[1].replace("_", "-"), text)
    return "".join(letter if letter.isprintable() else " " for letter in text)


def lam_text(lam: Any) -> str:
    """One λ, one per channel, or the range of a channel's slices."""
    if not isinstance(lam, tuple):
        return lam if isinstance(lam, str) else f"{lam:.4g}"
    if len(lam) > 8 and not isinstance(lam[0], tuple):
        return f"{min(lam):.4g} to {max(lam):.4g}"
    return ("; " if isinstance(lam[0], tuple) else ", ").join(map(lam_text, lam))
