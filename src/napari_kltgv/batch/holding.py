"""Carry the estimates of a batch's first image over to the others, channel by channel."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ..errors import InputError
from ..files import Provenance
from ..files.provenance import ESTIMATES
from ..psf import Recipe
from .work import Work


def holding(work: Work, first: Work, made: Provenance, given: Sequence[Recipe]) -> Work:
    """`work` with the estimates that `made` records of `first`. `given` are the PSFs that the user chose."""
    asked = work.provenance
    order, notes = _matched_channels(work, first)

    def in_order(values: Any) -> Any:
        is_per_channel = isinstance(values, tuple) and len(values) == len(order)
        return tuple(values[number] for number in order) if is_per_channel else values

    settings = asked.settings.with_changes(
        **{name: in_order(getattr(made.settings, name)) for name in ESTIMATES}
    )
    own, held = in_order(asked.psf) if len(given) > 1 else asked.psf, in_order(made.psf)
    count = max(len(own), len(held))
    pairs = list(zip(own * (count // len(own)), held * (count // len(held)), strict=True))
    if any(kept.kind == "unchanged" != mine.kind for mine, kept in pairs):
        raise InputError(
            f"It needs estimates for a channel that was left unchanged in {first.name}, from which they are "
            "held. Restore it in a run of its own."
        )
    # Where a PSF is now estimated, a batch that release 0.1 began has its guess.
    psf = tuple(
        replace(kept, section=mine.section) if mine.is_open and kept.kind in ("estimate", "guess") else mine
        for mine, kept in pairs
    )
    if any(recipe.is_open for recipe in psf):
        notes.append(f"The PSF is not held: it was estimated here, and {first.name} states its optics.")
    return replace(work, provenance=replace(asked, settings=settings, psf=psf, notes=(*asked.notes, *notes)))


def _matched_channels(work: Work, first: Work) -> tuple[list[int], list[str]]:
    """Which channel of `first` each channel of `work` stands for: by name, or else by position."""
    count, held_count = work.scene.channel_count, first.scene.channel_count
    own, held = work.scene.channel_names, first.scene.channel_names

    def misfit(mine: Any, theirs: Any) -> InputError:
        return InputError(
            f"It has {mine}, but the estimates are held from {first.name}, which has {theirs}. "
            "Restore it in a run of its own."
        )

    if count != held_count:
        raise misfit(f"{count} channel(s)", held_count)
    if own == held or not (any(own) and any(held) and len(own) == len(held) == count):
        return list(range(count)), []
    mine, theirs = (", ".join(name or "unnamed" for name in names) for names in (own, held))
    if set(own) == set(held) and len(set(own)) == count:
        note = f"Its channels ({mine}) were matched by name to those of {first.name} ({theirs})."
        return [held.index(name) for name in own], [note]
    if any(name and name in held and name != other for name, other in zip(own, held, strict=True)):
        raise misfit(f"the channels {mine}", theirs)
    return list(range(count)), [
        f"Its channels ({mine}) got the estimates of {first.name} ({theirs}), in order."
    ]
