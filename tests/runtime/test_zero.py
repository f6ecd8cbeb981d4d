"""The zero from one run to the next, on a board that may restart while no host listens."""

import contextlib
import math
import signal
import subprocess
import sys
from functools import partial
from types import SimpleNamespace

import pytest
from serial.tools import list_ports

from rstloop import DeviceError, Refused, Rig, RstloopError, RstloopWarning
from rstloop.design import load_controller
from rstloop.firmware_bridge import ports, protocol
from rstloop.firmware_bridge.link import Link
from rstloop.firmware_bridge.protocol import Trait
from rstloop.firmware_bridge.simulator import device, model_board
from rstloop.firmware_bridge.simulator.device import SimulatedDevice
from rstloop.firmware_bridge.simulator.server import serve_device, served_in_thread
from rstloop.runtime import Loop
from rstloop.workbench.doctor.rig import examine_link, examine_motors
from rstloop.workbench.experiment import Bench, open_loop
from rstloop.workbench.measure import measure
from rstloop.workbench.service import service_unit
from rstloop.workbench.tune import tune

POSITION, SPEED = load_controller("gearmotor-position"), load_controller("gearmotor-speed")
FREE = Rig.load("gearmotor")
TRAVEL = FREE.replace(guards={"travel": ["-90 deg", "90 deg"]})
MOVING = FREE.replace(motion={"speed": "40 rpm", "acceleration": 40})
HOMING = MOVING.replace(
    homing={"speed": "-15 rpm", "distance": "1 rev"}, simulation={"home_switch": -1.0}
)
REQUIRED = HOMING.replace(homing={"required": True})
HOME = math.degrees(-1.0)
ANALOG = FREE.replace(board={"sensor": "analog"}, counts_per_unit=5, zero_count=512)
pytestmark = pytest.mark.filterwarnings("error::rstloop.RstloopWarning")


def degrees(angle):
    return pytest.approx(angle, abs=2)


class Machine:
    def __init__(self, port, device, truth):
        self.port, self.device, self._truth = port, device, truth

    def restart_unheard(self):
        self.device._board.reset()

    def loop(self, rig, rst=POSITION, **options):
        return Loop(rst, rig.replace(port=self.port), lockstep=True, **options)

    def run(self, rig, reference=None, rst=POSITION, accept_new_zero=False, **options):
        """Where the shaft truly is afterwards, in degrees."""
        seconds = 5 if options.get("home") else 1.5
        loop = self.loop(rig, rst, reference=reference, duration=seconds, **options)
        with contextlib.closing(loop):
            loop.start(accept_new_zero=accept_new_zero).wait()
            assert loop.trip is None
        return math.degrees(self._truth[-1][3])

    @contextlib.contextmanager
    def refusing(self, words="lost their zero", kind=DeviceError):
        """The motor gets no voltage meanwhile."""
        before = len(self._truth)
        with pytest.raises(kind, match=words):
            yield
        assert not any(row[2] for row in self._truth[before + 1 :])


@pytest.fixture
def machine(tmp_path, monkeypatch, request):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    truth = []
    device = SimulatedDevice(getattr(request, "param", HOMING), on_row=truth.append)
    with served_in_thread(partial(serve_device, device)) as port:
        yield Machine(port, device, truth)


@pytest.fixture
def other_folder(tmp_path, monkeypatch):
    """Another user's state folder; or one that cannot be written, even by root."""

    @contextlib.contextmanager
    def used(writable=True):
        if not writable:
            (tmp_path / "other").touch()
        with monkeypatch.context() as patch:
            patch.setenv("XDG_STATE_HOME", str(tmp_path / "other"))
            yield

    return used


def test_the_same_reference_twice_is_the_same_place(machine):
    assert [machine.run(TRAVEL, "80 deg") for _ in range(2)] == [degrees(80)] * 2


