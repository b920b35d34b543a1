import bz2
import gzip
import lzma
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_array_equal

from asmooth_astro._errors import InputError
from asmooth_astro._io.fits_reader import open_fits
from asmooth_astro._io.paths import split_path

DATA = np.arange(1200, dtype=np.int32).reshape(30, 40)


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "image.fits"
    fits.HDUList([fits.PrimaryHDU(DATA), fits.ImageHDU(DATA)]).writeto(path)
    return path


def last_image(path):
    with open_fits(path) as hdulist:
        return hdulist[-1].data


@pytest.mark.parametrize(
    ("suffix", "hdu"),
    [("", None), ("[0]", 0), ("[SCI]", "SCI"), ("[ sci , 2 ]", ("sci", 2))],
)
def test_split_path(suffix, hdu):
    assert split_path("a/b.fits" + suffix) == (Path("a/b.fits"), hdu)


def test_brackets_in_a_real_name(path):
    odd = path.rename(path.with_name("é $x 'a'[1]"))
    assert split_path(odd) == (odd, None)
    assert split_path(f"{odd}[1]") == (odd, 1)
    assert_array_equal(last_image(odd), DATA)


@pytest.mark.parametrize(
    "suffix", ["[energy=500:2000]", "[1:9,1:9]", "[bin 4]", "[EVENTS][bin x=::4]", "[]"]
)
def test_filters_are_refused_by_name(path, suffix):
    with pytest.raises(InputError, match="is not supported") as error:
        split_path(f"{path}{suffix}")
    assert f"the filter {suffix} " in str(error.value)


def test_only_local_names():
    with pytest.raises(InputError, match="is a URL"):
        split_path("file:///image.fits")
    with pytest.raises(InputError, match="must be a file name"):
        split_path(DATA)


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"nothing\.fits does not exist"):
        last_image(tmp_path / "nothing.fits")
    with pytest.raises(IsADirectoryError, match="is a folder"):
        last_image(tmp_path)


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_compression_is_known_by_content(path, module):
    packed = module.compress(path.read_bytes())
    path.write_bytes(packed)
    assert_array_equal(last_image(path), DATA)
    path.write_bytes(packed[: len(packed) // 2])
    with pytest.raises(InputError, match="is truncated"):
        last_image(path)


def test_corrupt_gzip(path):
    packed = bytearray(gzip.compress(path.read_bytes()))
    packed[len(packed) // 2] ^= 0xFF
    path.write_bytes(packed)
    with pytest.raises(InputError, match=r"^\S+image\.fits is (damaged|truncated).*$"):
        last_image(path)


@pytest.mark.parametrize("length", [100, 2880, 5000, 8644, 8800, 12000])
def test_truncated_anywhere(path, length):
    path.write_bytes(path.read_bytes()[:length])
    with pytest.raises(InputError, match=r"image\.fits is truncated"):
        last_image(path)


@pytest.mark.parametrize(
    "content", [b"", b"<html>", gzip.compress(b"text", mtime=0), bytes(9000)]
)
def test_not_fits(path, content):
    path.write_bytes(content)
    with pytest.raises(InputError, match=r"image\.fits is not a FITS file"):
        last_image(path)


@pytest.mark.parametrize("tail", [b"", bytes(5000), b"junk" * 2000], ids=len)
def test_wrong_padding_is_harmless(path, tail):
    path.write_bytes(path.read_bytes()[:-960] + tail)
    assert_array_equal(last_image(path), DATA)
