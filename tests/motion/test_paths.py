"""Paths on two unlike belt axes, judged by the true motion and by an independent least time."""

import math
import os

import numpy as np
import pytest
from drawings import (
    COUNT,
    MM,
    PERIOD,
    PLOTTER,
    SETS,
    apart,
    drawn,
    least_time,
    most,
    pen,
    polygon,
    seeded,
    toolpath,
)
from planned import steered
from scipy import signal

from rstloop import ContinuousPlant, InputError, Refused, Rig
from rstloop.design import Place
from rstloop.hil_tests import simulate
from rstloop.runtime import Loop, Profile, Toolpath

SPEED, ACCELERATION, TOLERANCE = 0.1, 0.8, 0.05 * MM
SEEDS = range(100 if os.environ.get("RSTLOOP_SOAK") else 8)
STAR = polygon(20, 5, 2)
# With no friction and fine counts, the true motion shows the plan's own acceleration.
IDEAL = PLOTTER.replace(counts_per_rev=2e6, simulation={"coulomb_friction": 0})
IDEAL_SETS = {name: rst.replace(machine=None) for name, rst in SETS.items()}


def ink(truth):
    return pen(truth)[truth.tool > 0]


def assert_within_limits(truth):
    assert most(pen(truth), 1) < 1.002 * SPEED
    assert most(pen(truth), 2) < 1.01 * ACCELERATION


@pytest.mark.parametrize("seed", sorted({*SEEDS, 18, 76}))  # in those, a motor turns back alone
def test_a_drawing_is_kept_to_and_takes_nearly_the_least_time(seed):
    points, grid = seeded(seed)
    run, truth = drawn(SETS, PLOTTER, toolpath(points))
    assert run.trip is None
    assert apart(ink(truth), points) < TOLERANCE + 2 * COUNT
    assert apart(pen(run.rows, "uc")[truth.tool > 0], points) < 1.02 * TOLERANCE
    assert len(ink(truth)) * PERIOD < 1.1 * least_time(grid, SPEED, ACCELERATION)
    assert most(ink(truth) - pen(run.rows, "uc")[truth.tool > 0], 0) < 1.5 * COUNT


@pytest.mark.parametrize("seed", SEEDS)
def test_no_axis_passes_its_limits_or_leaves_the_drawing_while_the_pace_changes(seed):
    rng, (points, _) = np.random.default_rng(seed), seeded(seed)

    def fiddle(engine, _tick):
        if rng.random() < 0.02:
            engine.pace = rng.choice([0, 1, 1, rng.random()])

    with steered(fiddle):
        run, truth = drawn(IDEAL_SETS, IDEAL, toolpath(points))
    assert run.trip is None
    assert_within_limits(truth)
    assert apart(ink(truth), points) < 1.02 * TOLERANCE


@pytest.mark.parametrize("feed", [0.02, 0.1])
def test_a_circle_of_240_segments_runs_at_its_feed(feed):
    _, truth = drawn(SETS, PLOTTER, toolpath(polygon(20, 240), feed))
    speed = abs(np.diff(ink(truth)[::10])) / (10 * PERIOD)
    assert speed[10:-10] == pytest.approx(feed, rel=0.02, abs=0.001)


def test_with_the_sensors_on_the_motors_the_pen_keeps_to_the_drawing_and_the_motors_lead_it():
    motor, load, den = [0.8, 6, 7200], [6, 7200], [1, 47.5, 14700, 288000, 0]
    plant = ContinuousPlant(motor, den)
    rig = IDEAL.replace(plant=plant, simulation={"coupling": None})
    rst = Place(bandwidth=40, integral=True).design(plant, PERIOD, io_delay=1)
    run, truth = drawn(rst, rig, toolpath(STAR))
    assert run.trip is None
    x, y = (signal.lsim((load, motor), truth[f"{n}.position"], truth.t)[1] for n in "xy")
    assert apart((x + 1j * y)[truth.tool > 0], STAR) < 1.1 * TOLERANCE
    assert apart(ink(truth), STAR) > 2 * TOLERANCE


