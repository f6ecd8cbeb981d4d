"""Values that may carry a unit, as in "60 rpm" or "90 deg". Without one they are SI."""

import math
import re
from decimal import Decimal
from numbers import Real
from typing import Literal, TypeAlias

from rstloop.errors import InputError, suggest
from rstloop.limits import MAX_MAGNITUDE

Measure: TypeAlias = Literal["position", "speed"]

_UNITS: dict[str, tuple[Measure, float]] = {
    "rad": ("position", 1.0),
    "deg": ("position", math.pi / 180),
    "°": ("position", math.pi / 180),
    "rev": ("position", math.tau),
    "rad/s": ("speed", 1.0),
    "deg/s": ("speed", math.pi / 180),
    "rev/s": ("speed", math.tau),
    "rpm": ("speed", math.tau / 60),
}
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*([a-z°/]*)\s*")


def quantity(value: object, measure: Measure) -> float:
    """A finite position in rad or speed in rad/s. A unit of the other kind is an error."""
    example = '1.5, "90 deg" or "2 rev"' if measure == "position" else '100 or "60 rpm"'
    number = math.nan
    if isinstance(value, Real | Decimal) and not isinstance(value, bool):
        number = float(Decimal(value) if isinstance(value, int) else value)
    elif isinstance(value, str) and (match := _QUANTITY.fullmatch(value[:200].lower())):
        number = float(match[1])
        if unit := match[2]:
            if unit not in _UNITS:
                raise InputError(f'"{value}" has an unknown unit.', suggest(unit, _UNITS))
            kind, factor = _UNITS[unit]
            if kind != measure:
                raise InputError(f'"{value}" is a {kind}, not a {measure}.', f"Write {example}.")
            number *= factor
    if not abs(number) <= MAX_MAGNITUDE:
        raise InputError(f'"{value!s:.40}" is not a finite {measure}.', f"Write {example}.")
    return number
