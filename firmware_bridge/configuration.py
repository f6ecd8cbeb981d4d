"""What the host asks of a device before arming it, and what it makes of the reply."""

import math
from collections.abc import Callable
from typing import Any

from rstloop.boards import BOARDS, BoardType
from rstloop.errors import Refused, warn
from rstloop.firmware_bridge import protocol
from rstloop.firmware_bridge.protocol import (
    AxisSetup,
    Centre,
    Command,
    Configure,
    Configured,
    Identity,
    Option,
    Sampled,
    Trait,
    Verdict,
)
from rstloop.rig import Rig
from rstloop.rig_settings import BoardSettings
from rstloop.rst import RST

_PERIOD_TOLERANCE = 1e-3
_USABLE_SHARE = 0.9  # of the line's time
_ANALOG_TIME = 60e-6  # for each further conversion
_I2C_TIME = 450e-6  # to read an AS5600, on an AVR that is counting edges too
_PWM_CYCLES = 4  # in a period. With fewer, the wait for the next cycle is a delay that counts.
_TAKE_A_MEGA = 'A Mega 2560 and a Pico have 4: give model = "mega" or "pico" under [board].'


def negotiate(
    rst: RST,
    rig: Rig,
    identity: Identity,
    ask: Callable[[Centre | Configure], Any],
    bridge_rates: tuple[int, ...] = (),
) -> None:
    """Make a device ready for a set, or refuse the set. Each run does this, on a port or not.

    `bridge_rates` are the baud rates of a USB bridge that has only some.
    """
    _refuse_too_few_channels(rig, identity)
    _refuse_missing_analog_input(rig, identity)
    _refuse_slow_line(rst, rig, identity, bridge_rates)
    _check_pwm(rst, rig, identity)
    for sensor in (axis.sensor for axis in rig.wiring if axis.sensor.is_on_i2c):
        _require_i2c(rig, identity)
        ask(Centre(protocol.wrapped(sensor.centre, 32)))
    _check_reply(rst, identity, ask(configuration(rst, rig, identity.traits)))


def configuration(rst: RST, rig: Rig, traits: int = 0) -> Configure:
    """For all the axes of the rig's board. They share the period and the io_delay of this set."""
    first, *further = (_setup(axis.board, traits) for axis in rig.wiring)
    watchdog_ticks = math.floor(rig.watchdog_at(rst.period) / rst.period + 1e-9)
    return Configure(
        period_ns=round(rst.period * 1e9),
        watchdog_ticks=min(max(watchdog_ticks, 2), 2**32 - 1),
        io_delay=rst.io_delay,
        channels=1 + len(further),
        sensor=first.sensor,
        driver=first.driver,
        options=first.options | Option.STOP_SWITCH * rig.board.stop_switch,
        pwm_hz=rig.board.pwm_frequency,
        further=tuple(further),
    )


def _setup(board: BoardSettings, traits: int) -> AxisSetup:
    options = (
        Option.INVERT_MOTOR * board.invert_motor
        | Option.INVERT_SENSOR * board.invert_sensor
        | Option.COAST_ON_STOP * (board.on_stop == "coast")
        | Option.RELEASE_AT_REST * bool(board.driver_type.rests_disabled and traits & Trait.AS5600)
    )
    sensor, pins = board.sensor, board.driver_type.pins
    return AxisSetup(protocol.Sensor[sensor.upper()], protocol.Driver[pins.upper()], options)


def _board_of(rig: Rig, identity: Identity) -> BoardType | None:
    """The board that is simulated in Python stands in for the rig's. None if that is not known."""
    name = identity.board.rstrip(b"\0").decode(errors="replace")
    return BOARDS.get(rig.board.model or "" if name == "sim" else name)


def refuse_small_board(rig: Rig, model: str) -> None:
    """Before there is a device to ask."""
    needed, board = len(rig.wiring), BOARDS[model]
    if needed > board.channels:
        problem = f"the rig has {_needs(rig)}, and {board.title} only {board.channels}."
        raise Refused(problem, _TAKE_A_MEGA, reason="misfit")


