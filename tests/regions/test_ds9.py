"""Files that DS9 saved, in every frame and dialect, against the shapes that it showed.

``tests/ds9_trial.py`` made them. Where DS9 itself loses something, the test says what.
"""

import itertools
import tarfile

import numpy as np
import pytest
from astropy.utils.exceptions import AstropyUserWarning
from ds9_trial import ARCHIVE, DIALECTS, DRAWN, IMAGES, SHAPE, SYSTEMS, TYPED

from asmooth_astro._regions.masks import region_masks
from asmooth_astro._wcs.reading import wcs_from_header

Y, X = np.indices(SHAPE) + 1
CELLS = dict(zip(DRAWN, range(16), strict=False))
CELL = (Y - 1) // 40 * 4 + (X - 1) // 40
# What each dialect has no words for, and DS9 leaves out.
PANDAS = {name for name in DRAWN if "panda" in name}
RINGS = {"ellipse annulus", "box annulus"}
LEFT_OUT = {
    "ds9": set(),
    "xml": {"composite"},
    "ciao": RINGS | {"epanda", "bpanda", "uneven epanda"},
    "saoimage": PANDAS,
    "pros": PANDAS,
    "saotng": PANDAS | RINGS | {"annulus"},
}


def drawn(dx, dy, holes):
    """The shapes of ``DRAWN`` by plain formulas, moved a little."""

    def at(x, y, angle=0):
        return (X + dx - x + 1j * (Y + dy - y)) * np.exp(-1j * np.radians(angle))

    def oval(z, a, b):
        return np.hypot(z.real / a, z.imag / b) < 1

    def box(z, width, height):
        return (abs(z.real) < width / 2) & (abs(z.imag) < height / 2)

    def ring(z, inner, outer):
        return (abs(z) > inner) & (abs(z) < outer)

    def wedge(z, start, stop):
        return (np.angle(z, deg=True) - start) % 360 < stop - start

    corners = [at(125.2, 5.3), at(156.1, 9.4), at(139.7, 18.2), at(131.4, 36.7)]
    winding = sum(np.angle(corners[i] / corners[i - 1]) for i in range(4))
    e, b, p = at(60.3, 60.6, 115), at(100.3, 60.6, 20), at(140.3, 60.6)
    ep, bp = at(20.3, 100.6, 35), at(60.3, 100.6, 35)
    up, ue = at(20.3, 140.6), at(60.3, 140.6, 70)
    shapes = [
        abs(at(20.3, 20.6)) < 13.2,
        oval(at(60.3, 20.6, 25), 17.2, 7.1),
        box(at(100.3, 20.6, 65), 28.2, 11.1),
        abs(winding) > 1,
        ring(at(20.3, 60.6), 5.2, 16.1),
        oval(e, 18.6, 9.3) & ~oval(e, 6.2, 3.1),
        box(b, 30.6, 15.3) & ~box(b, 10.2, 5.1),
        ring(p, 4.2, 17.1) & wedge(p, 20, 130),
        oval(ep, 18.6, 9.3) & ~oval(ep, 6.2, 3.1) & wedge(ep, 10, 120),
        box(bp, 30.6, 15.3) & ~box(bp, 10.2, 5.1) & wedge(bp, 300, 400),
        (abs(at(100.3, 100.6)) < 16.2)
        & ~(box(at(103.3, 101.6, 40), 14.2, 6.1) & holes),
        ring(at(140.3, 100.6), 6.2, 15.1),
        ring(up, 3.1, 17.3) & wedge(up, 10, 200),
        oval(ue, 18.6, 9.3) & ~oval(ue, 4.2, 2.1) & wedge(ue, 10, 200),
        (abs(at(92.3, 133.6)) < 6.2) | box(at(108.3, 146.6, 30), 16.2, 7.1),
    ]
    return np.any(shapes, axis=0)


@pytest.fixture(scope="module")
def truths():
    """The mask and the pixels too near an edge to judge, by holes and by FK4.

    Positions are rounded, and DS9's frames are within 0.05 arcsec of astropy's. Its FK4
    is up to 0.25 arcsec away, since a file does not give the epoch of its positions.
    """
    found = {}
    for holes, fk4 in itertools.product([True, False], repeat=2):
        moves = (0.14 if fk4 else 0.03) * np.exp(2j * np.pi * np.arange(6) / 6)
        masks = np.array([drawn(move.real, move.imag, holes) for move in moves])
        near_edge = masks.any(axis=0) & ~masks.all(axis=0)
        assert near_edge.sum() < (0.1 if fk4 else 0.02) * masks[0].sum()
        found[holes, fk4] = masks[0], near_edge
    return found


@pytest.fixture(scope="module")
def saved():
    with tarfile.open(ARCHIVE) as archive:
        return {entry.name: archive.extractfile(entry).read() for entry in archive}


def mask_of(content, image, tmp_path):
    (path := tmp_path / "saved.reg").write_bytes(content)
    header = IMAGES[image]
    return region_masks(None, path, SHAPE, wcs_from_header(header), header)[1]


def is_lost(image, dialect, system):
    """Whether the file alone cannot say what was drawn."""
    has_physical = "LTM1_1" in IMAGES[image]
    if dialect == "saoimage":  # image pixels, in a file that looks like CIAO's
        return has_physical
    if dialect == "ciao" and image == "mirrored":  # angles not on the physical axes
        return True
    # Sizes for which these dialects have no rule, if x and y are binned differently.
    if image == "oblong":
        return dialect == "ciao" or (dialect, system) == ("xml", "physical")
    return (image, dialect, system) == ("mirrored", "xml", "physical")


@pytest.mark.parametrize("dialect", DIALECTS)
@pytest.mark.parametrize(
    "image",
    [
        pytest.param(name, marks=() if name == "binned" else pytest.mark.slow)
        for name in IMAGES
    ],
)
def test_every_saved_file_gives_the_drawn_mask(saved, truths, image, dialect, tmp_path):
    kept = ~np.isin(CELL, [CELLS[name] for name in LEFT_OUT[dialect]])
    holes = dialect != "pros"  # DS9 writes no minus signs for PROS
    files = {saved[f"{image}.{dialect}.{system}.reg"]: system for system in SYSTEMS}
    wrong = {}
    for content, system in files.items():
        if not is_lost(image, dialect, system):
            right, near_edge = truths[holes, system.startswith("fk4")]
            differs = (mask_of(content, image, tmp_path) != right & kept) & ~near_edge
            if differs.any():
                wrong[system] = [list(DRAWN)[cell] for cell in np.unique(CELL[differs])]
    assert not wrong


def test_what_ds9_loses_is_noticed_where_it_can_be(saved, tmp_path):
    with pytest.warns(AstropyUserWarning, match=r"saved\.reg.*(miss|covers a pixel)"):
        mask_of(saved["binned.saoimage.image.reg"], "binned", tmp_path)
    with pytest.raises(ValueError, match="line 2: a size is negative"):
        mask_of(saved["mirrored.ciao.physical.reg"], "mirrored", tmp_path)


@pytest.mark.parametrize("index", range(len(TYPED)))
def test_typed_files_mean_what_ds9_takes_them_for(saved, index, tmp_path):
    image, text = TYPED[index]
    ours = mask_of(text.encode(), image, tmp_path)
    theirs = mask_of(saved[f"typed.{index}.reg"], image, tmp_path)
    assert theirs.sum() > 100
    assert (ours != theirs).sum() < 0.01 * theirs.sum()
