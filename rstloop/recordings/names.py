"""What a column's name says: its unit, and whether it is the time, the input or the output."""

import re
import unicodedata
from typing import Literal, TypeAlias

Role: TypeAlias = Literal["time", "input", "speed", "position", "output", "reference", "index"]

SECONDS = {"min": 60.0, "s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}

_SPELLINGS = {
    "min": "min minutes",
    "s": "s sec secs second seconds seg segundos sek sekunden secondes",
    "ms": "ms msec millis millisec millisecond milliseconds",
    "us": "us μs usec micros microsecond microseconds",
    "ns": "ns nanos nanoseconds",
    "rpm": "rpm tr/min u/min 1/min r/min rev/min min-1",
    "rad/s": "rad/s rad/sec rad_s rad_per_s radps",
    "deg/s": "deg/s °/s deg/sec deg_s deg_per_s dps",
    "rev/s": "rev/s rev_s rev_per_s rps",
    "rad": "rad radians",
    "deg": "deg ° degree degrees",
    "rev": "rev revs turns",
    "counts": "counts steps ticks pulses",
    "V": "v volt volts",
    "A": "a amps",
    "mA": "ma",
    "%": "% percent",
}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
UNIT_PATTERN = "|".join(map(re.escape, sorted([*_UNITS, "µs"], key=len, reverse=True)))

# In order of precedence: "speed_setpoint" is a reference, and "motor_output_pwm" an input.
_WORDS: dict[Role, str] = {
    "reference": "uc ref reference setpoint sp target desired consigne sollwert",
    "time": "t time timestamp millis micros elapsed seconds zeit temps tiempo tempo",
    "speed": "speed rpm velocity vel omega drehzahl vitesse velocidad velocidade",
    "position": "position pos angle theta encoder enc winkel posicion",
    "input": "u input pwm duty voltage volts command cmd entrada",
    "output": "y output measured salida saida",
    "index": "n no nr i k index idx row sample unnamed",
}
_ROLES_OF_UNITS: dict[str, Role] = {
    **dict.fromkeys(SECONDS, "time"),
    **dict.fromkeys(("rpm", "rad/s", "deg/s", "rev/s"), "speed"),
    **dict.fromkeys(("rad", "deg", "rev", "counts"), "position"),
}


def plain(name: str) -> str:
    """`name` as it is compared: without case, and with one spelling of µ and of a space."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def known_unit(text: str) -> str:
    """The usual spelling of a unit such as "[tr/min]", or "" if `text` is not one."""
    return _UNITS.get(plain(text).strip("()[] "), "")


def unit_in(name: str) -> str:
    """The unit at the end of a name such as "time_ms", "Speed (RPM)" or "t/s", or ""."""
    text = " ".join(re.split(r"(?<=[a-z])(?=[A-Z])", name))
    text = plain(text).rstrip(")] ")
    starts = [0, *(match.end() for match in re.finditer(r"[\s_(\[/.,-]", text))]
    for start in starts:
        unit = _UNITS.get(text[start:], "")
        is_a_rate = unit in SECONDS and re.search(r"(/|per.)$", text[:start]) is not None
        if (
            unit
            and unit != "A"
            and not (is_a_rate and _words(text)[0] not in _WORDS["time"].split())
        ):
            return unit
    return ""


def role_of(name: str, unit: str) -> Role | None:
    """What a column most likely is, or None if its name does not tell."""
    words = set(_words(name))
    if words & {"dt", "delta", "period", "error", "err"}:
        return None
    for role, known in _WORDS.items():
        if words & set(known.split()):
            return _ROLES_OF_UNITS.get(unit, role) if role in ("position", "output") else role
    return _ROLES_OF_UNITS.get(unit)


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return re.findall(r"[^\W\d_]+", plain(spaced)) or [""]
