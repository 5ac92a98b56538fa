import errno
import json
import os
import shutil
import subprocess
import sys
import threading
import time
from contextlib import suppress

import numpy as np
import pytest

from napari_kltgv import Settings, psf, restore
from napari_kltgv.batch import restore_array, restore_files, work
from napari_kltgv.files import open_scenes, read_provenance
from napari_kltgv.files.writers.tiff import TiffWriter
from napari_kltgv.pipeline import plan


def pixels_of(path):
    return np.asarray(open_scenes(path)[0].data)


def blocks_in(folder):
    return list(folder.glob("*.kltgv-partial/blocks-*/*.npy"))


@pytest.fixture
def solved(monkeypatch):
    """The blocks that get restored."""
    blocks, restore_block = [], work.restore_block

    def counting(job, block, *arguments, **options):
        blocks.append(block)
        return restore_block(job, block, *arguments, **options)

    monkeypatch.setattr(work, "restore_block", counting)
    return blocks


@pytest.fixture
def unfinished(tmp_path, cells, command, monkeypatch):
    """A run of a.tif to b.ome.tif that met a full disk while it assembled its output."""
    cells(tmp_path / "a.tif")

    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(TiffWriter, "write", full)
        status, text = command("a.tif", "-o", "b.ome.tif")
    assert (status, "No space left" in text, (tmp_path / "b.ome.tif").exists()) == (1, True, False)


def test_a_full_disk_loses_no_work(tmp_path, unfinished, command, solved):
    status, text = command("a.tif", "-o", "b.ome.tif")
    assert (status, "--resume" in text) == (1, True)
    assert command("a.tif", "-o", "b.ome.tif", "--resume", "--memory", "1GB")[0] == 0
    assert "1 already finished" in command("a.tif", "-o", "b.ome.tif", "--resume")[1]
    assert solved == []
    assert sorted(each.name for each in tmp_path.iterdir()) == ["a.tif", "b.ome.tif"]


