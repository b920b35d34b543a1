"""The version that a build takes from git, with the project's own settings."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.version import Version

import asmooth_astro

ROOT = Path(__file__).parents[1]
SETTINGS = (ROOT / "pyproject.toml").read_text("utf-8")
FLOOR = tomllib.loads(SETTINGS)["tool"]["setuptools_scm"]["fallback_version"]


def test_the_version_is_no_lower_than_the_last_release():
    assert Version(asmooth_astro.__version__) >= Version(FLOOR) >= Version("1.3.0")
    assert (
        f'__version__ = "{FLOOR}"' in (ROOT / "asmooth_astro/_version.py").read_text()
    )
    assert f"\nversion: {FLOOR}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def run(folder, *words):
    outer = ("GIT_", "SETUPTOOLS_SCM_")
    env = {key: text for key, text in os.environ.items() if not key.startswith(outer)}
    env["GIT_CONFIG_GLOBAL"] = os.devnull
    return subprocess.check_output(words, cwd=folder, env=env, text=True).strip()


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
@pytest.mark.parametrize(
    ("tag", "of_clone", "of_archive"),
    [
        ("v7.2.0", r"7\.2\.0", r"7\.2\.0"),
        # A tag that is no release's leaves them both with none.
        ("paper-0.3", re.escape(FLOOR) + r"\.post1\+g\w+", re.escape(FLOOR)),
    ],
)
def test_a_clone_and_its_archive(tmp_path, tag, of_clone, of_archive):
    clone, archive = tmp_path / "clone", tmp_path / "archive"
    clone.mkdir()
    (clone / "pyproject.toml").write_text(SETTINGS, "utf-8")
    (clone / ".gitattributes").write_bytes((ROOT / ".gitattributes").read_bytes())
    # In a tree that came from an archive, git has filled this file in.
    template = (ROOT / ".git_archival.txt").read_text()
    if "$Format" not in template:
        pytest.skip("this tree is itself an archive")
    (clone / ".git_archival.txt").write_text(template)
    git = "git", "-c", "user.name=test", "-c", "user.email=test@example.invalid"
    for words in "init -q", "add .", "commit -qm all", f"tag {tag}":
        run(clone, *git, *words.split())
    run(clone, "git", "archive", "-o", "../all.zip", "HEAD")
    shutil.unpack_archive(tmp_path / "all.zip", archive)
    for folder, pattern in (clone, of_clone), (archive, of_archive):
        version = run(folder, sys.executable, "-m", "setuptools_scm")
        assert re.fullmatch(pattern, version)
        assert Version(version) >= Version(FLOOR)
