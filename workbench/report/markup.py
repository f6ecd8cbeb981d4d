"""Pieces of HTML. Every function here escapes the text that it is given."""

import base64
import io
import warnings
from collections.abc import Iterable, Sequence
from html import escape
from importlib import metadata, resources
from typing import Literal, NewType, TypeAlias

from matplotlib.figure import Figure

Html = NewType("Html", str)
Grade: TypeAlias = Literal["good", "doubtful", "bad", "plain"]


def page(title: str, parts: Iterable[Html]) -> str:
    """A whole page, which loads nothing from anywhere."""
    style = resources.files("rstloop.workbench.report").joinpath("page.css").read_text("utf-8")
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    lines = [
        "<!doctype html>",
        '<html lang="en">',
        '<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
        f"<title>{escape(title)}</title>",
        f"<style>\n{style}</style>",
        f"<main>\n<h1>{escape(title)}</h1>",
        *parts,
        f"<footer>Made by rstloop {metadata.version('rstloop')}.</footer>\n</main>\n</html>\n",
    ]
    return "\n".join(lines)


def heading(text: str) -> Html:
    return Html(f"<h2>{escape(text)}</h2>")


def paragraph(text: str) -> Html:
    return Html(f"<p>{escape(text)}</p>")


def banner(grade: Grade, headline: str, details: Iterable[str] = ()) -> Html:
    more = "".join(paragraph(line[:1].upper() + line[1:]) for line in details if line)
    return Html(f'<div class="verdict {grade}"><strong>{escape(headline)}</strong>{more}</div>')


def table(rows: Iterable[Sequence[str]], header: Sequence[str] = ()) -> Html:
    """The first cell of each row is its label."""
    lines = ["".join(f'<th scope="col">{escape(x)}</th>' for x in header)] if header else []
    for label, *cells in rows:
        values = "".join(f"<td>{escape(cell)}</td>" for cell in cells)
        lines.append(f'<th scope="row">{escape(label)}</th>{values}')
    body = "".join(f"<tr>{line}</tr>\n" for line in lines)
    return Html(f'<div class="scrolls"><table>\n{body}</table></div>')


def picture(figure: Figure, caption: str) -> Html:
    drawing = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables show such a name whole
        figure.savefig(drawing, format="svg", metadata={"Date": None})
    source = f"data:image/svg+xml;base64,{base64.b64encode(drawing.getvalue()).decode()}"
    width = round(96 * figure.get_figwidth())
    return Html(
        f'<figure><img src="{source}" width="{width}" alt="{escape(caption.partition(". ")[0])}">'
        f"<figcaption>{escape(caption)}</figcaption></figure>"
    )


def side_by_side(*parts: Html) -> Html:
    return Html(f'<div class="row">{"".join(parts)}</div>')