@pytest.mark.parametrize(("rig", "rst"), [(TRAVEL, POSITION), (FREE, POSITION), (TRAVEL, SPEED)])
def test_after_a_restart_nothing_moves_until_the_new_zero_is_accepted(machine, rig, rst, tmp_path):
    machine.run(TRAVEL, "80 deg")
    machine.restart_unheard()
    machine.run(FREE, 0, SPEED)  # which needs no zero, and so accepts none
    for _ in range(2):
        with machine.refusing("(?s)restarted.*--accept-new-zero"):
            machine.run(rig, 1, rst, log=tmp_path / "run.csv")
    machine.run(rig, None, rst, accept_new_zero=True, log=tmp_path / "run.csv")
    assert machine.run(TRAVEL, "-30 deg") == degrees(50)


def test_saying_where_the_shaft_is_gives_the_old_zero_back(machine):
    machine.run(TRAVEL, "80 deg")
    machine.restart_unheard()
    assert machine.run(TRAVEL, "20 deg", position="80 deg") == degrees(20)
    assert machine.run(TRAVEL, "-20 deg", accept_new_zero=True) == degrees(-20)


PENDULUM = Rig.load("pendulum")


@pytest.mark.parametrize("machine", [PENDULUM], indirect=True)
def test_after_a_restart_no_position_gives_a_pendulum_its_zero_back(machine):
    upright = load_controller("pendulum")
    machine.run(PENDULUM, None, upright)
    machine.restart_unheard()
    for options in ({}, {"position": 0}):
        with machine.refusing("Let it hang still.*reset the board"):
            machine.run(PENDULUM, None, upright, **options)


DEAD, STICKY = {"kind": "encoder_stuck", "at": 0}, {"coulomb_friction": 0.6, "stiction": 0.9}
JAMMING = HOMING.replace(faults=[{"kind": "encoder_stuck", "at": 0.1, "until": 0.6}])


@pytest.mark.parametrize("machine", [JAMMING], indirect=True)
@pytest.mark.parametrize(("rig", "options"), [(TRAVEL, {}), (FREE, {"position": 0})])
def test_a_sensor_that_missed_motion_has_lost_a_travels_zero_or_a_given_one(machine, rig, options):
    with machine.loop(rig, reference="80 deg", duration=2, **options) as loop:
        assert loop.wait() and loop.trip.reason == "stall"
        with machine.refusing("turned unseen"):
            loop.arm(1)
    with machine.refusing("turned unseen"):
        machine.run(rig, "80 deg")
    machine.run(FREE, 0, SPEED)  # by now the sensor works again
    machine.run(rig, None, position="70 deg")


@pytest.mark.parametrize("machine", [JAMMING], indirect=True)
@pytest.mark.parametrize("arms_again", [False, True])
def test_only_the_program_that_had_the_stall_may_take_it_for_a_jam(machine, arms_again):
    with machine.loop(FREE, reference="80 deg", duration=2) as loop:
        assert loop.wait() and "zero is wrong" in loop.trip.remedy
        while arms_again and loop.trip:
            loop.arm(1)
            loop.wait()
    with machine.refusing("turned unseen"):
        machine.run(FREE, "80 deg")
    machine.run(FREE, 0, SPEED)
    machine.run(FREE, None, accept_new_zero=True)
    machine.run(FREE, None)


@pytest.mark.parametrize(("ticks", "is_lost"), [(3, False), (7, True)])
def test_an_encoder_that_keeps_miscounting_has_lost_its_zero(machine, monkeypatch, ticks, is_lost):
    with machine.loop(TRAVEL, stepped=True) as loop, monkeypatch.context() as patch:
        loop.sleep(0.1)
        patch.setattr(model_board, "_ON_TIME", protocol.Status.ON_TIME | protocol.Status.MISCOUNT)
        loop.sleep(ticks * POSITION.period)
        with pytest.warns(RstloopWarning, match="counts were lost"):
            loop.close()
    with machine.refusing("turned unseen") if is_lost else contextlib.nullcontext():
        assert machine.run(TRAVEL, "10 deg") == degrees(10)


def test_a_real_board_drives_no_motor_until_the_rig_names_its_driver(machine, monkeypatch):
    monkeypatch.setattr(device, "Trait", SimpleNamespace(SIMULATED=0, LOCKSTEP=Trait.LOCKSTEP))
    with machine.refusing("names no motor driver", Refused):
        machine.run(FREE, "10 deg")
    assert examine_link(FREE.replace(port=machine.port), True)[1]
    assert machine.run(FREE.replace(board={"driver": "pwm_dir"}), "10 deg") == degrees(10)


