"""Moves, homing and the zero, as the commands and scenarios reach them."""

import math

import pytest
from helpers import until
from scoped import served

from rstloop import InputError, Refused, Rig, RstloopError
from rstloop.hil_tests import SimulatedRig, run_scenario
from rstloop.runtime import Run
from rstloop.workbench.measure import measure
from rstloop.workbench.remote.client import RemoteRun

RIG = """
extends = "gearmotor"
controller = "gearmotor-position"
watchdog = 5
guards = { late_share = false, travel = [-1, 20] }
motion = { speed = 8, acceleration = 40 }
homing = { speed = -3, position = -0.5, required = true }
simulation = { home_switch = -1.25 }
"""


@pytest.fixture(autouse=True)
def _rig(tmp_path):
    (tmp_path / "rig.toml").write_text(RIG)


@pytest.fixture
def failures(tmp_path):
    def of(text):
        (path := tmp_path / "a.scenario.toml").write_text(f'rig = "rig.toml"\n{text}')
        (outcome,) = run_scenario(path)
        return outcome.failures

    return of


def test_a_run_can_home_or_be_told_its_position_first(cli, tmp_path):
    run = "run", "--rig", "rig.toml", "--reference", 2, "--duration", 6, "--lockstep"
    assert "--home" in cli(*run, status=2).stderr
    assert "Keep one" in cli(*run, "--home", "--position", 1, status=2).stderr
    cli(*run, "--home", "--log", "homed.csv")
    cli("simulate", *run[1:-1], "--position", "1 rev", "--log", "told.csv")
    homed, told = (Run.load(tmp_path / name) for name in ("homed.csv", "told.csv"))
    assert [homed.y[-1], told.y[0], told.y[-1]] == pytest.approx([2, math.tau, 2], abs=0.01)


def test_a_script_can_home_move_and_wait(cli, tmp_path):
    at, rig = ("--socket", path := tmp_path / "s"), Rig.load(tmp_path / "rig.toml")
    with served(path, rig.controller, rig, lockstep=True):
        assert "outside the travel" in cli("set", "--home", "sine:3,period=9", *at, status=2).stderr
        assert "until it is homed" in cli("set", 1, *at, status=2).stderr
        there = cli("set", "--home", "90deg", "--wait", *at, "--json").json
        assert there["is_homed"] and there["latest"]["y"] == pytest.approx(math.pi / 2, abs=0.02)
        assert "outside the travel" in cli("set", 21, *at, status=2).stderr
        assert cli("set", "--position", 0, *at, "--json").json["latest"]["y"] < 0.02
        assert "has not come" in cli("set", 19, "--timeout", 0, *at, status=1).stderr
        cli("swap", "gearmotor-speed", "--reference", "-3 rpm", *at)
        until(lambda: RemoteRun(path).status()["latest"]["target"] == pytest.approx(-math.pi / 10))
        cli("stop", *at)


def test_the_status_says_why_a_shaft_is_not_on_its_way(tmp_path):
    rig = Rig.load(tmp_path / "rig.toml")
    with served(tmp_path / "s", "gearmotor-speed", rig, lockstep=True) as loop:
        run = RemoteRun(tmp_path / "s")
        assert run.status()["move"] == "not homed"
        loop.set_position(19)
        loop.reference = 25
        assert not loop.wait_until_there(60)
        assert run.status()["move"] == "held at a limit"
        assert run.set({"": "0"}, wait=True, timeout=60)["move"] == "there"


def test_a_wait_fails_if_the_shaft_arrives_at_somebody_elses_target(tmp_path, monkeypatch):
    rig, far_off = Rig.load(tmp_path / "rig.toml"), "step:9,at=1e6"
    with served(
        tmp_path / "s", rig.controller, rig, lockstep=True, position=0, reference=far_off
    ) as loop:
        wait = type(loop).wait_until_there

        def overridden(self, timeout):
            self.move_to(1)
            return wait(self, timeout)

        monkeypatch.setattr(type(loop), "wait_until_there", overridden)
        with pytest.raises(RstloopError, match="another reference"):
            RemoteRun(tmp_path / "s").set({}, wait=True, timeout=60)
        assert loop.is_there


def test_no_experiment_trusts_a_travel_that_counts_from_an_unknown_home(cli, tmp_path):
    """`tune` homes the axis itself, which tests/tune shows."""
    with pytest.raises(Refused, match="not homed"):
        measure(Rig.load(tmp_path / "rig.toml"), lockstep=True)
    checks = cli("doctor", "--rig", "rig.toml", "--pulse", "--lockstep", "--json", status=1).json[
        "checks"
    ]
    assert [check["text"][:10] for check in checks if check["verdict"] == "fail"] == ["not pulsed"]


def test_waiting_for_a_rig_with_no_planner_is_refused_before_it_moves(cli, tmp_path):
    with served(tmp_path / "s", "position", Rig.load("sim"), lockstep=True) as loop:
        assert "nothing was set" in cli("set", 1, "--wait", "--socket", "s", status=2).stderr
        assert loop.reference is None and loop.latest.uc == 0


