"""Run a command line written for CIAO's csmooth.

Example:

  asmooth-astro csmooth infile=image.fits outfile=smooth.fits sigmin=3

The parameters, in positional order, with their defaults:

  infile  sclmap=none  outfile  outsigfile=.  outsclfile=.  conmeth=fft
  conkerneltype=gauss  sigmin=4  sigmax=5  sclmin=INDEF  sclmax=INDEF
  sclmode=compute  stepzero=0.01  bkgmode=local  bkgmap=none  bkgerr=none
  clobber=no  verbose=0  mode=ql

Names may be abbreviated. An output of "none" is not written, and "." or "folder/." is
named for you. conmeth, stepzero and mode have no effect. No parameter file is read.

An input may name a block, counted from 1, and may have these of CIAO's filters:

  any input    [sky=circle(4096,4096,50)]  [sky=region(a.reg)]  [exclude sky=...]
               [x=3900:4300,y=3900:4300]  [bin sky=4]  [bin x=3900:4300:2,y=::2]
  images       [100:200,50:150]  [#1=100:200,#2=50:150]
  event lists  [energy=500:2000]  [pi=35:137]  [grade=0,2:4,status=0]  any column
"""

import os
import re
from functools import partial
from pathlib import Path
from types import SimpleNamespace

from astropy import units as u

from ..._errors import InputError, warn
from ..._inputs.image_files import read_data, read_raw, read_scales
from ..._inputs.map_files import InputFiles
from ..._io.atomic import check_outputs
from ..._io.images import read_image
from ..._products.exports import blanked, write_map
from ..._products.summary import summary
from ..._result import SmoothedImage
from ..._smoother import AdaptiveSmoother
from .. import history, outputs
from ..argtypes import PACKED, split_suffix
from ..ciao import VirtualFile, read_virtual
from ..ciao.csmooth_parameters import parse
from ..console import PROGRAM, UsageError, complain, warnings_to
from ..options import files_of
from ..parser import Flags

_SPELLINGS = {
    "snr_min": "sigmin",
    "snr_max": "sigmax",
    "scale_min": "sclmin",
    "scale_max": "sclmax",
}

# Not the package's default, because this subcommand must match CIAO's image.
_ASSEMBLY = "pedestal"
ARGUMENTS = {"": {"words PARAMETER *": "name=value, a value, or clobber+"}}


def run(flags: Flags) -> str | None:
    par = parse(flags["words"])
    names = _output_names(par)
    _check_mode(par, "sclmode", "sclmap")
    _check_mode(par, "bkgmode", "bkgmap", "bkgerr")
    smoother = _smoother(par)
    inputs = [p for f in files_of(vars(par), VirtualFile) for p in f.with_regions()]
    try:
        check_outputs(names.values(), par.clobber, inputs)
    except FileExistsError as error:
        cause = str(error).rpartition(";")[0]
        raise FileExistsError(f"{cause}; use another name or clobber=yes") from None
    try:
        with warnings_to(lambda text: complain("warning", _naming_smooth(text))):
            result = _smooth(par, smoother)
    except InputError as error:
        raise InputError(_naming_smooth(str(error))) from None

    images = {
        "outfile": (blanked(result, result.data), result.unit),
        "outsigfile": (result.snr, None),
        "outsclfile": (result.scale, u.pix),
    }
    writers = {
        path: partial(write_map, result, *images[name], "")
        for name, path in names.items()
    }
    outputs.write_all(writers, par.clobber)
    return f"{', '.join(writers)}: {summary(result)}" if par.verbose else None


