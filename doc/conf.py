"""Sphinx configuration."""

import tensorly_demag

project = "tensorly_demag"
author = "the tensorly_demag developers"
copyright = f"2026, {author}"
version = release = tensorly_demag.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "sphinxarg.ext",
    "matplotlib.sphinxext.plot_directive",
    "sphinx_gallery.gen_gallery",
    # Formulas are drawn at build time, so the pages need no network.
    "matplotlib.sphinxext.mathmpl",
    # The theme's search page needs jQuery, which Sphinx no longer ships.
    "sphinxcontrib.jquery",
]
templates_path = ["_templates"]
exclude_patterns = ["_build", "_templates"]
default_role = "py:obj"
autodoc_typehints = "none"
autodoc_default_options = {"members": True, "inherited-members": True, "member-order": "bysource"}
toc_object_entries_show_parents = "hide"
numpydoc_show_class_members = False
plot_formats = [("png", 110)]
plot_html_show_formats = plot_html_show_source_link = False
mathmpl_fontsize = 12.0
mathmpl_srcset = ["2x"]
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "auto_examples",
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
    "write_computation_times": False,
    "abort_on_example_error": True,
}

html_theme = "tensorly_sphinx_theme"
html_title = project
html_static_path = ["_static"]
html_css_files = ["custom.css"]
html_theme_options = {
    "nav_links": [
        ("Install", "install"),
        ("Tutorial", "tutorial"),
        ("Gallery", "auto_examples/index"),
        ("API", "api"),
    ],
    "searchbar_text": "Search the manual",
}
