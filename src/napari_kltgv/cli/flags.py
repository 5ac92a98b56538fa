"""Flags for every setting and for the optics, derived from their definitions."""

from __future__ import annotations

import argparse
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import MISSING, fields
from typing import Any

from ..errors import InputError
from ..settings import Option

_METAVARS = {"axes": "LETTERS", "spacing": "Z,Y,X", "memory": "SIZE", "camera": "auto|none|GAIN,OFFSET,NOISE"}
_NAMES_OF_FILES = ("inputs", "output", "settings", "psf", "beads", "mask", "weights")
_WHOLE_NUMBERS = ("lam", "brightness", "background", "camera")
"""Lists of small whole numbers are usual for these."""


def add_flags(group: Any, record: type, options: Mapping[str, Option]) -> None:
    """A flag that is not given leaves no attribute, so that it overrides nothing."""
    defaults = {each.name: each.default for each in fields(record)}
    for name, option in options.items():
        flag, default = "--" + name.replace("_", "-"), defaults[name]
        help = option.help.replace("None", "'none'").replace("%", "%%")
        if name in ("axes", "spacing"):
            help = help.partition(" Left out")[0] + " Default: the file's."
            help += " One number is the side of a square pixel." * (name == "spacing")
        elif isinstance(default, bool):
            help += f" Default: {'on' if default else 'off'}."
        elif default not in (MISSING, None):
            help += f" Default: {default}."
        if option.choices == (True, False):
            group.add_argument(
                flag, action=argparse.BooleanOptionalAction, default=argparse.SUPPRESS, help=help
            )
        else:
            group.add_argument(flag, default=argparse.SUPPRESS, metavar=_metavar(name, option), help=help)


def given(args: argparse.Namespace, options: Mapping[str, Option]) -> dict[str, Any]:
    """The flags that were given, as the plain values of a settings file."""
    return {
        name: _plain(name, option, getattr(args, name)) for name, option in options.items() if name in args
    }


def decimal_commas(args: argparse.Namespace) -> Iterator[str]:
    """A warning for each list, such as 1,5 or 0,3, that was more likely meant as one number."""
    for name, given in vars(args).items():
        for text in given if isinstance(given, list) else [given]:
            if name in _NAMES_OF_FILES or not isinstance(text, str):
                continue
            if re.fullmatch(
                r"(0,\d+[,; ]*)+" if name in _WHOLE_NUMBERS else r"(\d,\d+[,; ]*)+[A-Za-z]*", text
            ):
                meant = re.sub(r"(\d),(\d+)[,; ]*", r"\1.\2,", text).rstrip(",")
                yield (
                    f"--{name.replace('_', '-')} {text} is read as a list, since commas separate values. "
                    f"For a decimal, write {re.sub(',(?=[A-Za-z])', '', meant)}."
                )


def value_of(text: str) -> Any:
    """A number, a word, a list of them with commas, or anything in TOML's notation."""
    if text.startswith(("[", "{")) or "=" in text:
        with suppress(tomllib.TOMLDecodeError):
            return tomllib.loads(f"value = {text}" if text[0] in "[{" else f"value = {{{text}}}")["value"]
        return text
    if "," in text:
        return [value_of(part.strip()) for part in text.split(",")]
    for number in (int, float):
        with suppress(ValueError):
            return number(text)
    return text


def spacing_of(text: str) -> Any:
    """One number is the side of a square pixel."""
    value = value_of(text)
    return [value, value] if isinstance(value, int | float) else value


def _plain(name: str, option: Option, text: str | bool) -> Any:
    if isinstance(text, bool):
        return text
    value = spacing_of(text) if name == "spacing" else value_of(text)
    if option.array and isinstance(value, list) and all(isinstance(part, int | float) for part in value):
        if name == "background":
            return value
        raise InputError(f"--{name} takes {_metavar(name, option)}, not a list of numbers such as {text}.")
    if option.array and not isinstance(value, int | float) and text.lower() not in ("none", *option.choices):
        return {"file": text}
    parts = value if isinstance(value, list) else [value]
    if name == "camera" and len(parts) <= 3 and all(isinstance(part, int | float) for part in parts):
        return dict(zip(("gain", "offset", "read_noise"), parts, strict=False))
    return value


def _metavar(name: str, option: Option) -> str:
    words = [str(choice).lower() for choice in option.choices if choice is not None or option.array]
    return _METAVARS.get(name) or "|".join(words + ["N"] * bool(option.numbers) + ["FILE"] * option.array)
