"""Findings in a terminal: a label, and a sentence beside it."""

import textwrap
from collections.abc import Iterable
from typing import TextIO

from .console import printable


def print_labelled(lines: Iterable[tuple[str, str]], file: TextIO, indent: int) -> None:
    for label, text in lines:
        wrapper = textwrap.TextWrapper(100, label.ljust(indent), " " * indent, break_on_hyphens=False)
        print(wrapper.fill(printable(text)), file=file)
