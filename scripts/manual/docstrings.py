"""The package's docstrings, which are plain text, as Markdown."""

import re
import textwrap
from typing import Any

import griffe

# "level, df: the coverage", and any lines that hang from it.
KEYWORD = re.compile(r"^([a-z_]\w*(?:, \w+)*): (.*(?:\n +.*)*)\n?", re.M)
INDENTED = re.compile(r"((?:^(?:    |>>> |\.\.\. ).*\n?)+)", re.M)


def literal(text: str) -> str:
    """Only backticks are markup, so that `a * b * c` and "<10" stay as they are written."""
    return re.sub(r"(`[^`]*`)|[*_<>\[\]|$&\\]", lambda m: m[1] or f"&#{ord(m[0])};", text)


def paragraph(text: str) -> str:
    if text.startswith("Args:\n"):
        text = textwrap.dedent(text.removeprefix("Args:\n"))
    if first := KEYWORD.search(text):
        before, rest = text[: first.start()], text[first.start() :]
        # A line of prose can start with a word and a colon too.
        if not KEYWORD.sub("", rest) and before[-2:] in ("", ".\n"):
            rows = [
                f"| `{names.replace(', ', '`, `')}` | {literal(' '.join(meaning.split()))} |"
                for names, meaning in KEYWORD.findall(rest)
            ]
            return "\n".join([literal(before), "| argument | meaning |", "|---|---|", *rows])
    return "\n\n".join(
        f"```text\n{textwrap.dedent(piece).rstrip()}\n```" if place % 2 else literal(piece)
        for place, piece in enumerate(INDENTED.split(text))
        if piece
    )


def as_markdown(docstring: str) -> str:
    return "\n\n".join(paragraph(each) for each in docstring.split("\n\n"))


class PlainText(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **kwargs: Any) -> None:
        if obj.docstring:
            obj.docstring.value = as_markdown(obj.docstring.value)
