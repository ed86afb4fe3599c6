"""What the manual's site needs beyond MkDocs' own settings."""

import html
import re

import griffe
from latex2mathml.converter import convert

FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_page_content(content, **_):
    """Typeset the formulas as MathML, so that the site needs no script for them."""

    def typeset(match):
        display = "block" if match[1] == "div" else "inline"
        return f"<{match[1]}>{convert(html.unescape(match[2]), display=display)}</{match[1]}>"

    return FORMULA.sub(typeset, content)


class PolicyDocstring(griffe.Extension):
    """Reads the docstring of `Policy` at run time, when the table of keys has been put into it."""

    def on_class_instance(self, *, cls, **_):
        if cls.name == "Policy":
            import policies

            cls.docstring.value = griffe.Docstring(policies.Policy.__doc__).value
