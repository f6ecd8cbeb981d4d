"""The shipped pendulum, and the ball and beam, on their nonlinear machines."""

import json
import math

import numpy as np
import pytest
from belt import struck, truly
from helpers import in_process
from hypothesis import given, settings
from hypothesis import strategies as st

from rstloop import Refused, Rig
from rstloop.configs.pendulum import Pendulum
from rstloop.design import load_controller
from rstloop.firmware_bridge.protocol import Trait
from rstloop.hil_tests import simulate
from rstloop.hil_tests.expectations import Expectation, judge
from rstloop.log_analysis.events import events_of
from rstloop.log_analysis.traces import Traces
from rstloop.runtime import Loop, Toolpath
from rstloop.runtime.engine import Engine
from rstloop.workbench.report.run_verdict import verdict_on

UPRIGHT, ROLLING = load_controller("pendulum"), load_controller("ball-and-beam")
PENDULUM, BALL = Rig.load("pendulum"), Rig.load("ball-and-beam")
SENSOR_FAULTS = ["encoder_stuck", "encoder_channel_dead", "encoder_reversed"]


def lean(y2):
    return np.degrees(abs((y2 + math.pi) % math.tau - math.pi))


@settings(max_examples=12)
@given(st.sampled_from([-1, 1]), st.integers(0, 2), st.floats(-20, 20))
def test_a_pendulum_is_caught_however_it_was_turned_upright(way, turns, short):
    hand = Pendulum(way * (180 + 360 * turns - short), seconds := 1 + turns)
    run, truth = truly(UPRIGHT, PENDULUM, None, seconds + 2.5, model=hand)
    assert run.trip is None and lean(truth.y2[-250:]).max() < 2
    assert not truth.u[truth.t < 0.95 * seconds].any()


def test_a_pendulum_that_never_comes_near_upright_leaves_the_output_off():
    run, truth = truly(UPRIGHT, PENDULUM, 1, 4, model=Pendulum(150))
    assert run.trip is None and not truth.u.any()


@pytest.mark.parametrize("rig", [PENDULUM, PENDULUM.unplanned()])
def test_the_reference_and_its_time_wait_for_the_catch(rig):
    run = simulate(UPRIGHT, rig, "step:0.2,at=1", 3, model=Pendulum(175, 1.5))
    assert run.t[np.argmax(run.target > 0.1)] == pytest.approx(2.5, abs=0.05)


def test_a_pendulum_that_falls_switches_the_output_off_for_good():
    run, truth = truly(UPRIGHT, struck(PENDULUM, 3, "load", value=15), None, 5)
    assert run.trip.reason == "fallen" and run.u[-1] == 0
    assert lean(truth.y2[-1]) == pytest.approx(42, abs=2)


def test_a_narrower_catch_is_kept():
    rig = PENDULUM.replace(second_sensor={"catch": "10 deg"})
    driven = [simulate(UPRIGHT, rig, None, 1.5, model=Pendulum(x)).u.any() for x in (168, 172)]
    assert driven == [False, True]


def test_a_loop_says_that_it_waits_for_the_pendulum():
    rig = PENDULUM.replace(simulation={"parameters": {"lift": 10}})
    with Loop(UPRIGHT, rig, duration=0.1, lockstep=True) as loop:
        loop.wait()
        assert loop.move_status == "waiting for the pendulum" and not loop.is_there


def test_a_catch_is_not_marked_as_a_new_zero():
    run = simulate(UPRIGHT, PENDULUM, "90 deg", 3)
    assert run.rows.uncaught.any() and run.rows.catching.any() and not list(events_of(run))


def test_on_a_real_board_the_pendulum_hung_where_its_encoder_began_to_count(monkeypatch):
    class CountedFromHanging(Pendulum):
        def advance(self, u, dt):
            self.position2 -= math.pi
            super().advance(u, dt)
            self.position2 += math.pi

    def meet_as_real(engine, identity, meet=Engine.meet_device):
        meet(engine, identity._replace(traits=identity.traits & ~Trait.SIMULATED))

    monkeypatch.setattr(Engine, "meet_device", meet_as_real)
    (hand := CountedFromHanging(170)).position2 = 0.0
    rig = PENDULUM.replace(board={"driver": "l298n"})
    run, truth = truly(UPRIGHT, rig, None, 3.5, model=hand)
    assert run.trip is None and not truth.u[:500].any()
    assert truth.y2[-1] == pytest.approx(math.pi, abs=0.02)
    with pytest.raises(Refused, match="zero_count"):
        simulate(UPRIGHT, rig.replace(second_sensor={"sensor": "analog"}), None, 1)


@pytest.mark.parametrize("friction", [0, 0.4])
def test_a_balanced_pendulum_trips_no_guard_on_a_long_move(friction):
    run, truth = truly(UPRIGHT, PENDULUM, 20, 14, model=Pendulum(160, 0, friction))
    assert run.trip is None and truth.y[-1] == pytest.approx(20, abs=0.05)


@pytest.mark.parametrize("sensor", [1, 2])
@pytest.mark.parametrize("kind", SENSOR_FAULTS)
def test_a_pendulums_arm_turns_under_a_quarter_turn_once_a_sensor_fails(kind, sensor):
    rig = struck(PENDULUM, 2, kind, sensor=sensor)
    run, truth = truly(UPRIGHT, rig, None, 10, model=Pendulum(178, 0))
    assert run.trip is not None and np.ptp(truth.y[1000:]) < math.pi / 2


