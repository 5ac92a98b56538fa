"""Bring what earlier releases stored up to today's formats."""

from __future__ import annotations

from typing import Any


def migrated_settings(values: dict[str, Any], version: int) -> dict[str, Any]:
    """The plain settings of a settings file or a provenance record of that `version`."""
    return {"model": 1, **values} if version == 1 else values
