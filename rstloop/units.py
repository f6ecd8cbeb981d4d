"""Values that may carry a unit, as in "60 rpm" or "30 mm". Without one they are SI."""

import contextlib
import math
import re
import unicodedata
from decimal import Decimal
from numbers import Real
from typing import Literal, NamedTuple, Self, SupportsFloat, TypeAlias, get_args

from rstloop.errors import InputError, located, suggest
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

DISTANCES = {
    "m": Unit("position", 1, "meter meters metre metres"),
    "cm": Unit("position", 1e-2, ""),
    "mm": Unit("position", 1e-3, "millimeter millimeters millimetre millimetres"),
    "um": Unit("position", 1e-6, "μm micron microns"),
    "nm": Unit("position", 1e-9, ""),
    "in": Unit("position", 0.0254, "inch inches"),
}
OF_A_LINE = (*DISTANCES, "m/s", "cm/s", "mm/s", "um/s", "in/s", "m/min", "mm/min", "in/min")

Base: TypeAlias = Literal["rad", "m"]
Kind: TypeAlias = Literal["position", "speed", "acceleration", "jerk"]
_KINDS: tuple[Kind, ...] = get_args(Kind)  # each is the rate of the one before

_TOPS: dict[str, tuple[Base, Unit]] = {
    word: (base, unit)
    for base, units in (("rad", UNITS), ("m", DISTANCES))
    for name, unit in units.items()
    if unit.kind in _KINDS
    for word in (name, *unit.spellings.split())
    if "/" not in word
} | {"turn": ("rad", UNITS["rev"])}  # type: ignore[assignment]
_TIMES = {
    word: SECONDS[name] for name in SECONDS for word in (name, *UNITS[name].spellings.split())
}
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*((?:[^\W\d]|°)[\w°/^]*)?\s*")
_USUAL: dict[Base | None, tuple[str, ...]] = {
    "rad": ("deg", "rpm", "rpm/s", "rpm/s^2"),
    "m": ("mm", "mm/s", "mm/s^2", "mm/s^3"),
    None: ("",) * len(_KINDS),
}


class _Written(NamedTuple):
    """A value as it was written: with no unit, it has no `base` and no `kind`."""

    number: float  # in SI units, and NaN for what is no value
    base: Base | None = None
    kind: Kind | None = None
    unknown_unit: str = ""


def _parse(value: object) -> _Written:
    if isinstance(value, Real | Decimal) and not isinstance(value, bool):
        return _Written(float(Decimal(value) if isinstance(value, int) else value))
    text = value if isinstance(value, str) and len(value) < 200 else ""
    if not (match := _QUANTITY.fullmatch(unicodedata.normalize("NFKC", text).lower())):
        return _Written(math.nan)
    if not match[2]:
        return _Written(float(match[1]))
    top, *times = re.sub(r"(/[a-z]+)\^?([23])", lambda m: m[1] * int(m[2]), match[2]).split("/")
    base, unit = _TOPS.get(top, (None, None))
    order = len(times) + bool(unit and unit.kind == "speed")
    if unit is None or order >= len(_KINDS) or not _TIMES.keys() >= set(times):
        return _Written(math.nan, unknown_unit=match[2])
    size = unit.size / math.prod(_TIMES[time] for time in times)
    return _Written(float(match[1]) * size, base, _KINDS[order])


def quantity(value: object, kind: Kind, base: Base | None = None) -> float:
    """A finite value in SI units, whether of an angle or a distance. `base` is for the examples."""
    found = _parse(value)
    if found.unknown_unit:
        known = OF_MOTION * (base != "m") + OF_A_LINE * (base != "rad")
        is_plain = kind in ("position", "speed")
        remedy = suggest(found.unknown_unit, known) if is_plain else _example(kind, base)
        raise InputError(f'"{value}" has an unknown unit.', remedy)
    if found.kind and found.kind != kind:
        raise InputError(f'"{value}" is {_a(found.kind)}, not {_a(kind)}.', _example(kind, base))
    if not abs(found.number) <= MAX_MAGNITUDE:
        raise InputError(f'"{value!s:.40}" is not a finite {kind}.', _example(kind, base))
    return found.number


def _example(kind: Kind, base: Base | None) -> str:
    units = (_USUAL[each][_KINDS.index(kind)] for each in ([base] if base else get_args(Base)))
    return "Write " + " or ".join(f'"90 {unit}"' for unit in units) + ", or a number in SI units."


def _a(kind: Kind) -> str:
    return f"an {kind}" if kind == "acceleration" else f"a {kind}"