def test_a_move_that_is_cut_short_follows_its_plan_and_misses_its_target(failures):
    move = "position = 0\nreference = 10\n[expect]\nfollowing_error = 0.01\nfinal_error = 0.01"
    assert failures(f"duration = 2\n{move}") == []
    (missed,) = failures(f"duration = 0.5\n{move}")
    assert missed.startswith("final_error")


@pytest.mark.parametrize("zero", ["home = true", "position = '1 rev'"])
def test_the_true_output_counts_from_the_true_home(failures, zero):
    expect = "[expect]\noutput = 'true'\nfinal_error = 0.01"
    assert failures(f"duration = 6\n{zero}\nreference = 2\n{expect}") == []


def test_each_window_is_in_the_measure_that_it_has(failures):
    start = "duration = 3\nposition = 0\nreference = 1\n"
    start += "[[swap]]\nat = 1\ncontroller = 'gearmotor-speed'\nreference = '30 rpm'\n"
    windows = "[[expect]]\nto = 1\nfinal_error = '1 deg'\n"
    windows += "[[expect]]\nfrom = 1\noutput = 'true'\nfinal_error = '2 rpm'\novershoot_percent = 9"
    assert failures(start + windows) == []
    with pytest.raises(InputError, match="spans the change from position to speed at 1 s"):
        failures(start + "[expect]\npeak_u = 12")


TWO_AXES = RIG + "axes = { x = {}, y = { homing = false } }"


def test_several_axes_can_home_and_a_run_that_is_too_short_for_that_fails(cli, tmp_path):
    (tmp_path / "rig.toml").write_text(TWO_AXES)
    options = "--rig", "rig.toml", "--home", "--reference", 2, "--duration"
    assert cli("simulate", *options, 4).stdout.count("reference 114.592 deg,") == 2
    assert "before homing was over" in cli("simulate", *options, 0.5, status=1).stderr
    assert "before homing was over" in cli("run", *options, 0.5, "--lockstep", status=1).stderr


def test_an_axis_that_waits_for_homing_has_not_reached_its_reference(failures, tmp_path):
    (tmp_path / "rig.toml").write_text(TWO_AXES)
    scenario = "home = true\nreference = 2\n[expect]\noutput = 'true'\naxis = 'y'\n"
    (waiting,) = failures(f"duration = 4\n{scenario}to = 0.5\nfinal_error = 0.01")
    assert "homing was not over" in waiting
    (unfinished,) = failures(f"duration = 0.5\n{scenario}following_error = 0.01")
    assert unfinished.startswith("homing is under way")


def test_a_step_is_timed_from_the_end_of_homing(failures):
    """From 0.25 to 10 at 8 rad/s takes 1.22 s, and 0.2 s more to speed up and slow down."""
    scenario = "duration = 5\nhome = true\nreference = 10\n[expect]\noutput = 'true'\n"
    assert failures(scenario + "settling_time = 1.45") == []
    assert failures(scenario + "settling_time = 1.25")


def test_an_axis_that_must_home_holds_still_and_takes_no_reference_from_a_swap(failures, tmp_path):
    assert failures("duration = 0.2\n[expect]\noutput = 'true'\nmax_error = 0") == []
    with pytest.raises(Refused, match="until it is homed"):
        SimulatedRig(tmp_path / "rig.toml").run(None, None, 1, [(0.5, "gearmotor-speed", None, 3)])


def test_the_fixture_sets_the_zero_and_passes_on_the_reference_of_a_swap(tmp_path):
    rig = SimulatedRig(tmp_path / "rig.toml")
    rig.run(None, 2, 4, home=True)
    assert rig.truth.position[-1] == pytest.approx(-1.25 + 2.5, abs=0.01)
    run = rig.run(None, None, 2, [(0.5, "gearmotor-speed", None, 3)], position=7)
    assert run.y[0] == 7
    assert rig.truth.position[199] - rig.truth.position[99] == pytest.approx(3, abs=0.02)


@pytest.mark.filterwarnings("ignore:.*never in full control")
@pytest.mark.parametrize("duration", [2.2, 4])
def test_a_change_of_measure_that_waits_for_another_swap_fails(failures, duration):
    """Until then, a position that rests would pass for the speed that was asked for."""
    text = f"duration = {duration}\nposition = 0\nswap = [\n"
    text += "{ at = 0.8, controller = 'gearmotor-position' },\n"
    text += "{ at = 1, controller = 'gearmotor-speed', reference = 3 }]\n"
    (late,) = failures(text + "[expect]\nfrom = 1.5\nto = 2\nmax_error = '2 rpm'")
    assert late.startswith("the swap at 1 s is put off")


def test_the_status_of_a_wheel_that_is_being_swapped_has_the_unit_of_its_new_measure(tmp_path, cli):
    with served(tmp_path / "s", None, Rig.load("robot"), stepped=True, position=math.pi) as loop:
        cli("swap", "right=gearmotor-position", "--socket", tmp_path / "s")
        loop.sleep(0.1)
        left, right = cli("status", "--socket", tmp_path / "s").stdout.split("right:")
        assert "y 0 rpm" in left and "swapping" in right and "y 180 deg" in right
