"""A hook of MkDocs that turns ```math blocks into MathML, so that the site loads no script."""

import re

from latex2mathml.converter import convert


def _typeset(block: re.Match) -> str:
    return f'<div class="equation">{convert(block[1].strip(), display="block")}</div>'


def on_page_markdown(markdown: str, **_: object) -> str:
    return re.sub(r"^```math\n(.*?)^```$", _typeset, markdown, flags=re.S | re.M)
