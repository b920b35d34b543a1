import sys
from pathlib import Path

from sphinx_astropy.conf.v2 import *  # noqa: F403
from sphinx_astropy.conf.v2 import extensions, html_theme_options, intersphinx_mapping

from asmooth_astro import __version__

project = "asmooth_astro"
author = "The asmooth_astro developers"
copyright = f"2026, {author}"
version = release = __version__

sys.path.insert(0, str(Path(__file__).with_name("extensions")))
extensions += ["flags"]

intersphinx_mapping |= {
    "photutils": ("https://photutils.readthedocs.io/en/stable/", None),
    "regions": ("https://astropy-regions.readthedocs.io/en/stable/", None),
}

html_static_path = ["style"]
html_css_files = ["manual.css"]
html_title = project
html_last_updated_fmt = None
html_show_sourcelink = False
html_sidebars = {page: [] for page in ("tutorial", "start", "recipes")}  # no subpages
html_theme_options |= {"navigation_depth": 2, "collapse_navigation": False}

templates_path = ["templates"]
exclude_patterns = ["_build", "templates"]
autodoc_typehints = "none"  # the docstrings give the types, in more detail

plot_formats = [("png", 110)]
plot_html_show_formats = False
plot_html_show_source_link = False
