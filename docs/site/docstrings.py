"""Turns the docstrings' plain-text conventions into Markdown, for the site's reference."""

import re
from typing import Any

import griffe

EXAMPLE = re.compile(r"^( *)>>> .*(?:\n.+)*", re.MULTILINE)


class AsMarkdown(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            text = re.sub(r"::$", ":", obj.docstring.value, flags=re.MULTILINE)
            obj.docstring.value = EXAMPLE.sub(r"\1```pycon\n\g<0>\n\1```", text)

    def on_class(self, *, cls: griffe.Class, **_: Any) -> None:
        """A class that sets `__doc__` takes its base's."""
        if "__doc__" in cls.members and not cls.docstring:
            cls.docstring = cls.mro()[0].docstring
