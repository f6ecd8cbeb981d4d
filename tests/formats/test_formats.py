"""Files as each format's release wrote them. They are never edited, and must always open whole."""

import math
from pathlib import Path

import numpy as np
import pytest

from rstloop import RST, Plant, Rig
from rstloop.design import check, load_controllers, load_design
from rstloop.hil_tests import run_scenario, simulate
from rstloop.runtime import Run

pytestmark = pytest.mark.parametrize(
    "folder", sorted(Path(__file__).parent.glob("[0-9]*")), ids=lambda p: p.name
)
SPEED_A_VOLT = 0.018 / (10 * 1.5e-6 + 0.018**2) / 34


def test_a_controller_keeps_its_digits_its_motor_and_its_uncertainty(folder):
    file = folder / "designed.controller.toml"
    rst, design = RST.load(file), load_design(file)
    assert abs(rst.R(1)) + abs(rst.T(1) - rst.S(1)) < 1e-45
    assert design.plant == Rig.load(folder / "motor.rig.toml").plant
    assert (
        design.uncertainty.to_raw()
        == load_design(folder / "motor.design.toml").uncertainty.to_raw()
    )


@pytest.mark.parametrize("name", ["motor", "pair"])
def test_a_scenario_with_its_controllers_and_rig_passes(folder, name):
    assert [outcome.passed for outcome in run_scenario(folder / f"{name}.scenario.toml")] == [True]


def test_a_log_holds_all_that_it_takes_to_repeat_its_run(folder):
    run = Run.load(folder / "run.csv")
    assert (run.ended, run.summary.samples) == ("finished", 100)
    assert simulate(run.rst, run.rig, run.uc, 1).y == pytest.approx(run.y, abs=run.rig.count_size)


def test_a_coupled_rig_keeps_its_parameters_and_its_home_switches(folder):
    rig = Rig.load(folder / "coupled.rig.toml")
    assert rig.simulation.parameters == {"stiffness": 400}
    assert [axis.simulation.home_range for axis in rig.channels] == [(-math.inf, -1), (2, 3)]


def test_an_identified_plant_has_the_motors_gain(folder):
    plant = Plant.load(folder / "fitted.plant.toml").measuring("speed")
    assert float(plant.num(0) / plant.den(0)) == pytest.approx(SPEED_A_VOLT, rel=0.03)


def test_a_rig_homes_and_plans_as_its_tables_say(folder):
    rst, rig = RST.load(folder / "designed.controller.toml"), Rig.load(folder / "moving.rig.toml")
    assert rig.motion.limits == pytest.approx((math.tau, 2 * math.tau, 800))
    run = simulate(rst, rig, None, 5, home=True)
    assert run.trip is None and run.rows.position[-1] == pytest.approx(math.radians(10), abs=0.02)


def test_an_axis_keeps_what_it_inherits_and_what_it_changes(folder):
    pan, tilt = Rig.load(folder / "pair.rig.toml").channels
    assert (pan.limits, tilt.limits) == ((-12, 12), (-8, 8))
    assert pan.homing.required and tilt.homing is None and tilt.current_limit == 0.8


def test_a_log_of_planned_axes_holds_all_that_it_takes_to_repeat_its_run(folder):
    run = Run.load(folder / "pair.csv")
    sets = {name: axis.rst for name, axis in run.axes.items()}
    assert sets["pan"].S == load_controllers(Rig.load(folder / "pair.rig.toml"))["pan"].S
    targets = {"pan": math.radians(30), "tilt": math.radians(-20)}
    again = simulate(sets, run.rig, targets, 0.6, position={"pan": 0})
    for name, axis in run.axes.items():
        assert axis.target == pytest.approx(targets[name])
        assert again.axes[name].y == pytest.approx(axis.y, abs=2 * axis.rig.count_size)


def test_a_measured_response_has_the_motor_within_its_radius(folder):
    measured = Plant.load(folder / "response.csv")
    true = Rig.load(folder / "motor.rig.toml").plant.sampled(measured.period)
    z = np.exp(1j * measured.omega * measured.period)
    expected = np.polyval(list(true.b), z) / np.polyval(list(true.a), z)
    assert len(z) == 77 and np.mean(abs(measured.response - expected) <= measured.radius) > 0.9


@pytest.mark.parametrize("kind", ["design", "controller"])
def test_an_optimal_design_keeps_its_response_and_its_bounds(folder, kind):
    design = load_design(folder / f"measured.{kind}.toml")
    assert np.array_equal(design.plant.response, Plant.load(folder / "response.csv").response)
    rst, (plant, z) = design.rst, (design.plant, np.exp(0.01j * design.plant.omega))
    loop = plant.response / z * np.polyval(rst.s, z) / np.polyval(rst.r, z)
    assert abs(1 + loop).min() >= 0.6 and abs(loop / (1 + loop))[plant.omega > 150].max() <= 0.1
    assert check(design).bounds.margin == 0.6
