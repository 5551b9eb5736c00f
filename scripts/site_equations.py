"""A MkDocs hook that typesets the manual's TeX as MathML, so the site needs no script to show it."""

import logging
import re
from html import unescape

from latex2mathml.converter import convert
from mkdocs.structure.pages import Page

_LOG = logging.getLogger("mkdocs.hooks.equations")
# How the Arithmatex extension marks $...$ and $$...$$.
_EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)
_CODE = re.compile(r"<code.*?</code>", re.S)


def on_page_content(html: str, page: Page, **_: object) -> str:
    def typeset(match: re.Match[str]) -> str:
        tag, tex = match[1], unescape(match[2]).strip()
        mathml = convert(tex, display="block" if tag == "div" else "inline")
        # The converter passes on a command that it does not know.
        if unknown := re.search(r"\\[A-Za-z]+", mathml):
            _LOG.warning("%s: %s cannot be typeset, in %s", page.file.src_uri, unknown[0], tex)
        return f'<{tag} class="equation">{mathml}</{tag}>'

    html = _EQUATION.sub(typeset, html)
    if stray := re.search(r"\$.{0,40}", _CODE.sub("", html)):
        _LOG.warning("%s: an equation was not recognised, at %s", page.file.src_uri, stray[0])
    return html