@pytest.mark.parametrize(
    ("kind", "sensor", "reason"),
    [("encoder_stuck", 1, "stall"), *((kind, 2, "second_sensor") for kind in SENSOR_FAULTS)],
)
def test_a_beam_tilts_a_bounded_way_once_a_sensor_fails(kind, sensor, reason):
    run, truth = truly(ROLLING, struck(BALL, 1, kind, sensor=sensor), 0.1, 10)
    assert run.trip.reason == reason
    assert abs(truth.y2[200:] - truth.y2[200]).max() < 0.1 * 10 * 1.53


def test_a_ball_is_brought_in_from_the_end_of_a_beam_that_starts_askew():
    rig = BALL.replace(simulation={"parameters": {"ball": -0.2, "crank": -0.3}, "noise": 2e-4})
    run, truth = truly(ROLLING, rig.replace(board={"sensor": "encoder"}), 0, 15)
    assert run.trip is None and abs(truth.y[-400:]).max() < 2 * BALL.count_size


def test_a_path_waits_for_the_pendulum():
    rig = PENDULUM.replace(axes={"x": PENDULUM}, simulation={"model": None, "parameters": None})
    run, truth = truly(UPRIGHT, rig, Toolpath().line(x=2), 6, model=Pendulum(175))
    assert run.trip is None and not run.uc[:450].any()
    assert truth["x.y"][-1] == pytest.approx(2, abs=0.02)


HANGING = PENDULUM.replace(simulation={"parameters": {"lift": 10}})


class Gripped(Pendulum):
    """After the lift, the hand drifts on, and never lets go. The arm turns freely under it."""

    def advance(self, u, dt):
        angle, is_lifted = self.position2, self._t > self._seconds
        super().advance(u, dt)
        if is_lifted:
            self.position2, self._speed2 = angle + 0.5 * dt, 0.0
            self.position += 4 * u * dt


def test_a_run_that_never_catches_the_pendulum_fails_and_its_report_is_not_green(tmp_path):
    HANGING.save(rig := tmp_path / "hanging.rig.toml")
    result = in_process(["simulate", "pendulum", "--rig", str(rig), "--duration", "0.5", "--json"])
    assert result.returncode == 1 and json.loads(result.stdout)["caught"] is False
    run = simulate(UPRIGHT, HANGING, 1, 0.5)
    grade, _, details = verdict_on(run, Traces.of_each_axis(run))
    assert run.rows["uncaught"].all() and grade == "doubtful" and "was caught" in details[0]


def test_a_window_in_which_the_loop_waited_for_the_pendulum_cannot_be_measured():
    expected = [Expectation(following_error="1 deg"), Expectation(start=5, max_error="1 deg")]
    for rig, passes in ((HANGING, [False, False, False]), (PENDULUM, [False, True])):
        findings = judge(simulate(UPRIGHT, rig, 0, 6), expected)
        assert [finding.passed for finding in findings[1:]] == passes


def test_a_planned_move_is_not_there_while_the_pendulum_hangs():
    with Loop(UPRIGHT, HANGING, duration=0.1, lockstep=True) as loop:
        loop.wait()
        assert not loop.axis_state.is_there and lean(loop.latest.y2) > 170


@pytest.mark.parametrize(("lift", "seconds"), [(185, 3), (182, 2), (200, 1), (158.3, 1)])
def test_a_pendulum_is_taken_only_once_the_hand_has_let_go(lift, seconds):
    run, truth = truly(UPRIGHT, PENDULUM, None, seconds + 3, model=Pendulum(lift, seconds))
    assert not truth.u[truth.t < seconds].any()
    assert run.trip is None and lean(truth.y2[-250:]).max() < 2


def test_a_pendulum_that_is_not_let_go_trips_before_the_arm_has_swung_far():
    run, truth = truly(UPRIGHT, PENDULUM, None, 3, model=Gripped(185))
    assert run.trip.reason == "held" and np.ptp(truth.y) < math.radians(45)


def test_a_catch_is_no_following_error_and_a_later_push_is():
    rig = PENDULUM.replace(guards={"following_error": "2 deg"})
    run = simulate(UPRIGHT, rig, "step:180deg,at=5", 9)
    assert verdict_on(run, Traces.of_each_axis(run))[0] == "good"
    pushed = simulate(UPRIGHT, struck(rig, 5, "load", value=8), None, 7)
    assert pushed.trip.reason == "following_error" and pushed.t[-1] > 5


def test_a_linear_plant_can_start_leaning():
    rig = Rig(
        port="sim",
        supply_voltage=10,
        counts_per_rev=2048,
        second_sensor={"counts_per_rev": 2048},
        plant=UPRIGHT.provenance["source"]["plant"],
        simulation={"initial_position2": "10 deg"},
    )
    run, truth = truly(UPRIGHT, rig, 0, 4)
    assert (truth.y[0], lean(truth.y2[0])) == pytest.approx((0, 10), abs=0.05)
    assert run.trip is None and lean(truth.y2[-1]) < 1


@pytest.mark.parametrize(("swing", "most"), [(True, 90), ("25 deg", 25)])
def test_a_reversed_ball_sensor_turns_the_crank_no_further_than_its_swing(swing, most):
    rig = BALL.replace(board={"invert_sensor": True}, second_sensor={"swing": swing})
    run, truth = truly(ROLLING, rig.replace(guards={"travel": False}), 0, 5)
    assert run.trip.reason == "swing"
    assert np.degrees(abs(truth.y2).max()) == pytest.approx(most, abs=5)
