"""Map the hardness ratio of two bands, with its error.

Example:

  asmooth-astro hardness events.fits out.fits --energy 0.5:2 2:7 --image out.png

Give the soft image and the hard one, or two --energy bands of a cube or of event
lists, which are then joined. OUT holds (H - S) / (H + S) of the net rates, and its
1-sigma error is in the extension UNCERT.
"""

from ..._events.table import is_event_file
from ..._hardness import hardness_ratio
from ..._inputs.image_files import read_band_maps, read_bands
from ..._io.energies import BAND_KEYWORDS
from ..._io.headers import put_entries
from ..._io.images import is_cube_file
from ..._io.progress_bar import progress_bar, stage
from ..._products.summary import summary
from .. import declare, history, options, outputs
from ..argtypes import listed
from ..console import UsageError
from ..figure import Figure
from ..parser import Flags

ARGUMENTS = {
    "": {"input IN +": "the bands, soft first"} | declare.OUTPUT,
    **declare.smoothing(bands=2),
    "output": declare.CONDUCT,
    **declare.figure(is_hardness=True),
}


def run(flags: Flags) -> str:
    options.check_combinations(flags, *options.band_files(flags, 2, is_joined=True))
    smoother, arguments = options.make_smoother(flags), options.call_options(flags)
    figure = Figure(flags)
    outputs.check_files(flags)
    files = options.band_files(flags, 2, _is_joined(flags))
    with progress_bar(not flags["quiet"]):
        with stage(0, 0.1):
            bands = read_bands(files)
            bands[0].header.add_history(history.command_line(flags))
            figure.check_against(bands[0])
            arguments |= read_band_maps(files, bands)
        with stage(0.1, 0.9):
            ratio = hardness_ratio(smoother, *bands, **arguments)
        stems = [file.stem for file in flags["input"]]
        if BAND_KEYWORDS[0] not in ratio.header and len(set(stems)) == 2:
            put_entries(ratio.header, dict(zip(BAND_KEYWORDS, stems, strict=False)))
        with stage(0.9, 1):
            writers = {flags["output"]: ratio.write} | figure.writers(ratio)
            outputs.write_all(writers, flags["overwrite"])
    return f"{flags['output']}: {summary(ratio)}"


def _is_joined(flags: Flags) -> bool:
    """Say whether both bands come from all the files; refuse what is neither way."""
    first = flags["input"][0]
    if flags["energy"] and (is_event_file(first) or is_cube_file(first)):
        soft, hard = flags["energy"]
        if soft.unit.is_equivalent(hard.unit) and soft[0] >= hard[0]:
            raise UsageError("--energy takes the soft band first; swap the two bands")
        return True
    if len(flags["input"]) != 2:
        raise UsageError(
            "give the soft image, the hard one and the output; or event lists or a "
            "cube, the output and two bands, as in --energy 0.5:2 2:7"
        )
    if len(listed(flags["exposure"])) == 2:
        raise UsageError(
            "the two maps of --exposure would be added up and serve both bands; to "
            "give each band its own, write --exposures SOFT HARD, once for each camera"
        )
    return False
