"""The pictures that validation.py writes."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import LogNorm

from asmooth_astro.diagnostics._residuals import compare
from asmooth_astro.plotting import _charts, plot_result, plot_steps
from asmooth_astro.plotting._axes import add_image_axes, new_figure, settle
from asmooth_astro.plotting._display import DisplayImage
from asmooth_astro.plotting._quantity import as_layer
from asmooth_astro.plotting._shading import Shading

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"
COLOURS = {2: "#CC79A7", 3: "#D55E00", 4: "black"}
LEVELS = 0.18, 0.25, 0.4, 0.7, 1.2, 2, 5
PER_PIXEL = "counts per pixel"


def save(figure, name, dpi=90):
    settle(figure)
    IMAGES.mkdir(exist_ok=True)
    options = {"bbox_inches": "tight", "pil_kwargs": {"optimize": True}}
    figure.savefig(IMAGES / f"{name}.png", dpi=dpi, **options)
    plt.close(figure)


def bare_panels(rows, columns, width, height):
    figure = new_figure(width * columns, height * rows)
    return figure, figure.subplots(rows, columns)


def hide_axes(panels):
    for axes in np.ravel(panels):
        axes.set(xticks=[], yticks=[], xlabel="", ylabel="")


def before_after(result, counts):
    figure = new_figure(11.4, 4.7)
    layers = {"Raw": as_layer(counts, "raw"), "Smoothed": as_layer(result, "result")}
    stretch = layers["Smoothed"].stretch()
    for place, title in zip(figure.add_gridspec(1, 2), layers, strict=True):
        axes = add_image_axes(figure, place, result.wcs)
        Shading(layers[title], suited=stretch).draw(axes, PER_PIXEL)
        axes.set_title(title)
    save(figure, "before_after", dpi=100)


def assemblies(images):
    figure, panels = bare_panels(1, 4, 3.1, 3.1)
    for axes, (title, image) in zip(panels, images.items(), strict=True):
        norm = LogNorm(10, 1000, clip=True)
        artist = axes.imshow(image, origin="lower", norm=norm, cmap="inferno")
        axes.set_title(title)
    bar = figure.colorbar(artist, cax=axes.inset_axes([1.03, 0, 0.045, 1]))
    bar.set_label(PER_PIXEL)
    hide_axes(panels)
    save(figure, "assemblies")


def polish(images):
    figure, panels = bare_panels(1, 3, 3.7, 3.7)
    for axes, (title, image) in zip(panels, images.items(), strict=True):
        middle = image[112:272, 112:272]
        norm = LogNorm(0.2, 30, clip=True)
        artist = axes.imshow(middle, origin="lower", norm=norm, cmap="inferno")
        axes.contour(middle, np.geomspace(0.35, 20, 8), colors="white", linewidths=0.6)
        axes.set_title(title)
    bar = figure.colorbar(artist, cax=axes.inset_axes([1.03, 0, 0.045, 1]))
    bar.set_label(PER_PIXEL)
    hide_axes(panels)
    save(figure, "validation_polish")


def maps(results):
    figure, panels = bare_panels(3, 3, 3.9, 3.2)
    for row, (snr, result) in zip(panels, results.items(), strict=True):
        plot_result(result, axes=row)
        hide_axes(row)
        row[0].set_ylabel(f"snr_min = {snr}", size="large")
    for axes in panels[1:].flat:
        axes.set_title("")
    save(figure, "validation_maps")


def steps(results):
    figure, panels = bare_panels(3, 1, 9.5, 2.9)
    for axes, (snr, result) in zip(panels, results.items(), strict=True):
        plot_steps(result, axes).set_title(f"snr_min = {snr}", loc="left", size=10)
    for axes in panels[1:]:
        axes.get_legend().remove()
    save(figure, "validation_steps")


def residuals(results, counts):
    figure, (variance, correlation) = bare_panels(1, 2, 5.6, 4.8)
    curves = []
    for snr, result in results.items():
        arrays, model, _ = compare(result, counts)
        style = {"color": COLOURS[snr], "lw": 2, "zorder": 3}
        curves.append((model, style | {"label": f"snr_min = {snr}"}))
    curves += _charts.compared(result, counts, [1.1, 2.5, 6.7])[1][1:]
    _charts.draw_variance(variance, arrays, curves, counts.unit)
    _charts.draw_correlation(correlation, arrays, curves)
    save(figure, "validation_residuals")


def contours(results, binned, truth):
    figure, panels = bare_panels(2, 3, 3.8, 3.8)
    places = [panels[0, 0], panels[0, 1], *panels[1]]
    images = {"Truth": truth, "Voronoi bins, S/N 5": binned}
    images |= {f"snr_min = {snr}": result.data for snr, result in results.items()}
    for axes, (title, image) in zip(places, images.items(), strict=True):
        norm = LogNorm(0.1, 30, clip=True)
        axes.imshow(image, origin="lower", norm=norm, cmap="gray_r")
        axes.contour(image, LEVELS, colors="#0072B2", linewidths=0.7)
        axes.set_title(title)
    hide_axes(places)

    axes = panels[0, 2]
    axes.set_box_aspect(1)
    style = {"bins": np.arange(-60, 61), "histtype": "step"}
    style["weights"] = np.full(truth.size, 100 / truth.size)
    errors = 100 * (binned / truth - 1).ravel()
    axes.hist(errors, color="0.5", hatch="////", label="Voronoi bins", **style)
    for snr, result in results.items():
        errors = 100 * (result.data / truth - 1).ravel()
        axes.hist(errors, color=COLOURS[snr], label=f"snr_min = {snr}", **style)
    axes.set(xlabel="(result − truth) / truth (%)", ylabel="Pixels per bin (%)")
    axes.set(xlim=(-60, 60), yscale="log", ylim=(0.01, 100))
    _charts.plain_log_ticks(axes.yaxis, 1e4)
    axes.legend(frameon=False, fontsize="small", handlelength=1)
    save(figure, "validation_contours")


def csmooth(result, theirs, exposed):
    figure, panels = bare_panels(1, 3, 4, 3.4)
    result = result.masked()
    result.mask |= ~exposed
    ours = as_layer(result, "result", "counts")
    layers = as_layer(np.ma.masked_array(theirs, ~exposed), "theirs"), ours
    for axes, layer in zip(panels[:2], layers, strict=True):
        Shading(layer, suited=ours.stretch()).draw(axes, PER_PIXEL)
    difference = 100 * (result.data / np.where(exposed, theirs, np.nan) - 1)
    artist = DisplayImage.of(difference, ~exposed).draw(
        panels[2], vmin=-30, vmax=30, cmap="coolwarm"
    )
    bar = panels[2].inset_axes([1.03, 0, 0.045, 1])
    figure.colorbar(artist, cax=bar, extend="both", label="%")
    titles = "csmooth", "asmooth_astro", "Relative difference"
    for axes, title in zip(panels, titles, strict=True):
        axes.set_title(title)
    hide_axes(panels)
    save(figure, "validation_csmooth")
