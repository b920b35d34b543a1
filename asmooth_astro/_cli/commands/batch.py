"""Smooth many images in parallel, on Dask.

Example:

  asmooth-astro batch tiles/*.fits --output-dir smooth

Give the files, or a table with the column "image" and any of output, exposure,
regions and so on. A bad file does not stop the others. Run the same command again to
do only what is missing.
"""

import os
from pathlib import Path
from typing import Any

from ..._cluster.connecting import connect
from ..._engine.fast.pool import available_cpus
from ..._errors import InputError, import_extra
from ..._inputs.map_files import spelling
from ..._io.atomic import check_outputs
from ..._io.paths import local_path
from .. import declare, options
from ..argtypes import InputFile, OutputFile, listed
from ..batching.table import LISTS, read_table
from ..batching.worker import batch_outcomes
from ..console import UsageError, complain, say
from ..options import files_of
from ..outputs import stop_writing
from ..parser import Flags
from ..products import OUTPUTS
from . import smooth

_OWN_FLAGS = ("files", "table", "output_dir", "scheduler", "processes")
# Flags that apply only to the rows with one of these columns.
_NEEDS = {
    "subtract_background": options.NET,
    "subtract_scale": ("subtract",),
    "min_exposure": options.RATES,
    "exposure_unit": ("exposure",),
}
ARGUMENTS = {
    "": {"files IN *": "images, cubes or event lists, each smoothed on its own"},
    "batch": {
        "--table FILE": "CSV table with a row for each image",
        "--output-dir FOLDER": "where the outputs go; a.fits becomes a_smoothed.fits",
        **declare.CLUSTER,
    },
    **declare.smoothing(),
    "output": declare.RATE | declare.CONDUCT,
}


def run(flags: Flags) -> None:
    jobs, scheduler = plan(flags), flags["scheduler"]
    import_extra("distributed", "dask")
    processes = min(flags["processes"] or available_cpus(), len(jobs))
    if scheduler is None and flags["workers"] is None:  # share out all the CPUs
        threads = max(available_cpus() // processes, 1)
        jobs = [{**job, "workers": threads} for job in jobs]
    report = (lambda _: None) if flags["quiet"] else say
    smoothed, failures = 0, {}
    with connect(scheduler, processes, stop_writing) as client:
        for done, (index, outcome) in enumerate(batch_outcomes(client, jobs), 1):
            job, count = jobs[index], f"[{done}/{len(jobs)}]"
            image = job["input"][0]
            for text in outcome.warnings:
                complain("warning", f"{image}: {text}")
            if outcome.error is not None:
                named = outcome.error.startswith(image)
                failures[index] = ("" if named else f"{image}: ") + outcome.error
                report(f"{count} {image}: failed")
            elif outcome.summary is not None:
                smoothed += 1
                report(f"{count} {job['output']}: {outcome.summary}")
    skipped = len(jobs) - smoothed - len(failures)
    report(f"{smoothed} smoothed, {skipped} finished earlier, {len(failures)} failed")
    for index in sorted(failures):
        complain("error", failures[index])
    if failures:
        raise InputError(
            f"{len(failures)} of {len(jobs)} images failed; mend them and run again"
        )


def plan(flags: Flags) -> list[Flags]:
    """Return the arguments of ``smooth`` for each image, once all have been checked."""
    if bool(flags["files"]) == (flags["table"] is not None):
        raise UsageError("give the files to smooth, or a --table of them, but not both")
    options.check_cluster(flags)
    options.make_smoother(flags)
    rows = [(file, {"image": file}) for file in flags["files"]]
    jobs = []
    writers: dict[str, str] = {}
    for where, row in rows or read_table(flags["table"]).items():
        try:
            job = _job(flags, row)
            smooth.check_flags(job)
        except InputError as error:
            raise type(error)(f"{where}: {error}") from None
        for output in files_of(job, OutputFile):
            if (real := os.path.realpath(output)) in writers:
                raise InputError(
                    f"{writers[real]} and {where} would both write {output}; give each "
                    "its own name in the output column of a --table"
                )
            writers[real] = where
        jobs.append(job)
    for name in options.given(flags, *_NEEDS):
        if not any(options.given(job, name) for job in jobs):
            raise UsageError(
                f"{spelling(name)} needs a --table with a {_NEEDS[name][0]} "
                "column; add that, or leave it out"
            )
    inputs = {file for one in (flags, *jobs) for file in files_of(one, InputFile)}
    # Outputs may exist: each worker checks whether they are finished work.
    check_outputs([f for job in jobs for f in files_of(job, OutputFile)], True, inputs)
    return jobs


def _job(flags: Flags, row: dict[str, Any]) -> Flags:
    job = {name: value for name, value in flags.items() if name not in _OWN_FLAGS}
    job |= dict.fromkeys(OUTPUTS) | {"command": "smooth", "quiet": True}
    for name, value in row.items():
        job[name] = [*(job[name] or ()), *value] if name in LISTS else value
    job["input"] = listed(job.pop("image"))
    for name, needed in _NEEDS.items():
        if not any(map(job.get, needed)):
            job[name] = None
    if job["output"] is None:
        if flags["output_dir"] is None:
            raise UsageError("no output is named; add --output-dir FOLDER")
        job["output"] = OutputFile(f"{job['input'][0].stem}_smoothed.fits")
    folder = local_path(flags["output_dir"] or ".")
    return {name: _located(value, folder) for name, value in job.items()}


def _located(value: Any, folder: Path) -> Any:
    """Make names absolute, as a worker has a current folder of its own."""
    if isinstance(value, list):
        return [_located(one, folder) for one in value]
    if isinstance(value, OutputFile):
        return OutputFile((folder / local_path(value)).absolute())
    if isinstance(value, InputFile):
        return InputFile(local_path(value).absolute())
    return value
