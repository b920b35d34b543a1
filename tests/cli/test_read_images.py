"""Several images, chosen events, and event lists to subtract."""

import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose


def total(name):
    return fits.getdata(name).sum()


def test_images_are_added(command, counts, save, events):
    save("b.fits", counts[:, :40], CRPIX1=22.5)
    command.ok("smooth in.fits b.fits out.fits")
    assert total("out.fits") == pytest.approx(counts.sum() + counts[:, :40].sum())
    command.ok("smooth in.fits b.fits out.fits --overwrite")
    assert "one of the images" in command.error(
        "smooth b.fits b.fits in.fits --overwrite"
    )
    assert "only event lists" in command.error("smooth in.fits evt.fits o.fits")
    save("b.fits", counts, CRPIX1=22.2)
    assert "never resampled" in command.error("smooth in.fits b.fits o.fits")


@pytest.mark.parametrize("line", ["evt.fits o.fits {}", "{} evt.fits o.fits"])
def test_where(command, events, line):
    line = line.format("--bin-size 4 --overwrite --where energy=:900,4e3: Y=20:100")
    energy, y = events["energy"], events["y"]
    kept = ((energy <= 900) | (energy >= 4000)) & (y >= 20) & (y <= 100)
    for _ in "new", "replaced":
        command("smooth", line)
        assert total("o.fits") == pytest.approx(kept.sum())
    assert "choose from X, Y, ENERGY" in command.error(
        "smooth", line.replace("Y=", "Z=")
    )


def test_scaled_event_lists_are_subtracted(command, events, counts):
    fits.BinTableHDU(events[:3000], fits.getheader("evt.fits", 1)).writeto("oot.fits")
    chosen = (events["energy"] <= 4000) & (events["energy"] >= 500)
    chosen &= events["x"] >= 0.9
    flags = "--energy 0.5:4 --where x=0.9: --bin-size 4 --overwrite --subtract oot.fits"
    for more, scale in ("", 1), ("oot.fits --subtract-scale 0.1 0.2", 0.3):
        command.ok("smooth evt.fits o.fits", flags, more)
        net = chosen.sum() - scale * chosen[:3000].sum()
        assert total("o.fits") == pytest.approx(net)
    # An image does not say which band it shows.
    assert "which band" in command.warning("smooth in.fits a.fits --subtract oot.fits")
    command.ok("smooth in.fits b.fits --subtract oot.fits --energy 0.5:4")
    assert total("a.fits") < total("b.fits") < counts.sum()


def test_each_band_has_its_own_events_subtracted(command, events):
    pytest.importorskip("matplotlib")
    fits.BinTableHDU(events[:3000], fits.getheader("evt.fits", 1)).writeto("oot.fits")
    command.ok(
        "rgb evt.fits a.png --bin-size 4 --energy 0:1 1:3 3:9 --subtract-scale 0.5",
        "--subtract" + " oot.fits" * 3,
    )
    weights = np.where(np.arange(len(events)) < 3000, 0.5, 1)
    expected = np.histogram(events["energy"], [0, 1e3, 3e3, 9e3], weights=weights)[0]
    assert_allclose([total(f"a_{c}.fits") for c in ("red", "green", "blue")], expected)


def test_a_number_is_scaled_too(command, counts):
    command.ok("smooth in.fits o.fits --subtract 2 --subtract-scale 0.25")
    assert total("o.fits") == pytest.approx(counts.sum() - 0.5 * counts.size)
