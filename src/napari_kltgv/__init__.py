"""Remove blur and photon noise from fluorescence images."""

from importlib import import_module
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

from .errors import InputError
from .results import Progress, Result, Trial
from .settings import Camera, Settings

if TYPE_CHECKING:
    from . import psf
    from .batch.one_file import restore_file
    from .pipeline import iterate, restore

__version__ = version("napari-kltgv")
__all__ = [
    "Camera",
    "InputError",
    "Progress",
    "Result",
    "Settings",
    "Trial",
    "iterate",
    "psf",
    "restore",
    "restore_file",
]


def __getattr__(name: str) -> Any:
    """Load SciPy and numba on first use, so that the command's help and napari's start stay quick."""
    if name == "psf":
        return import_module(".psf", __name__)
    if name in ("iterate", "restore"):
        return getattr(import_module(".pipeline", __name__), name)
    if name == "restore_file":
        return import_module(".batch.one_file", __name__).restore_file
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