@pytest.mark.parametrize("machine", [FREE.replace(faults=[DEAD])], indirect=True)
@pytest.mark.parametrize("command", ["doctor", "tune", "measure"])
def test_an_experiment_that_finds_the_encoder_dead_has_lost_the_zero(machine, command, tmp_path):
    rig = TRAVEL.replace(port=machine.port)
    if command == "doctor":
        assert [found.verdict for found in examine_motors(rig, True)] == ["fail"]
    else:
        run = (
            partial(tune, measure="position", folder=tmp_path / "t")
            if command == "tune"
            else measure
        )
        with pytest.raises(RstloopError, match=r"showed|stall"):
            run(rig, lockstep=True)
    with machine.refusing("turned unseen"):
        machine.run(TRAVEL, "80 deg")


@pytest.mark.parametrize("machine", [FREE.replace(simulation=STICKY)], indirect=True)
def test_tuning_leaves_a_free_shaft_where_it_found_it(machine, tmp_path):
    rig = FREE.replace(port=machine.port)
    rst = tune(rig, "position", tmp_path / "t", period=0.01, lockstep=True, report=False).rst
    assert max(abs(row[3]) for row in machine._truth) > 2 * math.tau
    assert machine.run(FREE, None, rst) == degrees(0)


@pytest.mark.filterwarnings("ignore:.*(stability|no plant)")
@pytest.mark.parametrize("rig", [FREE, MOVING])
@pytest.mark.parametrize("volts", [None, 0.5])
def test_an_open_loop_gives_its_reference_wherever_the_shaft_and_its_zero_are(machine, rig, volts):
    machine.run(FREE, "1 rev", position="-90 deg")
    with machine.loop(rig, open_loop(0.01, 1), reference=volts, duration=0.2, keep=True) as loop:
        loop.wait()
    assert loop.as_run().u.tolist() == [volts or 0] * 20


@pytest.mark.parametrize("command", ["doctor", "measure"])
def test_an_experiment_stays_near_its_start_however_far_the_zero_was_moved(machine, command):
    machine.run(FREE, None, position="2 rev")
    if command == "doctor":
        assert next(examine_motors(FREE.replace(port=machine.port), True)).verdict == "ok"
    else:
        measure(FREE.replace(port=machine.port), period=0.01, cycle=1, speed=0, lockstep=True)
    assert max(abs(row[3]) for row in machine._truth) < math.radians(120)


REVERSED = FREE.replace(faults=[{"kind": "encoder_reversed", "at": 0}])
TIGHT = TRAVEL.replace(
    motion={"speed": "75 rpm", "acceleration": 40}, guards={"following_error": "10 deg"}
)


@pytest.mark.parametrize(
    ("machine", "rig"),
    [
        (FREE.replace(faults=[{"kind": "encoder_stuck", "at": 0.1}]), TIGHT),
        (REVERSED, TRAVEL),
        *((REVERSED, TRAVEL.replace(guards={"max_speed": speed})) for speed in (6, 10, 13)),
    ],
    indirect=["machine"],
)
def test_so_has_one_that_another_guard_caught_first(machine, rig):
    with machine.loop(rig, reference="80 deg", duration=2) as loop:
        assert loop.wait() and loop.trip
    with machine.refusing("turned unseen"):
        machine.run(rig, "80 deg")


@pytest.mark.parametrize(("guard", "speed"), [("overspeed", 12), ("travel", 3), ("travel", -12)])
def test_a_trip_with_a_sound_sensor_keeps_the_zero(machine, guard, speed):
    rig = TRAVEL.replace(guards={"max_speed": 8}) if guard == "overspeed" else TRAVEL
    with machine.loop(rig, SPEED, reference=speed, duration=2) as loop:
        assert loop.wait() and loop.trip.reason == guard
    assert machine.run(TRAVEL, "10 deg") == degrees(10)


