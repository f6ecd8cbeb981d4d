"""A seeded campaign of runs with random faults. `make soak` runs all of it, and CI a slice."""

import os
import random
import subprocess
import sys

import numpy as np
import pytest

from rstloop.design import load_controller
from rstloop.runtime import Loop

FULL = bool(os.environ.get("RSTLOOP_SOAK"))
SETS = {name: load_controller(name) for name in ("position", "speed")}
FAULTS = {
    "load": lambda pick: {"value": pick.uniform(-4, 4)},
    "drop": lambda pick: {"rate": pick.choice([0.02, 0.1, 0.2, 0.6, 1])},
    "corrupt": lambda pick: {"rate": pick.choice([0.001, 0.005, 0.01, 0.1])},
    **dict.fromkeys(
        ["encoder_reversed", "encoder_stuck", "stall", "unplug", "reset"], lambda _: {}
    ),
}
BLINDING = ("encoder_reversed", "encoder_stuck", "stall")
OF_THE_LINK = ("late", "link_lost", "watchdog", "device_reset")
PEAK_MEMORY = """
import sys
from pathlib import Path
from rstloop import Rig
from rstloop.design import load_controller
from rstloop.runtime import Loop
samples = int(sys.argv[1])
with Loop(load_controller("position"), Rig.load("sim"), reference="sine:9,period=1",
          duration=samples * 0.002, log="/dev/null", lockstep=True) as loop:
    loop.wait()
assert loop.summary.samples == samples
print(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
"""


@pytest.mark.parametrize("seed", range(1000 if FULL else 40))
def test_every_run_ends_in_control_or_with_the_output_off(simulated_rig, seed):
    pick = random.Random(seed)
    rst = SETS[pick.choice(list(SETS))].replace(io_delay=pick.choice([1, 2]))
    limits = (-pick.uniform(9, 12), pick.uniform(9, 12))
    flaws = {
        "seed": seed,
        "jitter": pick.choice([0, 0.001, 0.0025]),
        "dead_zone": pick.uniform(0, 0.3),
    }
    rig = simulated_rig(u_limits=limits, counts_per_rev=pick.choice([512, 4096]), simulation=flaws)
    kinds = set(pick.choices(list(FAULTS), [4, 4, 4, 1, 1, 1, 1, 1], k=pick.randint(1, 3)))
    for kind in sorted(kinds):
        rig.fault(kind, pick.uniform(0, 1), **FAULTS[kind](pick))
    first, last = pick.uniform(-100, -30), pick.uniform(30, 100)
    reference = f"step:{last},at=1.1,initial={first}"
    run, truth = rig.run(rst, reference, 3), rig.truth
    step = 12 / 32767

    for u in (run.u, truth.u):
        assert limits[0] - step <= u.min() and u.max() <= limits[1] + step

    # No corrupt frame was acted on: the device applied only commands that the host had sent,
    # and the host saw only counts that the encoder had shown.
    sent = np.round(run.u / step)
    for tick, duty in enumerate(np.round(truth.u / step)):
        assert duty == 0 or duty in sent[max(tick - 60, 0) : tick - rst.io_delay + 1]
    if not kinds & {"encoder_reversed", "encoder_stuck"}:
        heard = np.flatnonzero(~run.rows.lost)
        assert (
            np.abs(run.rows.position[heard] - truth.position[heard]) <= run.rig.count_size
        ).all()

    if run.trip:
        assert truth.u[-1] == 0
    else:
        true_y = truth.position if rst.measure == "position" else np.diff(truth.position) / 0.002
        assert true_y[-200:].mean() == pytest.approx(last, rel=0.02)

    if seed % 20 == 0:
        with Loop(rst, rig.rig, reference=reference, duration=3, lockstep=True, keep=True) as loop:
            loop.wait()
            assert bool(loop.trip) == bool(run.trip)
        assert loop.as_run().rows.tolist() == run.rows.tolist()


@pytest.mark.parametrize("seed", range(300 if FULL else 12))
def test_every_run_of_several_axes_ends_in_control_or_with_all_outputs_off(simulated_rig, seed):
    pick = random.Random(seed)
    names = "abcd"[: pick.randint(2, 4)]
    sets = {name: SETS[pick.choice(list(SETS))] for name in names}
    plans = [None, {"speed": 150, "acceleration": 1500}]
    axes = {
        name: {"motion": pick.choice(plans), "u_limits": (-pick.uniform(9, 12), 12)}
        for name in names
    }
    rig, struck = simulated_rig(axes=axes, simulation={"seed": seed}), set()
    for kind in sorted(set(pick.choices(list(FAULTS), [4, 4, 4, 1, 1, 1, 1, 1], k=2))):
        axis = {"axis": pick.choice(names)} if kind == "load" or kind in BLINDING else {}
        struck |= set(axis.values()) if kind in BLINDING else set()
        rig.fault(kind, pick.uniform(0, 1), **FAULTS[kind](pick), **axis)
    lasts = {name: pick.uniform(30, 60) for name in names}
    references = {name: f"step:{last},at=1.1,initial=-30" for name, last in lasts.items()}
    run, truth = rig.run(sets, references, 3), rig.truth

    assert run.trip or not struck
    if run.trip:
        assert not any(truth[f"{name}.u"][-1] for name in names)
        assert run.trip.axis in struck or run.trip.reason in OF_THE_LINK
    for name, last in () if run.trip else lasts.items():
        position = truth[f"{name}.position"]
        true_y = position if sets[name].measure == "position" else np.diff(position) / 0.002
        assert true_y[-200:].mean() == pytest.approx(last, rel=0.02)


@pytest.mark.skipif(not FULL, reason="`make soak` runs this")
@pytest.mark.timeout(3600)
def test_ten_million_samples_take_no_more_memory_than_one():
    short, long = (
        int(subprocess.check_output([sys.executable, "-c", PEAK_MEMORY, str(samples)]))
        for samples in (10**6, 10**7)
    )
    assert long < 1.05 * short
