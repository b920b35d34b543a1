"""Names for the kinds of argument that the package passes around.

Most stand for `~typing.Any`, since astropy and regions have no static types, and since
inputs are recognised by their attributes. An optional argument may also be None.
"""

from typing import Any, TypeAlias

from numpy.random import BitGenerator, Generator, SeedSequence

#: An ``NDData``, a ``Cutout2D``, an image HDU, a ``Quantity`` or any 2-D array.
ImageLike: TypeAlias = Any
#: What goes with an image, such as its exposure: an image or one number. Some arguments
#: also take a list of these, a ``Background2D`` or a name; see their docstrings.
MapLike: TypeAlias = Any
#: A region or a photutils aperture, the path of a region file, or a list of these.
RegionLike: TypeAlias = Any
#: A number of pixels, or a ``Quantity`` in pixels or an angle.
SizeLike: TypeAlias = Any
#: A ``Quantity``, or plain numbers in the unit that the argument's docstring names.
QuantityLike: TypeAlias = Any
#: One number, or an array or a sequence of them.
Numbers: TypeAlias = Any
#: What `numpy.random.default_rng` takes.
SeedLike: TypeAlias = int | SeedSequence | BitGenerator | Generator | None
#: An `astropy.wcs.WCS`, or another object with astropy's interface, such as a gWCS.
WCSLike: TypeAlias = Any
#: An astropy coordinate frame; in ``_regions``, also the name of a frame.
FrameLike: TypeAlias = Any
#: An astropy unit, or None for an image that has none.
UnitOrNone: TypeAlias = Any
#: An `astropy.io.fits.Header`, or None for an image that has none.
HeaderLike: TypeAlias = Any
#: Any of the HDUs of `astropy.io.fits`.
HDU: TypeAlias = Any
#: Matplotlib's ``Axes``, or astropy's ``WCSAxes``.
AxesLike: TypeAlias = Any
#: Matplotlib's ``Figure``.
FigureLike: TypeAlias = Any
#: The levels of contours: one value or a list, with a unit or without; or "auto".
LevelsLike: TypeAlias = Any
#: A `distributed.Client`.
ClientLike: TypeAlias = Any
#: A ``SmoothedImage``, in the layers below the one that defines it.
Result: TypeAlias = Any
