"""Bring what earlier releases stored up to today's formats."""

from __future__ import annotations

from typing import Any


def migrated_settings(values: dict[str, Any], version: int) -> dict[str, Any]:
    """The plain settings of a settings file or a provenance record of that `version`."""
    return {"model": 1, **values} if version == 1 else values


def migrated_record(record: dict[str, Any]) -> dict[str, Any]:
    """In version 1, the widget recorded an XZ or YZ plane only in its axes, which it marked as the file's."""
    settings = migrated_settings(record["settings"], record["format_version"])
    spatial = [letter for letter in settings.get("axes", "") if letter in "ZYX"]
    if record["format_version"] == 1 and not record["fingerprint"] and "Z" in spatial[1:]:
        section = "".join("ZYX"[spatial.index(letter)] for letter in "ZYX")
        record = record | {"from_file": [], "psf": [each | {"section": section} for each in record["psf"]]}
    return record | {"settings": settings}