def test_half_the_pace_takes_twice_the_time():
    with steered(lambda engine, tick: tick or setattr(engine, "pace", 0.5)):
        _, slow = drawn(SETS, PLOTTER, toolpath(STAR))
    _, quick = drawn(SETS, PLOTTER, toolpath(STAR))
    assert len(ink(slow)) == pytest.approx(2 * len(ink(quick)), abs=3)


def test_a_hold_brakes_as_hard_as_it_may_and_keeps_the_pen_down():
    line = Toolpath().tool(True).line(x=0.18, y=0.09, relative=True)
    with steered(lambda engine, tick: tick == 250 and setattr(engine, "pace", 0)):
        run, truth = drawn(IDEAL_SETS, IDEAL, line, 1.0)
    after = pen(run.rows, "target")[249:]
    assert (after[-1] - after[0]).real == pytest.approx(SPEED**2 / 2 / ACCELERATION, rel=0.03)
    assert truth.tool[-2] and abs(pen(truth)[-1].real - 2 * pen(truth)[-1].imag) < 1e-6


def test_a_jerk_limit_holds_on_a_path():
    rig = IDEAL.replace(path={"jerk": "8 m/s^3"})
    run, truth = drawn(IDEAL_SETS, rig, toolpath(STAR))
    assert most(pen(run.rows, "uc"), 3) < 8.001
    assert apart(ink(truth), STAR) < 1.02 * TOLERANCE


def test_the_jerk_limit_of_moves_does_not_slow_a_path():
    points, grid = seeded(1)
    _, truth = drawn(IDEAL_SETS, IDEAL.replace(motion={"jerk": 5.0}), toolpath(points))
    assert apart(ink(truth), points) < 1.02 * TOLERANCE
    assert len(ink(truth)) * PERIOD < 1.1 * least_time(grid, SPEED, ACCELERATION)


@pytest.mark.parametrize("volts", [2, 4])
def test_a_drive_that_is_too_weak_for_the_limits_draws_more_slowly_and_as_well(volts):
    with pytest.warns(match="the drive has only"):
        run, truth = drawn(SETS, PLOTTER.replace(u_limits=(-volts, volts)), toolpath(STAR))
    assert run.trip is None
    assert not (run.rows["x.waited"].any() or run.rows["y.waited"].any())
    assert apart(ink(truth), STAR) < TOLERANCE + 2 * COUNT


@pytest.mark.filterwarnings("ignore:step 2")
@pytest.mark.parametrize(("seconds", "is_drawn"), [(0.3, False), (2.0, True)])
def test_arming_again_does_not_draw_a_path_again(seconds, is_drawn):
    path = Toolpath().tool(True).line(x=0.04, relative=True)
    with Loop(SETS, PLOTTER, reference=path, stepped=True) as loop:
        loop.sleep(seconds)
        loop.disarm()
        loop.arm()
        assert loop.wait_until_there(2) == is_drawn
        loop.sleep(0.5)
        assert not loop.recent(250).tool.any() and np.ptp(loop.recent(50)["x.uc"]) == 0
        assert loop.axes["x"].latest.y < 0.0401
        loop.reference = path
        assert loop.wait_until_there(2)


def test_a_move_is_waited_for_after_a_new_arming_and_beside_an_axis_that_has_none():
    with Loop(SETS, PLOTTER, reference={"y": 0.15}, stepped=True) as loop:
        loop.sleep(0.4)
        loop.disarm()
        loop.arm()
        assert loop.wait_until_there(5)


def test_the_tool_stays_off_while_the_axes_home_and_until_a_hold_has_ended():
    run, _ = drawn(SETS, PLOTTER, Toolpath().tool(True).dwell(0.1).home().dwell(0.1))
    assert run.rows.tool.any() and not run.rows.tool[run.rows["x.homing"] > 0][20:].any()
    with steered(lambda engine, _: setattr(engine, "pace", 0)):
        run, _ = drawn(SETS, PLOTTER, Toolpath().tool(True).line(x=0.01), 0.3)
    assert not run.rows.tool.any()


