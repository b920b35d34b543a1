import os
import subprocess
import sys

import matplotlib.pyplot as plt
import pytest
from PIL import Image
from plotting.helpers import (
    assert_on_page,
    smoother,
)

from asmooth_astro._errors import InputError
from asmooth_astro.plotting import (
    plot_rgb,
)
from asmooth_astro.plotting._save import save_figure


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        (r"$\frac{a$ 50% \"x\" a_b^c", r"$\frac{a$ 50% \"x\" a_b^c"),
        ("η Carinæ 星\x07\nnext", "η Carinæ ?? next"),
        ("W" * 500, "W" * 33 + "..."),
        (42, "42"),
    ],
)
def test_odd_header_text_stays_text(raw, tmp_path, text, shown):
    result = smoother(raw)
    result.meta["OBJECT"] = text
    axes = plot_rgb([result] * 3)
    assert axes.get_title() == shown
    assert_on_page(axes.figure)
    save_figure(axes.figure, tmp_path / "a $b$ 'é'.svg", overwrite=False)


def test_a_figure_is_written_once_and_closed(tmp_path):
    path = tmp_path / "picture.PNG"
    save_figure(plt.subplot().figure, path, overwrite=False)
    with Image.open(path) as picture:
        assert picture.format == "PNG"
    with pytest.raises(FileExistsError):
        save_figure(plt.figure(), path, overwrite=False)
    with pytest.raises(InputError, match="picture format"):
        save_figure(plt.figure(), tmp_path / "picture.fits", overwrite=False)
    assert list(tmp_path.iterdir()) == [path]
    assert not plt.get_fignums()


def run_python(code, folder):
    hidden = {"DISPLAY", "WAYLAND_DISPLAY", "MPLBACKEND"}
    environment = {k: v for k, v in os.environ.items() if k not in hidden}
    start = "import sys, numpy, asmooth_astro, asmooth_astro.plotting\n"
    start += "result = asmooth_astro.AdaptiveSmoother()(numpy.ones((9, 9)))\n"
    return subprocess.run(
        [sys.executable, "-c", start + code],
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
    )


@pytest.mark.slow
def test_no_display_is_needed(tmp_path):
    run = run_python("result.plot()[0].figure.savefig('a.pdf')", tmp_path)
    assert run.returncode == 0, run.stderr
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.slow
def test_without_matplotlib_the_extra_is_named(tmp_path):
    run = run_python("sys.modules['matplotlib'] = None; result.plot()", tmp_path)
    assert 'install the "plot" extra' in run.stderr.splitlines()[-1]
