"""The Pico in rp2040js, which Node.js runs in a process of its own. It stands in for a `Chip`.

Its times are in an AVR's cycles too, so that one board and one set of trials drive both.
"""

import atexit
import base64
import json
import math
import os
import shutil
import subprocess
import weakref
from collections.abc import Collection
from pathlib import Path
from typing import Any

import platformdirs

from rstloop.errors import DeviceError
from rstloop.firmware_bridge.emulator.chip import As5600, Halt
from rstloop.firmware_bridge.emulator.wiring import Pin, pico_wiring
from rstloop.firmware_bridge.pico_sdk import from_uf2
from rstloop.firmware_bridge.protocol import DEFAULT_BAUD
from rstloop.firmware_bridge.toolchain import CLOCK_HZ, build_firmware

_RP2040JS = "rp2040js@1.4.3"  # the harness leans on its insides
_PREFIX = platformdirs.user_cache_path("rstloop") / _RP2040JS
LIBRARY = _PREFIX / "node_modules" / "rp2040js" / "dist" / "cjs" / "index.js"
INSTALL = f'npm install --ignore-scripts --prefix "{_PREFIX}" {_RP2040JS}'
_NANOSECONDS = 1e9 / CLOCK_HZ  # in a cycle
_ADC_STEPS, _FINER = 1023, 4  # the protocol's, and the converter's in each of those

_Process = subprocess.Popen[str]
_spares: list[tuple[int, _Process]] = []  # with their owners' ids, since a fork inherits the list


def _take_process() -> _Process:
    """One that has run before is several times quicker."""
    while _spares:
        owner, process = _spares.pop()
        if owner == os.getpid() and process.poll() is None:
            return process
    if not ((node := shutil.which("node")) and LIBRARY.is_file()):
        raise DeviceError(
            "the Pico's emulator is not installed.",
            f"Install Node.js (sudo apt install nodejs npm), and run:\n{INSTALL}\n"
            'port = "sim" needs neither.',
        )
    command = [node, str(Path(__file__).with_name("pico_harness.cjs")), str(LIBRARY)]
    pipe = subprocess.PIPE  # it ends with its input, and not at the terminal's Ctrl-C
    process = subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, start_new_session=True)
    atexit.register(process.communicate)
    return process


class PicoChip:
    """A board at the instant of power-on. Time passes only in `run`."""

    line_free_cycle = 0  # a packet has left by the time that it is taken
    catch_up_interval, shortest_interval = 4, 1

    def __init__(self, analog: Collection[int] = ()) -> None:
        """`analog` has the axes whose sensors are."""
        self.wiring = wiring = pico_wiring(analog)
        image = from_uf2(build_firmware("pico", DEFAULT_BAUD).read_bytes())
        self._process, self._sent = _take_process(), b""
        self.close = weakref.finalize(self, _spares.append, (os.getpid(), self._process))
        encoders = [axis.encoder_a.bit for axis in wiring.axes]
        self._calls: list[tuple[object, ...]] = [
            ("open", base64.b64encode(image).decode(), encoders, wiring.tick.bit)
        ]
        self.as5600 = As5600(axis=-1)
        self.run(0)

    def run(self, until: float, *, stop_when_idle: bool = False) -> Halt:
        if not self.close.alive:
            raise DeviceError("the emulated board is closed.")
        calls, self._calls = self._calls, []
        if (sensor := self.as5600).axis >= 0:
            faults = sensor.is_missing, sensor.lacks_magnet, sensor.holds_bus
            calls.append(("setAs5600", *faults, sensor.registers[:]))
        calls.append(("run", math.ceil(until) * _NANOSECONDS, stop_when_idle))
        assert self._process.stdin and self._process.stdout
        try:
            print(json.dumps(calls), file=self._process.stdin, flush=True)
            self.state: dict[str, Any] = json.loads(self._process.stdout.readline())
        except BaseException as error:  # after Ctrl-C too, its next answer would be the wrong one
            self._process.kill()
            self.close.detach()
            if isinstance(error, OSError | ValueError):
                raise DeviceError("the Pico's emulator has ended.") from None
            raise
        if sensor.axis >= 0:
            sensor.registers[:] = self.state["registers"]
        self._sent += bytes(self.state["sent"])
        if self.state["halt"] == Halt.CRASHED:
            raise DeviceError(f"the firmware crashed in the emulator: {self.state['crash']}.")
        return Halt(self.state["halt"])

    def hang(self, hung: bool, *, interrupts: bool = True) -> None:
        self._calls.append(("hang", hung, interrupts))

    @property
    def cycle(self) -> int:
        return int(self.state["now"] / _NANOSECONDS)

    @property
    def is_ticking(self) -> bool:
        return self.is_output(self.wiring.tick)

    @property
    def tick_cycle(self) -> int:
        """When the tick pin last toggled."""
        return int(self.state["tickTime"] / _NANOSECONDS)

    # USB

    def receive(self, data: bytes) -> None:
        self._calls.append(("receive", list(data)))

    def control(self, setup: bytes, data: bytes = b"") -> None:
        """Start a control transfer. What it reads comes from `take_sent`."""
        self._calls.append(("control", list(setup), list(data)))

    def take_sent(self) -> bytes:
        sent, self._sent = self._sent, b""
        return sent

    # Inputs. Each is either grounded or left to its pull-up.

    def position(self, axis: int = 0) -> int:
        """Of an encoder, in edges since power-on."""
        return int(self.state["positions"][axis])

    def turn(self, target: int, interval: float, axis: int = 0) -> None:
        """Make an edge every `interval` cycles, until the encoder is at `target`."""
        self._calls.append(("turn", axis, target, interval * _NANOSECONDS))

    def mount_as5600(self, counts: int, axis: int = 0) -> None:
        """In place of that axis's encoder. `turn` then turns its magnet."""
        self.as5600.axis, self.state["positions"][axis] = axis, counts
        self._calls.append(("mountAs5600", axis, counts))

    def drive(self, pin: Pin, high: bool) -> None:
        self.set_switch(pin, closed=not high)

    def set_switch(self, pin: Pin, *, closed: bool) -> None:
        self._calls.append(("ground", pin.bit, closed))

    def set_analog(self, counts: int, axis: int = 0) -> None:
        level = min(max(counts, 0), _ADC_STEPS) * _FINER + _FINER // 2
        self._calls.append(("setAnalog", axis, level))

    # Outputs

    def is_output(self, pin: Pin) -> bool:
        return str(pin.bit) in self.state["driven"]

    def is_driven_high(self, pin: Pin) -> bool:
        return self.high_share(pin) == 1

    def pwm_hz(self, pin: Pin) -> float:
        return self._output(pin)[2]

    def high_share(self, pin: Pin, *, next_cycle: bool = False) -> float:
        """For how much of this PWM cycle a pin is high. One that floats is pulled down."""
        return self._output(pin)[next_cycle]

    def _output(self, pin: Pin) -> list[float]:
        return list(map(float, self.state["driven"].get(str(pin.bit), (0, 0, 0))))
