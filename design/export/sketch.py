"""The Arduino example, filled in for one header and its rig."""

import math
import os
import re
from pathlib import Path
from string import Template

import numpy as np

from rstloop.design.export.header import CHeader
from rstloop.errors import InputError, Refused
from rstloop.rig import Rig

_TEMPLATE = Path(__file__).with_name("example.ino")
_PWM_PINS = {"uno": (9, 10), "nano": (9, 10), "mega": (11, 12)}  # in1 and in2, on Timer1
# What a tick of the sketch takes at 16 MHz, in µs, as timed in simavr.
_TICK, _TERM, _COMPENSATED_SUM, _FRICTION = 100, 17, 30, 50
_WITH_EDGES = 1.15  # the encoder's interrupts take their share too


def sketch_beside(header: Path, rig: Rig | None, *, double: bool) -> Path:
    """Where the sketch goes: the Arduino tools want it named after its folder."""
    if rig is None:
        raise InputError("the example needs a rig, for its driver and its encoder.", "Add --rig.")
    if rig.board.sensor != "encoder" or rig.board.firmware not in _PWM_PINS or rig.channels[1:]:
        raise InputError(
            "the example is wired for one motor with an encoder, on an Uno, a Nano or a Mega.",
            "Export it with --rig uno into another folder, and adapt that.",
        )
    if double:
        raise InputError(
            "the example is for an AVR, which cannot compute in double precision.",
            "Leave out --double, or --example.",
        )
    if not re.fullmatch(r"[A-Za-z0-9_][A-Za-z0-9_.-]*\.h", header.name):
        raise InputError(
            f"{header}: a sketch cannot include a file of this name.",
            "Use only ASCII letters, digits, - and _, and end it in .h.",
        )
    folder = header.parent
    sketch = folder / f"{folder.resolve().name}.ino"
    if os.path.lexists(sketch):
        raise InputError(
            f"{sketch}: exists already, and is never overwritten.",
            "Leave out --example to write only the header.",
        )
    return sketch


def shortest_period(header: CHeader) -> float:
    """In seconds, for a law with as many terms as this one."""
    form, friction = header.proof.form, header.proof.trial.target.rst.friction
    us = _TICK + _TERM * np.count_nonzero(form.rows)
    us += _COMPENSATED_SUM * form.sums * form.compensated
    us += _FRICTION * bool(friction.dead_zone or friction.hold_band)
    return math.ceil(_WITH_EDGES * us / 10) / 1e5


def sketch_text(header: CHeader, file: str, rig: Rig) -> str:
    board, period = rig.board, header.proof.trial.target.rst.period
    if header.proof.trial.target.rst.S2:
        raise InputError("the example is wired for one sensor.", "Leave out --example.")
    if period < (shortest := shortest_period(header)):
        raise Refused(
            f"the example cannot keep a period of {period * 1e6:g} µs: with this controller, "
            f"a tick needs {shortest * 1e6:.0f} µs on an AVR.",
            "Design it for a longer period, or leave out --example and use a faster chip.",
            reason="misfit",
        )
    flags = {
        "pwm_dir": board.driver_type.pins == "pwm_dir",
        "brakes_high": board.driver_type.pins in ("tb6612", "drv8871"),
        "invert_motor": board.invert_motor,
        "invert_sensor": board.invert_sensor,
        "stop_switch": board.stop_switch,
        "coast": board.on_stop == "coast",
    }
    in1, in2 = _PWM_PINS[board.firmware]
    return Template(_TEMPLATE.read_text(encoding="ascii")).substitute(
        {key: str(value).lower() for key, value in flags.items()},
        file=file,
        name=header.name,
        real=header.proof.form.precision.c_type,
        zero_count=rig.sensor.reported_zero,
        in1=in1,
        in2=in2,
    )
