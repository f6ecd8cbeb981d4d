"""What sketches print and terminals add: labels, brackets, and a time stamp before each line."""

import re
from collections import Counter
from dataclasses import replace
from itertools import chain

import numpy as np

from rstloop.errors import InputError
from rstloop.files.cells import OTHER_UNITS, SPELLINGS, parse
from rstloop.files.columns import Columns
from rstloop.files.delimited import looks_cut
from rstloop.units import significant

STAMPS = "the terminal's time stamps"

_HEAD = 1 << 14  # characters, by which a file is judged
_CLOCK = r"\d\d?:\d\d:\d\d(?:[.,]\d+)?"
_STAMP = re.compile(rf"(?m)^ *(?:\[(?:[\d-]+[ T])?({_CLOCK})\] ?|({_CLOCK}) ?-?> ?)")
_LISTED = re.compile(r"(?m)^ *[\[(][-+\d.e]+(?:[, ]+[-+\d.e]+)+[\])],? *$|^[-+\d.e \t]+; *$")
_BRACKETS = re.compile(r"(?m)^ *(?:\w+ *= *)?[\[(]+(?=[-\d. ])|(?<=[\d.]) ?[\])][\]);, ]{0,9}$")
_UNIT = "|".join(map(re.escape, sorted([*SPELLINGS, *OTHER_UNITS, "º"], key=len, reverse=True)))
_PAIR = re.compile(
    r"""(?P<label>[^\W\d][\w ./%°()\[\]-]{0,40}?)["']?\s{0,9}[:=]\s{0,20}["']?"""
    r"(?P<value>[-+−]?(?:\d+(?:[.,]\d+)?|\.\d+)(?:e[-+]?\d+)?(?![\d:])"
    r"|(?:nan|null|ovf|inf|infinity|n/a)\b)"
    rf"(?: ?(?P<unit>(?:{_UNIT}|[^\W\d]+(?= *(?:[,;]|$)))(?:/\w+)?)(?![\w/]| ?[:=(\[]))?",
    re.IGNORECASE,
)
_UNIT_ENTRY = re.compile(r"""(?i)units?["']? ?[:=] ?["']?([^\W\d][\w/]*|°)""")


def bare_rows(text: str) -> str:
    """Less the stamps, and the brackets of rows as Python prints a list or MATLAB a matrix."""
    text = _STAMP.sub("", text) if _STAMP.search(text[:_HEAD]) else text
    is_listed = 2 * len(_LISTED.findall(text[:_HEAD])) > len(re.findall(r"\d.*", text[:_HEAD]))
    return _BRACKETS.sub("", text) if is_listed else text


def with_stamps(columns: Columns, text: str) -> Columns:
    """Stamps come in bursts, so only their slope over the whole log means anything."""
    if not _STAMP.search(text[:_HEAD]):
        return columns
    stamps = list(map(_STAMP.match, text.split("\n")))
    found = (stamps[line - 1] for line in columns.lines)
    seconds = np.array([x and parse(x[1] or x[2])[0] for x in found], dtype=float)
    rows = np.flatnonzero(np.isfinite(seconds))
    if len(rows) < 2 or not np.ptp(seconds[rows]):
        return columns
    slope = np.polyfit(rows, np.unwrap(seconds[rows], period=86_400), 1)[0]
    return replace(columns, period=(significant(slope, 3), STAMPS))


def read_labelled(text: str, *, may_be_cut: bool) -> Columns | None:
    """Lines such as `pwm:120 rpm:88.5`, `pwm = 120` or JSON; None if most numbers have no label.

    A sample is one line, or as many as it takes for a label to come round again.
    """
    head = [line for line in text[:_HEAD].split("\n") if re.search(r"\d", line)]
    found = [[pair[0] for pair in _PAIR.findall(x)] if re.search("[:=]", x) else [] for x in head]
    counts = Counter(chain(*found))
    most = max(counts.values(), default=0)
    if 2 * sum(map(bool, found)) <= len(head) or most < min(3, len(head)):
        return None  # at most a preamble of settings, above a table
    units: dict[str, set[str]] = {label: set() for label, n in counts.items() if 2 * n > most}
    whole = [labels for labels in found if units.keys() <= set(labels)]
    one_a_line = 2 * len(whole) > sum(map(bool, found))
    names = tuple(x for x in dict.fromkeys(whole[0] if one_a_line else chain(*found)) if x in units)
    rows: dict[int, dict[str, float | None]] = {}
    skipped: dict[int, str] = {}
    row, lines = dict.fromkeys(names), re.findall(".*\n|.+", text)
    last = len(lines) if may_be_cut and looks_cut(lines) else 0
    for line, said in enumerate(lines, 1):
        pairs = [pair for pair in _PAIR.findall(said[:8192]) if pair[0] in units]
        is_cut = one_a_line and (len(pairs) != len(names) or said.count("{") > said.count("}"))
        if is_cut or not pairs or line == last:
            skipped |= {line: said.strip()[:200]} if said.strip(" \t\n[]{},") else {}
            continue
        for label, value, unit in pairs:
            if label in row:
                row = rows.setdefault(line, {})
            row[label] = parse(value.replace(",", "."))[0]
            units[label].add(unit)
    values = np.array([list(map(row.get, names)) for row in rows.values()], dtype=float)
    entry = _UNIT_ENTRY.search(text[:_HEAD])
    return Columns(
        names,
        tuple(" or ".join(sorted(units[name] - {""})) for name in names),
        np.where(np.isinf(values), np.nan, values).reshape(-1, len(names)),
        np.array(list(rows), np.int64),
        skipped,
        ambiguity=InputError(
            f'has "{entry[1]}" apart from any number.', 'Put it in the label, as in "angle_deg".'
        )
        if entry
        else None,
    )
