"""Names, comments and numbers that are safe in C and in C++, whatever text they came from."""

import re
import textwrap
import unicodedata

from rstloop.design.export.form import SINGLE, Precision

WIDTH = 100


def c_name(text: str) -> str:
    """A prefix for identifiers. It is never used alone, so a keyword does no harm.

    A leading or a doubled underscore would make a reserved name. A letter that ASCII lacks is
    spelt by its code, so that two such names stay apart.
    """
    spelt = "".join(c if c.isascii() or not c.isalnum() else f"u{ord(c):04x}" for c in _bare(text))
    name = "_".join(re.findall("[A-Za-z0-9]+", spelt))
    return name if name[:1].isalpha() else f"rst_{name}".rstrip("_")


def plain(text: str) -> str:
    """One line of ASCII, with no end or start of a comment, no joining of lines and no trigraph."""
    return re.sub(r"[^ -~]|[*?\\]", "_", _bare(text))


def comment(*paragraphs: str) -> str:
    """A block comment. A paragraph that starts with a space keeps its lines."""
    blocks = [
        text.split("\n") if text.startswith(" ") else textwrap.wrap(text, WIDTH - 3)
        for text in filter(None, paragraphs)
    ]
    lines = [plain(line) for block in blocks for line in ("", *block)][1:]
    return "/*" + "\n".join(f" * {line}".rstrip() for line in lines)[2:] + "\n */"


def literal(value: float, precision: Precision) -> str:
    """The fewest digits that give this very number back."""
    number = precision.number(precision.rounded(value))
    return str(number) + "f" * (precision is SINGLE)


def _bare(text: str) -> str:
    """Without accents."""
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
