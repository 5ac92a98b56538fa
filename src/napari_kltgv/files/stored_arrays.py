"""Array-valued settings, such as a mask: stored in a file of their own, or inside a record if small."""

from __future__ import annotations

import base64
import hashlib
import io
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from .atomic import replacing

_MOST_EMBEDDED_BYTES = 100_000


def save_array(path: Path, array: np.ndarray) -> dict[str, str]:
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.save(file, array)
    return {"file": path.name}


def embed_array(folder: Path, name: str, array: np.ndarray) -> dict[str, str]:
    """A large array goes to a file that is named by its content, so that many outputs share one copy."""
    buffer = io.BytesIO()
    np.save(buffer, array)
    packed = zlib.compress(buffer.getbuffer(), 1)
    if len(packed) <= _MOST_EMBEDDED_BYTES:
        return {"npy_zlib_base64": base64.b64encode(packed).decode("ascii")}
    return share_array(folder, name, array)


def share_array(folder: Path, name: str, array: np.ndarray) -> dict[str, str]:
    path = folder / f"kltgv-{name}-{digest(array)}.npy"
    return {"file": path.name} if path.exists() else save_array(path, array)


def digest(array: np.ndarray) -> str:
    content = hashlib.sha256(f"{array.dtype.str}{array.shape}".encode())
    content.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
    return content.hexdigest()[:16]


def load_array(name: str, table: dict[str, Any], folder: Path) -> np.ndarray:
    try:
        if table.keys() == {"npy_zlib_base64"}:
            return np.load(io.BytesIO(zlib.decompress(base64.b64decode(table["npy_zlib_base64"]))))
        if table.keys() != {"file"} or not isinstance(table["file"], str):
            raise InputError(f'give it as {{file = "{name}.tif"}}, not with the keys {list(table)}.')
        return read_array(folder / table["file"])
    except (ValueError, zlib.error) as error:
        stated = f', {{file = "{table["file"]}"}},' if "file" in table else ""
        raise InputError(f"The array for {name}{stated} cannot be read: {error}") from error


def backslash_hint(path: Path) -> str:
    """In double quotes, TOML reads the start of "psf\\bead.tif" as psf and a backspace."""
    if str(path).isprintable():
        return ""
    return " In a settings file, a path with a backslash needs 'single quotes', or else forward slashes."


def read_array(path: Path) -> np.ndarray:
    """All the pixels of a NumPy file, or of an image file with one scene."""
    if not path.exists():
        raise InputError(f"{path} does not exist.{backslash_hint(path)}")
    if path.suffix.lower() != ".npy":
        from .reading import only_scene

        return np.asarray(only_scene(path).data)
    try:
        return np.load(path)
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"{path} is not a whole NumPy file ({error}).") from error
