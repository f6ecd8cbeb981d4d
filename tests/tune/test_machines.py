"""Arms, belts and bridges, each judged by its true plant and by the simulated machine's motion.

`make soak` also runs all the seeded machines of benchmarks/tuning_machines.py, and its motors.
"""

import math
import os

import numpy as np
import pytest

from benchmarks import tuning, tuning_machines
from benchmarks.least_error import least_error, sampled
from benchmarks.tuning_machines import Machine, score, true_positions
from rstloop import ContinuousPlant, Rig
from rstloop.hil_tests import simulate
from rstloop.runtime import Run

NUM, DEN = np.array([1.6]), np.array([0.08, 1, 0])
GEARED = Rig(
    port="sim", supply_voltage=12, counts_per_rev=44, gear_ratio=34, plant=ContinuousPlant(NUM, DEN)
)
ARM = GEARED.replace(simulation={"gravity": 3, "coulomb_friction": 0.6, "stiction": 0.9})
ON_ITS_STOP = ARM.replace(
    simulation={"end_stops": (0, "150 deg")}, guards={"travel": ("-5 deg", "140 deg")}
)
BELT = np.array([1800.0, 4.5e6]), np.array([1, 27.5, 22555.5, 138750, 0])
RPM = math.tau / 60
soak = pytest.mark.skipif(not os.environ.get("RSTLOOP_SOAK"), reason="part of `make soak`")


def assert_works(found):
    assert found.margin >= 0.45
    assert found.miss <= 1
    assert not found.excess > 3
    assert found.motor_time < 75


def assert_follows_a_planned_move(found, rig, target, within):
    """There, and back from full speed, which is the hardest move that the limits allow."""
    rows, period, motion = [], found.rst.period, found.motion
    there = round((target / motion.speed + 0.5 * motion.speed / motion.acceleration) / period)
    reference = np.repeat([0.2, target, 0.2], [round(1 / period), there, 3 * there])
    planned = rig.replace(motion=motion)
    run = simulate(found.rst, planned, reference, len(reference) * period, on_row=rows.append)
    moving, position = run.t > 1, np.array(rows)[: len(run.t), 3]
    assert run.trip is None
    assert np.abs(np.diff(position)).max() / period > 0.9 * motion.speed
    assert 5 < np.abs(run.u[moving]).max() < 11.5
    assert np.abs(position - run.uc)[moving].max() < within


@pytest.mark.parametrize("rig", [ARM, ON_ITS_STOP], ids=["falling", "on its stop"])
def test_an_arm_gets_a_loop_that_holds_and_moves_it(tuned, rig):
    found = tuned(rig, "position")
    truth = score(Machine("arm", rig, NUM, DEN), found.rst, found.motor_time)
    assert_works(truth)
    assert found.measured_margin == pytest.approx(truth.margin, abs=0.08)
    assert (found.model.gain, *found.model.time_constants) == pytest.approx((1.6, 0.08), rel=0.05)
    assert found.rst.friction.coulomb == pytest.approx(0.6, abs=0.1)
    assert_follows_a_planned_move(found, rig, 2.2, within=math.radians(2))
    if rig.guards.travel:  # it is put back on its stop before the output goes off
        for name in ("excitation", "trial-1"):
            assert Run.load(found.folder / f"{name}.csv").rows.position[-1] < math.radians(3)


@pytest.mark.filterwarnings("ignore:the trial could not confirm")
@pytest.mark.usefixtures("low_order")
def test_an_arm_that_hangs_near_an_end_is_not_swung_past_it(tuned):
    num, den = np.array([3.0]), np.array([0.25, 1, 0])
    hanging = {
        "gravity": 4,
        "initial_position": "-90 deg",
        "coulomb_friction": 0.3,
        "stiction": 0.5,
    }
    rig = Rig(
        port="sim",
        supply_voltage=12,
        counts_per_rev=2000,
        plant=ContinuousPlant(num, den),
        simulation=hanging | {"bridge_loss": 1.5, "backlash": 0.02},
        guards={"travel": ("-100 deg", "150 deg")},
    )
    found = tuned(rig, "position")
    assert (found.model.gain, *found.model.time_constants) == pytest.approx((3, 0.25), rel=0.1)


