"""`sleep`, and a loop whose time passes only while its program waits."""

import contextlib
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from planned import GEARMOTOR, POSITION, UNPLANNED
from threaded import device_in_thread

from rstloop import RST, DeviceError, InputError, RstloopWarning, Tripped
from rstloop.firmware_bridge.simulator import server
from rstloop.hil_tests import SimulatedRig, simulate
from rstloop.runtime import Loop, Profile

H = POSITION.period
SLIDE = GEARMOTOR.replace(homing={"speed": -3, "distance": 5}, simulation={"home_switch": -0.5})


def test_each_call_lands_on_its_tick_however_long_the_program_thinks(monkeypatch):
    monkeypatch.setattr(server, "PATIENCE", 0.3)
    with Loop(POSITION, UNPLANNED, stepped=True, keep=True) as loop:
        loop.sleep(9 * H)
        time.sleep(0.7)
        assert loop.latest.t == pytest.approx(9 * H)
        loop.reference = 1.0
        loop.sleep(0.1 * H)
        loop.sleep(0)
        assert not loop.wait(29 * H)
    expected = simulate(POSITION, UNPLANNED, Profile.step(1.0, at=10 * H), 40 * H)
    assert loop.as_run().u.tolist() == expected.u.tolist()


def test_an_outer_loop_on_a_lossy_link_gives_the_same_log_each_time():
    def program(thinking):
        rig = SimulatedRig(SLIDE, simulation={"noise": 0.002}).fault("drop", at=0, rate=0.05)
        with rig.loop(POSITION, keep=True) as loop:
            loop.home()
            for _ in range(20):
                loop.reference = loop.latest.y + 0.1
                time.sleep(thinking)
                loop.sleep(0.05)
            loop.move_to(1.0)
            assert not loop.wait_until_there(2 * H)
            assert loop.wait_until_there(10)
        assert rig.truth.position[len(loop.as_run().t) - 1] == pytest.approx(0.5, abs=0.02)
        return loop.as_run().rows

    assert program(0).tobytes() == program(0.025).tobytes()


@pytest.mark.parametrize("stepped", [True, False])
def test_sleep_goes_by_the_devices_clock_and_raises_a_trip(stepped):
    rig = UNPLANNED.replace(
        faults=[{"kind": "stop_switch", "at": 1.0}],
        board={"stop_switch": True},
        watchdog=5,
        guards={"late_share": False},
    )
    with Loop(POSITION, rig, stepped=stepped) as loop:
        before = loop.latest.t
        loop.sleep(0.1)
        assert loop.latest.t >= before + 0.1 - 1e-9
        with pytest.raises(Tripped, match="stop_switch"):
            loop.sleep(1e6)


def test_a_sleep_ends_with_the_run_and_the_next_is_refused():
    with Loop(POSITION, UNPLANNED, stepped=True, duration=0.5) as loop:
        loop.sleep(5)
        assert (loop.running, loop.summary.samples) == (False, round(0.5 / H))
        with pytest.raises(InputError, match="not running"):
            loop.sleep(0.1)
        loop.arm(0.2)
        assert loop.wait()
        for seconds in (-1, np.nan, "1", None):
            with pytest.raises(InputError, match="time in seconds"):
                loop.sleep(seconds)


@pytest.mark.parametrize("ticks", [0, 1, 5])
def test_a_stop_ends_homing_for_good_however_soon_it_comes(ticks):
    with (rig := SimulatedRig(SLIDE)).loop(POSITION) as loop:
        loop.home(wait=False)
        loop.reference = 2.0  # from home
        loop.sleep(ticks * H)
        loop.disarm()
        loop.arm()
        assert loop.move_status == "not homed"
        loop.sleep(1)
        assert abs(rig.truth.position).max() < 0.1
        loop.disarm()
        loop.arm(home=True)
        loop.sleep(5)
        assert loop.is_homed


def test_the_truth_has_the_coasting_after_a_trip():
    """With u = 0, a first-order motor goes on for its speed times its time constant."""
    rig = SimulatedRig("sim", plant={"num": [20], "den": [0.4, 1, 0]}, board={"stop_switch": True})
    rig.fault("stop_switch", at=3)
    drive = RST([1], [0], [1], 0.01, io_delay=1)

    with pytest.raises(Tripped), rig.loop(drive, reference=2.0) as loop:
        loop.sleep(4)
    last = np.flatnonzero(rig.truth.u)[-1] + 1
    assert np.ptp(rig.truth.position[last:]) == pytest.approx(2 * 20 * 0.4, rel=0.01)


