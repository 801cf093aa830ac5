"""A hook of MkDocs that typesets ```math blocks as MathML, and subscripts such as d_A in prose."""

import re

from latex2mathml.converter import convert

_EQUATION = re.compile(r"^```math\n(.*?)^```$", re.S | re.M)
# Code and tags are matched too, so that they are passed over.
_SUBSCRIPT = re.compile(
    r"<(code|math)\b.*?</\1>|<[^>]*>|(?<![\w/])([^\W\d_]\u0304?)_([A-Za-z]{1,2}|i0)(?![A-Za-z_])",
    re.S,
)


def on_page_markdown(markdown: str, **_: object) -> str:
    return _EQUATION.sub(
        lambda x: f'<div class="equation">{convert(x[1].strip(), display="block")}</div>', markdown
    )


def on_page_content(html: str, **_: object) -> str:
    return _SUBSCRIPT.sub(lambda x: f"{x[2]}<sub>{x[3]}</sub>" if x[2] else x[0], html)
