"""Homing, judged by where the simulated shaft truly is afterwards."""

import contextlib
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from planned import COUNT, GEARMOTOR, POSITION, SPEED, UNPLANNED, truly, with_motor

from rstloop import DeviceError, InputError, Refused, Tripped
from rstloop.firmware_bridge.simulator.device import SimulatedDevice
from rstloop.firmware_bridge.simulator.server import serve_device, served_in_thread
from rstloop.hil_tests import simulate
from rstloop.runtime import Loop
from rstloop.runtime.engine import Engine

HOME = -2.0013
SWITCH = GEARMOTOR.replace(
    homing={"speed": -1.5, "distance": 5, "position": 0.5},
    simulation={"home_switch": (-2.6, HOME)},
)
STOP = SWITCH.replace(
    homing={"to": "stop"}, simulation={"home_switch": None, "end_stops": (HOME, 9)}
)
RUBBING = {"coulomb_friction": 0.6, "stiction": 0.8}


def found_home(rst, rig, duration=9):
    """Where the machine's `position = 0.5` truly is, to the count by which it is read."""
    run, _, position = truly(rst, rig, None, duration, home=True)
    assert run.trip is None and run.rows.position[-1] > 0.6
    return run, (np.round(position[-1] / COUNT) * COUNT) - run.rows.position[-1] + 0.5


@pytest.mark.parametrize("rst", [POSITION, SPEED], ids=["position", "speed"])
@pytest.mark.parametrize("rig", [SWITCH, STOP], ids=["switch", "stop"])
@pytest.mark.parametrize("flaws", [{}, RUBBING], ids=["smooth", "rubbing"])
def test_home_is_found_to_a_count_from_anywhere_within_the_drive_that_it_may_use(rst, rig, flaws):
    starts = [0, 1.234, -1.99, HOME if rig is STOP else -2.3]
    found = [
        found_home(rst, rig.replace(simulation=flaws | {"initial_position": x})) for x in starts
    ]
    homes = [home for _, home in found]
    assert np.ptp(homes) < 1.01 * COUNT and homes == pytest.approx([HOME] * 4, abs=2 * COUNT)
    assert max(abs(run.u).max() for run, _ in found) <= 12 * (0.3 if rig is STOP else 0.5)


def test_a_normally_closed_switch_opens_at_home():
    rig = SWITCH.replace(homing={"normally_closed": True}, simulation={"home_switch": (HOME, 99)})
    assert found_home(POSITION, rig)[1] == pytest.approx(HOME, abs=2 * COUNT)


def fault(kind, at=0):
    return {"faults": [{"at": at, "kind": kind}]}


@pytest.mark.parametrize(
    ("rig", "change"),
    [
        (SWITCH, fault("home_switch_dead")),
        (SWITCH, fault("home_switch_dead", 1.6)),
        (SWITCH, {"simulation": {"home_switch": (-99, 99)}}),
        (SWITCH, {"homing": {"timeout": 1}}),
        (STOP, {"simulation": {"end_stops": None}}),
        (STOP, {"faults": [{"at": 0.3, "until": 0.6, "kind": "stall"}]}),
        (STOP, {"faults": [{"at": 0, "kind": "load", "value": 3.3}], "simulation": RUBBING}),
    ],
)
@pytest.mark.parametrize("rst", [POSITION, SPEED], ids=["position", "speed"])
def test_a_dead_part_or_a_missing_stop_ends_in_a_trip_within_the_distance(rst, rig, change):
    run = simulate(rst, rig.replace(**change), None, 30, home=True)
    assert run.trip.reason == "homing" and abs(run.rows.position).max() < 5.1


@pytest.mark.parametrize(
    ("rig", "change"),
    [
        (SWITCH, fault("home_switch_dead") | {"simulation": {"end_stops": (-2.2, 9)}}),
        (STOP, fault("stall", 0.5)),
        (STOP, {"simulation": {"coulomb_friction": 4}}),
    ],
)
@pytest.mark.parametrize("rst", [POSITION, SPEED], ids=["position", "speed"])
def test_a_shaft_that_is_blocked_where_no_stop_is_sought_is_a_stall(rst, rig, change):
    assert simulate(rst, rig.replace(**change), None, 30, home=True).trip.reason == "stall"


