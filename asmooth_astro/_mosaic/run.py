"""Both passes over a mosaic, on a cluster or in this process."""

from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._cluster.dispatch import DeadlyJobError, outcomes, own_turn
from .._engine.fast.pool import Pool
from .._engine.sky import Step
from .._errors import InputError, each_warning_once, warn
from .._inputs.losses import warn_of_losses
from .._inputs.prepare import Part
from .._io import headers
from .._io.atomic import staged
from .._io.paths import PathLike
from .._io.piecewise import Piecewise
from .._io.progress_bar import progress_bar, stage
from .._products.building import step_table
from .._products.result_file import steps_hdu
from .._types import ClientLike
from .plan import FIRST_PIXEL, Mosaic
from .survey import Shared, measure, survey_tile
from .tiles import joined_steps, smooth_tile, write_one_pixel
from .tiling import Seams, Tile, window_of

_SURVEY_SHARE = 0.15  # of the time
# If the image's sum is off by less than this share, skip the pass that corrects it.
_MOST_SURPLUS = 1e-4


def write_mosaic(
    mosaic: Mosaic,
    output: PathLike,
    overwrite: bool,
    connect: Callable[[], Any],
    history: Iterable[str] = (),
) -> list[Step]:
    """Smooth a mosaic into a result file, and return its steps.

    ``connect`` opens a context that gives a Dask client, or None to work here. It is
    not called until all that can be refused at once has been.
    """
    tiling = mosaic.tiling

    def lay_out(draft: Path, shared: Shared) -> Piecewise:
        write_one_pixel(mosaic, shared, history, draft)
        return Piecewise.enlarge(draft, tiling.shape, str(output))

    with staged(output, overwrite=overwrite) as (draft,):
        lay_out(draft, Shared(Part(sky=1.0)))  # to try the units and the disk's space
        with connect() as client, progress_bar(mosaic.smoother.progress):
            with stage(0, _SURVEY_SHARE):
                findings = dict(_each_tile(client, survey_tile, mosaic))
            with Pool(mosaic.smoother.workers) as pool:
                shared = measure(mosaic, [findings[t] for t in tiling.tiles()], pool)
            file = lay_out(draft, shared)
            with stage(_SURVEY_SHARE, 1):
                steps = _smooth_tiles(client, mosaic, shared, file)
        wcs = mosaic.read(FIRST_PIXEL)[1].wcs
        file.append([steps_hdu(step_table(steps)), *headers.lookup_tables(wcs)])
    return steps


def _smooth_tiles(
    client: ClientLike, mosaic: Mosaic, shared: Shared, file: Piecewise
) -> list[Step]:
    """Have each tile write its own pixels, and write those that they share."""
    seams, steps, sums = Seams(mosaic.tiling), [], {}
    losses: Counter[str] = Counter()
    for tile, done in _each_tile(client, smooth_tile, mosaic, shared, file):
        steps += done.steps
        losses.update(done.losses)
        sums[tile] = done.surplus, done.size
        for block, piece in done.seams.items():
            if (blend := seams.add(tile, block, piece)) is not None:
                file.write(window_of(block), {"PRIMARY": blend})
    # Two tiles differ slightly on how many counts cross their border.
    surplus, size = np.sum([sums[tile] for tile in sorted(sums)], axis=0)
    if abs(surplus) > _MOST_SURPLUS * size > 0:
        file.change("PRIMARY", lambda values: values - abs(values) * (surplus / size))
    warn_of_losses(losses)
    return joined_steps(steps)


def _each_tile(
    client: ClientLike, function: Callable[..., Any], mosaic: Mosaic, *more: Any
) -> Iterator[tuple[Tile, Any]]:
    """Yield each tile as it ends, with ``function(mosaic, tile, *more, pool)``."""
    tiles = mosaic.tiling.tiles()
    jobs = [(_Job(function, mosaic, tile, more),) for tile in tiles]
    ended: Generator[tuple[int, Any], None, None]
    if client is None:
        ended = ((index, job.run(None)) for index, (job,) in enumerate(jobs))
    else:
        ended = outcomes(client, _on_worker, jobs)
    with closing(ended), progress_bar(False) as report:
        for count, (index, outcome) in enumerate(ended, 1):
            if isinstance(outcome, DeadlyJobError):
                y, x = tiles[index]
                raise InputError(
                    f"each worker that took the tile at x={x}, y={y} died, perhaps for "
                    "want of memory; use smaller tiles or fewer workers"
                )
            if isinstance(outcome, Exception):
                raise outcome
            found, doubts = outcome
            for text in doubts:
                warn(text)
            report(count / len(tiles))
            yield tiles[index], found


@dataclass(frozen=True)
class _Job:
    """One pass over one tile. Dask would take a tuple of these for a task."""

    function: Callable[..., Any]
    mosaic: Mosaic
    tile: Tile
    more: tuple[Any, ...]

    def run(self, threads: int | None) -> tuple[Any, list[str]]:
        workers = self.mosaic.smoother.workers or threads
        with each_warning_once(shown=False) as doubts, Pool(workers) as pool:
            return self.function(self.mosaic, self.tile, *self.more, pool), doubts


def _on_worker(job: _Job, version: str) -> Any:
    with own_turn(version) as threads:
        try:
            return job.run(threads)
        except FileNotFoundError as error:
            return InputError(
                f"a worker cannot find a file ({error}); all of them must see the "
                "inputs and the output's folder under the same paths as you do"
            )
        except OSError as error:  # if raised, it would pass for a lost scheduler
            return error
