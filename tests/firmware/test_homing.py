"""Homing through the real firmware's switch input."""

import numpy as np
import pytest
from planned import COUNT, GEARMOTOR, POSITION

from rstloop.hil_tests import simulate

pytestmark = pytest.mark.usefixtures("avr_tools")
UNO = GEARMOTOR.replace(port="sim:uno", homing={"speed": -2, "distance": 2})


def test_homing_repeats_to_one_count_on_the_emulated_uno():
    """The board counts from where the shaft starts, so each start has counts of its own."""
    offsets = []
    for start in (0.0, 0.4321, -0.3777, -0.6):
        settings = {"home_switch": (-0.9, -0.5), "initial_position": start, "coulomb_friction": 0.3}
        truth = []
        run = simulate(
            POSITION, UNO.replace(simulation=settings), None, 3.5, home=True, on_row=truth.append
        )
        assert run.trip is None and run.y[-1] == pytest.approx(0.5, abs=0.05)
        parking = np.flatnonzero(np.diff(run.y) > 0.3)[0] + 1 + np.arange(30)
        offsets.append((np.array(truth)[parking, 3] - run.y[parking]).mean())
    assert np.ptp(offsets) <= COUNT and offsets == pytest.approx([-0.5] * 4, abs=1.5 * COUNT)


def test_a_dead_switch_on_the_emulated_uno_trips():
    rig = UNO.replace(
        simulation={"home_switch": -0.5}, faults=[{"at": 0, "kind": "home_switch_dead"}]
    )
    assert simulate(POSITION, rig, None, 3, home=True).trip.reason == "homing"
