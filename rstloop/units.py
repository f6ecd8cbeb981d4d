"""Values that may carry a unit, as in "60 rpm" or "90 deg". Without one they are SI."""

import contextlib
import math
import re
from decimal import Decimal
from numbers import Real
from typing import Literal, NamedTuple, TypeAlias

from rstloop.errors import InputError, suggest
from rstloop.limits import MAX_MAGNITUDE

Measure: TypeAlias = Literal["position", "speed"]


class Unit(NamedTuple):
    kind: Literal["time", "position", "speed", "other"]
    size: float  # in SI units
    spellings: str  # that a file may have, besides its name


UNITS = {
    "h": Unit("time", 3600, "hr hrs hour hours std stunden heures horas"),
    "min": Unit("time", 60, "mins minute minutes minuten minutos minuti"),
    "s": Unit("time", 1, "sec secs second seconds seg segundos sek sekunden secondes secondi"),
    "ms": Unit("time", 1e-3, "msec msecs millis millisec millisecs millisecond milliseconds"),
    "us": Unit("time", 1e-6, "μs usec usecs μsec micros microsec microsecond microseconds"),
    "ns": Unit("time", 1e-9, "nsec nanos nanosecond nanoseconds"),
    "rad": Unit("position", 1, "rads radian radians radianes radiant radianti"),
    "mrad": Unit("position", 1e-3, "mrads milliradian milliradians"),
    "deg": Unit("position", math.pi / 180, "° degs degree degrees degré degrés grados gradi graus"),
    "rev": Unit("position", math.tau, "revs revolution revolutions turns rotations tours vueltas"),
    "rad/s": Unit("speed", 1, "radps"),
    "deg/s": Unit("speed", math.pi / 180, "dps degps"),
    "rev/s": Unit("speed", math.tau, "rps"),
    "rpm": Unit("speed", math.tau / 60, "rpms rev/min tr/min u/min 1/min r/min min-1 upm"),
    "counts": Unit("other", math.nan, "steps ticks pulses"),
    "V": Unit("other", math.nan, "volt volts"),
    "A": Unit("other", math.nan, "amps"),
    "mA": Unit("other", math.nan, ""),
    "%": Unit("other", math.nan, "percent"),
}
SECONDS = {name: unit.size for name, unit in UNITS.items() if unit.kind == "time"}
OF_MOTION = tuple(name for name, unit in UNITS.items() if unit.kind in ("position", "speed"))

_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*([a-z°/]*)\s*")


def quantity(value: object, measure: Measure) -> float:
    """A finite position in rad or speed in rad/s. A unit of the other kind is an error."""
    example = '1.5, "90 deg" or "2 rev"' if measure == "position" else '100 or "60 rpm"'
    number = math.nan
    if isinstance(value, Real | Decimal) and not isinstance(value, bool):
        number = float(Decimal(value) if isinstance(value, int) else value)
    elif (
        isinstance(value, str)
        and len(value) < 200
        and (match := _QUANTITY.fullmatch(value.lower()))
    ):
        number = float(match[1])
        if unit := match[2].replace("°", "deg"):
            if unit not in OF_MOTION:
                raise InputError(f'"{value}" has an unknown unit.', suggest(unit, OF_MOTION))
            kind, factor, _ = UNITS[unit]
            if kind != measure:
                raise InputError(f'"{value}" is a {kind}, not a {measure}.', f"Write {example}.")
            number *= factor
    if not abs(number) <= MAX_MAGNITUDE:
        raise InputError(f'"{value!s:.40}" is not a finite {measure}.', f"Write {example}.")
    return number


def quantities(value: object) -> dict[Measure, float]:
    """`value` as whichever it can be: a position, a speed, or without a unit both."""
    found: dict[Measure, float] = {}
    for measure in ("position", "speed"):
        with contextlib.suppress(InputError):
            found[measure] = quantity(value, measure)
    return found or {"position": quantity(value, "position")}


def rate_of_speed(value: object, order: int) -> float:
    """An acceleration (order 1) or a jerk (order 2), as in 40, "90 deg/s²" or "600 rpm/s"."""
    speed = value
    if isinstance(value, str) and not value.strip().replace(".", "").isdecimal():
        text = re.sub(r"/s\^?[2²]", "/s/s", re.sub(r"/s\^?[3³]", "/s/s/s", value.strip()))
        speed = text.removesuffix("/s" * order) if text.endswith("/s" * order) else ""
    try:
        return quantity(speed, "speed")
    except InputError:
        kind, power = ("an acceleration", "²") if order == 1 else ("a jerk", "³")
        raise InputError(
            f'"{value!s:.40}" is not {kind}.',
            f'Write 40 for rad/s{power}, "90 deg/s^{order + 1}" or "600 rpm{"/s" * order}".',
        ) from None
