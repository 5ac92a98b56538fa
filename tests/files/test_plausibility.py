import pytest
import tifffile
from made_up_files import noise, ome_with_optics

from napari_kltgv.files import open_scenes
from napari_kltgv.files.vocabulary import names_transmitted_light, well_in

CONFOCAL = "LaserScanningConfocalMicroscopy"


@pytest.mark.parametrize(
    ("stated", "field", "said"),
    [
        ({"objective": 'LensNA="63"'}, "na", "an NA of 63"),
        ({"objective": 'LensNA="1.4" Immersion="Air"'}, "immersion_index", "too low for its NA"),
        ({"EmissionWavelength": [0.52, 0.6]}, "emission_nm", "emission at 0.52 nm"),
        ({"EmissionWavelength": [460, 520], "ExcitationWavelength": [561] * 2}, "excitation_nm", "561 nm"),
        ({"pixel": 1}, "spacing", "exactly 1 µm"),
        ({"pixel": 1e-7}, "spacing", "pixel size of 1e-07"),
        ({"PinholeSize": [40, 40], "AcquisitionMode": [CONFOCAL] * 2}, "pinhole_au", "pinhole of 40 µm"),
    ],
)
def test_what_cannot_be_true_is_left_out_with_a_note(tmp_path, stated, field, said):
    (scene,) = open_scenes(ome_with_optics(tmp_path / "a.ome.tif", noise(2, 8, 9), **stated))
    assert not getattr(scene, field)
    assert field not in scene.sources
    assert said in scene.notes[0]


def test_each_channel_has_its_own_kind_of_microscope(tmp_path):
    channels = {
        "AcquisitionMode": ["WideField", CONFOCAL, CONFOCAL, "SPIM"],
        "EmissionWavelength": [460, 520, 520, 520],
        "ExcitationWavelength": [405, 488, 920, 488],
    }
    (scene,) = open_scenes(ome_with_optics(tmp_path / "a.ome.tif", noise(4, 8, 9), **channels))
    assert (scene.modalities, scene.modality) == (
        ("widefield", "confocal", "two-photon", "light-sheet"),
        None,
    )
    assert scene.at(C=1).modality_of(0) == "confocal"
    assert "no model of light-sheet" in scene.notes[0]


@pytest.mark.parametrize(
    ("stated", "stamps", "step", "said"),
    [
        (None, [0, 2, 4, 6, 8], 2, None),
        (2, [0, 2.1, 4.1, 6.2, 8.3], 2, None),
        (None, [0, 2, 4, 60, 62], 2, "unevenly"),
        (0.1, [0, 2, 4, 6, 8], 2, "time stamps are used"),
        (2, [0, 2000, 4000, 6000, 8000], None, "left out"),
    ],
)
def test_the_time_step_is_checked_against_the_time_stamps(tmp_path, stated, stamps, step, said):
    metadata = {"axes": "TYX", "Plane": {"DeltaT": stamps}} | ({"TimeIncrement": stated} if stated else {})
    tifffile.imwrite(tmp_path / "a.ome.tif", noise(5, 8, 9), metadata=metadata)
    (scene,) = open_scenes(tmp_path / "a.ome.tif")
    assert scene.time_step == step
    assert said in scene.notes[0] if said else not scene.notes


def test_names_of_transmitted_light_are_told_from_those_of_dyes():
    lamps = ["BF", "DIC 40x", "T PMT-T2", "T-PMT", "Bright Field", "TL Phase", "TD", "ESID-T1", "Trans"]
    dyes = ["DIC-GFP", "tdTomato", "PH3", "S phase", "transferrin", "BFP", "PMT 1", "Ch1-T1", "TL-FITC", ""]
    assert [name for name in lamps + dyes if names_transmitted_light(name)] == lamps


def test_wells_are_told_from_other_labels():
    labels = ["B3-Site_0", "E07 : Site 1", "P24 : Site 9", "P12", "Pos0", "A549 cells", None]
    assert list(map(well_in, labels)) == ["B3", "E07", "P24", "", "", "", ""]
