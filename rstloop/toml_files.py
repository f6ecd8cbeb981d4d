"""TOML in and out, with every digit kept."""

import math
import re
import tomllib
from collections.abc import Mapping
from decimal import Decimal, DecimalException
from pathlib import PurePath
from typing import Any, TypeAlias

from rstloop.errors import InputError, located
from rstloop.files import PathLike, read_text, write_atomically
from rstloop.limits import MAX_TOML_BYTES
from rstloop.poly import Poly, to_decimal

FORMAT = 1

Raw: TypeAlias = dict[str, Any]  # a table as it was read, with a Decimal for each float


def read_toml(path: PathLike, max_bytes: int = MAX_TOML_BYTES) -> Raw:
    """A file's top table, less `format`, which is checked here."""
    text = read_text(path, max_bytes)
    with located(path):
        return parse_toml(text)


def parse_toml(text: str) -> Raw:
    try:
        raw = tomllib.loads(text, parse_float=Decimal)
    except (ValueError, RecursionError, DecimalException) as error:
        raise _not_toml(text, error) from None
    version = raw.pop("format", FORMAT)
    if type(version) is not int or version < 1:
        raise InputError("format must be a whole number from 1.", f"Write format = {FORMAT}.")
    if version > FORMAT:
        raise InputError(
            f"has format {version}, but this rstloop reads up to format {FORMAT}.",
            "Upgrade rstloop.",
        )
    return raw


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


def format_toml(table: Mapping[str, Any], heading: str = "") -> str:
    """`table` under a comment. A value of None is left out, and a Poly keeps its digits."""
    import tomlkit  # a run that only reads files need not wait for this

    document = tomlkit.document()
    for line in heading.splitlines():
        document.add(tomlkit.comment("".join(filter(str.isprintable, line))))
    entries = _item({"format": FORMAT, **table})
    for key in sorted(entries, key=lambda key: _is_section(entries[key])):
        document[key] = entries[key]
    return tomlkit.dumps(document)


def _is_section(value: Any) -> bool:
    return isinstance(value[0] if isinstance(value, list) and value else value, dict)


def _item(value: Any) -> Any:
    import tomlkit

    if isinstance(value, Mapping):
        return {key: _item(entry) for key, entry in value.items() if entry is not None}
    if isinstance(value, Poly):
        return _item([to_decimal(c) for c in value.coeffs])
    if isinstance(value, list | tuple):
        items = [_item(entry) for entry in value]
        if items and all(isinstance(entry, dict) for entry in items):
            return items
        array = tomlkit.array()
        array.extend(items)
        return array.multiline(len(array.as_string()) > 80)
    if isinstance(value, Decimal):
        if not value.is_finite() or not math.isfinite(value):
            return float(value)
        return tomlkit.value(str(value).lower())
    return str(value) if isinstance(value, PurePath) else value
