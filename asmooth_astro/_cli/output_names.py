"""Names for outputs that are made from other names."""

from pathlib import PurePath

from .argtypes import InputFile

_PACKED = (".gz", ".bz2", ".xz", ".fz")


def _split(name: str) -> tuple[str, str]:
    """Cut off the suffix, together with that of any compression."""
    suffixes = PurePath(name).suffixes
    is_packed = len(suffixes) > 1 and suffixes[-1].lower() in _PACKED
    ending = "".join(suffixes[-2:] if is_packed else suffixes[-1:])
    return (name.removesuffix(ending), ending) if name.endswith(ending) else (name, "")


def plain_stem(file: InputFile) -> str:
    """Return ``a`` for ``folder/a.fits.gz[SCI]``."""
    return _split(file.path.name)[0]


def ciao_name(file: InputFile, tag: str) -> str:
    """Return ``a_asm.img`` for ``folder/a_raw.img.gz`` and ``_asm``, as CIAO does."""
    stem, ending = _split(file.path.name)
    for packed in _PACKED:
        ending = ending[: -len(packed)] if ending.lower().endswith(packed) else ending
    return (stem.rpartition("_")[0] or stem) + tag + ending


def with_tag(name: str, tag: str) -> str:
    """Return ``a_sig.fits.gz`` for ``a.fits.gz`` and ``_sig``."""
    return tag.join(_split(name))