def _output_names(par: SimpleNamespace) -> dict[str, str]:
    """Return the name of each output that is to be written."""
    if par.infile is None or "outfile" not in par.given:
        missing = "infile" if par.infile is None else "outfile"
        raise UsageError(
            f"{missing} is missing; write {missing}=FILE, as there are no prompts and "
            "no parameter file is read"
        )
    model = par.outfile
    if par.outfile in (None, "."):
        model = f"{par.infile.stem}_asm.fits"
    elif (folder := _folder(par.outfile)) is not None:
        # As in CIAO, a_raw.img.gz gives a_asm.img.
        stem, ending = split_suffix(par.infile.path.name)
        if ending.lower().endswith(PACKED):
            ending = ending.rpartition(".")[0]
        model = f"{folder}{stem.rpartition('_')[0] or stem}_asm{ending}"
    names = {}
    for name, tag in ("outfile", ""), ("outsigfile", "_sig"), ("outsclfile", "_scl"):
        if (path := getattr(par, name)) is None:
            continue
        if (folder := _folder(path)) is not None:
            path = folder + tag.join(split_suffix(Path(model).name))
        names[name] = tag.join(split_suffix(model)) if path == "." else path
    if not names:
        raise UsageError("there is nothing to write; give outfile a name")
    return names


def _folder(output: str) -> str | None:
    """Return ``folder/`` for an output of ``folder/.``."""
    return output[:-1] if output.endswith(("/.", f"{os.sep}.")) else None


def _check_mode(par: SimpleNamespace, mode: str, *maps: str) -> None:
    """Make sure that the maps are there if the mode uses them, and only then."""
    if getattr(par, mode) == "user":
        if getattr(par, maps[0]) is None:
            raise UsageError(f"{mode}=user needs a map; give it as {maps[0]}=FILE")
        return
    for name in maps:
        if (file := getattr(par, name)) is None:
            continue
        problem = f"{name}={file} is used only with {mode}=user"
        if mode not in par.given:  # CIAO may have had it from a parameter file
            raise UsageError(f"{problem}; add that, or set {name}=none")
        warn(f"{problem}, and is not read")
        setattr(par, name, None)


def _smoother(par: SimpleNamespace) -> AdaptiveSmoother:
    if par.sclmode == "user":
        return AdaptiveSmoother(kernel=par.conkerneltype, assembly=_ASSEMBLY)
    high = par.sigmax
    if 0 < high == par.sigmin or (high < par.sigmin and "sigmax" not in par.given):
        high = par.sigmin + 1
        warn(f"sigmax={par.sigmax:g} is not above sigmin, so it is taken as {high:g}")
    try:
        return AdaptiveSmoother(
            par.sigmin,
            high,
            kernel=par.conkerneltype,
            assembly=_ASSEMBLY,
            scale_min=par.sclmin or None,
            scale_max=par.sclmax,
            progress=bool(par.verbose),
        )
    except InputError as error:
        text = re.sub("|".join(_SPELLINGS), lambda m: _SPELLINGS[m[0]], str(error))
        raise UsageError(text) from None


def _smooth(par: SimpleNamespace, smoother: AdaptiveSmoother) -> SmoothedImage:
    read = read_raw if par.sclmode == "compute" else read_data
    image = read_virtual(par.infile, lambda name: read(InputFiles([name])))
    used = ("infile", "sclmap", "bkgmap", "bkgerr")
    files = [f"{n}={f.label}" for n in used if (f := getattr(par, n)) is not None]
    image.header.add_history(history.as_ascii(" ".join([PROGRAM, "csmooth", *files])))
    if par.sclmode == "compute":
        names = par.bkgmap, par.bkgerr
        level, error = (name and read_virtual(name, read_image) for name in names)
        return smoother(image, background=level, background_error=error)
    scale = read_virtual(par.sclmap, read_scales)
    if (kernel := scale.header.get("ASMKERN", smoother.kernel)) != smoother.kernel:
        warn(
            f"{par.sclmap} was made with the {kernel} kernel but is applied with the "
            f"{smoother.kernel}; set conkerneltype={kernel} to smooth both alike"
        )
    image.header.add_comment("The scales were given, so the S/N map is 0")
    return smoother.apply(image, scale)


def _naming_smooth(message: str) -> str:
    """If a message recommends a flag, add that it is a flag of ``smooth``."""
    has_flag = re.search(r"[( ]--[a-z]", message)
    return f"{message}, with {PROGRAM} smooth" if has_flag else message
