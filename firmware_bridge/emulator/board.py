"""The real firmware as a `Board`: an emulated chip, a motor driver and a machine, in step.

The machine moves a whole period at a time, in `tick`, and waits there. The chip needs a good part
of the next period to send its sample and hear the answer. Meanwhile the encoder goes on at its
last speed; the rest of that period brings it to exactly where the machine turns out to be.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

from rstloop.errors import InputError
from rstloop.firmware_bridge.emulator.bridge import Output, bridge_output
from rstloop.firmware_bridge.emulator.chip import Chip, Halt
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
_FARTHEST_START = 200_000  # counts

# All in cycles.
_US = CLOCK_HZ // 1_000_000
_RESERVE = 100 * _US  # before each tick, kept for the encoder to reach its place
_MARGIN = 4 * _US  # between its last edge and the tick
_SWITCH_TIME = 600 * _US  # in which the firmware has seen the stop switch
_PATIENCE = CLOCK_HZ // 20  # for a chip that is not ticking to fall idle, beyond its bytes' time
_CATCH_UP_INTERVAL = 200  # between edges, when catching up: 80,000 a second, which it can count
_SHORTEST_INTERVAL = 16  # far past what it can count, and still quick to emulate


class EmulatedBoard:
    def __init__(self, machines: Sequence[Machine], rig: Rig) -> None:
        self.period = 0.0
        self.volts = [0.0] * len(machines)
        self.status: int | None = None
        self._machine, self._rig = machines[0], rig.channels[0]
        self._power_on(origin=0)
        if self._rig.board.sensor == "encoder":
            self._turn_by_hand()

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
            self._advance_machine()
            self._run_to_tick(self._last_tick + round(self.period * CLOCK_HZ))
            self._finish_work()
        return self._take_sent()

    def reset(self) -> bytes:
        self.chip.close()
        return self._power_on(origin=self._machine.counts())

    def close(self) -> None:
        self.chip.close()

    @property
    def output(self) -> Output:
        """What the motor driver is doing now."""
        wiring, prompt = self.chip.wiring, self.chip.pwm_hz >= _PROMPT_PWM_HZ
        pins = wiring.in1, wiring.in2, wiring.enable
        shares = (self.chip.high_share(pin, next_cycle=prompt) for pin in pins)
        return bridge_output(self._rig.board.driver, *shares)

    def _power_on(self, origin: int) -> bytes:
        """`origin` is the machine's count at which the firmware's is 0."""
        self.chip = Chip(self._rig.board.model, self._rig.baud)
        self._decoder, self._sent = Decoder(), b""
        self._ticking = self._stop_pressed = False
        self._origin = self._counts = origin
        self._begin_period(0)
        self.chip.drive(self.chip.wiring.stop, False)
        self._finish_work()
        return self._take_sent()

    # The machine's side

    def _turn_by_hand(self) -> None:
        """The firmware counts from 0, so a machine that starts elsewhere is turned to there."""
        self._counts = self._machine.counts()
        if abs(self._counts) > _FARTHEST_START:
            self.close()
            raise InputError(
                f"the encoder starts at {self._counts} counts, and the emulator makes each edge.",
                f'Start within {_FARTHEST_START} of 0, or use port = "sim".',
            )
        self.chip.turn(self._counts, _CATCH_UP_INTERVAL)
        self._run(self.chip.cycle + (abs(self._counts) + 1) * _CATCH_UP_INTERVAL)

    def _begin_period(self, cycle: int) -> None:
        self._last_tick = cycle
        self._voltages = [(0.0, self.volts[0])]  # each from that many seconds past the tick

    def _advance_machine(self) -> None:
        for (start, volts), (end, _) in pairwise([*self._voltages, (self.period, 0.0)]):
            self._machine.advance(volts, end - start)

    def _run_to_tick(self, tick: int) -> None:
        counts = self._machine.counts()
        moved, self._counts = counts - self._counts, counts
        pace = max((tick - self._last_tick) / max(abs(moved), 1), _SHORTEST_INTERVAL)
        self._show_sensor(counts, by=tick - _MARGIN, shortest=min(0.8 * pace, _CATCH_UP_INTERVAL))
        toggled = self.chip.tick_cycle
        self._run(tick)
        give_up = tick + self.period * CLOCK_HZ / 2
        while self._ticking and self.chip.tick_cycle == toggled and self.chip.cycle < give_up:
            self._step(give_up)
        self._begin_period(max(tick, self._last_tick))
        if self._rig.board.sensor == "encoder":
            self.chip.turn(counts + moved - self._origin, pace)

    def _show_sensor(self, counts: int, by: int, shortest: float) -> None:
        if self._rig.board.sensor == "analog":
            self.chip.set_analog(counts)
        else:
            edges = max(abs(counts - self._origin - self.chip.position), 1)
            self.chip.turn(counts - self._origin, max((by - self.chip.cycle) / edges, shortest))

    def _show_stop_switch(self) -> None:
        """Pressing it opens the circuit, and leaves the pin to its pull-up."""
        if self._machine.stop_pressed != self._stop_pressed:
            self._stop_pressed = self._machine.stop_pressed
            pin = self.chip.wiring.stop
            self.chip.drive(pin, self._stop_pressed and self.chip.is_set(pin))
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
        self._note_volts(self.output.mean * self._rig.supply)
        if self.chip.is_ticking != self._ticking:
            self._ticking = self.chip.is_ticking
            self._begin_period(self.chip.cycle)
        return halt

    def _note_volts(self, volts: float) -> None:
        if volts != self.volts[0]:
            self.volts[0] = volts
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