@pytest.mark.parametrize("kind", ["stall", "reset"])
@pytest.mark.parametrize("plugged_in", [True, False])
def test_a_program_waits_out_a_fault_and_gives_the_same_log_each_time(
    monkeypatch, kind, plugged_in
):
    monkeypatch.setattr(server, "PATIENCE", 0.05)
    fault = {"kind": kind, "at": 0.2} | ({"until": 2} if kind == "stall" else {})
    rig = UNPLANNED.replace(faults=[fault], simulation={"noise": 0.002, "load": 0.5})

    def program(thinking):
        with (
            SimulatedRig(rig).plugged_in() if plugged_in else contextlib.nullcontext(),
            Loop(POSITION, rig, reference=5.0, stepped=True, keep=True) as loop,
        ):
            with pytest.raises(Tripped):
                loop.sleep(1)
            time.sleep(thinking)
            loop.idle(2)
            loop.arm(accept_new_zero=True)
            loop.sleep(0.1)
            time.sleep(thinking)
            loop.disarm()
            loop.arm()
            loop.sleep(2)
            assert loop.latest.y == pytest.approx(5, abs=0.05)
        return loop.as_run().rows

    assert program(0).tobytes() == program(0.15).tobytes()


def test_a_program_that_never_waits_and_a_fault_that_never_strikes_pass_no_test():
    with (rig := SimulatedRig(UNPLANNED)).loop(POSITION) as loop:
        loop.reference = 1.0
        with pytest.raises(InputError, match="in use"):
            rig.fault("stall", at=0)
        time.sleep(0.05)
    with pytest.raises(InputError, match=r"loop\.sleep"):
        _ = rig.truth
    rig.fault("encoder_stuck", at=0.5)
    with pytest.raises(InputError, match="never struck"), rig.loop(POSITION) as loop:
        loop.sleep(0.4)
    with pytest.raises(InputError, match="never struck"), rig.loop(POSITION) as loop:
        raise SystemExit(0)
    with pytest.raises(InputError, match="AS5600"):
        rig.fault("magnet_missing", at=0)


def test_a_run_that_ends_before_its_fault_says_so():
    with pytest.warns(RstloopWarning, match="never struck"):
        SimulatedRig(UNPLANNED).fault("encoder_stuck", at=3).run(POSITION, 0, 0.1)


def test_a_fault_that_is_shorter_than_a_tick_strikes_for_one():
    rig = SimulatedRig(UNPLANNED).fault("load", at=10.2 * H, until=10.4 * H, value=5)
    whole = SimulatedRig(UNPLANNED).fault("load", at=11 * H, until=12 * H, value=5)
    y = rig.run(POSITION, 0, 1).y
    assert y.any() and y.tolist() == whole.run(POSITION, 0, 1).y.tolist()


@pytest.mark.parametrize("is_dead", [True, False])
@pytest.mark.parametrize("ending", ["disarm", "stop_switch", "drop"])
def test_a_run_that_ends_before_the_monitor_has_its_answer_loses_the_zero(ending, is_dead):
    rig = SimulatedRig(UNPLANNED, guards={"travel": (-1.6, 1.6)}, board={"stop_switch": True})
    if is_dead:
        rig.fault("encoder_stuck", 0.1, until=0.9)
    if ending != "disarm":
        rig.fault(ending, 0.17, until=0.6, **{"rate": 1.0} if ending == "drop" else {})
    with rig.loop(POSITION, position=0, reference=1.4) as loop:
        with contextlib.suppress(Tripped):
            loop.sleep(0.19)
        assert (loop.trip and loop.trip.reason) != "stall"
        loop.idle(1)
        with pytest.raises(DeviceError, match="unseen") if is_dead else contextlib.nullcontext():
            loop.arm()
            loop.sleep(2)
            assert rig.truth.position[-1] == pytest.approx(1.4, abs=0.02)


def test_another_thread_can_stop_a_stepped_loop_that_waits_for_ever():
    with Loop(POSITION, UNPLANNED, stepped=True) as loop:
        threading.Timer(0.05, loop.disarm).start()
        assert loop.wait()
        assert loop.trip is None


def test_a_device_on_the_wall_clock_cannot_be_stepped():
    with device_in_thread(UNPLANNED, lockstep=False) as port:
        loop = Loop(POSITION, UNPLANNED.replace(port=port), stepped=True)
        with pytest.raises(InputError, match="cannot be stepped"):
            loop.start()


def test_an_error_in_the_model_is_raised_in_the_test():
    class Broken:
        position = 0.0

        def advance(self, u, dt):
            raise ZeroDivisionError("in the model")

    with (
        pytest.raises(ZeroDivisionError, match="in the model"),
        SimulatedRig(UNPLANNED, model=Broken).loop(POSITION) as loop,
    ):
        loop.sleep(1)


@pytest.mark.parametrize(("seconds", "count"), [(1 / 30, 30), (0.001, 1000), (0.015, 40)])
def test_sleeps_add_up_to_their_sum_whatever_the_period(seconds, count):
    with Loop(POSITION, UNPLANNED, stepped=True) as loop:
        for _ in range(count):
            loop.sleep(seconds)
        assert loop.latest.t == pytest.approx(seconds * count)


def test_a_second_thread_may_not_wait_for_a_stepped_loop():
    with Loop(POSITION, UNPLANNED, stepped=True) as loop, ThreadPoolExecutor(1) as pool:
        loop.sleep(0.1)
        with pytest.raises(InputError, match="two threads"):
            pool.submit(loop.sleep, 0.1).result()
