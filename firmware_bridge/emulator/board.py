"""The real firmware as a `Board`: an emulated chip, motor drivers and machines, in step.

A machine moves a whole period at a time, in `tick`, and waits there. The chip needs a good part
of the next period to send its sample and hear the answer. Meanwhile the encoder goes on at its
last speed; the rest of that period brings it to exactly where the machine turns out to be.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

from rstloop.errors import InputError
from rstloop.firmware_bridge.emulator.bridge import Output, bridge_output
from rstloop.firmware_bridge.emulator.chip import Chip, Halt
from rstloop.firmware_bridge.emulator.pico import PicoChip
from rstloop.firmware_bridge.emulator.sensors import Sensors
from rstloop.firmware_bridge.interfaces import Machine
from rstloop.firmware_bridge.protocol import (
    BITS_PER_BYTE,
    MAX_FRAME,
    Configured,
    Decoder,
    Sampled,
    Verdict,
)
from rstloop.firmware_bridge.toolchain import CLOCK_HZ
from rstloop.rig import Rig

# From this frequency up, the machine is not made to wait for the PWM's next cycle. That is 50 µs at
# most, and its phase would make each board's run differ from the others'.
_PROMPT_PWM_HZ = 20_000

# All in cycles.
_US = CLOCK_HZ // 1_000_000
_RESERVE = 100 * _US  # before each tick, kept for the encoder to reach its place
_MARGIN = 4 * _US  # between its last edge and the tick
_SWITCH_TIME = 600 * _US  # in which the firmware has seen the stop switch
_PATIENCE = CLOCK_HZ // 20  # for a chip that is not ticking to fall idle, beyond its bytes' time
_PORTABLE_IS_SLOWER = 4  # by so many times, at counting


class EmulatedBoard:
    def __init__(self, machines: Sequence[Machine], rig: Rig, *, portable: bool = False) -> None:
        """`portable` runs the other boards' firmware on a Mega."""
        self._portable = portable
        self.period = 0.0
        self.volts = [0.0] * len(machines)
        self.status: int | None = None
        self._machines, self._rig, self._axes = machines, rig, rig.wiring
        self._power_on()
        try:
            cycles = max(sensors.turn_by_hand() for sensors in self._sensors)
        except InputError:
            self.close()
            raise
        self._run(self.chip.cycle + cycles)

    def hear(self, data: bytes, after: float) -> bytes:
        self._show_stop_switch()
        if self._ticking:
            # No host can answer a sample before its last byte has gone.
            sent_at = max(self._last_tick + after * CLOCK_HZ, self.chip.line_free_cycle)
            self._run(min(sent_at, self._deadline))
        self.chip.receive(data)
        self._finish_work(len(data))
        return self._take_sent()

    def tick(self) -> bytes:
        self.status = None
        if self.period:
            self._show_stop_switch()
            if not self._ticking:
                self._begin_period(self.chip.cycle)
            self._advance_machines()
            self._run_to_tick(self._last_tick + round(self.period * CLOCK_HZ))
            self._finish_work()
        return self._take_sent()

    def reset(self) -> bytes:
        self.chip.close()
        sent = self._power_on()
        for sensors in self._sensors:
            sensors.count_from_here()
        return sent

    def close(self) -> None:
        self.chip.close()

    @property
    def tool(self) -> bool:
        return self.chip.is_driven_high(self.chip.wiring.tool)

    def output(self, axis: int = 0) -> Output:
        """What that axis's motor driver is doing now."""
        wiring = self.chip.wiring.axes[axis]
        prompt = self.chip.pwm_hz(wiring.in1) >= _PROMPT_PWM_HZ
        pins = wiring.in1, wiring.in2, wiring.enable
        shares = (self.chip.high_share(pin, next_cycle=prompt) for pin in pins)
        return bridge_output(self._axes[axis].board.driver or "pwm_dir", *shares)

    def _power_on(self) -> bytes:
        model = self._rig.board.firmware
        self.chip = chip = (
            PicoChip([n for n, axis in enumerate(self._axes) if axis.sensor.is_analog])
            if model == "pico"
            else Chip(model, self._rig.baud, portable=self._portable)
        )
        wired = self._axes[: len(chip.wiring.axes)]  # the host refuses a rig that has more
        slowness = len(wired) * (_PORTABLE_IS_SLOWER if self._portable else 1)
        catch_up = chip.catch_up_interval * slowness
        self._sensors = [
            Sensors(chip, n, self._machines[n], axis.sensor, catch_up)
            for n, axis in enumerate(wired)
        ]
        self._decoder, self._sent = Decoder(), b""
        self._ticking = self._stop_pressed = False
        self._begin_period(0)
        chip.set_switch(chip.wiring.stop, closed=True)
        self._finish_work()
        return self._take_sent()

    # The machines' side

    def _begin_period(self, cycle: int) -> None:
        self._last_tick = cycle
        self._voltages = [(0.0, self.volts)]  # each from that many seconds past the tick

    def _advance_machines(self) -> None:
        for (start, voltages), (end, _) in pairwise([*self._voltages, (self.period, [])]):
            for machine, volts in zip(self._machines, voltages, strict=True):
                machine.advance(volts, end - start)

    def _run_to_tick(self, tick: int) -> None:
        for sensors in self._sensors:
            sensors.reach_machine(by=tick - _MARGIN, period=tick - self._last_tick)
        toggled = self.chip.tick_cycle
        self._run(tick)
        give_up = tick + self.period * CLOCK_HZ / 2
        while self._ticking and self.chip.tick_cycle == toggled and self.chip.cycle < give_up:
            self._step(give_up)
        self._begin_period(max(tick, self._last_tick))
        for sensors in self._sensors:
            sensors.go_on()

    def _show_stop_switch(self) -> None:
        """Pressing it opens the circuit."""
        if self._machines[0].stop_pressed != self._stop_pressed:
            self._stop_pressed = not self._stop_pressed
            self.chip.set_switch(self.chip.wiring.stop, closed=not self._stop_pressed)
            self._run(min(self.chip.cycle + _SWITCH_TIME, self._deadline))

    # The chip's side

    @property
    def _deadline(self) -> float:
        """How far the chip may run without the machine."""
        return self._last_tick + self.period * CLOCK_HZ - _RESERVE if self._ticking else math.inf

    def _finish_work(self, heard: int = 0) -> None:
        """Run until the firmware has nothing to do. Any reply to `heard` bytes is then out."""
        on_the_line = (heard + 2 * MAX_FRAME) * BITS_PER_BYTE * CLOCK_HZ / self._rig.baud
        give_up = self.chip.cycle + on_the_line + _PATIENCE
        while self._step(min(give_up, self._deadline), stop_when_idle=True) is Halt.NEWS:
            pass

    def _run(self, until: float) -> None:
        while self._step(until) is Halt.NEWS:
            pass

    def _step(self, until: float, *, stop_when_idle: bool = False) -> Halt:
        halt = self.chip.run(until, stop_when_idle=stop_when_idle)
        self._note_sent(self.chip.take_sent())
        self._note_volts()
        if self.chip.is_ticking != self._ticking:
            self._ticking = self.chip.is_ticking
            self._begin_period(self.chip.cycle)
        return halt

    def _note_volts(self) -> None:
        volts = self.volts.copy()
        for n in range(len(self._sensors)):
            volts[n] = self.output(n).mean * self._axes[n].supply
        if volts != self.volts:
            self.volts = volts
            since_tick = (self.chip.cycle - self._last_tick) / CLOCK_HZ
            self._voltages.append((min(since_tick, self.period), volts))

    def _note_sent(self, data: bytes) -> None:
        self._sent += data
        for message in self._decoder.feed(data) if data else ():
            if isinstance(message, Configured) and message.verdict == Verdict.ACCEPTED:
                self.period = message.period_ns / 1e9
            elif isinstance(message, Sampled):
                self.status = message.status

    def _take_sent(self) -> bytes:
        """Whole frames only. One that is still on the line comes with the next call."""
        whole, zero, self._sent = self._sent.rpartition(b"\0")
        return whole + zero