def _needs(rig: Rig) -> str:
    count = len(rig.wiring)
    return f"{count} axes" if count == len(rig.channels) else f"sensors on {count} channels"


def require_tool(rig: Rig, identity: Identity) -> None:
    """Refuse a device that has no switched output, or no pin left for it on this rig."""
    if not identity.traits & Trait.TOOL:
        problem = "the board's firmware has no switched output for M3 and M5."
        raise Refused(problem, "Run `rstloop flash`.", reason="misfit")
    board = _board_of(rig, identity)
    analog = [n for n, axis in enumerate(rig.wiring) if axis.sensor.is_analog]
    if board and board.tool_channel in analog:
        raise Refused(
            f"on {board.title}, the second analog sensor has the switched output's pin.",
            "Put the analog sensor on the first axis, or take a Mega.",
            reason="misfit",
        )


def _require_i2c(rig: Rig, identity: Identity) -> None:
    if not identity.traits & Trait.AS5600:
        problem = "the board's firmware cannot read an AS5600."
        raise Refused(problem, "Run `rstloop flash`.", reason="misfit")
    board = _board_of(rig, identity)
    for n, axis in enumerate(rig.wiring):
        if board and n == board.i2c_channel and axis.sensor.is_incremental:
            raise Refused(
                f"on {board.title}, I2C needs the pins of channel {n + 1}'s encoder.",
                f"Order the sensors so that the AS5600 is on channel {n + 1}.",
                reason="misfit",
            )


def _refuse_too_few_channels(rig: Rig, identity: Identity) -> None:
    is_in_python = identity.board.rstrip(b"\0") == b"sim"
    if is_in_python and rig.board.model:
        refuse_small_board(rig, rig.board.model)
    if len(rig.wiring) > identity.channels:
        raise Refused(
            f"the rig has {_needs(rig)}, and the device only {identity.channels}.",
            "Start `rstloop device` with a rig that has them all."
            if is_in_python
            else f"If it should have more, run `rstloop flash`. {_TAKE_A_MEGA}",
            reason="misfit",
        )


def _refuse_missing_analog_input(rig: Rig, identity: Identity) -> None:
    board = _board_of(rig, identity)
    if board and any(axis.sensor.is_analog for axis in rig.wiring[board.analog_channels :]):
        raise Refused(
            f"{board.title} has analog inputs only on its first {board.analog_channels} channels.",
            "Put the axes with analog sensors first in the rig, or take a Mega.",
            reason="misfit",
        )


def shortest_period(rig: Rig, identity: Identity) -> float:
    """That the device, its line and its PWM all allow."""
    line_time = _line_time(rig, identity, rig.baud, 0)
    return max(identity.min_period_us / 1e6, line_time, 1 / _pwm_hz(rig, identity))


def _line_time(rig: Rig, identity: Identity, baud: int, io_delay: int) -> float:
    """The line must carry a sample in each period, and its answer within `io_delay` of them.

    Its spare share covers the board's work on one axis, and that on any further ones is added.
    """
    board, axes = _board_of(rig, identity), rig.wiring
    if identity.traits & Trait.SIMULATED and not board and baud == protocol.DEFAULT_BAUD:
        return 0.0  # a simulated line has no baud rate, unless the rig sets one
    if board and not board.baud_rates:
        return 0.0  # nor has native USB
    sample, command = (protocol.frame_size(m, len(axes)) for m in (Sampled, Command))
    size = max(sample, (sample + command) / io_delay) if io_delay else sample
    seconds = size * protocol.BITS_PER_BYTE / baud / _USABLE_SHARE
    if board and len(axes) > 1:
        analog = sum(axis.sensor.is_analog for axis in axes)
        seconds += (len(axes) - 1) * board.time_per_axis + analog * _ANALOG_TIME
    return seconds + _I2C_TIME * any(axis.sensor.is_on_i2c for axis in axes)


