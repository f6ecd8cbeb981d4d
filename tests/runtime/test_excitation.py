"""A signal that is added to u, in the compiled loop."""

import numpy as np
import pytest

from rstloop import RST, ContinuousPlant, InputError, Rig, Tripped
from rstloop.hil_tests import SimulatedRig
from rstloop.runtime import Loop, Run
from rstloop.workbench.experiment import Bench

pytestmark = pytest.mark.filterwarnings("ignore::rstloop.RstloopWarning")
PLANT = ContinuousPlant(30, [0.05, 1], measure="speed")
RIG = Rig(port="sim", supply_voltage=12, u_limits=(-3, 4), counts_per_rev=2000, plant=PLANT)
PI = RST([1, -1], [0.05, -0.045], [0.05, -0.045], 0.005, io_delay=1, ao=[1, -0.8], plant=PLANT)


def test_the_excitation_is_added_before_the_limiter_and_anti_windup_allows_for_it(tmp_path):
    added = np.repeat(np.random.default_rng(0).uniform(-6, 6, 30), 10)
    bench = Bench(RIG.replace(guards={"oscillation": False}), True)
    bench.folder = tmp_path
    with bench.connected(PI, "run") as loop:
        loop.reference = 40.0
        rows = np.concatenate([bench.excite(loop, part) for part in np.split(added, [70, 71])])
    expected, v, share, error = [], 0.0, 0.0, 0.0
    for row in rows:  # Ao·v = S·(uc − y) + (Ao − R)·(u − added)
        v = 0.8 * v + 0.05 * (row["uc"] - row["y"]) - 0.045 * error + 0.2 * share
        expected.append(np.clip(v + row["excitation"], -3, 4))
        share, error = expected[-1] - row["excitation"], row["uc"] - row["y"]
    assert rows["u"] == pytest.approx(expected, abs=1e-9)
    assert {-3, 4} <= set(np.round(rows["u"], 9))
    assert Run.load(tmp_path / "run.csv").rows.excitation[:300].tolist() == added.tolist()


def test_what_a_run_left_unplayed_does_not_drive_the_next():
    with SimulatedRig(RIG).loop(PI, excited=True, keep=True) as loop:
        loop.excite(np.ones(100))
        loop.sleep(0.1)
        loop.disarm()
        loop.arm()
        loop.excite(np.full(30, 2.0))
        loop.sleep(0.2)
    assert loop.as_run().rows.excitation.tolist() == [0] + [1] * 20 + [0] + [2] * 30 + [0] * 10


def test_a_loop_that_is_not_excited_takes_no_excitation_and_has_no_column_for_one(tmp_path):
    with Loop(PI, RIG, duration=0.05, log=tmp_path / "run.csv", lockstep=True) as loop:
        with pytest.raises(InputError, match="excited=True"):
            loop.excite([1.0])
        loop.wait()
    header = "t,uc,y,u,position,u_applied,late,lost,nudge\n"
    assert (tmp_path / "run.csv").read_text().startswith(header)


@pytest.mark.parametrize("values", [[np.nan], [[1.0]], np.zeros(70_000), ["a"]])
def test_an_excitation_that_is_no_short_list_of_finite_numbers_is_refused(values):
    with pytest.raises(InputError, match="finite numbers"):
        Loop(PI, RIG, excited=True).excite(values)


def test_a_sensor_that_stops_answering_a_gentle_excitation_trips_after_its_longest_rest():
    bench = Bench(RIG.replace(faults=[{"at": 1.0, "kind": "encoder_stuck"}]), True)
    with pytest.raises(Tripped, match="stall"), bench.connected(PI) as loop:
        bench.excite(loop, 0.5 * np.sin(np.arange(600) / 5), longest_rest=0.3)
    assert loop.as_run().t[-1] == pytest.approx(1.3, abs=0.03)
