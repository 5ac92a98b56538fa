"""Keep outputs off the inputs, and off each other."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..files.reading import set_members


class Guard:
    """An input is the file that was given, and every other file of the same image."""

    def __init__(self, inputs: Iterable[Path]) -> None:
        self._given = list(inputs)
        self._stores = {identity(path): path for path in self._given if path.is_dir()}
        self._outputs: set[str] = set()

    def check(self, output: Path) -> None:
        # Only what exists can be replaced, so a run into a new place reads no header twice.
        inputs = self._members if output.exists() else self._stores
        for place in (output, *output.resolve().parents):
            if place.exists() and (source := inputs.get(identity(place))):
                raise InputError(f"The output {output} would change the input {source}. Choose another name.")
        if output.is_dir() and identity(output) in self._folders:
            raise InputError(f"The output {output} holds an input. Choose another name.")
        if str(output).casefold() in self._outputs:
            raise InputError(f"Another input is also restored to {output}. Rename one of them.")
        self._outputs.add(str(output).casefold())

    @cached_property
    def _members(self) -> dict[Any, Path]:
        members: dict[Any, Path] = {}
        for path in self._given:
            if not path.exists() or identity(path) not in members:
                members |= {identity(each): each for each in set_members(path) if each.exists()}
        return members

    @cached_property
    def _folders(self) -> set[Any]:
        folders = {folder for path in self._members.values() for folder in path.resolve().parents}
        return set(map(identity, folders))


def identity(path: Path) -> Any:
    """The same for every name of one file. Some network disks number none of their files."""
    status = path.stat()
    return (status.st_dev, status.st_ino) if status.st_ino else path.resolve()
