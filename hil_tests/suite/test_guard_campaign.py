"""Seeded campaigns for the guards, judged by the device's own log. `make soak` runs all of each."""

import itertools
import os

import campaign
import numpy as np
import pytest
from scipy.signal import find_peaks

pytestmark = [pytest.mark.filterwarnings("ignore::rstloop.RstloopWarning"), pytest.mark.timeout(0)]
FULL = bool(os.environ.get("RSTLOOP_SOAK"))
UNGUARDED = {"stall_time": False, "oscillation": False}


def seeds(in_the_soak, in_a_slice):
    return range(in_the_soak if FULL else in_a_slice)


def turned_unseen(case):
    """The farthest that the shaft gets from where the encoder died, until the output is off."""
    run, truth = case.run()
    at = case.faults[-1]["at"]
    position = truth.position[(truth.t >= at) & (truth.t <= run.t[-1])]
    return abs(position - position[:1]).max(initial=0)


def tell(what, figures):
    print(f"{what}: median {np.median(figures):.3g}, worst {max(figures):.3g}, of {len(figures)}")


def test_a_blind_shaft_turns_no_further_than_it_goes_in_a_tenth_of_a_second(tmp_path):
    cases = (campaign.blind(seed, tmp_path) for seed in seeds(1000, 30))
    seconds = [turned_unseen(case) / (case.machine.gain * case.rig.supply) for case in cases]
    tell("seconds at top speed", seconds)
    assert [seed for seed, time in enumerate(seconds) if time > 0.1] == []


def test_a_hold_band_does_not_let_go_of_a_blind_shafts_load(tmp_path):
    case = campaign.blind(579, tmp_path)  # the encoder dies just as a loaded shaft comes to rest
    assert turned_unseen(case) < 0.02 * case.machine.gain * case.rig.supply


def test_a_reference_that_wanders_within_a_count_does_not_let_a_blind_shaft_slide(tmp_path):
    case = campaign.blind(359, tmp_path)  # half of the drive holds a load, at the edge of friction
    assert turned_unseen(case) < 0.1 * case.machine.gain * case.rig.supply


def test_with_a_coarse_sensor_that_is_200_counts_if_those_are_more(tmp_path):
    cases = [campaign.blind_and_coarse(seed, tmp_path) for seed in seeds(300, 10)]
    bounds = [max(0.1 * x.machine.gain * x.rig.supply, 200 * x.rig.count_size) for x in cases]
    shares = [turned_unseen(case) / bound for case, bound in zip(cases, bounds, strict=True)]
    tell("share of the bound", shares)
    assert [seed for seed, share in enumerate(shares) if share > 1] == []


def test_at_most_one_healthy_run_in_a_thousand_trips(tmp_path):
    runs = (campaign.healthy(seed, tmp_path).run()[0] for seed in seeds(1000, 30))
    ends = [(run.summary.trip, run.rows.nudge.any()) for run in runs]
    trips = {seed: trip for seed, (trip, _) in enumerate(ends) if trip}
    print(f"of {len(ends)}, {sum(nudged for _, nudged in ends)} were nudged; trips: {trips}")
    assert len(trips) <= len(ends) // 1000, trips


def test_a_machine_that_equals_its_model_is_never_nudged(tmp_path):
    runs = {seed: campaign.linear(seed, tmp_path).run()[0] for seed in seeds(300, 20)}
    assert [seed for seed, run in runs.items() if run.trip or run.rows.nudge.any()] == []


def test_a_tuned_shaft_that_has_come_to_rest_stays_at_rest(tmp_path):
    rests = []
    for seed in seeds(120, 4):
        run, truth = campaign.at_rest(seed, tmp_path).run()
        assert run.trip is None, seed
        if not np.ptp(truth.position[(truth.t > 2.5) & (truth.t < 3)]):
            rests.append((seed, np.ptp(truth.position[(truth.t > 2.5) & (truth.t < 20)])))
    assert len(rests) > 0.9 * (seed + 1) and [seed for seed, moved in rests if moved] == []


def swings(x, least):
    return sum(len(find_peaks(sign * x, prominence=least)[0]) for sign in (1, -1))


def seconds_of_oscillation(seed, folder):
    """It oscillates if u swings by a whole limit, and several times as often as the reference."""
    for draw in itertools.count():
        case = campaign.unstable(1000 * draw + seed, folder)
        run, truth = case.run(**UNGUARDED)
        u = truth.u[: len(run.t)] / case.rig.supply
        start = run.t[abs(u) > 0.5].min(initial=np.inf)
        window = (run.t >= start) & (run.t < start + 2)
        if swings(u[window], 1) >= 8 + 8 * swings(run.uc[window], 1e-9):
            break
    run, _ = case.run()
    return run.t[-1] - start if run.trip else np.inf


def test_an_oscillating_loop_trips_and_99_in_100_within_two_seconds_of_half_drive(tmp_path):
    seconds = np.array([seconds_of_oscillation(seed, tmp_path) for seed in seeds(300, 12)])
    tell("seconds", seconds)
    assert seconds.max() < 5 and (seconds > 2).sum() <= len(seconds) // 100