def test_a_restart_before_any_zero_was_needed_stops_no_run(machine):
    machine.run(FREE, 0, SPEED)
    bench = Bench(FREE.replace(port=machine.port), lockstep=True)
    with bench.connected(POSITION) as loop:
        bench.idle(loop, 0.1)
    machine.restart_unheard()
    assert machine.run(TRAVEL, "80 deg") == degrees(80)


def test_a_restart_between_two_armings_is_refused_until_its_zero_is_accepted(machine):
    with machine.loop(FREE, reference="80 deg", position="30 deg", duration=1) as loop:
        loop.wait()
        machine.restart_unheard()
        for _ in range(2):
            with machine.refusing():
                loop.arm()
    with machine.refusing():  # so closing did not give the board the old zero either
        machine.run(FREE)
    assert machine.run(FREE, 0, accept_new_zero=True) == degrees(50)


def test_a_swap_to_a_position_loop_needs_the_zero(machine):
    with machine.loop(MOVING, SPEED) as loop:
        loop.swap(POSITION, reference="80 deg")
        assert loop.wait_until_there(60)
    assert machine.run(FREE, "80 deg") == degrees(80)
    machine.restart_unheard()
    queued = machine.loop(MOVING, SPEED)
    queued.swap(POSITION, at=1, reference="80 deg")
    with machine.refusing():
        queued.start()
    with machine.loop(MOVING, SPEED) as loop:
        with machine.refusing():
            loop.swap(POSITION, reference="80 deg")
        loop.set_position("80 deg")
        loop.swap(POSITION, reference="10 deg")
        assert loop.wait_until_there(60)
    assert machine.run(FREE) == degrees(10)


@pytest.mark.parametrize("writable", [True, False])
def test_every_state_folder_finds_the_same_home(machine, other_folder, writable):
    with other_folder(writable):
        assert machine.run(HOMING, "60 deg", home=True) == degrees(HOME + 60)
        assert machine.run(HOMING, "60 deg") == degrees(HOME + 60)
    assert machine.run(REQUIRED, "60 deg") == degrees(HOME + 60)


def test_where_no_note_can_be_written_a_fresh_board_is_not_taken_for_a_new_one(
    machine, other_folder
):
    with other_folder(writable=False):
        machine.run(FREE, 0, SPEED)
        with machine.refusing("cannot be written"):
            machine.run(TRAVEL, "80 deg")
        machine.run(TRAVEL, "80 deg", accept_new_zero=True)
        assert machine.run(TRAVEL, "80 deg") == degrees(80)
        machine.restart_unheard()
        with machine.refusing("cannot be written"):
            machine.run(TRAVEL, "80 deg")


def test_a_restart_that_another_user_met_first_still_loses_the_zero(machine, other_folder):
    machine.run(REQUIRED, "130 deg", home=True)
    machine.restart_unheard()
    with other_folder():
        machine.run(FREE)
    with machine.refusing("until it is homed", Refused):
        machine.run(REQUIRED, "130 deg")
    with machine.refusing():
        machine.run(HOMING, "130 deg")
    assert machine.run(REQUIRED, "130 deg", home=True) == degrees(HOME + 130)


@pytest.mark.parametrize("text", [b'{"made": "', b"\xff", b""])
def test_a_damaged_note_stops_no_run_and_hides_no_restart(machine, tmp_path, text):
    machine.run(TRAVEL, "80 deg")
    (note,) = tmp_path.rglob("zero-*")
    note.write_bytes(text)
    assert machine.run(TRAVEL, "80 deg") == degrees(80)
    note.write_bytes(text)
    machine.restart_unheard()
    with machine.refusing():
        machine.run(TRAVEL, "80 deg")


def test_a_zero_holds_only_for_the_keys_that_it_was_found_with(machine):
    machine.run(HOMING, home=True)
    for edit in (
        {"homing": {"position": "60 deg"}},
        {"homing": {"speed": "15 rpm"}},
        {"homing": {"normally_closed": True}},
        {"counts_per_rev": 48},
        {"gear_ratio": 30},
        {"board": {"invert_sensor": True, "invert_motor": True}},
        {"zero_count": 7},
    ):
        with machine.refusing("has changed"):
            machine.run(HOMING.replace(**edit), 1)
        with machine.refusing("until it is homed", Refused):
            machine.run(REQUIRED.replace(**edit), 1)
    for same in (FREE, HOMING.replace(homing={"speed": "-5 rpm", "position": "0 rev"})):
        assert machine.run(same, "60 deg") == degrees(HOME + 60)


