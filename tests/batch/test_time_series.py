"""A series that is smoothed over time, through the command."""

import numpy as np
import pytest
import tifffile
from scenes import cells, counts

from napari_kltgv import Settings, restore
from napari_kltgv.batch import restore_files, work
from napari_kltgv.files import open_scenes, read_provenance


@pytest.fixture
def series(tmp_path):
    image = np.array([counts(20 * cells((32, 40)), seed=frame) for frame in range(23)], np.uint16)
    tifffile.imwrite(tmp_path / "a.tif", image, ome=True, metadata={"axes": "TYX"})
    return image


def test_a_resumed_series_keeps_its_strength_and_its_finished_window(tmp_path, series, command, monkeypatch):
    flags = ["a.tif", "-o", "b.ome.tif", "--time-smoothing", "auto", "--denoise", "--threads", "1"]
    quick, started, restore_block = ("--lam", "3", "--max-iter", "23"), [], work.restore_block

    def failing_once(job, block, *arguments, **options):
        started.append(block.write[0])
        if len(started) == 2:
            raise OSError("The network went away")
        return restore_block(job, block, *arguments, **options)

    monkeypatch.setattr(work, "restore_block", failing_once)
    assert command(*flags, quick=quick)[0] == 1
    assert command(*flags, "--resume", quick=quick)[0] == 0
    assert sorted(started[:2]) == [slice(0, 20), slice(20, 23)]
    assert started[2:] == started[1:2]
    settings = read_provenance(tmp_path / "b.ome.tif").settings
    assert settings.time_smoothing > 0
    np.testing.assert_array_equal(
        open_scenes(tmp_path / "b.ome.tif")[0].data, restore(series, None, settings).image
    )


def test_a_cluster_gives_the_same_series(tmp_path, series):
    distributed = pytest.importorskip("distributed")
    settings = Settings(lam=3, max_iter=3, time_smoothing=1)
    list(restore_files(tmp_path / "a.tif", tmp_path / "here.ome.tif", settings))
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, local_directory=tmp_path, **loopback
    ) as cluster:
        list(
            restore_files(
                tmp_path / "a.tif", tmp_path / "there.ome.tif", settings, scheduler=cluster.scheduler_address
            )
        )
    np.testing.assert_array_equal(
        *(open_scenes(tmp_path / f"{run}.ome.tif")[0].data for run in ("here", "there"))
    )
