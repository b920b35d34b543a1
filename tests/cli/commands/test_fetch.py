"""``fetch``, from a real HTTP server on the loopback address."""

import hashlib
import re
import sys
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path

import pytest
from truths.observed import NotFetchedError, find

from asmooth_astro._samples import observations
from asmooth_astro._samples.observations import Source

FILES = {"one/a.fits": b"a" * 5000, "one/b.reg": b"circle", "two/c.fits.gz": b"c" * 9}
SOURCES = [
    Source(name, "them/repo", "c0ffee", f"x y/{name}", hashlib.sha256(data).hexdigest())
    for name, data in FILES.items()
]


class Handler(SimpleHTTPRequestHandler):
    def copyfile(self, source, target):
        self.server.asked.append(self.path)
        target.write(source.read(self.server.most))

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def server(command, tmp_path_factory, monkeypatch):
    """It serves the files as GitHub lays them out; the cache is ./cache."""
    root = tmp_path_factory.mktemp("served")
    with HTTPServer(("127.0.0.1", 0), partial(Handler, directory=root)) as server:
        server.asked, server.most = [], None
        server.folder = root / "them/repo/c0ffee/x y"
        for name, data in FILES.items():
            (server.folder / name).parent.mkdir(parents=True, exist_ok=True)
            (server.folder / name).write_bytes(data)
        monkeypatch.setattr(
            observations, "_HOST", f"http://127.0.0.1:{server.server_port}"
        )
        monkeypatch.setattr(observations, "_PATIENCE", None)
        monkeypatch.setattr(observations, "sources", lambda: SOURCES)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("ASMOOTH_DATA", "cache")
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


def test_all_are_fetched_once(command, server, contents):
    said = command.ok("fetch")
    assert said == [str(find("one")), str(find("two"))]
    assert contents() == {Path("cache", name): data for name, data in FILES.items()}
    assert command.ok("fetch") == said
    assert len(server.asked) == 3
    Path("plain").touch()
    assert find("one/a.fits").stat().st_mode == Path("plain").stat().st_mode


def test_what_is_missing_says_how_to_fetch_it(command):
    assert command.ok("fetch two --quiet") == []
    assert find("two/c.fits.gz").read_bytes() == FILES["two/c.fits.gz"]
    with pytest.raises(NotFetchedError, match='"asmooth-astro fetch"'):
        find()
    with pytest.raises(NotFetchedError, match='"asmooth-astro fetch one"'):
        find("one/a.fits")


def test_the_cache_is_the_users_own(command, monkeypatch):
    monkeypatch.delenv("ASMOOTH_DATA")
    monkeypatch.setenv("XDG_CACHE_HOME", str(Path.cwd()))
    assert command.ok("fetch two") == [str(Path.cwd() / "asmooth_astro/two")]
    monkeypatch.delenv("XDG_CACHE_HOME")
    assert observations.folder() == Path.home() / ".cache/asmooth_astro"


def test_a_chosen_folder_gets_copies_of_what_the_cache_has(command, server):
    command.ok("fetch two")
    said = command.ok("fetch two --output-dir my/data one")
    assert said == [str(Path("my/data", name)) for name in ("two", "one")]
    assert {name: Path("my/data", name).read_bytes() for name in FILES} == FILES
    assert len(server.asked) == 3


def test_a_changed_file_is_replaced_only_on_request(command):
    command.ok("fetch one")
    Path("cache/one/b.reg").write_text("my own")
    assert "b.reg exists but is not the published" in command.error("fetch one")
    command.ok("fetch one --output-dir .")
    command.ok("fetch one --overwrite")
    for path in "cache/one/b.reg", "one/b.reg":
        assert Path(path).read_bytes() == b"circle"


def test_a_wrong_checksum_leaves_nothing(command, server):
    (server.folder / "one/a.fits").write_text("<html>Please log in</html>")
    assert re.search("one/a.fits: .* wrong checksum", command.error("fetch"))
    assert list(Path("cache").iterdir()) == []


def test_a_broken_download_leaves_nothing(command, server):
    server.most = 2000
    assert "cannot fetch one/a.fits" in command.error("fetch")


def test_a_file_that_is_gone(command, server):
    (server.folder / "two/c.fits.gz").unlink()
    assert "answers 404" in command.error("fetch two")


def test_no_network(command, server):
    server.shutdown()
    server.server_close()
    assert "check the network" in command.error("fetch")


def test_a_server_that_never_answers(command, server, monkeypatch):
    server.shutdown()
    monkeypatch.setattr(observations, "_PATIENCE", 0.05)
    assert "Timeout" in command.error("fetch")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("one three", "no observation 'three'; choose from one, two"),
        ("--output-dir taken", "taken"),
        ("--output-dir=", "empty"),
    ],
)
def test_bad_arguments(command, words, cause):
    Path("taken").touch()
    assert cause in command.error("fetch", words)


def test_a_missing_extra_is_named(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "pooch", None)
    assert '"fetch" extra' in command.error("fetch")


def test_a_terminal_gets_a_progress_bar(command, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert command.ok("fetch two --quiet") == []
    assert re.search(r"one/a.fits: +\d+%.*/5.00k", "".join(command("fetch one").err))
