"""TOML in and out, with every digit kept."""

import datetime
import json
import math
import numbers
import re
import tomllib
from collections.abc import Iterator, Mapping
from decimal import Decimal, DecimalException
from pathlib import PurePath
from typing import Any, TypeAlias

from rstloop.algebra.poly import Poly, to_decimal
from rstloop.errors import InputError, located
from rstloop.files.text import PathLike, read_text, write_atomically
from rstloop.limits import MAX_TOML_BYTES, MAX_TOML_DEPTH, MAX_TOML_WORD

FORMAT = 1

Raw: TypeAlias = dict[str, Any]  # a table as it was read, with a Decimal for each float

_COMMENT_OR_TEXT = re.compile(
    r"""\#[^\n]*+
    | "{3} (?: [^"\\] | \\. | "(?!"") )*+ "{0,5}
    | '{3} (?: [^'] | '(?!'') )*+ '{0,5}
    | " (?: [^"\\\n] | \\. )*+ "?
    | ' [^'\n]*+ '?""",
    re.VERBOSE | re.DOTALL,
)
_DEEP_KEY = re.compile(rf"\.(?:[\w \t-]*+\.){{{MAX_TOML_DEPTH}}}")
_LONG_WORD = re.compile(rf"(?<!\w)\w{{{MAX_TOML_WORD + 1}}}")
_TOO_DEEP = f"is nested deeper than the limit of {MAX_TOML_DEPTH}."
_LONGEST_HEADING = 200  # each table under it would repeat it, so past this they are written inline


def read_toml(path: PathLike, max_bytes: int = MAX_TOML_BYTES) -> Raw:
    """A file's top table, less `format`, which is checked here."""
    text = read_text(path, max_bytes)
    with located(path):
        return parse_toml(text)


def parse_toml(text: str) -> Raw:
    _refuse_costly(text)
    try:
        raw = tomllib.loads(text, parse_float=Decimal)
    except (ValueError, RecursionError, DecimalException) as error:
        raise _not_toml(text, error) from None
    _refuse_deep(raw, MAX_TOML_DEPTH)
    version = raw.pop("format", FORMAT)
    if type(version) is not int or version < 1:
        raise InputError("format must be a whole number from 1.", f"Write format = {FORMAT}.")
    if version > FORMAT:
        raise InputError(
            f"has format {version}, but this rstloop reads up to format {FORMAT}.",
            "Upgrade rstloop.",
        )
    return raw


def _refuse_costly(text: str) -> None:
    """A key's parts and a number's digits cost their square, so they are counted before parsing."""
    bare = _COMMENT_OR_TEXT.sub(lambda found: "\n" * found[0].count("\n"), text)
    too_long = f"has a number or a key longer than the limit of {MAX_TOML_WORD} characters."
    for pattern, problem in ((_DEEP_KEY, _TOO_DEEP), (_LONG_WORD, too_long)):
        if found := pattern.search(bare):
            line = bare.count("\n", 0, found.start()) + 1
            raise InputError(f"line {line} {problem}", "Check that this is the file you meant.")


def _refuse_deep(value: Any, room: int) -> None:
    if isinstance(value, dict | list):
        if room < 0:
            raise InputError(_TOO_DEEP, "Check that this is the file you meant.")
        for entry in value.values() if isinstance(value, dict) else value:
            _refuse_deep(entry, room - 1)


def _not_toml(text: str, error: Exception) -> InputError:
    if not isinstance(error, tomllib.TOMLDecodeError):
        return InputError("is not valid TOML: a number or a nesting in it is too large.")
    remedy = 'Text goes in "straight quotes", numbers look like 0.5, and lists like [1, -0.5].'
    if place := re.search(r"at line (\d+)", str(error)):
        line = text.split("\n")[int(place[1]) - 1].strip()
        remedy = f"The line reads {line[:80]!r}.\n{remedy}"
    return InputError(f"is not valid TOML: {error}.", remedy)


def write_toml(path: PathLike, table: Mapping[str, Any], heading: str) -> None:
    write_atomically(path, format_toml(table, heading))


# Written here, since tomlkit takes quadratic time over the keys of a table.
def format_toml(table: Mapping[str, Any], heading: str = "") -> str:
    """`table` under a comment. A value of None is left out, and a Poly keeps its digits."""
    comments = ["# " + "".join(filter(str.isprintable, line)) for line in heading.splitlines()]
    return "\n".join([*comments, *_lines({"format": FORMAT, **table}, ""), ""])


def _lines(table: Mapping[str, Any], prefix: str) -> Iterator[str]:
    """A table's own keys, and then the tables in it."""
    sections = []
    for key, value in _entries(table):
        if _is_section(value) and len(prefix) + len(key) <= _LONGEST_HEADING:
            sections.append((prefix + key, value))
        else:
            yield f"{key} = {format_value(value, wrap=True)}"
    for name, value in sections:
        is_one = isinstance(value, Mapping)
        for inner in [value] if is_one else value:
            lines = list(_lines(inner, f"{name}."))
            if not (is_one and lines and lines[0].startswith("\n")):  # else the next implies it
                yield f"\n[{name}]" if is_one else f"\n[[{name}]]"
            yield from lines


def _entries(table: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if value is not None:
            is_bare = re.fullmatch(r"[\w-]{1,200}", name := str(key), re.ASCII)
            yield name if is_bare else _scalar(name), value


def _is_section(value: Any) -> bool:
    items = value if isinstance(value, list | tuple) and value else [value]
    return all(isinstance(item, Mapping) for item in items)


def format_value(value: Any, wrap: bool = False) -> str:
    if isinstance(value, Mapping):
        return (
            "{"
            + ", ".join(f"{key} = {format_value(entry)}" for key, entry in _entries(value))
            + "}"
        )
    if isinstance(value, Poly):
        value = [to_decimal(c) for c in value.coeffs]
    if not isinstance(value, list | tuple):
        return _scalar(value)
    items = [format_value(entry) for entry in value]
    line = f"[{', '.join(items)}]"
    if wrap and len(line) > 80:
        return "\n".join(["[", *(f"    {item}," for item in items), "]"])
    return line


def _scalar(value: Any) -> str:
    if isinstance(value, str | PurePath | bool):
        plain = value if isinstance(value, bool) else str(value)
        return json.dumps(plain, ensure_ascii=False).replace("\x7f", "\\u007f")
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, numbers.Integral):
        return str(int(value))
    if isinstance(value, Decimal) and value.is_finite() and math.isfinite(value):
        return str(value).lower()
    if isinstance(value, numbers.Real | Decimal):
        return repr(float(value))
    raise InputError(f"{value!r:.60} cannot be written to a TOML file.", "Use text or a number.")
