"""Sphinx settings for the manual's site. `tox -e docs` builds it into `site/`."""

from pmutool import __version__

project = "pmutool"
release = __version__
html_title = f"pmutool {release}"
html_theme = "furo"
html_show_copyright = False
html_copy_source = False

extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
myst_heading_anchors = 3
smartquotes = False  # It would turn the two hyphens of an option into a dash.
suppress_warnings = ["toc.not_included"]  # A new page builds before it has its place.

default_role = "literal"
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"


def setup(app):
    app.connect("source-read", link_to_the_front_page)


def link_to_the_front_page(app, page, source):
    """The README is the site's front page."""
    source[0] = source[0].replace("](../README.md", "](index.md")
