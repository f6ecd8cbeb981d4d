"""A table as HTML, for a report and for a notebook. All that it is given stays text."""

from collections.abc import Iterable, Sequence
from html import escape

# A notebook sets cells to the right, and takes what stands between two $ for mathematics.
_IN_A_NOTEBOOK = '<div class="tex2jax_ignore mathjax_ignore">{}</div>'
_LEFT = ' style="text-align: left"'


def html_table(rows: Iterable[Sequence[str]], header: Sequence[str] = (), look: str = "") -> str:
    """The first cell of each row is its label. `look` has attributes for every cell."""
    lines = ["".join(f'<th scope="col"{look}>{escape(x)}</th>' for x in header)] if header else []
    for label, *cells in rows:
        values = "".join(f"<td{look}>{escape(cell)}</td>" for cell in cells)
        lines.append(f'<th scope="row"{look}>{escape(label)}</th>{values}')
    return "<table>\n" + "".join(f"<tr>{line}</tr>\n" for line in lines) + "</table>"


def for_notebook(headline: str, remarks: Iterable[str], *tables: Iterable[Sequence[str]]) -> str:
    """What an object's `_repr_html_` gives."""
    words = "".join(f"<p>{escape(remark)}</p>" for remark in remarks if remark)
    shown = "".join(html_table(rows, look=_LEFT) for rows in tables)
    return _IN_A_NOTEBOOK.format(f"<p><strong>{escape(headline)}</strong></p>{words}{shown}")
