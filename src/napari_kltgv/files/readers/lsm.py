"""Zeiss LSM: a TIFF with the scan's settings in one tag."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .. import vocabulary
from ..header import Channel, Header, Series
from ..units import micrometres, positive

_SOURCES = dict.fromkeys(["spacing", "time_step", "position", "emission_nm"], "the LSM's header")
_SOURCES |= dict.fromkeys(["na", "immersion_index"], "the name of the LSM's objective")
_SOURCES |= {
    "excitation_nm": "the LSM's laser lines",
    "pinhole_au": "the LSM's pinhole diameter and magnification",
    "modalities": "the kind of file",
}


def describe(found: Series, stated: dict[str, Any]) -> None:
    header = found.header
    header.modality, header.sources = "confocal", dict(_SOURCES)
    header.steps = {letter: micrometres(stated.get(f"VoxelSize{letter}"), "m") for letter in "ZYX"}
    header.steps["T"] = stated.get("TimeIntervall")
    if len(stamps := stated.get("TimeStamps", ())) == stated.get("DimensionTime"):
        header.times = list(stamps)
    with header.optional("its optics"):
        _read_optics(stated, header)
    stages, tiles = (np.reshape(stated.get(key, ()), (-1, 3)) for key in ("Positions", "TilePositions"))

    def header_at(place: Mapping[str, int]) -> Header:
        lists = [(stages, place.get("P", 0)), (tiles, place.get("M", 0))]
        metres = sum((each[number] for each, number in lists if number < len(each)), np.zeros(3))
        return replace(header, position=dict(zip("XYZ", metres * 1e6, strict=True)))

    found.header_at = header_at


def _read_optics(stated: dict[str, Any], header: Header) -> None:
    scan, shown = _table(stated, "ScanInformation"), _table(stated, "ChannelColors")
    times, header.na, header.immersion_index = vocabulary.objective_in(scan.get("Objective"))
    header.channels = [Channel() for _ in range(stated["DimensionChannels"])]
    for channel, name in zip(header.channels, shown.get("ColorNames", ()), strict=False):
        channel.name = name
    for channel, colour in zip(header.channels, shown.get("Colors", ()), strict=False):
        channel.colour = vocabulary.colour_of(*colour[:3])
    for channel, band in zip(header.channels, stated.get("ChannelWavelength", ()), strict=False):
        channel.emission_nm = np.mean(band) * 1e9 if min(band) > 0 else None

    tracks = [
        each for each in scan.get("Tracks", ()) if each.get("Acquire") and not each.get("IsBleachTrack")
    ]
    used = [(t, each) for t in tracks for each in t.get("DetectionChannels", ()) if each.get("Acquire")]
    magnification = positive(times, _scan_head_magnification(scan))
    for channel, (track, detector) in zip(header.channels, _in_order(used, header.channels), strict=False):
        band = re.search(r"(\d{3}) *- *(\d{3})", detector.get("FilterName", ""))
        channel.emission_nm = channel.emission_nm or (band and (int(band[1]) + int(band[2])) / 2)
        lit = [each for each in track.get("IlluminationChannels", ()) if each.get("Aquire", 1)]
        channel.excitation_nm = vocabulary.laser_for(channel.emission_nm, [e.get("Wavelength") for e in lit])
        channel.pinhole_au = vocabulary.airy_units(
            detector.get("PinholeDiameter"), magnification, header.na, channel.emission_nm
        )


def _table(stated: dict[str, Any], key: str) -> dict[str, Any]:
    return stated[key] if isinstance(stated.get(key), dict) else {}


def _in_order(used: list[tuple[Any, Any]], channels: list[Channel]) -> list[tuple[Any, Any]]:
    """Each channel's track and detector. A spectral scan has many channels behind one pinhole."""
    if len(used) != len(channels):
        return used * len(channels) if len(used) == 1 else []
    left, ordered = list(used), []
    for channel in channels:
        named = [each for each in left if each[1].get("ChannelName") == str(channel.name).partition("-")[0]]
        ordered.append(left.pop(left.index((named or left)[0])))
    return ordered


def _scan_head_magnification(scan: dict[str, Any]) -> float | None:
    """Between the objective's image and the pinhole. The file names no model, but its optics give it away."""
    splitters = " ".join(
        each.get("Filter", "") for track in scan.get("Tracks", ()) for each in track.get("BeamSplitters", ())
    )
    if "MBS" in splitters:
        return 1.53 if re.search("555|639", splitters) else 1.9  # the LSM 700; the 710, 780 and 880
    return 3.33 if re.search("[HN]FT|NT ", splitters) else None  # the LSM 510 and 5
