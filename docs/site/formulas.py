"""Turn formulas into MathML, which a browser shows without a script or a download."""

from docutils import nodes
from math_core import LatexError, LatexToMathML
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

LOGGER = logging.getLogger(__name__)
CONVERTER = LatexToMathML(fancy_error=False)


def write_formula(writer: HTML5Translator, node: nodes.math | nodes.math_block) -> None:
    latex = node.astext()
    is_block = isinstance(node, nodes.math_block)
    try:
        mathml = CONVERTER.convert_with_local_state(latex, displaystyle=is_block)
    except LatexError as error:
        LOGGER.warning("invalid formula %s: %s", latex, error, location=node)
    else:
        writer.body.append(f'<div class="formula">{mathml}</div>' if is_block else mathml)
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (write_formula, None), (write_formula, None))
