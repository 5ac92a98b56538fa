"""What differs between zarr 2 and zarr 3. Other plugins often need the one that is installed."""

from __future__ import annotations

import asyncio
import uuid
from pathlib import Path
from typing import Any

import zarr

from ..errors import InputError

HAS_FORMAT_3 = not zarr.__version__.startswith("2.")
FORMAT_2: dict[str, Any] = {"zarr_format": 2} if HAS_FORMAT_3 else {}
"""The arguments that make either version write Zarr's format 2."""


def open_zarr(path: Path) -> Any:
    """A group or an array, to read."""
    if not HAS_FORMAT_3 and not any((path / name).is_file() for name in (".zgroup", ".zarray")):
        raise InputError(
            f"{path.name} is in Zarr's format 3 (OME-Zarr 0.5), which needs zarr 3, and zarr "
            f'{zarr.__version__} is installed. If your other plugins allow it: pip install "zarr>=3"'
        )
    return zarr.open(str(path), mode="r")


def _put(path: Path, content: Any) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{uuid.uuid4().hex[:8]}")
    scratch.write_bytes(content)
    scratch.replace(path)


if HAS_FORMAT_3:

    class FolderStore(zarr.storage.LocalStore):
        """Zarr's own temporary names add 41 characters, and Windows allows a path only 260."""

        async def set(self, key: str, value: Any) -> None:
            await asyncio.to_thread(_put, self.root / key, value.to_bytes())

        async def set_if_not_exists(self, key: str, value: Any) -> None:
            if not (self.root / key).exists():
                await self.set(key, value)

else:

    class FolderStore(zarr.storage.DirectoryStore):  # type: ignore[no-redef,name-defined]
        def __setitem__(self, key: str, value: Any) -> None:
            _put(Path(self.path, key), value)
