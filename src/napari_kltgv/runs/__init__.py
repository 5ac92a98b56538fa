"""What a run means, for the widget and the command alike: its axes, its PSFs and its record."""

from .file_optics import recipes_from
from .psfs import build_psfs, source_files
from .record import begin, completed

__all__ = ["begin", "build_psfs", "completed", "recipes_from", "source_files"]
