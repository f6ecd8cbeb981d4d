"""The loop that was designed is the loop that runs."""

import numpy as np
import pytest
from scipy import signal

from rstloop import RST, ContinuousPlant, Poly, Rig
from rstloop.design import solve_diophantine
from rstloop.runtime import Controller, Loop

PERIOD = 0.02
PLANTS = {
    "stable": ([40], [1, 13, 40]),
    "integrating": ([30], [1, 6, 0]),
    "unstable": ([20], [1, 3, -10]),
    "non-minimum-phase": ([-2, 40], [1, 13, 40]),
}


def design_and_predict(num, den, io_delay, ticks):
    """With scipy's sampling and filtering, and nothing of ours but the equation's solution."""
    (b,), a, _ = signal.cont2discrete((num, den), PERIOD)
    b, a = b[1:], np.r_[a, np.zeros(io_delay)]
    order = len(a) - 2
    ac, ao = np.r_[np.poly([0.88, 0.85]), np.zeros(io_delay)], np.r_[1, -0.6, np.zeros(order - 1)]
    r, s = solve_diophantine(a, b, np.convolve(ac, ao))
    t = ao * ac.sum() / b.sum()
    numerator = np.convolve(b, t)
    poles = np.polyadd(np.convolve(a, r), np.convolve(b, s))
    y = signal.lfilter(
        np.r_[np.zeros(len(poles) - len(numerator)), numerator], poles, np.ones(ticks)
    )
    return RST(r, s, t, PERIOD, io_delay=io_delay, plant=ContinuousPlant(num, den)), y


@pytest.mark.parametrize("io_delay", range(5))
@pytest.mark.parametrize("plant", PLANTS.values(), ids=PLANTS)
def test_a_run_over_the_port_equals_an_independent_simulation(plant, io_delay):
    rst, expected = design_and_predict(*plant, io_delay, 150)
    # The 32-bit counter wraps half way up the step.
    rig = Rig(
        port="sim",
        supply_voltage=5,
        counts_per_unit=1e7,
        zero_count=2**31 - 5_000_000,
        plant=rst.plant,
    )
    with Loop(rst, rig, reference=1, duration=3, lockstep=True, keep=True) as loop:
        loop.wait()
    assert loop.as_run().y == pytest.approx(expected, abs=1e-3)


def test_the_tick_counter_wraps_unnoticed(simulated_rig):
    run = simulated_rig(counts_per_rev=2**20).run("speed", "sine:200,period=7", 140)
    assert run.y == pytest.approx(run.predicted().y, abs=0.2)
    assert (run.summary.samples, run.summary.late) == (70_000, 0)


@pytest.mark.parametrize("measure", ["position", "speed"])
def test_a_fractional_dead_time_is_simulated_as_it_is_sampled(simulated_rig, measure):
    plant = ContinuousPlant([8], [1, 4], 0.033, measure)
    rst = RST([1, -1], [0.5, -0.47], [0.03, 0], 0.01, io_delay=1, plant=plant)
    for simulated in (plant, plant.sampled(0.01)):
        run = simulated_rig(plant=simulated, counts_per_rev=1e8).run(rst, 5, 3)
        assert run.y == pytest.approx(run.predicted().y, abs=1e-3)


def test_a_step_that_saturates_the_drive_overshoots_by_under_a_tenth(simulated_rig):
    run = simulated_rig().run("position", 30, 1)
    assert (run.u == 12).sum() > 10
    assert 30 <= run.y.max() < 33


def test_a_saturated_pid_is_never_driven_backwards(simulated_rig):
    gains = Poly([1, -0.98]) * Poly([1, -0.96]) * 12
    pid = RST(
        Poly([1, -1]) * Poly([1, -0.5]),
        gains,
        gains,
        0.002,
        io_delay=1,
        plant=Rig.load("sim").plant,
    )
    run = simulated_rig().run(pid, 100, 2)
    assert run.u[:50].min() > 0
    assert run.y[-1] == pytest.approx(100, abs=0.05)


def test_lost_samples_cost_a_ramp_next_to_nothing(simulated_rig):
    ramp = "trapezoid:400,ramp=2,hold=1"
    clean = simulated_rig(counts_per_rev=2**16).run("position", ramp, 2)
    lossy = (
        simulated_rig(counts_per_rev=2**16).fault("drop", 0.5, rate=0.1).run("position", ramp, 2)
    )
    assert lossy.summary.lost > 50
    assert lossy.y == pytest.approx(clean.y, abs=0.01)


def test_a_saturated_i_pd_is_never_driven_backwards():
    s = 3 * Poly([1, -1, 0]) + 0.02 * Poly([1, 0, 0]) + 50 * Poly([1, -2, 1])
    controller = Controller(RST([1, -1, 0], s, [0.02, 0, 0], 0.002), (-12, 12))
    assert min(controller.step(0, -1) for _ in range(50)) > 0


def test_a_plant_with_direct_feedthrough_runs_as_it_is_sampled(simulated_rig):
    plant = ContinuousPlant([1, 10], [2, 10])
    rst = RST([1, -1], [0.3, 0], [0.3, 0], 0.01, io_delay=1, plant=plant)
    run = simulated_rig(plant=plant, counts_per_rev=1e8).run(rst, 1, 1)
    assert run.y == pytest.approx(run.predicted().y, abs=1e-3)


def test_a_plant_in_q_keeps_its_own_period_under_a_slower_loop(simulated_rig):
    plant = ContinuousPlant([5], [1, 5])
    rig = simulated_rig(plant=plant.sampled(0.002), counts_per_rev=1e8)
    run = rig.run(RST([1], [0], [1], 0.01), 3, 1)
    assert run.y == pytest.approx(3 * (1 - np.exp(-5 * run.t)), abs=1e-3)