def test_a_belt_gets_a_loop_near_the_best_and_a_plant_with_its_resonance(tuned):
    rig = Rig(port="sim", supply_voltage=12, counts_per_rev=4096, plant=ContinuousPlant(*BELT))
    found = tuned(rig, "position", period=0.002)
    assert_works(score(Machine("two masses", rig, *BELT), found.rst, found.motor_time))
    poles = np.log(np.roots(np.asarray(found.rst.plant.a)) + 1e-30j) / found.rst.period
    assert np.abs(poles[poles.imag > 1]) == pytest.approx([150], rel=0.02)
    assert_follows_a_planned_move(found, rig, 100, within=math.radians(2))
    # The yardstick itself, against a figure from another method.
    least = least_error(*sampled(*BELT, found.rst), found.rst, 0.5, 1.2 / rig.count_size)
    assert least == pytest.approx(0.00192, rel=0.05)


@pytest.mark.usefixtures("low_order")
def test_a_sticky_belt_that_is_seen_from_its_motor_gets_its_true_speed_and_friction(tuned):
    """Half of the inertia is the load's. A short pulse ends before the belt has pulled that."""
    rig = Rig(
        port="sim",
        supply_voltage=12,
        counts_per_rev=2000,
        plant=ContinuousPlant([400, 2400, 2.88e6], [1, 52, 14640, 288000, 0]),
        simulation={"coulomb_friction": 1, "stiction": 1.3},
    )
    model = tuned(rig, "position", period=0.002).model
    assert model.gain == pytest.approx(10, rel=0.1)
    assert model.coulomb_friction == pytest.approx(1, abs=0.2)
    assert not model.machine.drive_loss


@pytest.mark.usefixtures("low_order")
@pytest.mark.filterwarnings("ignore:the trial could not confirm")
def test_a_light_motor_that_rings_against_a_heavy_load_is_not_taken_for_a_stalled_one(tuned):
    """The load has 37 times the inertia, and its antiresonance is at 25 rad/s."""
    load, (m1, m2) = np.array([1, 2.5, 625]), (0.008, 0.3)
    den = np.polyadd(np.polymul([m1, 1, 0], load), [2.5 * m2, 625 * m2, 0, 0])
    rig = Rig(port="sim", supply_voltage=12, counts_per_rev=4000, plant=ContinuousPlant(load, den))
    found = tuned(rig.replace(simulation={"coulomb_friction": 0.4}), "position", period=0.004)
    assert found.model.gain == pytest.approx(1, rel=0.1)


def test_a_sticky_belt_keeps_near_its_hold_band_after_each_of_many_steps(tuned):
    rig = tuning_machines.seeded_machine(0).rig
    rst = tuned(rig, "position").rst
    ticks = round(1.5 / rst.period)
    reference = np.repeat(np.random.default_rng(0).uniform(-1, 1, 40), ticks)
    error = (true_positions(rst, rig, reference) - reference).reshape(-1, ticks)
    band = rst.friction.hold_band  # which `tune` tells. The load may ring a little past it.
    assert np.degrees(band) < 1.5 and np.abs(error[:, -ticks // 5 :]).max() < 1.25 * band


def test_a_speed_behind_a_lossy_bridge_steps_down_without_overshoot(tuned):
    rig = Rig.load("gearmotor").replace(simulation={"bridge_loss": 2})
    rst = tuned(rig, "speed").rst
    ticks = round(1.5 / rst.period)
    speed = np.diff(true_positions(rst, rig, np.repeat([60 * RPM, 30 * RPM], ticks))) / rst.period
    assert speed[:ticks].max() < 66 * RPM
    assert speed[ticks:].min() > 27 * RPM
    assert speed[-ticks // 2 :].mean() == pytest.approx(30 * RPM, rel=0.02)


def test_a_link_with_bursts_gets_a_period_that_suits_it_and_the_same_controller_twice(tuned):
    rig = Rig.load("gearmotor").replace(simulation={"burst": 0.004})
    first, second = tuned(rig, "speed"), tuned(rig, "speed")
    assert first.rst.to_raw() == second.rst.to_raw()
    assert first.rst.io_delay <= 2 and first.rst.order <= 7
    assert first.verification.summary.late == 0
    run = simulate(first.rst, rig, 60 * RPM, 1)
    assert np.std(run.u[run.t > 0.5]) < 0.6


@soak
@pytest.mark.parametrize("seed", range(tuning_machines.MACHINES))
def test_every_seeded_belt_and_arm_is_tuned(seed):
    assert_works(tuning_machines.attempt(seed))


@soak
@pytest.mark.parametrize("measure", tuning.MEASURES)
@pytest.mark.parametrize("seed", range(tuning.MOTORS))
def test_every_seeded_motor_is_tuned(seed, measure):
    found = tuning.outcome(tuning.seeded_motor(seed), measure)
    assert found.ours.margin >= 0.45
    assert found.motor_time < 75
