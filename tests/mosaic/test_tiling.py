"""Tiles, ramps and blending, against brute force."""

import numpy as np
import pytest

from asmooth_astro._mosaic.tiling import Seams, Tiling, window_of


@pytest.mark.parametrize("shape", [(40, 40), (41, 63), (7, 95), (21, 59)])
@pytest.mark.parametrize("margin", [2, 8, 14, 20])
def test_blocks_blend_to_the_sum_of_ramps(shape, margin):
    tiling, whole = Tiling(shape, 20, margin), window_of([(0, n) for n in shape])
    tiles, random = tiling.tiles(), np.random.default_rng(0)
    images = {tile: random.random(shape) for tile in tiles}
    shares = {tile: np.outer(*tiling.ramps(tile, whole)) for tile in tiles}
    np.testing.assert_allclose(sum(shares.values()), 1)
    for share in shares.values():
        assert np.abs(np.diff(share)).max() <= 1.000001 / margin

    seams, blend = Seams(tiling), np.zeros(shape)
    for tile in reversed(tiles):
        for block in tiling.blocks(tile):
            part = window_of(block)
            if (done := seams.add(tile, block, images[tile][part])) is not None:
                blend[part] += done
    np.testing.assert_allclose(blend, sum(shares[t] * images[t] for t in tiles))
