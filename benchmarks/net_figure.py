"""Draw the manual's picture of a ROSAT cluster before and after subtraction.

python benchmarks/net_figure.py
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from astropy import units as u
from astropy.visualization import simple_norm
from truths import observed

from asmooth_astro import AdaptiveSmoother, read_image
from asmooth_astro._products.rates import faint_rim

PICTURE = Path(__file__).resolve().parents[1] / "docs" / "images" / "net_rosat.png"
UNIT = 1e-4 / (u.s * u.arcmin**2)


def main():
    image, exposure, particles = (
        read_image(observed.find(f"rosat/{name}.fits.gz"))
        for name in ("image", "exposure", "background")
    )
    image.mask = exposure.data == 0
    figure, axes = plt.subplots(1, 2, figsize=(8, 3.6), layout="constrained")
    titles = "As observed", "With the particles subtracted"
    for panel, title, subtract in zip(axes, titles, (None, particles), strict=True):
        result = AdaptiveSmoother()(
            image, exposure=exposure.data * u.s, subtract=subtract
        )
        values = (result.surface_brightness / UNIT).to_value(u.one)
        values = np.ma.array(values, mask=result.mask | faint_rim(result))
        norm = simple_norm(values, "log", vmin=1, vmax=300, log_a=300)
        shown = panel.imshow(values, origin="lower", cmap="magma", norm=norm)
        panel.set(title=title, xticks=[], yticks=[])
        print(title, f"{result.significant[~result.mask].mean():.1%} significant")
    label = "10$^{-4}$ counts s$^{-1}$ arcmin$^{-2}$"
    figure.colorbar(shown, ax=axes, label=label, ticks=[1, 3, 10, 30, 100, 300])
    figure.savefig(PICTURE, dpi=100)


if __name__ == "__main__":
    main()
