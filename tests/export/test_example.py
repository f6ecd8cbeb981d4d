"""The Arduino example itself, on an Uno in simavr, with a motor on its pins."""

import math
import subprocess

import numpy as np
import pytest
from click.testing import CliRunner
from firmware.bench import require
from scipy.linalg import expm

from rstloop import Rig
from rstloop.cli.main import rstloop
from rstloop.design import Place, load_controller
from rstloop.design.export import sketch
from rstloop.design.export.header import make_header
from rstloop.firmware_bridge.emulator.bridge import bridge_output
from rstloop.firmware_bridge.emulator.chip import Chip
from rstloop.runtime import respond

SLICE_S, SLICE_CYCLES = 2e-4, 3200
PORTB, TCCR1A, OCR1A, OCR1B = 0x25, 0x80, 0x88, 0x8A
UNO = Rig.load("uno")
COUNT = math.tau / (44 * 34)


class Uno:
    """The gear motor of the shipped rig, from its own equations: angle, speed, current, volts."""

    def __init__(self, folder, rst, zero_count=0, **board):
        require("cc", "arduino-builder", "avr-g++", "/usr/include/simavr/sim_avr.h")
        self.rig = UNO.replace(board=board, zero_count=zero_count)
        self.rig.save(folder / "rig.toml")
        rst.save(folder / "set.toml")
        line = ["export", folder / "set.toml", "--rig", folder / "rig.toml", "--example"]
        done = CliRunner().invoke(rstloop, map(str, [*line, "-o", folder / "hold/motor.h"]))
        assert done.exit_code == 0, done.output
        self.chip = Chip("uno", 115_200, firmware=_built(folder))
        km, ohms, henries, inertia, friction = 0.018, 10, 4e-3, 1.2e-6, 1.5e-6
        rates = np.zeros((4, 4))
        rates[0, 1] = 1 / 34
        rates[1, 1:3] = -friction / inertia, km / inertia
        rates[2, 1:] = -km / henries, -ohms / henries, 1 / henries
        self._advance, self._state = expm(rates * SLICE_S), np.zeros(4)

    def _high_share(self, bit, compare=0, connected=0):
        memory = self.chip.memory
        return memory[compare] / 255 if memory[TCCR1A] & connected else memory[PORTB] >> bit & 1

    @property
    def volts(self):
        pins = self._high_share(1, OCR1A, 0x80), self._high_share(2, OCR1B, 0x20)
        board = self.rig.board
        mean = bridge_output(board.driver or "pwm_dir", *pins, self._high_share(0)).mean
        return 12 * (-mean if board.invert_motor else mean)

    def run(self, seconds, load=0.0):
        """The shaft's true angle, at the end of each slice."""
        angles, way = [], -1 if self.rig.board.invert_sensor else 1
        for _ in range(round(seconds / SLICE_S)):
            self._state[3] = self.volts + load
            self._state = self._advance @ self._state
            angles.append(self._state[0])
            self.chip.turn(way * round(angles[-1] / COUNT), SLICE_CYCLES / 2)
            end = (self.chip.cycle // SLICE_CYCLES + 1) * SLICE_CYCLES
            while self.chip.cycle < end:
                self.chip.run(end)
        return np.array(angles)


def _built(folder):
    (folder / "build").mkdir()
    command = ["arduino-builder", "-compile", "-fqbn", "arduino:avr:uno", "-tools", "/usr/bin"]
    command += ["-hardware", "/usr/share/arduino/hardware", "-warnings", "all"]
    command += ["-hardware", "/usr/share/arduino-builder", "-build-path", folder / "build"]
    core = folder.parent / "arduino-core"  # which is then compiled only once
    core.mkdir(exist_ok=True)
    command += ["-build-cache", core]
    command += ["-prefs", "compiler.cpp.extra_flags=-DDECIMAL_DIG=__DECIMAL_DIG__"]
    done = subprocess.run([*command, folder / "hold/hold.ino"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    ours = [line for line in done.stderr.splitlines() if "warning" in line and str(folder) in line]
    assert ours == []
    return folder / "build/hold.ino.hex"


@pytest.mark.parametrize("driver", ["l298n", "drv8871"])
def test_it_moves_as_the_designed_loop_does_and_holds_against_a_load(driver, tmp_path):
    rst = load_controller("gearmotor-position")
    uno = Uno(tmp_path, rst, driver=driver)
    assert not uno.run(0.025).any()
    uno.chip.receive(b"6.2832\n")
    uno.run(0.006)  # to just past the tick at 31 ms
    move = uno.run(1.3)[49::50]
    designed = respond(rst, np.full(131, 6.2832), u_limits=(-12, 12))
    assert designed.u.max() == 12
    assert np.abs(move - designed.y[1:]).max() < 3 * COUNT
    pushed = uno.run(1.2, load=-4.0)
    assert pushed.min() < 6.2832 - 20 * COUNT and np.abs(pushed[-500:] - 6.2832).max() < 1.5 * COUNT


def test_it_keeps_a_speed_on_other_wiring_until_the_stop_switch_opens(tmp_path):
    board = {"driver": "pwm_dir", "invert_motor": True, "invert_sensor": True, "stop_switch": True}
    uno = Uno(tmp_path, load_controller("gearmotor-speed"), **board)
    uno.chip.drive(uno.chip.wiring.stop, False)
    uno.run(0.01)
    uno.chip.receive(b"-10\r\n5 turns\n12345678901234567890\n")  # only the first is a reference
    angles = uno.run(0.8)
    assert (angles[-1] - angles[-1001]) / 0.2 == pytest.approx(-10, abs=0.05)
    uno.chip.drive(uno.chip.wiring.stop, True)
    uno.run(0.002)
    assert uno.volts == 0
    assert np.ptp(uno.run(0.4)[-100:]) < COUNT and b"stop switch" in uno.chip.take_sent()


def test_a_period_too_short_for_the_chip_is_refused_and_nothing_is_written(tmp_path):
    Place(bandwidth=20, integral=True).design(UNO.plant, 2e-4, io_delay=1).save(tmp_path / "c.toml")
    line = ["export", tmp_path / "c.toml", "--rig", "uno", "--example", "-o", tmp_path / "hold/m.h"]
    done = CliRunner().invoke(rstloop, map(str, line))
    assert "cannot keep a period of 200 µs" in done.stderr
    assert not (tmp_path / "hold").exists()


@pytest.mark.parametrize("io_delay", [0, 5])
def test_it_keeps_the_shortest_period_that_is_accepted_at_full_speed(io_delay, tmp_path):
    def designed(period):
        return Place(bandwidth=20, integral=True).design(UNO.plant, period, io_delay=io_delay).rst

    period = 2e-4
    while period < (needed := sketch.shortest_period(make_header(designed(period), "m", UNO))):
        period = needed
    uno = Uno(tmp_path, designed(period))
    uno.run(0.005)
    uno.chip.receive(b"100\n")
    assert uno.run(0.25)[-1] > 3.5 and uno.volts == 12  # 18.7 rad/s, after 35 ms
    assert b"late" not in uno.chip.take_sent()


def test_it_stops_if_a_tick_comes_late(tmp_path, monkeypatch):
    monkeypatch.setattr(sketch, "shortest_period", lambda _: 0)
    rst = Place(bandwidth=20, integral=True).design(UNO.plant, 1e-4, io_delay=1).rst
    uno = Uno(tmp_path, rst)
    uno.chip.receive(b"1\n")
    uno.run(0.05)
    assert b"a whole period late" in uno.chip.take_sent() and uno.volts == 0


@pytest.mark.parametrize("inverted", [False, True])
def test_it_starts_still_and_has_the_same_zero_as_a_run_on_its_rig(inverted, tmp_path):
    rst = load_controller("gearmotor-position")
    uno = Uno(tmp_path, rst, zero_count=374, invert_sensor=inverted, invert_motor=inverted)
    assert not uno.run(0.05).any()
    uno.chip.receive(b"0\n")
    quarter_turn = -math.pi / 2 if inverted else math.pi / 2
    assert uno.run(0.7)[-1] == pytest.approx(quarter_turn, abs=2 * COUNT)
