"""Small files that claim to be huge are refused without the memory being asked for."""

import gzip
import subprocess
import sys

import numpy as np
import pytest
from astropy.io import fits

from asmooth_astro._errors import InputError
from asmooth_astro._limits import check_image_size

READ_UNDER_A_CAP = """
import os, resource, sys
from asmooth_astro._events.binning import read_events
from asmooth_astro._io.images import read_image

with open("/proc/self/statm") as statm:
    cap = int(statm.read().split()[0]) * resource.getpagesize() + 200 * 2**20
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for path in sys.argv[1:]:
    try:
        reader = read_events if "events" in os.path.basename(path) else read_image
        print(reader(path).shape)
    except ValueError as error:
        print(error)
"""


def forge(path, hdu, **claims):
    """Write an HDU, then change the numbers in its header."""
    hdu.writeto(path)
    content = path.read_bytes()
    for keyword, value in claims.items():
        start = content.rindex(f"{keyword:8}=".encode())
        card = fits.Card(keyword, value).image.encode()
        content = content[:start] + card + content[start + 80 :]
    path.write_bytes(gzip.compress(content) if path.suffix == ".FTZ" else content)
    return path


def test_limit_is_inclusive_and_does_not_overflow():
    check_image_size((32768, 32768), "data")
    for shape in [(32768, 32769), np.array([2**32, 2**32])]:
        with pytest.raises(InputError, match=r"data has .* above the limit"):
            check_image_size(shape, "data")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's memory cap")
def test_huge_claims_are_refused_under_a_memory_cap(tmp_path):
    image = fits.PrimaryHDU(np.ones((4, 4)))
    tiled = fits.CompImageHDU(np.ones((4, 4), np.int32))
    columns = [fits.Column(name, "J", array=[1, 2]) for name in "XY"]
    events = fits.BinTableHDU.from_columns(columns, name="EVENTS")
    one_tile = dict.fromkeys(["ZNAXIS1", "ZNAXIS2", "ZTILE1", "ZTILE2"], 30_000)
    cases = [
        ("a.fz", tiled, {"ZNAXIS1": 10**6, "ZNAXIS2": 10**6}, "above the limit"),
        ("b.fz", tiled, {"ZNAXIS1": 30_000, "ZNAXIS2": 30_000}, "is truncated"),
        ("c.fz", tiled, one_tile, "is truncated"),
        ("d.fits", image, {"NAXIS": 10**9}, "NAXIS3 is missing"),
        ("e.fits", image, {"NAXIS1": -4}, "NAXIS1 is -4"),
        ("f.fits", image, {}, "(4, 4)"),
    ]
    for end in (".fits", ".FTZ"):
        cases += [
            ("a2" + end, image, {"NAXIS1": 10**6, "NAXIS2": 10**6}, "above the limit"),
            ("b2" + end, image, {"NAXIS1": 30_000, "NAXIS2": 30_000}, "is truncated"),
            ("events1" + end, events, {"NAXIS2": 10**12}, "above the limit"),
            ("events2" + end, events, {"NAXIS2": 10**9}, "is truncated"),
            ("events3" + end, events, {"PCOUNT": 10**11}, "is truncated"),
            ("events4" + end, events, {"PCOUNT": 10**19}, "is truncated"),
            ("events5" + end, events, {"TFIELDS": 10**9}, "is damaged"),
        ]
    expected = {forge(tmp_path / n, hdu, **cards): end for n, hdu, cards, end in cases}
    endless = tmp_path / "endless.fits.gz"
    endless.write_bytes(gzip.compress(b"SIMPLE  =".ljust(2**25), 1))
    expected[endless] = "header above the limit"

    command = [sys.executable, "-W", "error", "-c", READ_UNDER_A_CAP, *expected]
    run = subprocess.run(command, capture_output=True, text=True, check=False)
    assert run.stderr == ""
    for line, text in zip(run.stdout.splitlines(), expected.values(), strict=True):
        assert text in line