def test_a_homing_that_did_not_finish_leaves_no_zero(machine):
    machine.run(HOMING, "200 deg", home=True)
    with machine.loop(HOMING, home=True, duration=0.2) as loop:
        loop.wait()
    with machine.refusing("did not finish"):
        machine.run(HOMING, "60 deg")


def test_a_zero_outlives_a_program_that_is_killed_as_soon_as_it_is_set(machine, tmp_path):
    FREE.replace(port=machine.port).save(tmp_path / "my.rig.toml")
    program = (
        "import os, rstloop, rstloop.design, rstloop.runtime\n"
        "rst, rig = rstloop.design.load_controller('gearmotor-position'), rstloop.Rig.load('my')\n"
        "rstloop.runtime.Loop(rst, rig, lockstep=True).start().set_position('50 deg')\n"
        "os.kill(os.getpid(), 9)"
    )
    assert (
        subprocess.run([sys.executable, "-c", program], cwd=tmp_path).returncode == -signal.SIGKILL
    )
    assert machine.run(FREE, "80 deg") == degrees(30)


@pytest.mark.parametrize(("losses", "confirmed"), [(8, True), (4, False)])
def test_a_zero_reaches_the_board_over_a_line_that_loses_its_memo(
    machine, monkeypatch, losses, confirmed
):
    hear, lost = machine.device._board.hear, []

    def lossy(data, after):
        is_memo = isinstance(protocol.decode(data[:-1]), protocol.Remember)
        if is_memo and machine.device.has_started and len(lost) < losses:
            return lost.append(data) or b""
        return hear(data, after)

    with monkeypatch.context() as patch:
        patch.setattr(machine.device._board, "hear", lossy)
        if not confirmed:
            patch.setattr(Loop, "_confirm_zeros", lambda _: None)
        machine.run(FREE, position="50 deg")
    assert len(lost) == losses and machine.run(FREE, "80 deg") == degrees(30)


@pytest.mark.parametrize("machine", [FREE.replace(axes={"x": {}, "y": {}})], indirect=True)
def test_each_axis_has_a_zero_of_its_own(machine):
    both = FREE.replace(axes={"x": {}, "y": {}})
    machine.run(both, position={"y": 5})
    with machine.loop(both.axis("y")) as loop:
        assert loop.is_homed and loop.latest.y == pytest.approx(5, abs=0.01)
    machine.restart_unheard()
    machine.run(both.axis("x"), accept_new_zero=True)
    machine.run(FREE)
    with machine.refusing("axis y: the board has restarted"):
        machine.run(both, 1)


@pytest.mark.parametrize("machine", [ANALOG], indirect=True)
def test_a_restart_takes_from_an_analog_sensor_only_a_zero_that_was_set(machine):
    place = machine.run(ANALOG, "20 deg")
    machine.restart_unheard()
    assert machine.run(ANALOG, "20 deg") == degrees(place)
    machine.run(ANALOG, position="50 deg")
    assert machine.run(ANALOG, "50 deg") == degrees(place)
    machine.restart_unheard()
    with machine.refusing():
        machine.run(ANALOG, "50 deg")
    for accepted in (True, False):
        assert machine.run(ANALOG, "20 deg", accept_new_zero=accepted) == degrees(place)
        machine.restart_unheard()


def test_firmware_that_keeps_no_memo_runs_only_what_needs_no_zero(machine, monkeypatch):
    identify = Link._identify

    def as_released(link):
        identity = identify(link)
        return identity._replace(traits=identity.traits & ~protocol.Trait.MEMOS)

    monkeypatch.setattr(Link, "_identify", as_released)
    machine.run(FREE, 1, SPEED, position=3)
    assert not any(machine.device._board._channels[0].memo)
    with machine.refusing("rstloop flash"):
        machine.run(FREE, 1)


