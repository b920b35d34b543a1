import os
import signal
import subprocess
import sys

import numpy as np
import pytest

from asmooth_astro import AdaptiveSmoother, SmoothedImage
from asmooth_astro._errors import InputError
from asmooth_astro._io.atomic import check_outputs, staged

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files")


@pytest.fixture
def result():
    return AdaptiveSmoother()(np.random.default_rng(1).poisson(3, (30, 36)))


@pytest.fixture
def old(tmp_path):
    path = tmp_path / "out.fits"
    path.write_bytes(b"earlier")
    return path


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_nothing_is_overwritten_unasked(result, old):
    with pytest.raises(FileExistsError, match=r"out\.fits already exists.*overwrite"):
        result.write(old)
    with pytest.raises(TypeError, match="overwrite must be True or False"):
        result.write(old, overwrite="no")
    assert contents(old.parent) == {"out.fits": b"earlier"}
    result.write(old, overwrite=True)
    assert SmoothedImage.read(old).shape == (30, 36)
    assert list(contents(old.parent)) == ["out.fits"]


@pytest.mark.parametrize(
    ("name", "error", "cause"),
    [
        ("missing/a.fits", FileNotFoundError, "does not exist; create it"),
        ("out.fits/a.fits", FileNotFoundError, "does not exist; create it"),
        ("", IsADirectoryError, "is a folder"),
        ("new/", IsADirectoryError, "is a folder"),
        pytest.param("a" * 300, OSError, "too long", marks=posix_only, id="long"),
        ("a\0.fits", InputError, "null character"),
        ("a.fits.fz", InputError, r"\.fz files cannot be written"),
        ("a.zip", InputError, r"\.zip files cannot be written"),
        (None, InputError, "must be a file name"),
    ],
)
def test_bad_outputs(result, old, monkeypatch, name, error, cause):
    monkeypatch.chdir(old.parent)
    with pytest.raises(error, match=cause):
        result.write(name, overwrite=True)
    assert contents(old.parent) == {"out.fits": b"earlier"}


@posix_only
@pytest.mark.parametrize(
    "name",
    ["é 星 $HOME 'a\".fits", "~nobody-.fits", "-a[1]", "!a.fits", "a\nb", "a" * 255],
    ids=range(6),
)
def test_odd_names(result, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    result.write(name)
    assert list(contents(tmp_path)) == [name]
    assert np.array_equal(SmoothedImage.read(name).data, result.data)


@posix_only
def test_the_home_folder(result, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    result.write("~/a.fits")
    assert list(contents(tmp_path)) == ["a.fits"]


@posix_only
def test_an_input_is_refused_under_any_name(old, tmp_path):
    (tmp_path / "soft").symlink_to(old)
    (tmp_path / "hard").hardlink_to(old)
    for output in old, tmp_path / "soft", tmp_path / "hard":
        for source in old, f"{old}[SCI]":
            with pytest.raises(InputError, match="is also an input"):
                check_outputs([output], True, [source])
    with pytest.raises(InputError, match="two outputs"):
        check_outputs([tmp_path / "a", f"{tmp_path}/./a"], True)


@posix_only
def test_links_and_permissions_outlive_overwriting(result, old, tmp_path):
    old.chmod(0o600)
    link = tmp_path / "link.fits"
    link.symlink_to(old)
    result.write(link, overwrite=True)
    assert link.is_symlink()
    assert old.read_bytes().startswith(b"SIMPLE")
    assert old.stat().st_mode & 0o777 == 0o600


@posix_only
def test_a_pipe_is_not_replaced(result, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="not a regular file"):
        result.write(tmp_path / "pipe", overwrite=True)


def test_a_file_that_appears_meanwhile_is_kept(tmp_path):
    path = tmp_path / "a"

    def race():
        with staged(path, overwrite=False) as (draft,):
            draft.write_bytes(b"ours")
            path.write_bytes(b"theirs")

    with pytest.raises(FileExistsError):
        race()
    assert contents(tmp_path) == {"a": b"theirs"}


def test_ctrl_c_leaves_every_output_as_it_was(result, old):
    def interrupted():
        with staged(old, old.with_name("b.fits"), overwrite=True) as drafts:
            result.write(drafts[0])
            signal.default_int_handler(signal.SIGINT, None)

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert contents(old.parent) == {"out.fits": b"earlier"}


@posix_only
@pytest.mark.parametrize("name", ["out.fits", "out.fits.gz"])
def test_a_full_disk_leaves_the_earlier_output(result, tmp_path, name):
    import resource

    path = tmp_path / name
    result.write(path)
    before = contents(tmp_path)
    size = len(before[name])

    def write_within(space):
        limits = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (space, limits[1]))
        try:
            with staged(path, overwrite=True) as (draft,):  # as the command does
                result.write(draft)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)

    for space in [*range(0, size, size // 12), size - 1]:
        with pytest.raises(OSError, match=f"cannot write .*{name}: .*space") as caught:
            write_within(space)
        assert ".part" not in str(caught.value)
        assert contents(tmp_path) == before


@pytest.mark.slow
@posix_only
def test_a_kill_leaves_the_earlier_output(old):
    # The signal for a file that grows too big kills the writer midway.
    script = """
import resource, signal, sys
import numpy as np
from asmooth_astro import AdaptiveSmoother
result = AdaptiveSmoother()(np.ones((100, 100)))
signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, (50000, 50000))
result.write(sys.argv[1], overwrite=True)
"""
    run = subprocess.run([sys.executable, "-B", "-c", script, old], check=False)
    assert run.returncode == -signal.SIGXFSZ
    assert old.read_bytes() == b"earlier"
    assert [path.stat().st_size for path in old.parent.glob(".part-*")] == [50000]
