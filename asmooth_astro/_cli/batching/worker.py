"""What a Dask worker does with one image of a batch."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, field

from ..._cluster.dispatch import DeadlyJobError, confirm_wanted, outcomes, own_turn
from ..._errors import InputError, warn
from ..._io.fits_reader import open_fits
from ..._types import ClientLike
from .. import history, outputs
from ..argtypes import InputFile, OutputFile, kind_of
from ..commands.smooth import smooth_file
from ..console import describe, warnings_to
from ..options import files_of, given, make_smoother
from ..parser import Flags
from ..products import OUTPUTS

_KILLS_WORKERS = (
    "each worker that took it died, even with no other image under way, perhaps for "
    "want of memory; bin it, or smooth it with --tile"
)


@dataclass
class Outcome:
    """What became of an image. With no summary and no error, it was skipped."""

    summary: str | None = None
    error: str | None = None
    warnings: list[str] = field(default_factory=list)


def work(job: Flags, is_new: bool, version: str) -> Outcome:
    """Smooth one image as ``smooth`` would, unless that has been done.

    ``is_new`` says that its result did not exist when the batch began, and ``version``
    is the package's on the user's side.
    """
    from distributed import Reschedule

    outcome = Outcome()
    try:
        with own_turn(version) as threads, warnings_to(outcome.warnings.append):
            job = {**job, "workers": job["workers"] or threads}
            finished = [] if job["overwrite"] else _finished(job)
            if finished and is_new:
                # A worker wrote them but died; do it again to get the warnings.
                job, finished = {**job, "overwrite": True}, []
            if len(finished) < len(given(job, *OUTPUTS)):
                job = {**job, **dict.fromkeys(finished)}  # write only the others
                outputs.check_files(job)
                outcome.summary = smooth_file(job, confirm_wanted)
    except Reschedule:
        raise
    except Exception as error:
        outcome.error = describe(error)
    return outcome


def batch_outcomes(client: ClientLike, jobs: list[Flags]) -> Iterator[tuple]:
    """Yield the index and the outcome of each job, as it ends."""
    tasks = [(job, not os.path.lexists(job["output"])) for job in jobs]
    for index, found in outcomes(client, work, tasks):
        if isinstance(found, Exception):
            is_deadly = isinstance(found, DeadlyJobError)
            found = Outcome(error=_KILLS_WORKERS if is_deadly else describe(found))
        yield index, found


def _finished(job: Flags) -> list[str]:
    """Return the outputs that an earlier run wrote, and refuse another's result."""
    files: dict[str, OutputFile] = given(job, *OUTPUTS)
    existing = [name for name, file in files.items() if os.path.lexists(file)]
    if "output" not in existing:
        return []
    output = files["output"]
    remedy = "choose another name, delete it, or replace all with --overwrite"
    if kind_of(output) != "result":
        raise InputError(f"{output} exists but is not a whole result file; {remedy}")
    lines = history.command_line(job)
    # If an input has been deleted since, only the names can be compared.
    if all(file.path.is_file() for file in files_of(job, InputFile)):
        lines = history.checksum_line(job) + lines
    with open_fits(output) as hdus:
        header = hdus[0].header
        cards, assembly = header.get("HISTORY", ()), header.get("ASMASSEM")
        recorded = "".join(map(str, cards))
    # A long line is cut into several cards, which lose the spaces at their ends.
    if not recorded.replace(" ", "").endswith(lines.replace(" ", "")):
        raise InputError(f"{output} was made from other files or flags; {remedy}")
    if assembly != make_smoother(job).assembly:  # the default is another version's
        warn(
            f"{output} is kept, but was made with --assembly {assembly}; add "
            "--overwrite if all the images must be made alike"
        )
    return existing
