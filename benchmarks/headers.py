"""How soon an oversized header is refused, under a 2 GB memory cap (Linux): python benchmarks/headers.py"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import tifffile
import zarr

CAP = 2 * 10**9
MANY = 10**9


def write_oversized(folder):
    planes = np.zeros((2, 32, 32), np.uint16)
    tifffile.imwrite(path := folder / "ome.ome.tif", planes, metadata={"axes": "ZYX"})
    header = tifffile.tiffcomment(path)
    for key in ("SizeZ", "PlaneCount"):
        header = header.replace(f'{key}="2"', f'{key}="{MANY}"')
    tifffile.tiffcomment(path, header)
    for name, text in [
        ("imagej", f"ImageJ=1.5\nimages={MANY}\n"),
        ("shaped", f'{{"shape": [{MANY}, 32, 32]}}'),
    ]:
        tifffile.imwrite(folder / f"{name}.tif", planes[0], description=text, metadata=None)
    zarr.create(store=str(folder / "array.zarr"), shape=(MANY, 32, 32), chunks=(1, 32, 32), dtype="u2")


def measure(*words):
    """Wall and CPU seconds of the whole command, Python's start included."""
    before, started = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-m", "napari_kltgv.cli", *words],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP)),
    )
    wall, after = time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN)
    assert done.returncode == 1 and "limit" in done.stderr, done.stderr
    return wall, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as inputs, tempfile.TemporaryDirectory() as outputs:
        write_oversized(Path(inputs))
        for path in sorted(Path(inputs).iterdir()):
            for words in (["info", path], ["restore", path, "-o", outputs]):
                wall, cpu = measure(*words)
                print(f"{path.name:<12} {words[0]:<8} {wall:.2f} s, {cpu:.2f} s of CPU", flush=True)
