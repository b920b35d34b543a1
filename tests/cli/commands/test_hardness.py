from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits

from asmooth_astro import AdaptiveSmoother, hardness_ratio, read_events


def test_two_images_have_their_own_exposures_and_particles(command, save):
    for seed, (name, level) in enumerate([("soft.fits", 11), ("hard.fits", 65)]):
        save(name, np.random.default_rng(seed).poisson(level, (24, 32)))
    (line,) = command.ok(
        "hardness soft.fits hard.fits out.fits --exposures 10 20 --subtract 1 5",
        "--image out.png --mathtext --label $H$",
    )
    median = np.median(fits.getdata("out.fits"))
    assert median == pytest.approx(0.5, abs=0.02)
    assert f"median hardness {median:.2f}" in line
    assert 0 < np.median(fits.getdata("out.fits", "UNCERT")) < 0.05
    assert Path("out.png").exists()
    assert [fits.getval("out.fits", f"ASMBAND{i}") for i in (1, 2)] == ["soft", "hard"]


def test_each_band_of_a_mosaic_has_its_own_weight(command, save):
    random = np.random.default_rng(0)
    for name, level in ("soft", 10), ("hard", 30):
        weight = save(f"{name}_w.fits", random.uniform(1, 9, (32, 32)))
        save(f"{name}.fits", random.normal(level, weight**-0.5))
    command.ok(
        "hardness soft.fits hard.fits out.fits --weights soft_w.fits hard_w.fits"
    )
    files = [
        [fits.getdata(f"{n}{w}.fits") for n in ("soft", "hard")] for w in ("", "_w")
    ]
    expected = hardness_ratio(AdaptiveSmoother(), *files[0], weight=files[1])
    np.testing.assert_array_equal(fits.getdata("out.fits"), expected.data)


def test_event_lists_are_joined_for_both_bands(command, events):
    Path("more.fits").write_bytes(Path("evt.fits").read_bytes())
    with fits.open("more.fits", mode="update") as hdus:
        hdus[1].data["x"] = hdus[1].data["x"][::-1].copy()
    command.ok("hardness evt.fits more.fits out.fits --energy 0:2 2:9 --bin-size 4")
    files = ["evt.fits", "more.fits"]
    bands = (read_events(files, 4, band * u.keV) for band in ([0, 2], [2, 9]))
    expected = hardness_ratio(AdaptiveSmoother(), *bands)
    np.testing.assert_array_equal(fits.getdata("out.fits"), expected.data)
    assert fits.getval("out.fits", "ASMBAND2") == "2 to 9 keV"


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("evt.fits out.fits", "two bands"),
        ("evt.fits out.fits --energy 2:7 0.5:2", "soft band first"),
        ("in.fits in.fits out.fits --exposure in.fits --exposure in.fits", "SOFT HARD"),
    ],
)
def test_mistakes_are_refused(command, counts, events, words, cause):
    assert cause in command.error("hardness", words)