def test_a_path_waits_for_a_jammed_axis_and_then_goes_on_to_its_end():
    jam = {"at": 1.0, "until": 1.05, "kind": "stall", "axis": "x"}
    rig = PLOTTER.replace(faults=[jam], guards={"stall_time": False})
    with pytest.warns(match=r"step \d of the path: x was [\d.]+ mm off its path"):
        run, truth = drawn(SETS, rig, toolpath(STAR))
    assert run.trip is None
    assert run.rows["x.waited"].any()
    assert abs(run.rows["x.uc"] - truth["x.position"]).max() < 3 * MM
    assert apart(ink(truth)[-500:], STAR[:1]) > MM > apart(ink(truth)[-1:], STAR[-1:]) * 10


@pytest.mark.parametrize(
    ("arc", "centre", "turned"),
    [
        ({"centre": (0.01, 0)}, 0.01, 1),
        ({"centre": (0.01, 0), "clockwise": True, "x": 0.01, "y": 0.01}, 0.01, -0.25),
        ({"radius": "10 mm", "x": 0.01, "y": 0.01}, 0.01j, 0.25),
        ({"radius": -0.01, "x": 0.01, "y": 0.01}, 0.01, 0.75),
    ],
)
def test_an_arc_goes_its_way_round_its_centre(arc, centre, turned):
    path = Toolpath("50 mm/s").rapid(x="30 mm", y="30 mm").tool(True).arc(relative=True, **arc)
    _, truth = drawn(SETS, PLOTTER, path)
    around = ink(truth) - (0.03 + 0.03j + centre)
    assert abs(around) == pytest.approx(0.01, abs=2.5 * COUNT)
    assert np.diff(np.unwrap(np.angle(around))).sum() == pytest.approx(turned * math.tau, abs=0.01)


def test_the_way_to_a_path_is_a_straight_line_at_its_feed_from_wherever_the_axes_are():
    path = Toolpath("40 mm/s").line(x=0.01, y=0.05)
    _, truth = drawn(IDEAL_SETS, IDEAL, path, position={"x": 0.04, "y": 0.01})
    assert apart(pen(truth), np.array([0, -0.03 + 0.04j])) < 5e-6
    assert abs(np.diff(pen(truth))).max() / PERIOD == pytest.approx(0.04, rel=0.01)


def test_an_axis_stays_where_it_is_until_the_path_names_it():
    path = Toolpath().rapid(x=0.02).line(y=0.01, relative=True).dwell(0.1).rapid(y=0.02)
    _, truth = drawn(SETS, PLOTTER, path, position={"x": 0.05, "y": 0.07})
    corners = np.array([0.05 + 0.07j, 0.02 + 0.07j, 0.02 + 0.08j, 0.02 + 0.02j])
    assert apart(pen(truth) + corners[0], corners) < TOLERANCE + 2 * COUNT


def test_a_path_that_turns_back_on_itself_goes_all_the_way():
    places = np.array([0, 10, 5, 20, 19.5, 30]) * MM
    run, _ = drawn(SETS, PLOTTER, toolpath(places + 0j))
    assert abs(np.diff(run.rows["x.uc"])).sum() == pytest.approx(41 * MM, abs=0.5 * MM)


def test_a_drawing_along_the_end_of_the_travel_does_not_trip():
    rig = PLOTTER.replace(guards={"travel": (0, 0.03)})
    square = np.array([0, 30, 30 + 30j, 30j, 0]) * MM
    run, truth = drawn(SETS, rig, toolpath(square), position=0.01)
    assert run.trip is None
    assert apart(ink(truth) + 0.01 + 0.01j, square) < TOLERANCE + 4 * COUNT


def test_a_path_may_home_an_axis_that_must_be_homed_and_then_counts_from_home():
    rig = PLOTTER.replace(homing={"required": True}, simulation={"home_switch": "-20 mm"})
    with pytest.raises(Refused, match="homed"):
        simulate(SETS, rig, Toolpath().rapid(x=0.01).home())
    path = Toolpath().home().line(x=0.01, relative=True).rapid(y=0.02)
    run, truth = drawn(SETS, rig, path)
    parked = -0.020 + 0.0075
    assert run.trip is None
    assert abs(pen(truth)[-1] - (parked + 0.01 + 0.008j)) < 2 * COUNT


