"""Where the public observations lie, once ``asmooth-astro fetch`` has brought them."""

from pathlib import Path

from asmooth_astro._samples import observations


class NotFetchedError(FileNotFoundError):
    """A public file is not on this computer. The message says how to fetch it."""


def find(name: str = "") -> Path:
    """Return the path of a file, of a whole observation, or by default of them all.

    Raises `NotFetchedError` unless every file that the name stands for is there.
    """
    wanted = [s for s in observations.sources() if name in ("", s.observation, s.file)]
    if not wanted:
        raise KeyError(f"{name} is not listed in sources.tsv")
    root = observations.folder()
    missing = {one.observation for one in wanted if not (root / one.file).is_file()}
    if missing:
        words = ["asmooth-astro fetch", *(missing if name else ())]
        raise NotFetchedError(
            f'{root} lacks {name or "some of the public observations"}; run "'
            f'{" ".join(words)}", or set ASMOOTH_DATA to a folder that has the files'
        )
    return root / name
