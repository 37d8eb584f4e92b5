"""How Sphinx makes the manual's site. `scripts/docs` runs it, and nothing here needs a network."""

import re
from typing import Any

from pygments.lexers import TextLexer
from sphinx.application import Sphinx

import dwchanest

project = "gr-dwchanest"
release = dwchanest.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
# The files in validation/ are sections of validation.md.
exclude_patterns = ["**/.ipynb_checkpoints", "validation/*"]

myst_enable_extensions = ["dollarmath"]
# Headings get the anchors that GitHub gives them, so one link serves both.
myst_heading_anchors = 4
# The notebook's data is not part of the project, so it is stored with its results.
nb_execution_mode = "off"

default_role = "literal"
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
# The docstrings give shapes, and NumPy's aliases would expand to several lines each.
autodoc_typehints = "none"
napoleon_use_ivar = True
python_maximum_signature_line_length = 90

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False


def _keep_magnitudes(*event: Any) -> None:
    """Let a docstring write |x|, which reStructuredText would take for a substitution."""
    lines = event[-1]
    lines[:] = [re.sub(r"(`[^`]*`)|\|", lambda found: found[1] or r"\|", line) for line in lines]


def setup(app: Sphinx) -> None:
    """Teach Sphinx the two things in which the pages and docstrings differ from its habits."""
    app.add_lexer("csv", TextLexer)
    app.connect("autodoc-process-docstring", _keep_magnitudes)
