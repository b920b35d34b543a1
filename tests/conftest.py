"""Limits on time, and fixtures for the skies and the public observations."""

import re
import shutil
import signal
import subprocess
from contextlib import contextmanager

import pytest
from hypothesis import HealthCheck, settings
from truths import observed
from truths import scenes as _scenes

HANG = 1200  # seconds, which is some thirty times what the slowest test needs

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


@contextmanager
def failing_a_hang():
    """The suite's one deadline: tests wait for events, for as long as those take."""
    if not hasattr(signal, "SIGALRM"):
        yield
        return
    signal.signal(signal.SIGALRM, lambda *_: pytest.fail(f"no end after {HANG} s"))
    signal.alarm(HANG)
    try:
        yield
    finally:
        signal.alarm(0)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """Skip a test that needs a public file which has not been fetched."""
    try:
        with failing_a_hang():
            return (yield)
    except observed.NotFetchedError as error:
        pytest.skip(str(error))


pytest_runtest_setup = pytest_runtest_call  # its fixtures may need the file too


@pytest.fixture(scope="session")
def data_dir():
    """The folder of the public observations, if all of them have been fetched."""
    return observed.find()


@pytest.fixture(scope="session")
def scenes():
    """The module of skies with a known truth."""
    return _scenes


@pytest.fixture
def fitsverify():
    """A function that asserts that a file has no error, and by default no warning."""
    if not shutil.which("fitsverify"):
        pytest.skip("fitsverify is not installed (it is a Debian package)")

    def verify(path, *, warnings=True):
        command = ["fitsverify", *([] if warnings else ["-e"]), path.name]
        run = subprocess.run(
            command, cwd=path.parent, capture_output=True, errors="replace", check=False
        )
        assert run.returncode == 0, [run.stderr, *re.findall(r"\*\*\*.*", run.stdout)]

    return verify
