"""Files as each format's release wrote them. They are never edited, and must always open whole."""

import math
from pathlib import Path

import pytest

from rstloop import RST, Plant, Rig
from rstloop.design import load_design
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


def test_a_scenario_with_its_design_and_rig_passes(folder):
    assert [outcome.passed for outcome in run_scenario(folder / "motor.scenario.toml")] == [True]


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
