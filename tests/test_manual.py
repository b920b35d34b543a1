"""The pages of the manual that work on real observations."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import walkthrough
from PIL import Image

from asmooth_astro import SmoothedImage


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield
    plt.close("all")


def assert_like_the_manuals(page):
    """Compare thumbnails, which other fonts and versions hardly change."""
    for name in walkthrough.pictures(page):
        thumbnails = []
        for path in Path(name), walkthrough.DOCS / "images" / name:
            with Image.open(path) as picture:
                thumbnails.append(
                    np.array(picture.convert("RGB").resize((16, 16)), int)
                )
        assert np.abs(np.subtract(*thumbnails)).mean() < 12, name


def test_the_tutorial(capsys):
    variables = walkthrough.run("tutorial")
    result, image = variables["result"], variables["image"]
    measured = ~result.mask & ~result.filled
    assert result.data[measured].sum() == pytest.approx(image.data[measured].sum())
    faint, *_, bright = variables["table"]["variance_ratio"]
    assert bright < 0.8 < faint < 1.2
    np.testing.assert_array_equal(SmoothedImage.read("smooth.fits").data, result.data)
    assert Path("figure.pdf").read_bytes().startswith(b"%PDF")
    assert not capsys.readouterr().err
    assert_like_the_manuals("tutorial")


def test_the_gallery(capsys):
    walkthrough.run("gallery")
    # The page explains this one warning, which is true. No other may appear.
    (strays,) = capsys.readouterr().err.splitlines()
    assert "stray" in strays
    assert_like_the_manuals("gallery")
