"""Write under a hidden name and rename at the end, so that nothing looks finished unless it is."""

from __future__ import annotations

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch name for a file or folder, which becomes `path` if the block succeeds."""
    scratch = _scratch_beside(path)
    try:
        yield scratch
        publish(scratch, path)
    finally:
        remove(scratch)


def publish(scratch: Path, path: Path) -> None:
    """Rename a finished file or folder to `path`, in place of whatever is there."""
    # A full network disk may only say so here, and a power cut must not leave the name without the data.
    for each in (*scratch.rglob("*"), scratch):
        _flush(each)
    if path.is_dir():
        old = path.replace(_scratch_beside(scratch))
        scratch.replace(path)
        remove(old)
    else:
        scratch.replace(path)
    _flush(path.parent)


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def same_place(a: Path, b: Path) -> bool:
    """Whether both exist and are one file, under whatever link, spelling or case."""
    try:
        return a.samefile(b)
    except (OSError, ValueError):
        return False


def _flush(path: Path) -> None:
    if path.is_file():
        with path.open("r+b") as file:
            os.fsync(file.fileno())
        return
    # Windows cannot open a folder, and some network disks cannot flush one.
    with suppress(OSError):
        folder = os.open(path, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _scratch_beside(path: Path) -> Path:
    return path.with_name(f".kltgv-{uuid.uuid4().hex[:8]}")
