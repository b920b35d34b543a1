"""Where DS9 draws a shape otherwise than its numbers suggest."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np
from astropy.coordinates import BarycentricMeanEcliptic
from astropy.time import Time
from astropy.wcs import WCS

from .._errors import warn
from .._types import FrameLike, HeaderLike
from .._wcs.reading import is_year, quiet_astropy
from .shapes import Shape

# If pixels are more oblong than this, DS9 draws a clearly different outline.
_OBLONG = 1.1


def sky_shapes_as_drawn(
    shapes: list[Shape], to_sky: np.ndarray, central: np.ndarray, is_large: np.ndarray
) -> tuple[list[Shape], np.ndarray]:
    """Return sky shapes as DS9 means them, and their matrices from pixels to the sky.

    DS9 takes the sky for flat and every pixel for a square, with the size and bearing
    of a step in y at the middle of the image. ``to_sky`` holds the true matrix at each
    shape, and ``central`` that at the middle.
    """
    (a, b), (c, d) = central
    sense = np.sign(a * d - b * c)
    long, short = np.linalg.svd(np.nan_to_num(to_sky), compute_uv=False).T
    is_saved = np.array([shape.is_drawn for shape in shapes])
    is_flat = (long < _OBLONG * short) & ~is_large
    doubted = is_saved & ~is_flat & np.isfinite(to_sky).all(axis=(1, 2))
    if doubted.any():
        warn(
            f"{shapes[doubted.argmax()].where}: the shape is taken as it is on the "
            "sky, but DS9 draws it as if the pixels there were square and all alike; "
            "for the outline that DS9 shows, save the regions in image coordinates"
        )
    matrices = to_sky.copy()
    if abs(sense) == 1:  # or else the middle is off the sky
        matrices[is_saved & is_flat] = [[sense * d, b], [-sense * b, d]]
    return list(map(_wedge_as_drawn, shapes, matrices)), matrices


def ecliptic_as_drawn(header: HeaderLike, frame: FrameLike) -> BarycentricMeanEcliptic:
    """Return DS9's ecliptic on an image, given its header and its own frame.

    The equinox is the date of the observation, or else the image's own equinox.
    """
    cards = {} if header is None else header
    parsed = WCS(naxis=1).wcs
    with quiet_astropy(), suppress(ValueError, TypeError):
        parsed.dateobs = cards.get("DATE-OBS", "")
        parsed.datfix()  # which also knows the old form, dd/mm/yy
    for day in cards.get("MJD-OBS"), parsed.mjdobs, cards.get("MJD-AVG"):
        if isinstance(day, int | float) and abs(day) < 1e6:
            return BarycentricMeanEcliptic(equinox=Time(day, format="mjd", scale="tt"))
    equinox, year = getattr(frame, "equinox", None), cards.get("EQUINOX")
    if equinox is None and is_year(year):
        equinox = Time(year, format="byear" if year < 1984 else "jyear")
    return BarycentricMeanEcliptic(equinox="J2000" if equinox is None else equinox)


def _wedge_as_drawn(shape: Shape, jacobian: np.ndarray) -> Shape:
    """Return a panda on the sky with the wedge that DS9 shows on this image.

    DS9 turns each of a panda's angles into an angle on the image, and only then joins
    them: always anticlockwise on the screen, and beyond an ellipse's or box's own
    angle. ``jacobian`` leads from offsets in pixels to those west and north.
    """
    if not (shape.wedge and shape.ds9_name.endswith("panda")):
        return shape
    (a, b), (c, d) = jacobian
    sense = 1 if a * d > b * c else -1
    start, stop = shape.wedge[::sense]
    x_axis = 0.0
    if shape.ds9_name != "panda":
        x_axis = math.degrees(math.atan2(c, a))
    return replace(shape, wedge=(start - x_axis, stop - x_axis))


def sizes_as_drawn(shape: Shape, jacobian: np.ndarray) -> Shape:
    """Return a shape with its physical sizes in image pixels, as DS9 converts them.

    A circle stays round even where x and y are binned differently, and an ellipse or
    box is scaled before it is turned. ``jacobian`` leads to physical offsets.
    """
    across, up = 1 / np.hypot(*jacobian)
    if shape.ds9_name in ("circle", "annulus", "panda"):
        across = up
    a, b = shape.semi_axes
    return replace(shape, semi_axes=(a * across, b * up), unit="pixel")