@pytest.mark.parametrize("stop", ["the end", "a trip", "another reference"])
def test_the_tool_is_off_after_any_stop(stop):
    dead = [{"at": 0.3, "kind": "encoder_stuck"}] * (stop == "a trip")

    def interrupt(engine, tick):
        if tick == 150 and stop == "another reference":
            engine.set_reference(0.0, "y")

    with steered(interrupt):
        path = Toolpath().tool(True).line(x=0.05, y=0.05)
        run, truth = drawn(SETS, PLOTTER.replace(faults=dead), path, 1.0)
    off = truth.t[truth.tool > 0][-1]
    ends = {"the end": 0.635, "a trip": run.t[-1], "another reference": 0.3}
    assert off == pytest.approx(ends[stop], abs=0.03 if stop == "the end" else 1.5 * PERIOD)
    assert not run.rows.tool[-1]
    if stop == "another reference":  # and the other axis brakes
        assert truth["x.position"][-1] == pytest.approx(0.03, abs=0.001)


def test_a_relative_path_that_would_leave_the_travel_is_refused_before_anything_moves():
    path = Toolpath().line(x=0.01, relative=True).line(y=-0.02, relative=True)
    with Loop(SETS, PLOTTER, reference=path, position=0.01, keep=True, lockstep=True) as loop:
        assert loop.wait(30)
        assert "step 2 of the path: y goes to -10 mm" in loop.trip.problem
    assert not pen(loop.as_run().rows, "u").any()
    with Loop(SETS, PLOTTER, lockstep=True) as loop:
        assert loop.wait_until_there(30)
        with pytest.raises(InputError, match="step 2 of the path: y goes to -20 mm"):
            loop.reference = path
        assert loop.running


def test_a_program_draws_holds_and_waits():
    with Loop(SETS, PLOTTER, lockstep=True) as loop:
        loop.move_to({"x": 0.1, "y": 0.05})  # which the path finds under way
        loop.pace, loop.reference = 0, toolpath(STAR)
        assert not loop.wait_until_there(0.3)
        assert loop.axes["x"].move_status == "on hold"
        loop.pace = 1
        assert loop.wait_until_there(60)
        assert loop.axes["x"].latest.y == pytest.approx(STAR[-1].real, abs=2 * COUNT)
        with pytest.raises(InputError, match="moves y too"):
            loop.axes["x"].reference = toolpath(STAR)
        for pace in (-0.1, 1.5, math.nan, "half"):
            with pytest.raises(InputError, match="from 0 to 1"):
                loop.pace = pace


def test_a_path_is_refused_where_the_shaft_would_trail_it():
    rig = PLOTTER.replace(port="/dev/null", plant=None)
    with (
        pytest.warns(match="no feedforward|no plant"),
        pytest.raises(InputError, match="would trail"),
    ):
        Loop(SETS["x"].replace(plant=None), rig, reference=toolpath(STAR))
    with pytest.raises(InputError, match="only a closed loop on a rig with"):
        Loop(SETS, Rig.unplanned(PLOTTER), reference=toolpath(STAR))


def test_a_move_together_keeps_unlike_axes_on_one_line_at_its_speed():
    def move(engine, tick):
        if tick == 5:
            engine.move_to({"x": 0.03, "y": 0.04}, "", "60 mm/s", together=True)

    with steered(move):
        _, truth = drawn(IDEAL_SETS, IDEAL, None, 1.2)
    assert apart(pen(truth), np.array([0, 0.03 + 0.04j])) < 3e-6
    assert abs(np.diff(pen(truth))).max() / PERIOD == pytest.approx(0.06, rel=0.01)


@pytest.mark.parametrize("pace", [1, 0.4])
def test_references_that_are_given_together_draw_a_circle_and_no_ellipse(pace):
    t = np.arange(0, 3, 0.02)
    circle = 0.02 * (1 - np.exp(1j * np.where(t < 1, t**2, 2 * t - 1)))
    given = {"x": Profile.points(t, circle.real), "y": Profile.points(t, circle.imag + 0.0)}
    rig = IDEAL.replace(homing=None, guards={"travel": False})
    with steered(lambda engine, tick: tick == 700 and setattr(engine, "pace", pace)):
        _, truth = drawn(IDEAL_SETS, rig, given, 2.8)
    assert abs(pen(truth) - 0.02) == pytest.approx(0.02, abs=0.03 * MM)
    assert abs(pen(truth)[-1] - pen(truth)[-2]) / PERIOD == pytest.approx(0.04 * pace, rel=0.03)
