"""Whether points lie within an outline. Its dialect says if the edge is part of it."""

from collections.abc import Callable

import numpy as np

from .shapes import Shape

# Rounding must not decide about a pixel whose centre is exactly on an edge.
_EDGE = 1e-9


def in_outline(shape: Shape, u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """Test offsets along a shape's own axes."""
    p, q = u / shape.semi_axes[0], v / shape.semi_axes[1]
    limit = 1 + _EDGE if shape.closed else 1 - _EDGE
    if shape.outline == "ellipse":
        inside = p * p + q * q < limit
    elif shape.outline == "box":
        inside = np.maximum(abs(p), abs(q)) < limit
    else:
        inside = abs(p) + abs(q) < limit
    if shape.wedge:
        start, stop = shape.wedge
        span = (stop - start - _EDGE) % 360 + _EDGE  # equal angles make a full turn
        turn = (np.degrees(np.arctan2(v, u)) - start + _EDGE) % 360
        if shape.closed:
            inside &= (turn < span + 2 * _EDGE) | (np.hypot(u, v) < _EDGE)
        else:
            inside &= turn < span
    return inside


def in_flat(
    shape: Shape, x0: float, y0: float, matrix: list, x: np.ndarray, y: np.ndarray
) -> np.ndarray:
    """Test pixels, given the centre and the matrix to the shape's own axes."""
    (a, b), (c, d) = matrix
    dx, dy = x - x0, y - y0
    return in_outline(shape, a * dx + b * dy, c * dx + d * dy)


def polygon_test(vertices: np.ndarray, closed: bool, size: int) -> Callable:
    """Return the test of a polygon, on an image whose longer side is ``size``."""
    from regions import PixCoord, PolygonPixelRegion

    polygon = PolygonPixelRegion(PixCoord(*vertices.T))
    edge = _pixels_on_edges(vertices, size) if closed else np.empty(0)

    def contains(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        inside = polygon.contains(PixCoord(x, y))
        return inside | np.isin(x + 1j * y, edge) if edge.size else inside

    return contains


def _pixels_on_edges(vertices: np.ndarray, size: int) -> np.ndarray:
    """Return x + iy of the pixels whose centres lie on a polygon's edges."""
    ends = np.roll(vertices, -1, axis=0)
    steps = ends - vertices
    # Walk along each edge's longer side, a whole pixel at a time.
    rows, axis = np.arange(len(steps)), abs(steps).argmax(axis=1)
    a, b = vertices[rows, axis], ends[rows, axis]
    first = np.clip(np.ceil(np.minimum(a, b) - _EDGE), 0, size)
    last = np.clip(np.floor(np.maximum(a, b) + _EDGE), -1, size)
    counts = np.where(a != b, last - first + 1, 0).clip(0).astype(int)
    edge = np.repeat(rows, counts)
    along = first[edge] + np.arange(edge.size) - (np.cumsum(counts) - counts)[edge]
    share = (along - a[edge]) / (b - a)[edge]
    points = vertices[edge] + share[:, None] * steps[edge]
    whole = points.round()
    return whole[(abs(points - whole) < _EDGE).all(axis=1)] @ [1, 1j]