@pytest.mark.parametrize("finished", [False, True])
def test_resume_refuses_what_has_changed(tmp_path, unfinished, cells, command, finished):
    def refusal(*flags):
        status, text = command("a.tif", "-o", "b.ome.tif", "--resume", *flags)
        assert status == 1
        return text

    if finished:
        command("a.tif", "-o", "b.ome.tif", "--resume")
    assert "settings have changed" in refusal("--beta", "0.2")
    assert "PSF has changed" in refusal("--psf-sigma", "2")
    stamp = (tmp_path / "a.tif").stat()
    cells(tmp_path / "a.tif", seed=1)
    os.utime("a.tif", ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    assert "input has changed" in refusal()

    assert command("a.tif", "-o", "b.ome.tif", "--resume", "--overwrite")[0] == 0
    command("a.tif", "-o", "fresh.ome.tif")
    np.testing.assert_array_equal(pixels_of("b.ome.tif"), pixels_of("fresh.ome.tif"))


def test_an_unfinished_output_of_a_later_version_is_refused(tmp_path, unfinished, command):
    state = tmp_path / "b.ome.tif.kltgv-partial/state.json"
    state.write_text(json.dumps(json.loads(state.read_text()) | {"format_version": 99}))
    assert "version 99" in command("a.tif", "-o", "b.ome.tif", "--resume")[1]


@pytest.mark.parametrize("name", ["b.ome.tif", "b.ome.zarr"])
def test_every_state_that_a_kill_can_leave_resumes_to_the_same_output(
    tmp_path, cells, monkeypatch, solved, name
):
    """The disk is copied before each rename and deletion, which are the steps that change its meaning."""
    cells(tmp_path / "a.tif", (2, 24, 24))
    settings, live, lock, states = Settings(lam=20, max_iter=3), tmp_path / "live", threading.RLock(), []

    def copying(step):
        def copy_first(*arguments, **options):
            with lock:
                states.append(tmp_path / f"killed {len(states)}")
                with suppress(FileNotFoundError):
                    shutil.copytree(live, states[-1])
                return step(*arguments, **options)

        return copy_first

    with monkeypatch.context() as patch:
        for step in ("replace", "unlink", "rmdir"):
            patch.setattr(os, step, copying(getattr(os, step)))
        list(restore_files(tmp_path / "a.tif", live / name, settings))
    whole, made = pixels_of(live / name), read_provenance(live / name)

    assert len(states) > 10
    for state in states:
        finished = (state / name).exists()
        if finished:
            np.testing.assert_array_equal(pixels_of(state / name), whole)
        left = 0 if finished else 2 - len(blocks_in(state))
        solved.clear()
        list(restore_files(tmp_path / "a.tif", state / name, settings, resume=True))
        np.testing.assert_array_equal(pixels_of(state / name), whole)
        assert read_provenance(state / name) == made
        assert (len(solved), [each.name for each in state.iterdir()]) == (left, [name])


def test_a_killed_process_is_resumed(tmp_path, cells, command, solved):
    cells(tmp_path / "a.tif", (60, 48, 48))
    flags = ["a.tif", "--max-iter", "30", "--tol", "0", "-o"]
    program = [sys.executable, "-m", "napari_kltgv.cli", "restore", *flags, "b.ome.tif"]
    with subprocess.Popen(program) as process:
        while process.poll() is None and len(blocks_in(tmp_path)) < 3:
            time.sleep(0.002)
        process.kill()
    finished = len(blocks_in(tmp_path))
    assert 3 <= finished < 60
    assert not (tmp_path / "b.ome.tif").exists()

    assert command(*flags, "b.ome.tif", "--resume", quick=())[0] == 0
    assert len(solved) == 60 - finished
    command(*flags, "whole.ome.tif", quick=())
    np.testing.assert_array_equal(pixels_of("b.ome.tif"), pixels_of("whole.ome.tif"))
    resumed, whole = (read_provenance(tmp_path / f"{name}.ome.tif") for name in ("b", "whole"))
    assert [trial.lam for trial in resumed.history] == [trial.lam for trial in whole.history] != []


def test_ctrl_c_says_how_to_go_on(tmp_path, cells, command, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    cells(tmp_path / "a.tif")
    monkeypatch.setattr(work, "publish", interrupt)
    status, text = command("a.tif", "-o", "b.ome.tif")
    assert (status, "--resume" in text, (tmp_path / "b.ome.tif").exists()) == (130, True, False)


@pytest.mark.parametrize("name", ["b.ome.tif", "b.ome.zarr"])
def test_temporary_names_are_short(tmp_path, cells, command, monkeypatch, name):
    """Windows allows a path 260 characters."""
    cells(tmp_path / "a.tif", (2, 2, 2, 24, 24), "TCZYX")
    sources, rename = [], os.replace
    monkeypatch.setattr(
        os, "replace", lambda source, target: rename(sources.append(source) or source, target)
    )
    assert command("a.tif", "-o", name, "--threads", "1")[0] == 0
    assert max(len(str(each)) for each in sources) - len(str(tmp_path / name)) <= 45
    assert read_provenance(tmp_path / name).settings.threads == "auto"


def test_faded_tiles_resume_to_the_image_that_restore_gives(tmp_path):
    stack = np.random.default_rng(0).poisson(50, (2, 6, 230, 20)).astype(np.uint16)
    blur = psf.from_optics(psf.Optics(1.3, 520, immersion_index=1.515), (0.3, 0.13, 0.13), shape=(25, 25, 25))
    psfs, output = [blur, "unchanged"], tmp_path / "out.ome.zarr"
    settings = Settings(axes="CZYX", volume=True, spacing=(0.3, 0.13, 0.13), lam=30, tol=0, max_iter=2)
    settings = settings.with_changes(memory=int(0.9 * plan(stack, psfs, settings).block_bytes), threads=1)
    for _ in restore_array(stack, output, settings, psfs):
        if blocks_in(tmp_path):
            break
    assert not output.exists()
    list(restore_array(stack, output, settings, psfs, resume=True))

    assert any(plan(stack, psfs, settings).blocks.fringe)
    np.testing.assert_array_equal(pixels_of(output), restore(stack, psfs, settings).image)
    np.testing.assert_array_equal(pixels_of(output)[1], stack[1])


def test_blocks_with_another_fringe_are_refused(tmp_path, unfinished, command):
    (path,) = tmp_path.glob("*.kltgv-partial/state.json")
    state = json.loads(path.read_text())
    path.write_text(json.dumps(state | {"fringe": [2] * len(state["shape"])}))
    status, text = command("a.tif", "-o", "b.ome.tif", "--resume")
    assert (status, "started in other tiles" in text) == (1, True)
