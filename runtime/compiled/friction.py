"""Friction compensation: the part of the loop that is not linear. By default it does nothing."""

import math

from rstloop.runtime.compiled.jit import Record, compiled, layout

FRICTION = layout(dead_zone=float, hold_band=float)


@compiled
def perceived(friction: Record, uc: float, y: float) -> float:
    """The y that the law sees. Near enough counts as there, so the integrator does not hunt."""
    return uc if abs(uc - y) <= friction.hold_band else y


@compiled
def to_drive(friction: Record, u: float) -> float:
    """The command that has the effect which the linear law expects of `u`."""
    return u + math.copysign(friction.dead_zone, u) if u else 0.0


@compiled
def to_linear(friction: Record, command: float) -> float:
    """The inverse of `to_drive`."""
    return math.copysign(max(abs(command) - friction.dead_zone, 0.0), command)
