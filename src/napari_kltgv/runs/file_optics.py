"""The PSF that a file's own optics describe."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from ..errors import InputError
from ..files import Scene
from ..files.scene import MODELLED
from ..psf import OPTICS_OPTIONS, Optics, Recipe

_FWHM_PER_SIGMA = 2.3548


def recipes_from(scene: Scene, changes: Mapping[str, Any] | None = None) -> tuple[Recipe, ...]:
    """One recipe per channel from the file's optics, or else the guess.

    `changes` are fields of `Optics` that the user gave, each one value or a tuple with one per channel.
    They win over the file's. With them, what is still missing is an error, and not a reason to guess.
    """
    channels = scene.channel_count
    given = [_for_channel(changes or {}, number, channels) for number in range(channels)]
    recipes = tuple(_recipe(scene, number, given[number]) for number in range(channels))
    if any(recipe.kind != "guess" for recipe in recipes):
        return recipes[:1] if "S" in scene.axes and len(set(recipes)) == 1 else recipes
    if changes:
        needs = {"na": "NA", "spacing": "pixel size", "emission_nm": "emission wavelength"}
        lacking = " and ".join(
            f"the {word} (`{key}`)"
            for key, word in needs.items()
            if not (getattr(scene, key) or key in changes)
        )
        raise InputError(f"The PSF needs {lacking or 'the optics'}, which the file does not give.")
    return (Recipe("guess"),)


def as_seen_in(scene: Scene, recipe: Recipe) -> Recipe:
    """A section through depth, with no voxel size across it, gets a Gaussian with the optics' two widths."""
    is_flat = scene.sideways or (recipe.section == "YZX" and len(scene.spacing or ()) == 2)
    if not (is_flat and scene.spacing and recipe.kind == "optics" and recipe.optics):
        return recipe
    widths = zip(recipe.optics.resolution_um(), scene.spacing[-2:], strict=True)
    sigma = tuple(round(um / step / _FWHM_PER_SIGMA, 3) for um, step in widths)
    return Recipe("gaussian", sigma=sigma, section=recipe.section)


def _for_channel(changes: Mapping[str, Any], number: int, channels: int) -> dict[str, Any]:
    for name, value in changes.items():
        if isinstance(value, tuple) and len(value) != channels:
            raise InputError(
                f"{name} has {len(value)} values for {channels} channel(s). Give one, or one each."
            )
    return {name: value[number] if isinstance(value, tuple) else value for name, value in changes.items()}


def stated_optics(scene: Scene, channel: int) -> dict[str, Any]:
    """The fields of `Optics` that the file gives for a channel."""
    kind = scene.modality_of(channel)
    stated = {
        name: scene.of_channel(name, channel) for name in ("emission_nm", "excitation_nm", "pinhole_au")
    }
    stated |= {"na": scene.na, "immersion_index": scene.immersion_index}
    stated["modality"] = kind if kind in MODELLED else None
    return {name: value for name, value in stated.items() if value is not None}


def by_field(recipes: Sequence[Recipe]) -> dict[str, Any]:
    """The reverse of `recipes_from`: the `changes` that give these recipes' optics."""
    columns = {name: tuple(getattr(each.optics, name) for each in recipes) for name in OPTICS_OPTIONS}
    return {name: values[0] if len(set(values)) == 1 else values for name, values in columns.items()}


def _recipe(scene: Scene, number: int, given: dict[str, Any]) -> Recipe:
    fields = stated_optics(scene, number) | given
    is_modelled = "modality" in given or scene.modality_of(number) in (None, *MODELLED)
    if not is_modelled or "na" not in fields or "emission_nm" not in fields or scene.spacing is None:
        return Recipe("guess")
    optics = _plausible(fields, given)
    return Recipe("guess") if optics is None else as_seen_in(scene, Recipe("optics", optics=optics))


def _plausible(fields: dict[str, Any], given: dict[str, Any]) -> Optics | None:
    """Files state impossible details, such as air under an oil objective. The user's mistakes are errors."""
    essential = {name: fields[name] for name in ("na", "emission_nm", "modality") if name in fields} | given
    try:
        optics = Optics(**essential)
    except InputError:
        if given:
            raise
        return None
    for name in sorted(fields.keys() - essential.keys()):
        try:
            optics = Optics(**essential, **{name: fields[name]})
        except InputError:
            continue
        essential[name] = fields[name]
    return optics
