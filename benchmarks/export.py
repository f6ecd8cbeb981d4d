"""An exported step on an Uno, in simavr's cycles, beside a plain float PID."""

import struct
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Result
from rstloop import Rig
from rstloop.design import export_header, load_controller
from rstloop.firmware_bridge.emulator.chip import Chip
from rstloop.firmware_bridge.toolchain import CLOCK_HZ

_PROGRAM = Path(__file__).with_suffix(".c")
_SETS = ("pi", "sim"), ("position", "sim"), ("flexible-arm", "flexible-arm")


def cycles(folder: Path, *defines: str) -> tuple[int, int]:
    """The mean and the most, with the Arduino tools' optimisation."""
    elf, image = folder / "law.elf", folder / "law.hex"
    compiler = ["avr-gcc", "-mmcu=atmega328p", "-Os", "-std=c99", f"-I{folder}", *defines]
    subprocess.run([*compiler, _PROGRAM, "-o", elf], check=True)
    subprocess.run(["avr-objcopy", "-O", "ihex", elf, image], check=True)
    chip = Chip("uno", 1_000_000, firmware=image)
    while chip.cycle < CLOCK_HZ:
        chip.run(CLOCK_HZ)
    return struct.unpack("<2H", chip.take_sent())


def run() -> Iterator[Result]:
    with tempfile.TemporaryDirectory(prefix="rstloop-") as scratch:
        folder = Path(scratch)
        peer, peer_most = cycles(folder, "-DPID", "-DSPEED=0")
        for name, rig in _SETS:
            rst = load_controller(name)
            export_header(rst, folder / "law.h", Rig.load(rig))
            mean, most = cycles(folder, f"-DSPEED={int(rst.measure == 'speed')}")
            yield Result(
                f"Cycles a step of `{name}`, of order {rst.order}",
                f"{mean:,}; at most {most:,}, or {1e6 * most / CLOCK_HZ:.0f} µs",
                f"a float PID {peer:,}, at most {peer_most:,}: {mean / peer:.2f}×",
            )
