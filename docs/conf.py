"""`make docs` builds the manual as a site, from the pages as they are read on their own."""

from importlib import import_module

from pygments.lexers import TextLexer
from sphinx.highlighting import lexers

lexers["csv"] = TextLexer()

# These packages import a name on its first use, and autodoc sees only those that are there.
for package in map(import_module, ["gridseam.client", "gridseam_dso", "gridseam_iso"]):
    vars(package).update({name: getattr(package, name) for name in package.__all__})

project = "gridseam"
root_doc = "docs/index"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/*.md", "docs/*.rst", "**/CREDITS.md"]
exclude_patterns = [".*", "build", "data"]
extensions = ["myst_parser", "sphinx.ext.autodoc"]
myst_heading_anchors = 4
myst_fence_as_directive = ["math"]
default_role = "literal"
autodoc_member_order = "bysource"
python_maximum_signature_line_length = 88
python_use_unqualified_type_names = True
html_theme = "furo"
html_title = "gridseam"
html_show_copyright = False
