from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from asmooth_astro._engine.arrays import Bools, EngineArrays, Floats, Singles
from asmooth_astro._engine.sky import Maps
from asmooth_astro._engine.sources import Separation

_Keys = NDArray[np.uint64]
_Indices = NDArray[np.intp]

TILE_SHAPE: tuple[int, int]
PATCH_SHAPE: tuple[int, int]
FIELDS: tuple[str, ...]
BLOCK_SIDE: int
TALLY_SHIFT: int

def instruction_sets() -> list[str]: ...
def use_instruction_set(name: str) -> None: ...

# planes.pxi

class Rows:
    height: int
    width: int
    def __init__(
        self, image: Floats | Singles | Bools, where: Bools | None = None
    ) -> None: ...

class Plane:
    values: Floats
    height: int
    width: int
    margin: int
    largest: float
    def __init__(self, shape: tuple[int, ...], margin: int) -> None: ...
    def load(self, image: Rows, top: int, bottom: int, first_row: int = 0) -> float: ...
    def halve(self, fine: Plane, top: int, bottom: int) -> None: ...
    def convolve(
        self, source: Plane, stencil: Stencil, top: int, bottom: int
    ) -> None: ...

class Stencil:
    reach: int
    total: float
    def __init__(self, outline: Floats, profile: Floats) -> None: ...

class Holes:
    def __init__(self, shape: tuple[int, ...]) -> None: ...
    def find(self, plane: Plane, full: float, top: int, bottom: int) -> None: ...

# binning.pxi

def expand(fine: Floats, coarse: Floats, top: int, bottom: int) -> None: ...
def reduce(coarse: Floats, fine: Rows, top: int, bottom: int) -> None: ...
def to_counts(
    rate: Floats, coarse: Floats, exposure: Rows, top: int, bottom: int
) -> None: ...

# measure.pxi

class Level:
    shift: int
    area: Plane
    holes: Holes
    planes: list[Plane | None]
    is_weighted: bool
    def __init__(
        self,
        shift: int,
        area: Plane,
        planes: list[Plane | None],
        images: list[Floats | float | None],
    ) -> None: ...
    def screen(
        self, kernel: Stencil, scale: float, least_counts: float, top: int, bottom: int
    ) -> None: ...

class Found:
    listed_snr: Singles
    def __init__(
        self, free: Bools, maps: Maps, new_list: Callable[..., np.ndarray]
    ) -> None: ...

class Trial:
    reach: int
    def __init__(
        self,
        level: Level,
        scale: float,
        stencils: tuple[Stencil, Stencil | None],
        test: tuple[str, tuple[float, float], bool, float],
        short_cuts: tuple[float, float, float, bool],
    ) -> None: ...
    def count_due(self) -> int: ...
    def measure(self, found: Found, top: int, bottom: int) -> tuple[int, int]: ...
    def find_in_cells(
        self, found: Found, spline: Floats, top: int, bottom: int
    ) -> tuple[int, int]: ...
    def take(self, found: Found, start: int, stop: int) -> float: ...
    def take_rest(
        self, found: Found, spline: Floats, top: int, bottom: int
    ) -> tuple[int, int, float]: ...

# spread.pxi

def find_runs(scale: Singles, top: int, bottom: int) -> _Keys: ...
def tally_scales(
    scale: Singles, image: Floats, top: int, bottom: int, most: int
) -> Floats | None: ...

class Source:
    def __init__(
        self,
        scale: Singles,
        image: Floats | None,
        rate: Floats | None = None,
        exposure: Floats | None = None,
    ) -> None: ...

class Stamp:
    reach: int
    stencil: Stencil
    def __init__(self, outline: Floats, profile: Floats) -> None: ...

class Window:
    def __init__(
        self,
        exposure: Rows,
        is_even: bool,
        shift: int,
        spline: Floats,
        n_rows: int,
        reach: int,
    ) -> None: ...
    def deposit(self, source: Source, keys: _Keys, top: int, bottom: int) -> None: ...
    def spread(
        self,
        source: Source,
        keys: _Keys,
        starts: _Indices,
        stamps: Sequence[Stamp],
        top: int,
        bottom: int,
    ) -> None: ...
    def unload(self, out: Floats, top: int, bottom: int) -> None: ...

# refine.pxi

class Pixels:
    def __init__(
        self,
        counts: Floats,
        exposure: Floats | Bools,
        scale: Singles,
        first: float,
        limits: Floats,
    ) -> None: ...
    def tally(self, top: int, bottom: int) -> None: ...

class Refinement:
    def __init__(
        self,
        pixels: Pixels,
        rate: Floats,
        exposure: Floats,
        shift: int,
        limit: float,
        index: int,
        gain: float,
        narrow: Stencil,
        wide: Stencil,
    ) -> None: ...
    def find_changes(self, top: int, changes: Floats) -> _Indices: ...
    def apply(self, boxes: _Indices, changes: Floats) -> None: ...

# polish.pxi

class Changes:
    def __init__(
        self,
        image: Floats,
        usable_image: Rows,
        exposure: Rows,
        n_patches: int,
        stencil: Stencil,
    ) -> None: ...
    def find_multiples(self, patches: _Indices) -> None: ...
    def apply(self, patches: _Indices) -> None: ...

class Workspace:
    def __init__(
        self,
        two_sided: bool,
        zero: float,
        floor: float,
        slope_noise: float,
        slope_rounding: float,
    ) -> None: ...

class Weighing:
    def __init__(
        self,
        raw: list[Rows | None],
        compact: tuple[Rows, float],
        doubts: Singles | None,
        next_doubts: Singles,
        bins_doubts: bool,
        kept: Floats | None,
        blurs: tuple[Floats, Floats, float],
    ) -> None: ...
    def find_changes(
        self,
        workspace: Workspace,
        leading: Changes,
        others: tuple[Changes, ...],
        patches: _Indices,
    ) -> None: ...

# merge.pxi

def new_part(
    before: Floats, after: Floats, exposure: Floats, kept: Floats, top: int, bottom: int
) -> None: ...
def sharpen(
    out: Floats, new: Floats, exposure: Floats, kept: Floats, top: int, bottom: int
) -> None: ...
def merge(
    image: Floats, exposure: Rows, new: Floats, kept: Floats, top: int, bottom: int
) -> None: ...

# islands.pxi

def find_islands(
    alone: NDArray[np.uint8],
    compact: NDArray[np.uint8],
    scale: Singles,
    first: float,
    largest: float,
    reach: float,
    contrast: float,
    top: int,
    bottom: int,
) -> None: ...

# peaks.pxi

class Strips:
    def __init__(
        self, images: list[np.ndarray | None], top: int, bottom: int
    ) -> None: ...
    def measure_ring(self, rate: Floats, doubt: Singles, ring: Stencil) -> None: ...
    def search(
        self,
        photon: float,
        threshold: float,
        z: Singles,
        stencil: Stencil,
        rate: Floats,
        doubt: Singles,
        doubt_shift: int,
    ) -> _Indices: ...

def unbeaten(z: Singles, rivals: Singles, shift: int, cells: _Indices) -> _Indices: ...
def turns_of(
    y: _Indices, x: _Indices, reach: _Indices, shape: tuple[int, ...]
) -> np.ndarray: ...

# fits.pxi

class Rest:
    def __init__(self, arrays: EngineArrays) -> None: ...

class Fitter:
    def __init__(self, photon: float, threshold: float) -> None: ...
    def separate(
        self, rests: tuple[Rest, ...], found: Separation, rows: _Indices
    ) -> None: ...
