"""Mirkin's uncertain motor, whose PI is robustly stable up to a crossover of 11.25 rad/s."""

import numpy as np
import pytest

from rstloop import Motor, configs
from rstloop.design import load_controller

WORST = Motor(km=0.0302, resistance=0.2844, inertia=0.08, friction=0.05, inductance=8e-5)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("crossover", "settles"), [(10.5, True), (13, False)])
def test_on_the_worst_motor_a_pi_below_the_limit_settles_and_one_above_does_not(
    simulated_rig, tmp_path, crossover, settles
):
    design = (configs.FOLDER / "uncertain-motor.design.toml").read_text()
    (file := tmp_path / "pi.toml").write_text(
        "period = 0.002\n" + design.replace('"max"', str(crossover))
    )
    rig = simulated_rig(plant=WORST.plant("speed", delay=0.1), counts_per_rev=2**26)
    run = rig.run(load_controller(file), 0.2, 20)
    swing = np.abs(run.y[-1000:] - 0.2).max()
    assert swing < 0.004 if settles else swing > 0.2
