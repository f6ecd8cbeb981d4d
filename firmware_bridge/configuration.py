"""What the host asks of a device before arming it, and what it makes of the reply."""

import math
from collections.abc import Callable

from rstloop.boards import BOARDS
from rstloop.errors import Refused, warn
from rstloop.firmware_bridge import protocol
from rstloop.firmware_bridge.protocol import (
    AxisSetup,
    Configure,
    Configured,
    Identity,
    Option,
    Trait,
    Verdict,
)
from rstloop.rig import BoardSettings, Rig
from rstloop.rst import RST

_PERIOD_TOLERANCE = 1e-3
_USABLE_SHARE = 0.9  # of the line's time
_BAUD_RATES = (250_000, 500_000, 1_000_000)  # that an AVR makes exactly, and can keep up with
_PWM_CYCLES = 4  # in a period. With fewer, the wait for the next cycle is a delay that counts.


def negotiate(
    rst: RST, rig: Rig, identity: Identity, ask: Callable[[Configure], Configured]
) -> None:
    """Make a device ready for a set, or refuse the set. Each run does this, on a port or not."""
    _refuse_too_few_channels(rig, identity)
    _refuse_slow_line(rst, rig, identity)
    _check_pwm(rst, rig)
    _check_reply(rst, identity, ask(configuration(rst, rig)))


def configuration(rst: RST, rig: Rig) -> Configure:
    """For all the axes of the rig's board. They share the period and the io_delay of this set."""
    first, *further = (_setup(axis.board) for axis in rig.channels)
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


def _setup(board: BoardSettings) -> AxisSetup:
    options = (
        Option.INVERT_MOTOR * board.invert_motor
        | Option.INVERT_SENSOR * board.invert_sensor
        | Option.COAST_ON_STOP * (board.on_stop == "coast")
    )
    sensor, driver = protocol.Sensor[board.sensor.upper()], protocol.Driver[board.driver.upper()]
    return AxisSetup(sensor, driver, options)


def _refuse_too_few_channels(rig: Rig, identity: Identity) -> None:
    needed, name = len(rig.channels), identity.board.rstrip(b"\0")
    if needed <= identity.channels:
        return
    board = BOARDS.get(name.decode(errors="replace"))
    if name == protocol.MODEL_BOARD:
        remedy = "Start `rstloop device` with a rig that has all of them."
    elif board and board.channels >= needed:
        remedy = f"Its firmware is older. Run `rstloop flash`, and it has {board.channels}."
    else:
        remedy = f'A Mega 2560 has {BOARDS["mega"].channels}: give model = "mega" under [board].'
    problem = f"the rig has {needed} axes, and the device only {identity.channels}."
    raise Refused(problem, remedy, reason="misfit")


def shortest_period(rig: Rig, identity: Identity) -> float:
    """That the device, its line and its PWM all allow."""
    line_time = _line_time(len(rig.channels), _baud(rig, identity), 0)
    return max(identity.min_period_us / 1e6, line_time, 1 / rig.board.pwm_frequency)


def _baud(rig: Rig, identity: Identity) -> float:
    """A simulated line has no baud rate, unless the rig sets one."""
    is_ideal = identity.traits & Trait.SIMULATED and rig.baud == protocol.DEFAULT_BAUD
    return math.inf if is_ideal else rig.baud


def _line_time(channels: int, baud: float, io_delay: int) -> float:
    """The line must carry a sample in each period, and its answer within `io_delay` of them."""
    sample, command = (
        protocol.frame_size(m, channels) for m in (protocol.Sampled, protocol.Command)
    )
    per_period = max(sample, (sample + command) / io_delay) if io_delay else sample
    return per_period * protocol.BITS_PER_BYTE / baud / _USABLE_SHARE


def _refuse_slow_line(rst: RST, rig: Rig, identity: Identity) -> None:
    channels = len(rig.channels)
    shortest = _line_time(channels, _baud(rig, identity), rst.io_delay)
    if rst.period >= shortest:
        return
    remedy = f"Design for a period of {math.ceil(shortest * 1e4) / 10:g} ms or more"
    enough = [b for b in _BAUD_RATES if _line_time(channels, b, rst.io_delay) <= rst.period]
    if enough:
        remedy += f", or set the rig's baud to {enough[0]} and run `rstloop flash` again"
    raise _misfit(
        rst,
        f"{rig.baud} baud cannot carry a sample{f' of {channels} axes' * (channels > 1)} "
        f"and its answer every {rst.period * 1e3:g} ms.",
        f"{remedy}.",
    )


def _check_pwm(rst: RST, rig: Rig) -> None:
    """A new duty waits for the start of the PWM's next cycle, and so does a stop."""
    hz = rig.board.pwm_frequency
    cycles = round(hz * rst.period, 9)
    waits = f"at {hz} Hz, a command waits up to {1e3 / hz:.2g} ms for the PWM's next cycle"
    enough = math.ceil(round(_PWM_CYCLES / rst.period, 6))
    remedy = f"Raise pwm_frequency under the rig's [board] to {enough} or more."
    if cycles < 1:
        raise _misfit(rst, f"{waits}, which is over a period of {rst.period * 1e3:g} ms.", remedy)
    if cycles < _PWM_CYCLES and rst.s.any():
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