@pytest.mark.parametrize("at", [0, 0.5, 1.3, 1.7, 1.9])
@pytest.mark.parametrize("rig", [SWITCH, STOP], ids=["switch", "stop"])
@pytest.mark.parametrize("rst", [POSITION, SPEED], ids=["position", "speed"])
def test_an_encoder_that_dies_during_homing_turns_the_shaft_under_107_degrees(rst, rig, at):
    run, _, position = truly(rst, rig.replace(**fault("encoder_stuck", at)), None, 30, home=True)
    blind = position[round(at / rst.period) :]
    assert np.degrees(abs(blind - blind[0]).max()) < 107
    assert run.trip.reason == "stall" or rig is STOP  # which may seem to be in another place


def test_a_stop_is_found_with_the_monitor_off():
    rig = STOP.replace(guards={"stall_time": False})
    assert found_home(POSITION, rig)[1] == pytest.approx(HOME, abs=2 * COUNT)


@pytest.mark.parametrize("rst", [POSITION, SPEED], ids=["position", "speed"])
@pytest.mark.parametrize("flaws", [{}, RUBBING], ids=["smooth", "rubbing"])
def test_the_height_to_which_the_drive_can_lift_an_arm_is_no_stop(rst, flaws):
    rig = STOP.replace(simulation=flaws | {"gravity": 5, "level_at": np.pi / 2})
    run, _, position = truly(rst, rig, None, 9, home=True)
    assert position.min() > HOME + 1 and run.trip.reason == "homing"


def test_a_heavy_shaft_that_must_catch_up_with_its_plan_still_finds_the_stop():
    rig = STOP.replace(homing={"speed": -3}, motion={"acceleration": 100}, simulation=RUBBING)
    _, home = found_home(POSITION, with_motor(rig, inertia=3), 5)
    assert home == pytest.approx(HOME, abs=2 * COUNT)


def test_the_reference_and_the_travel_count_from_home():
    rig = SWITCH.replace(guards={"travel": [0.7, 2], "following_error": "3 deg"})
    run, _, position = truly(POSITION, rig, "step:2,at=0.5,initial=1", 8, home=True)
    assert run.trip is None and run.y[-1] == pytest.approx(2, abs=4 * COUNT)
    assert position[-1] == pytest.approx(HOME + 1.5, abs=5 * COUNT)


def test_a_rig_that_must_home_refuses_a_reference_and_holds_still():
    rig = SWITCH.replace(homing={"required": True}, guards={"travel": [3, 4]})
    with pytest.raises(Refused, match="until it is homed"):
        simulate(POSITION, rig, 3.5, 1)
    run, _, position = truly(POSITION, rig, None, 1)
    assert run.trip is None and abs(position).max() < COUNT


def test_a_board_that_reports_no_switch_is_refused_unless_it_homes_to_a_stop():
    for rig in (STOP, SWITCH):
        engine = Engine(POSITION, rig.replace(board={"driver": "l298n"}))
        engine.home()
        with (
            pytest.raises(DeviceError, match="flash") if rig is SWITCH else contextlib.nullcontext()
        ):
            engine.meet_device(SimpleNamespace(traits=0))


def test_after_a_failed_homing_the_axis_may_not_move_until_it_is_told_where_it_is():
    rig = SWITCH.replace(**fault("home_switch_dead"))
    with Loop(POSITION, rig, lockstep=True) as loop:
        with pytest.raises(Tripped, match="homing"):
            loop.home()
        loop.arm()
        assert not loop.is_homed and not loop.is_homing
        with pytest.raises(Refused, match="until it is homed"):
            loop.move_to(1)
        loop.set_position(0)
        loop.move_to(1)
        assert loop.wait_until_there(60)


@pytest.mark.parametrize("rig", [GEARMOTOR, UNPLANNED], ids=["planned", "unplanned"])
def test_setting_the_position_moves_the_zero_and_not_the_shaft(rig):
    with Loop(POSITION, rig, lockstep=True, keep=True) as loop:
        loop.set_position("10 rev")
        assert loop.latest.position == pytest.approx(20 * np.pi, abs=COUNT) and loop.is_homed
    assert abs(loop.as_run().u).max() < 1e-6
    with pytest.raises(InputError, match=r"\[homing\]|not running"):
        loop.home()


