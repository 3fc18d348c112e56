"""Sphinx's settings for `make docs`.

The source folder is the repository's root, so a relative link means what it means on GitHub.
"""

import sys
from pathlib import Path

import mcsim

sys.path.insert(0, str(Path(__file__).parent))

project = "mcsim"
release = mcsim.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx_copybutton"]
extensions += ["docstrings", "formulas", "pages"]  # These are in this folder.

root_doc = "README"
include_patterns = ["*.md", "docs/*.md", "docs/site/**.rst", "examples/*", "data/*.toml"]
exclude_patterns = [".*", "build"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
highlight_language = "none"
smartquotes = False  # Quotes and dashes are often copied into code.

# The notebooks and the Python examples are run, so their pages show real output.
nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_timeout = 600
nb_execution_raise_on_error = True
nb_output_stderr = "remove"  # It has only the settings and the progress of a run.

default_role = "py:obj"  # In a docstring, `name` is a link if it is public, and otherwise code.
add_function_parentheses = False
autodoc_member_order = "groupwise"
autodoc_typehints = "none"  # They name private types, and the docstrings give shapes and units.
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"mcsim {release}"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_extra_path = ["index.html"]
html_copy_source = False
html_show_copyright = False
copybutton_exclude = ".linenos, .gp, .go"  # Prompts and output are not copied.
