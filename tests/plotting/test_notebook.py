import base64
import io
import sys

import numpy as np
import pytest
from PIL import Image

CELL = """\
import numpy, asmooth_astro
result = asmooth_astro.AdaptiveSmoother()(1 + 99 * numpy.eye(20))
result.meta["OBJECT"] = "<b>A</b>"
result"""


@pytest.mark.slow
def test_a_kernel_shows_one_picture_with_the_summary():
    nbclient = pytest.importorskip("nbclient")
    pytest.importorskip("ipykernel")
    from jupyter_client import AsyncKernelManager
    from nbformat.v4 import new_code_cell, new_notebook

    notebook = new_notebook(cells=[new_code_cell(CELL)])
    # With no folders to search, the kernel is this Python's.
    manager = AsyncKernelManager(kernel_name="python3")
    manager.kernel_spec_manager.kernel_dirs = []
    assert manager.kernel_spec.argv[0] in (sys.executable, "python")
    patient = {"timeout": None, "startup_timeout": 3600, "iopub_timeout": 3600}
    nbclient.NotebookClient(notebook, km=manager, **patient).execute(cleanup_kc=True)
    (output,) = notebook.cells[0].outputs
    assert output.data["text/plain"].startswith("<SmoothedImage '<b>A</b>', 20x20")
    assert "&lt;b&gt;A&lt;/b&gt;&#x27;, 20x20" in output.data["text/html"]
    png = output.data["image/png"].strip()
    assert png in output.data["text/html"]
    picture = Image.open(io.BytesIO(base64.b64decode(png))).convert("L")
    assert 200 < picture.width < 500
    # The diagonal rises to the right.
    assert picture.getpixel((76, 184)) > 200 > 60 > picture.getpixel((76, 76))


def test_what_is_no_image_is_shown_as_text(result):
    hidden = result[:]
    hidden.mask = np.ones(result.shape, bool)
    for one in result[3], result[3:3], hidden:
        assert one._repr_mimebundle_() == {"text/plain": repr(one)}
