"""The manual as a site, for `make docs`. Its sources are the README and this folder."""

import re
import shutil
from pathlib import Path

from pygments.lexers.special import TextLexer
from sphinx.application import Sphinx

from beamctl import __version__

project, release = "beamctl", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc"]
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "docs/*.rst"]
# Spares the walk through the virtual environments.
exclude_patterns = [".*", "build"]

# Headings get the anchors that GitHub gives them, so that one link serves in both places.
myst_heading_anchors = 3
# Docstrings put names in single backticks, as Markdown does.
default_role = "literal"
highlight_language = "none"
autodoc_typehints = "none"

html_theme = "furo"
html_title = f"beamctl {release}"
html_show_copyright = False
html_copy_source = False


def _add_sidebar(app: Sphinx, name: str, source: list[str]) -> None:
    """The README's tables of pages are the sidebar too. A page that they lack fails the build."""
    if name != root_doc:
        return
    for caption, rows in re.findall(r"^\| (.*) \| Read it to \|\n((?:\|.*\n)+)", source[0], re.M):
        pages = "\n".join(re.findall(r"\]\((docs/[\w-]+)\.", rows))
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{pages}\n```\n"


def _add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.add_lexer("output", TextLexer)
    app.connect("source-read", _add_sidebar)
    app.connect("build-finished", _add_index)