def _refuse_slow_line(rst: RST, rig: Rig, identity: Identity, rates: tuple[int, ...]) -> None:
    shortest = _line_time(rig, identity, rig.baud, rst.io_delay)
    if rst.period >= shortest:
        return
    remedy = f"Design for a period of {math.ceil(shortest * 1e4) / 10:g} ms or more"
    for baud in (_board_of(rig, identity) or BOARDS[rig.board.firmware]).baud_rates:
        if (
            baud in (rates or [baud])
            and _line_time(rig, identity, baud, rst.io_delay) <= rst.period
        ):
            remedy += f", or set the rig's baud to {baud} and run `rstloop flash` again"
            break
    of_all = f" of {_needs(rig)}" * (len(rig.wiring) > 1)
    raise _misfit(
        rst,
        f"{rig.baud} baud cannot carry a sample{of_all} "
        f"and its answer every {rst.period * 1e3:g} ms.",
        f"{remedy}.",
    )


def _pwm_rates(rig: Rig, identity: Identity) -> tuple[int, ...]:
    """Empty, if the board can make any."""
    board = _board_of(rig, identity)
    return board.pwm_rates if board and len(rig.wiring) > 1 else ()


def _pwm_hz(rig: Rig, identity: Identity) -> int:
    asked = rig.board.pwm_frequency
    return max((hz for hz in _pwm_rates(rig, identity) if hz <= asked), default=asked)


def _check_pwm(rst: RST, rig: Rig, identity: Identity) -> None:
    """A new duty waits for the start of the PWM's next cycle, and so does a stop."""
    hz = _pwm_hz(rig, identity)
    cycles = round(hz * rst.period, 9)
    waits = f"at {hz} Hz, a command waits up to {1e3 / hz:.2g} ms for the PWM's next cycle"
    enough = math.ceil(round(_PWM_CYCLES / rst.period, 6))
    enough = min((rate for rate in _pwm_rates(rig, identity) if rate >= enough), default=enough)
    remedy = f"Raise pwm_frequency under the rig's [board] to {enough} or more."
    if hz != rig.board.pwm_frequency:
        remedy += (
            "\nOn two channels this board has few frequencies. Check that the drivers take it."
        )
    drivers = [axis.board.driver_type for axis in rig.channels]
    if enough > (most := min(min(x.most_pwm_hz, x.typical_pwm_hz) for x in drivers)):
        remedy = f"Design for a longer period: the drivers are not made for {enough} Hz."
    if hz > most:
        warn(
            f"at {hz} Hz, the driver is past its typical limit, so it is hotter and less linear.",
            f"Lower pwm_frequency under the rig's [board] to {most:g} or less.",
        )
    if cycles < 1:
        raise _misfit(rst, f"{waits}, which is over a period of {rst.period * 1e3:g} ms.", remedy)
    if cycles < _PWM_CYCLES and rst.S:
        warn(f"{waits}, and the design does not allow for that delay.", remedy)


def _check_reply(rst: RST, identity: Identity, reply: Configured) -> None:
    if reply.verdict == Verdict.BAD_PERIOD:
        raise _misfit(
            rst,
            f"it cannot run at a period of {rst.period:g} s.",
            f"Design for one from {identity.min_period_us / 1e6:g} s "
            f"to {identity.max_period_us / 1e6:g} s.",
        )
    if reply.verdict == Verdict.BAD_IO_DELAY:
        raise _misfit(
            rst,
            f"it cannot queue commands for an io_delay of {rst.io_delay}.",
            f"Design for an io_delay of {identity.queue_depth} or less, at a longer period.",
        )
    if reply.verdict != Verdict.ACCEPTED:
        raise _misfit(rst, "it does not support the rig's [board].", "Check that table's keys.")
    if abs(reply.period_ns / 1e9 / rst.period - 1) > _PERIOD_TOLERANCE:
        raise _misfit(
            rst,
            f"its timer cannot make a period of {rst.period:g} s.",
            f"Design for the nearest that it can, {reply.period_ns / 1e9:g} s.",
        )


def _misfit(rst: RST, problem: str, remedy: str) -> Refused:
    name = rst.name or "the controller"
    return Refused(f"{name}: does not fit the device: {problem}", remedy, reason="misfit")
