"""The reference at each tick: straight lines through points, which may repeat, plus a sine.

Python hands over a new profile through three buffers, so that neither side ever waits. It owns
`back`, the loop owns `front`, and each exchanges its own for the `middle` one.
"""

import math

from rstloop.limits import MAX_REFERENCE_POINTS
from rstloop.runtime.compiled.intrinsics import exchange, load_acquire
from rstloop.runtime.compiled.jit import Record, compiled, layout

FRESH = 4  # added to `middle` while the loop has not taken it

POINT = layout(tick=float, value=float)
PROFILE = layout(
    length=int,  # 0 holds the output where it was
    repeat_ticks=float,
    amplitude=float,
    radians_per_tick=float,
    points=(POINT, MAX_REFERENCE_POINTS),  # pages that are never touched take no memory
)
REFERENCE = layout(
    front=int,
    middle=int,
    back=int,
    age=int,
    cursor=int,
    held=float,
    profiles=(PROFILE, 3),
)

_ROUNDING = 1e-6  # of a tick: a jump at 0.3 s is at tick 3 of a period of 0.1 s


@compiled
def next_reference(reference: Record, staying: float) -> float:
    """`staying` is the reference that would keep the shaft where it is now."""
    if load_acquire(reference, "middle") >= FRESH:
        reference.front = exchange(reference, "middle", reference.front) - FRESH
        reference.age = reference.cursor = 0
    if reference.age == 0:
        reference.held = staying
    profile, tick = reference.profiles[reference.front], float(reference.age)
    reference.age += 1
    value: float = reference.held if profile.length == 0 else _on_lines(reference, profile, tick)
    if profile.amplitude:
        value += profile.amplitude * math.sin(profile.radians_per_tick * tick)
    return value


@compiled
def _on_lines(reference: Record, profile: Record, tick: float) -> float:
    points = profile.points
    if profile.repeat_ticks:
        tick -= profile.repeat_ticks * math.floor((tick + _ROUNDING) / profile.repeat_ticks)
    at = reference.cursor if points[reference.cursor].tick <= tick + _ROUNDING else 0
    while at + 1 < profile.length and points[at + 1].tick <= tick + _ROUNDING:
        at += 1
    reference.cursor = at
    value: float = points[at].value
    if at + 1 < profile.length and tick > points[at].tick + _ROUNDING:
        start, end = points[at], points[at + 1]
        value += (end.value - start.value) * (tick - start.tick) / (end.tick - start.tick)
    return value