def significant(value: SupportsFloat, digits: int) -> float:
    return float(f"{float(value):.{digits}g}")


def quantities(value: object) -> dict[Measure, float]:
    """`value` as whichever it can be: a position, a speed, or without a unit both."""
    found: dict[Measure, float] = {}
    for measure in ("position", "speed"):
        with contextlib.suppress(InputError):
            found[measure] = quantity(value, measure)
    return found or {"position": quantity(value, "position")}


def base_of(value: object) -> Base | None:
    """Whether it is written as an angle or as a distance, or as a rate of one."""
    return _parse(value).base


def length(value: object, key: str) -> float:
    """In metres, of a key that must have a distance above 0."""
    with located(key):
        if base_of(value) == "rad" or not (metres := quantity(value, "position", "m")) > 1e-30:
            raise InputError("must be a distance above 0.", 'Write one such as "40 mm".')
    return metres


class Units(NamedTuple):
    """What y is in, on an axis or in a set: radians, metres, or with no `base` the user's own."""

    base: Base | None = None
    distance_per_rev: float | None = None  # of the output shaft, where one is known to drive it

    @property
    def per_radian(self) -> float | None:
        """How far y moves for a radian of the output shaft."""
        if self.base == "rad":
            return 1.0
        return self.distance_per_rev and self.distance_per_rev / math.tau

    def __str__(self) -> str:
        belt = f", at {self.show(self.distance_per_rev)} a turn" if self.distance_per_rev else ""
        return (self.base or "units of its own") + belt

    def read(self, value: object, kind: Kind = "position") -> float:
        """In SI units."""
        self.refuse_foreign(value)
        return quantity(value, kind, self.base)

    def refuse_foreign(self, value: object) -> None:
        found = _parse(value)
        if found.kind and found.base == "rad" and self.base == "m":
            raise InputError(
                f'"{value}" is for a shaft that turns, and this axis is linear.',
                f"Give it in {self.usual(found.kind)[0]}.",
            )
        if found.base == "m" != self.base:
            raise InputError(
                f'"{value}" is for a linear axis, and this one '
                + ("is rotary." if self.base else "has units of its own."),
                "If it moves in a line, give its rig a distance_per_rev or a distance_per_count.",
            )

    def usual(self, kind: Kind = "position") -> tuple[str, float]:
        """The unit that people are shown, such as "mm/s", and its size in SI units."""
        name = _USUAL[self.base][_KINDS.index(kind)]
        return name, _parse(f"1 {name}").number

    def offered(self, kind: Measure) -> dict[str, float]:
        """The size of each unit that a person may choose."""
        names = {"rad": OF_MOTION, "m": OF_A_LINE, None: ()}[self.base]
        return {name: x.number for name in names if (x := _parse(f"1 {name}")).kind == kind}

    def si(self, kind: Kind = "position") -> str:
        """The unit of files and of Python, such as "m/s"."""
        return self.base + ("", "/s", "/s²", "/s³")[_KINDS.index(kind)] if self.base else ""

    def show(self, value: float, kind: Kind = "position", digits: int = 7) -> str:
        """For a person. `read` takes it back."""
        name, size = self.usual(kind)
        rounded = significant(value / size, digits)  # so that two digits give 120, not 1.2e+02
        return f"{rounded:.{max(digits, 7)}g} {name}".rstrip()

    def clashes_with(self, other: Self) -> bool:
        """One is of an angle, and the other of a distance."""
        return {self.base, other.base} == {"rad", "m"}

    def factor_to(self, other: Self) -> float | None:
        """What turns y into that of the same motor on `other`; None if that cannot be known."""
        if self.per_radian and other.per_radian:
            return other.per_radian / self.per_radian
        return None if self.clashes_with(other) else 1.0

    def refuse_plant_for(self, axis: Self) -> None:
        """Of a plant that is no motor, and so is not scaled."""
        if self.clashes_with(axis):
            raise InputError(
                f"the plant that it names has y in {self.base}, and here y is in {axis.base}.",
                "Identify or tune on this axis, or give a [plant.motor], which suits both.",
            )

    def to_raw(self) -> dict[str, object]:
        return {"unit": self.base, "distance_per_rev": self.distance_per_rev}

    @classmethod
    def of(cls, unit: Base | None = None, distance_per_rev: float | str | None = None) -> Self:
        """From the keys of a file."""
        if distance_per_rev is None:
            return cls(unit)
        if unit == "rad":
            raise InputError('unit = "rad" has no distance_per_rev.', "Remove one of them.")
        return cls("m", length(distance_per_rev, "distance_per_rev"))


ROTARY, UNKNOWN = Units("rad"), Units()