def test_experiments_need_the_zero_only_for_a_travel(machine, tmp_path):
    rig = HOMING.replace(port=machine.port, guards={"travel": ["10 deg", "2 rev"]})
    machine.run(rig, "1 rev", home=True)
    edited = rig.replace(homing={"position": "-60 deg"})
    with machine.refusing("has changed"):
        tune(edited, "position", tmp_path / "tuning", lockstep=True)
    machine.restart_unheard()
    rig = TRAVEL.replace(port=machine.port)
    with machine.refusing():
        measure(rig, POSITION, lockstep=True)
    assert "--accept-new-zero" in next(examine_motors(rig, True)).remedy
    assert next(examine_motors(FREE.replace(port=machine.port), True)).verdict == "ok"
    assert next(examine_motors(rig, True, accept_new_zero=True)).verdict == "ok"
    machine.run(TRAVEL)


def test_a_clone_in_another_socket_is_the_same_board(monkeypatch):
    clone = {"vid": 0x1A86, "pid": 0x7523, "serial_number": None}
    found = [SimpleNamespace(device=f"/dev/ttyUSB{n}", location=f"1-{n}", **clone) for n in (0, 1)]
    monkeypatch.setattr(list_ports, "comports", lambda: found)
    assert ports.lasting_name("/dev/ttyUSB0") == ports.lasting_name("/dev/ttyUSB1")


def test_a_service_that_a_power_cut_would_stop_says_so():
    with pytest.warns(RstloopWarning, match="after a power cut"):
        assert "new-zero" not in service_unit(["gearmotor-position"], "uno", user="nobody")
    unit = service_unit(["gearmotor-position"], "uno", user="nobody", accept_new_zero=True)
    assert " --accept-new-zero" in unit
    assert "new-zero" not in service_unit(["gearmotor-speed"], "uno", user="nobody")


AS5600 = FREE.replace(
    board={"sensor": "as5600"}, counts_per_rev=4096, gear_ratio=1, zero_count=4000
)
ONE_TURN = AS5600.replace(guards={"travel": ["-20 deg", "300 deg"]})
MANY_TURNS = AS5600.replace(guards={"travel": ["-20 deg", "800 deg"]})


@pytest.mark.parametrize("machine", [AS5600], indirect=True)
def test_an_as5600_is_right_after_a_restart_anywhere_in_a_travel_of_one_turn(machine):
    machine.run(ONE_TURN, "280 deg")
    machine.restart_unheard()
    with machine.loop(Bench(ONE_TURN, True).quiet_rig, SPEED, duration=0.05) as loop:
        loop.wait()
    assert math.degrees(loop.latest.position) == degrees(280)
    assert machine.run(ONE_TURN, "10 deg") == degrees(10)


@pytest.mark.parametrize("machine", [AS5600], indirect=True)
def test_a_free_as5600_keeps_its_turns_between_runs_and_its_angle_through_a_restart(machine):
    assert [machine.run(AS5600, "400 deg") for _ in range(2)] == [degrees(400)] * 2
    machine.restart_unheard()
    assert machine.run(AS5600, "-90 deg") == degrees(360 - 90)


@pytest.mark.parametrize("machine", [AS5600], indirect=True)
@pytest.mark.parametrize("loss", ["restart", "magnet"])
def test_an_as5600_with_a_travel_of_several_turns_loses_its_zero_with_its_turns(machine, loss):
    assert [machine.run(MANY_TURNS, "400 deg") for _ in range(2)] == [degrees(400)] * 2
    if loss == "restart":
        machine.restart_unheard()
    else:
        (shaft,) = machine.device._machines
        shaft.sensor_fault = protocol.Status.MAGNET_MISSING
        with machine.loop(AS5600, SPEED, duration=1) as loop:
            assert loop.wait() and loop.trip.reason == "magnet_missing"
        shaft.sensor_fault = 0
    with machine.refusing("lost count of the AS5600's turns"):
        machine.run(MANY_TURNS, "400 deg")
    assert machine.run(MANY_TURNS, "100 deg", position="400 deg") == degrees(100)