@pytest.fixture
def board(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    truth = []
    device = SimulatedDevice(SWITCH, lockstep=True, on_row=truth.append)
    with served_in_thread(partial(serve_device, device)) as port:
        yield SWITCH.replace(port=port, homing={"required": True}), device, truth


def test_the_zero_outlives_the_program_until_the_board_restarts(board):
    rig, device, truth = board
    with Loop(POSITION, rig, lockstep=True) as loop:
        loop.home()
    with Loop(POSITION, rig, lockstep=True, reference=3) as loop:
        assert loop.is_homed and loop.wait_until_there(60)
    assert truth[-1][3] == pytest.approx(HOME + 2.5, abs=4 * COUNT)
    with pytest.raises(Refused, match="until it is homed"):
        Loop(POSITION, rig.replace(zero_count=7), lockstep=True, reference=3).start()
    device._board.reset()
    with pytest.raises(Refused, match="until it is homed"):
        Loop(POSITION, rig, lockstep=True, reference=3).start()
    with Loop(POSITION, rig, lockstep=True, reference=1, home=True) as loop:
        assert loop.wait_until_there(60)
    assert truth[-1][3] == pytest.approx(HOME + 0.5, abs=4 * COUNT)


def test_the_references_of_all_axes_begin_on_one_tick_when_the_last_is_home():
    far = {"simulation": {"initial_position": 1.5}}
    rig = SWITCH.replace(axes={"near": {}, "far": far, "free": {"homing": None}})
    run = simulate(POSITION, rig, "sine:0.2,period=1,offset=1.5", 9, home=True)
    begins = [np.argmax(axis.target > 1.2) for axis in run.axes.values()]
    alone = simulate(POSITION, rig.axis("far"), "sine:0.2,period=1,offset=1.5", 9, home=True)
    assert run.trip is None and begins == [np.argmax(alone.target > 1.2)] * 3
    assert all(axis.y[-1] == pytest.approx(alone.y[-1], abs=0.02) for axis in run.axes.values())
    assert abs(run.axes["free"].y[: begins[0]]).max() < 2 * COUNT


@pytest.mark.parametrize("seconds", [0.3, 0.4, 0.5, 0.6, 0.7, 0.8])
def test_a_switch_that_fails_for_a_while_trips_or_hardly_shifts_the_zero(seconds):
    sound, _, position = truly(POSITION, SWITCH, None, 9, home=True)
    at = sound.t[np.argmax(position < HOME) + 3]
    rig = SWITCH.replace(faults=[{"at": at, "until": at + seconds, "kind": "home_switch_dead"}])
    if not simulate(POSITION, rig, None, 9, home=True).trip:
        a_tick, leeway = 1.5 * 0.01, 1.5 * 0.025 + 2 * COUNT
        assert abs(found_home(POSITION, rig)[1] - HOME) < a_tick + leeway


SLIDE = GEARMOTOR.replace(guards={"travel": ["10 deg", "720 deg"]}, homing={"speed": "-15 rpm"})


@pytest.mark.parametrize("rst", [POSITION, SPEED], ids=["position", "speed"])
@pytest.mark.parametrize(
    "change",
    [{"homing": {"normally_closed": True}}, {"simulation": {"home_switch": (-99, 99)}}],
    ids=["broken wire", "stuck"],
)
def test_a_switch_that_never_opens_is_given_up_after_twice_the_back_off(rst, change):
    run, _, position = truly(rst, SLIDE.replace(**change), None, 9, home=True)
    assert run.trip.reason == "homing" and np.degrees(abs(position).max()) < 2 * 22.5 + 2


@pytest.mark.parametrize(
    ("homing", "travel"),
    [
        ({"speed": "15 rpm"}, ["30 deg", "2 rev"]),
        ({"speed": "15 rpm"}, ["-5 deg", "2 rev"]),
        ({"speed": "-15 rpm", "position": "100 deg"}, ["-90 deg", "90 deg"]),
        ({"speed": "15 rpm", "to": "stop"}, ["-90 deg", "90 deg"]),
    ],
)
def test_a_search_that_leads_away_from_home_is_refused(homing, travel):
    with pytest.raises(InputError, match="sign of speed"):
        GEARMOTOR.replace(homing=homing, guards={"travel": travel})


def test_a_switch_in_the_middle_of_the_travel_may_be_sought_either_way():
    for speed in (1, -1):
        assert GEARMOTOR.replace(homing={"speed": speed}, guards={"travel": [-1, 1]}).homing


def test_the_rail_of_an_analog_sensor_is_no_stop():
    pot = {"counts_per_unit": 162.97, "zero_count": 512, "gear_ratio": 1}
    rig = GEARMOTOR.replace(board={"sensor": "analog"}, homing={"to": "stop", "speed": 3}, **pot)
    run, _, position = truly(POSITION, rig, None, 5, home=True)
    assert run.trip.reason == "homing" and position.max() < np.pi
