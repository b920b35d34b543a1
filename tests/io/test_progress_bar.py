import numpy as np

from asmooth_astro import AdaptiveSmoother, diagnostics
from asmooth_astro._errors import setting
from asmooth_astro._io.progress_bar import _CURRENT, progress_bar, stage


def test_stages_fill_one_bar_in_turn():
    counts, seen = np.random.default_rng(1).poisson(2, (32, 32)), []
    with setting(_CURRENT, seen.append):
        with stage(0, 0.5):
            result = AdaptiveSmoother(progress=True)(counts)
        first = len(seen)
        with stage(0.5, 1):
            diagnostics.error_map(result, counts, draws=2)
    assert first > 3
    assert max(seen[:first]) == 0.5
    assert seen[first:] == [0.5, 0.5, 0.75, 1]


def test_without_a_bar_nothing_is_drawn(capsys):
    with progress_bar(False), stage(0, 1) as report:
        report(0.5)
    assert capsys.readouterr() == ("", "")
