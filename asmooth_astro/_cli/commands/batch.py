"""Smooth many images in parallel, on Dask.

Example:

  asmooth-astro batch tiles/*.fits --output-dir smooth

Give the files, or a table with the column "image" and any of output, exposure,
regions and so on. A bad file does not stop the others. Run the same command again to
do only what is missing.
"""

import os
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from ..._cluster.connecting import connect
from ..._engine.fast.pool import available_cpus
from ..._errors import InputError, import_extra
from ..._io.atomic import check_outputs
from ..._io.paths import local_path
from .. import figure, options
from ..argtypes import InputFile, OutputFile, input_file, listed
from ..batching.table import LISTS, read_table
from ..batching.worker import OUTPUTS, batch_outcomes
from ..console import UsageError, complain, say
from ..options import files_of
from ..output_names import plain_stem
from ..outputs import stop_writing
from . import smooth

_OWN_FLAGS = ("files", "table", "output_dir", "scheduler", "processes")
# Flags that apply only to the rows with one of these columns.
_NEEDS = {
    "subtract_background": options.NET,
    "subtract_scale": ("subtract",),
    "min_exposure": options.RATES,
    "exposure_unit": ("exposure",),
}


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the arguments."""
    add = parser.add_argument
    add(
        "files",
        type=input_file,
        nargs="*",
        metavar="IN",
        help="images, cubes or event lists, each smoothed on its own",
    )
    add = parser.add_argument_group("batch").add_argument
    add("--table", **options.FILE, help="CSV table with a row for each image")
    add(
        "--output-dir",
        **options.FOLDER,
        help="where the outputs go; a.fits becomes a_smoothed.fits",
    )
    options.add_cluster(add)
    options.add_smoothing(parser)
    add = parser.add_argument_group("output").add_argument
    options.add_rate(add)
    options.add_conduct(add)


def run(args: Namespace) -> None:
    """Run the subcommand."""
    jobs = plan(args)
    import_extra("distributed", "dask")
    processes = min(args.processes or available_cpus(), len(jobs))
    if args.scheduler is None:  # share out all the CPUs among the processes
        for job in jobs:
            job.workers = job.workers or max(available_cpus() // processes, 1)
    smoothed, failures = 0, {}
    with connect(args.scheduler, processes, stop_writing) as client:
        for done, (index, outcome) in enumerate(batch_outcomes(client, jobs), 1):
            job, count = jobs[index], f"[{done}/{len(jobs)}]"
            image = job.input[0]
            for text in outcome.warnings:
                complain("warning", f"{image}: {text}")
            if outcome.error is not None:
                named = outcome.error.startswith(image)
                failures[index] = ("" if named else f"{image}: ") + outcome.error
                if not args.quiet:
                    say(f"{count} {image}: failed")
            elif outcome.summary is not None:
                smoothed += 1
                if not args.quiet:
                    say(f"{count} {job.output}: {outcome.summary}")
    if not args.quiet:
        skipped = len(jobs) - smoothed - len(failures)
        say(f"{smoothed} smoothed, {skipped} finished earlier, {len(failures)} failed")
    for index in sorted(failures):
        complain("error", failures[index])
    if failures:
        raise InputError(
            f"{len(failures)} of {len(jobs)} images failed; mend them and run the same "
            "command again"
        )


def plan(args: Namespace) -> list[Namespace]:
    """Return the arguments of ``smooth`` for each image, once all have been checked."""
    if bool(args.files) == (args.table is not None):
        raise UsageError("give the files to smooth, or a --table of them, but not both")
    options.check_cluster(args)
    options.make_smoother(args)
    rows = [(file, {"image": file}) for file in args.files]
    jobs = []
    writers: dict[str, str] = {}
    for where, row in rows or read_table(args.table).items():
        try:
            job = _job(args, row)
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
    for name in options.given(args, *_NEEDS):
        if not any(options.given(job, name) for job in jobs):
            raise UsageError(
                f"{options.spelling(name)} needs a --table with a {_NEEDS[name][0]} "
                "column; add that, or leave it out"
            )
    inputs = {file for one in (args, *jobs) for file in files_of(one, InputFile)}
    # Outputs may exist: each worker checks whether they are finished work.
    check_outputs([f for job in jobs for f in files_of(job, OutputFile)], True, inputs)
    return jobs


def _job(args: Namespace, row: dict[str, Any]) -> Namespace:
    job = {name: value for name, value in vars(args).items() if name not in _OWN_FLAGS}
    job |= dict.fromkeys(OUTPUTS) | {"command": "smooth", "quiet": True}
    for name, value in row.items():
        job[name] = [*(job[name] or ()), *value] if name in LISTS else value
    job["input"] = listed(job.pop("image"))
    job |= dict.fromkeys(("image", "contour_regions", *figure.LOOKS))
    for name, needed in _NEEDS.items():
        if not any(map(job.get, needed)):
            job[name] = None
    if job["output"] is None:
        if args.output_dir is None:
            raise UsageError("no output is named; add --output-dir FOLDER")
        job["output"] = OutputFile(f"{plain_stem(job['input'][0])}_smoothed.fits")
    folder = local_path(args.output_dir or ".")
    return Namespace(**{name: _located(value, folder) for name, value in job.items()})


def _located(value: Any, folder: Path) -> Any:
    """Make names absolute, as a worker has a current folder of its own."""
    if isinstance(value, list):
        return [_located(one, folder) for one in value]
    if isinstance(value, OutputFile):
        return OutputFile((folder / local_path(value)).absolute())
    if isinstance(value, InputFile):
        return InputFile(local_path(value).absolute())
    return value
