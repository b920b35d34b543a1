"""Fill holes with the smoothest surface that meets their rims."""

import numpy as np

from .arrays import Bools, Floats, Singles

_SWEEPS = 100
# A part of a hole is wide if it holds a square of this side, unlike a chip gap.
_WIDE = 9
# The slope around a hole carries on inside it for about this many σ.
_SHOULDER = 2


def fill_holes(
    image: Floats, usable: Bools, holes: Bools, exposure: Floats | None, scale: Singles
) -> tuple[Floats, Floats | None]:
    """Fill the rate, and multiply it by the exposure, itself filled where it is 0.

    Return the image and, if some hole had no exposure, the exposure that was used.
    """
    if exposure is None:
        return _filled(image, usable, holes, scale), None
    exposed = usable | (holes & np.isfinite(exposure) & (exposure > 0))
    exposure = interpolate(exposure, exposed, holes & ~exposed)
    rate = np.divide(image, exposure, out=np.zeros_like(image), where=usable)
    filled = np.where(holes, _filled(rate, usable, holes, scale) * exposure, image)
    return filled, exposure if (holes & ~exposed).any() else None


def _filled(rate: Floats, known: Bools, holes: Bools, scale: Singles) -> Floats:
    """Interpolate over the holes, and round off the rims of the wide ones."""
    from scipy import ndimage

    result = interpolate(rate, known, holes)
    labels, _ = ndimage.label(wide_parts(holes, _WIDE))
    lowest = 0 if result.min() >= 0 else -np.inf
    for label, box in enumerate(ndimage.find_objects(labels), 1):
        box = tuple(slice(max(side.start - 2, 0), side.stop + 2) for side in box)
        result[box] += _shoulder(
            result[box], known[box], labels[box] == label, scale[box]
        )
    return np.maximum(result, lowest, out=result)


def wide_parts(holes: Bools, side: int) -> Bools:
    """Return the parts of holes that hold a square with this odd side."""
    middles = over_squares(holes, np.logical_and, side // 2)
    return over_squares(middles, np.logical_or, side // 2)


def over_squares(flags: np.ndarray, join: np.ufunc, reach: int) -> np.ndarray:
    """Join the flags in a square around each pixel, far quicker than SciPy does."""
    for axis in (0, 1):
        line = np.moveaxis(flags, axis, 0)
        joined = line.copy(order="K")
        for step in range(1, reach + 1):
            join(joined[step:], line[:-step], out=joined[step:])
            join(joined[:-step], line[step:], out=joined[:-step])
        flags = np.moveaxis(joined, 0, axis)
    return flags


def _shoulder(
    filled: Floats, known: Bools, hole: Bools, scale: Singles
) -> Floats | float:
    """Return a dome that continues the mean slope around a hole a little way into it.

    Around a hole cut from the top of a source, the sky rises to the rim and Laplace's
    surface then runs flat. Noise on that ridge would show as a ring of false knots. The
    dome removes the ridge, and is linear in the image.
    """
    from scipy.ndimage import distance_transform_edt

    inner, rim, outer = _crossings(hole, known)
    if not rim.size:
        return 0.0
    values, scales = filled.ravel(), scale.ravel()[rim]
    typical = float(np.median(scales))
    # A hole no wider than a few kernels has no room for knots.
    share = min(distance_transform_edt(hole).max() / (2 * typical) - 1, 1)
    if share <= 0:
        return 0.0
    dome = interpolate(np.zeros(hole.shape), ~hole, hole, bulge=0.25)
    height = _SHOULDER * max(typical, 1) * dome.ravel()[inner].mean()
    shape = -np.expm1(-dome / height) if height else dome
    slopes = values[rim] - values[outer]
    # A source on the rim has small scales, and says nothing of the slope elsewhere.
    weights = np.minimum(scales / typical, 1) ** 4
    rise = weights @ shape.ravel()[inner]
    return share * (weights @ slopes) / rise * shape if rise else 0.0


def _crossings(hole: Bools, known: Bools) -> np.ndarray:
    """Return flat indices of pixels in a line: one in the hole, then two known ones."""
    index = np.arange(hole.size).reshape(hole.shape)
    lines = []
    for turn in range(4):
        here, inside, seen = (np.rot90(one, turn) for one in (index, hole, known))
        leaves = inside[:-2] & seen[1:-1] & seen[2:]
        lines.append([here[:-2][leaves], here[1:-1][leaves], here[2:][leaves]])
    return np.concatenate(lines, axis=1)


def interpolate(image: Floats, known: Bools, holes: Bools, bulge: float = 0) -> Floats:
    """Return ``image`` with each pixel of ``holes`` the mean of its four neighbours.

    This solves Laplace's equation, so there is no seam and no overshoot. Pixels that
    are neither known nor holes take no part, and come back as 0. Relaxation alone is
    slow to cross a wide hole, so it starts from the solution on a grid half as fine.
    A ``bulge`` is added to each mean, which gives a dome.
    """
    result = np.where(known, image, 0.0)
    if not holes.any() or not known.any():
        return result
    rows, columns = np.divmod(np.flatnonzero(holes), holes.shape[1])
    n_known = _halve(known)
    coarse = interpolate(
        _halve(result) / np.maximum(n_known, 1),
        n_known > 0,
        (n_known == 0) & (_halve(holes) > 0),
        4 * bulge,
    )
    result[rows, columns] = coarse[rows // 2, columns // 2]
    return _relax(result, known | holes, rows, columns, bulge)


def _halve(image: Floats | Bools) -> np.ndarray:
    """Sum over blocks of 2 by 2."""
    height, width = image.shape
    rows = image[::2].astype(np.uint8 if image.dtype == bool else float)
    rows[: height // 2] += image[1::2]
    cells = rows[:, ::2].copy()
    cells[:, : width // 2] += rows[:, 1::2]
    return cells


def _relax(
    image: Floats, inside: Bools, rows: np.ndarray, columns: np.ndarray, bulge: float
) -> Floats:
    """Run red-black Gauss-Seidel sweeps over the given pixels, in place."""
    height, width = image.shape
    y = rows + np.array([[-1], [0], [0], [1]])
    x = columns + np.array([[0], [-1], [1], [0]])
    # A neighbour that takes no part is stood in for by the pixel itself.
    y, x = y.clip(0, height - 1), x.clip(0, width - 1)
    pixels = rows * width + columns
    around = np.where(inside[y, x], y * width + x, pixels)
    red = (rows + columns) % 2 == 0
    colours = [(pixels[chosen], around[:, chosen]) for chosen in (red, ~red)]
    values = image.ravel()
    for _ in range(_SWEEPS):
        for own, neighbours in colours:
            values[own] = np.add.reduce(values.take(neighbours)) / 4 + bulge
    return values.reshape(image.shape)
