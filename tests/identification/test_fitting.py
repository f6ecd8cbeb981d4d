import json
import math
import tomllib
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from rstloop import InputError, Plant, RstloopWarning
from rstloop.design.identification import identify, identify_log

H = 0.01
pytestmark = pytest.mark.filterwarnings("error::rstloop.RstloopWarning")


def steps(count, hold, seed=0):
    return np.repeat(np.random.default_rng(seed).uniform(-1, 1, count), hold)[:count]


def response(num, den, u, delay=0.0):
    """By scipy, at a tenth of the period, so that the delay need not be a whole one."""
    b, a, _ = signal.cont2discrete((num, den), H / 10)
    fine = np.append(np.zeros(round(10 * delay / H)), np.repeat(u, 10))
    return signal.lfilter(b[0], a, fine)[: 10 * len(u) : 10]


def noisy(y, size, seed=1):
    return y + size * np.random.default_rng(seed).normal(size=len(y))


@settings(max_examples=15)
@given(
    gain=st.sampled_from([-40, 0.003, 2.5]),
    lag=st.floats(0.02, 0.4),
    tenths=st.integers(0, 600),
    offset=st.floats(-5, 5),
)
def test_a_lag_is_recovered_with_its_delay_and_offset(gain, lag, tenths, offset):
    u, delay = steps(900, 40), tenths * H / 10
    model = identify(u, response([gain], [lag, 1], u, delay) + offset * gain, H)
    assert model.gain == pytest.approx(gain, rel=0.01)
    assert model.time_constants == pytest.approx((lag,), rel=0.02)
    assert model.delay == pytest.approx(delay, abs=H / 10)


def test_a_log_may_start_in_mid_motion():
    u = steps(900, 12)
    model = identify(u[300:], response([2], [0.3, 1], u, 0.45)[300:], H)
    assert (model.gain, *model.time_constants, model.delay) == pytest.approx((2, 0.3, 0.45), 1e-3)


@pytest.mark.parametrize(
    ("num", "den"),
    [
        ([3], [0.004, 0.02, 1]),  # a resonance
        ([3], [0.06, 0.5, 1]),  # two lags
        ([-0.6, 3], [0.02, 0.3, 1]),  # a start the wrong way
        ([3], np.convolve([0.2, 1], [0.0025, 0.005, 1])),  # a motor with a soft coupling
    ],
)
def test_a_richer_plant_gets_a_richer_model(num, den):
    u = steps(1500, 15)
    model = identify(u, noisy(response(num, den, u), 0.003), H)
    assert list(model.plant.den) == pytest.approx(den, rel=0.03)
    assert list(model.plant.num) == pytest.approx(num, rel=0.03)


def test_drift_is_not_taken_for_a_slow_pole():
    u = (np.arange(1200) // 60 % 2) + (np.arange(1200) > 500)
    model = identify(u, noisy(response([2], [0.1, 1], u), 0.02) + np.linspace(0, 0.2, 1200), H)
    assert len(model.time_constants) == 1
    assert model.gain == pytest.approx(2, rel=0.05)


def test_a_coarse_position_gets_an_integrator():
    u = steps(1500, 30)
    model = identify(u, np.floor(response([200], [0.15, 1, 0], u)) + 1000, H)
    assert model.integrating
    assert (model.gain, *model.time_constants) == pytest.approx((200, 0.15), rel=0.03)
    assert np.polyval(model.a, 1) == pytest.approx(0, abs=1e-12)


def test_a_speed_from_an_encoder_has_the_differencing_in_b_and_a():
    u = steps(600, 10)
    speed = np.diff(response([30], [0.05, 1, 0], u), prepend=0) / H
    model = identify(u, speed, H, measure="speed")
    pole = math.exp(-H / 0.05)
    first = 30 * (1 - 0.05 * (1 - pole) / H)
    assert model.b == pytest.approx([first, 30 * (1 - pole) - first], rel=1e-4)
    assert model.a == pytest.approx([1, -pole, 0], rel=1e-4)


def test_counting_noise_in_a_speed_is_neither_fitted_nor_called_a_poor_fit():
    u = steps(3000, 60)
    counts = np.floor(response([150], [0.4, 1, 0], u, 0.013))
    model = identify(u, np.diff(counts, prepend=0) / H, H, measure="speed")
    assert model.fit_percent < 50
    assert (model.gain, *model.time_constants) == pytest.approx((150, 0.4), rel=0.02)
    assert model.delay == pytest.approx(0.013, abs=0.004)


def test_a_constant_input_is_said_to_start_from_rest():
    u = np.full(200, 6.0)
    model = identify(u, noisy(response([5], [0.2, 1], u), 0.05), H)
    assert (model.gain, *model.time_constants) == pytest.approx((5, 0.2), rel=0.02)
    assert "assumes a start from rest" in model.notes[0]


def test_the_uncertainty_covers_the_truth_under_coloured_noise():
    for seed in range(12):
        u = steps(400, 50, seed)
        drift = signal.lfilter([1], [1, -0.9], noisy(np.zeros(400), 0.03, seed))
        with warnings.catch_warnings(action="ignore"):
            model = identify(u, response([2], [0.2, 1], u) + drift, H)
        low, high = model.uncertainty.bounds["gain"]
        assert low < 2 / model.gain < high < 1.6


def test_one_wild_sample_does_not_move_the_model():
    u = steps(400, 30)
    y = response([2], [0.1, 1], u)
    y[123] = 65535
    assert identify(u, y, H).gain == pytest.approx(2, rel=1e-3)


STEP = 1.0 * (np.arange(300) > 50)
PULSES = 5 + 0.3 * (np.arange(2000) // 50 % 2)


@pytest.mark.parametrize(
    ("u", "y", "doubt"),
    [
        (STEP, noisy(response([1], [3, 1], STEP), 0.001), "too little excitation"),
        (steps(900, 20), noisy(response([1], [0.1, 1], steps(900, 20)), 0.4), "fit is poor"),
        (steps(900, 20), noisy(3 * steps(900, 20), 0.05), "static line"),
        (PULSES, noisy(response([1], [0.1, 1, 0], PULSES), 0.01), "mostly a ramp"),
    ],
    ids=["short", "noisy", "static", "ramp"],
)
def test_a_model_that_should_not_be_trusted_says_so(u, y, doubt):
    with pytest.warns(RstloopWarning) as caught:
        identify(u, y, H)
    assert any(doubt in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("u", "y", "problem"),
    [
        (STEP, np.zeros(300), "never changes"),
        (np.zeros(300), STEP, "always zero"),
        ([1, 2], [1, 2], "at least 10"),
        (STEP, STEP[1:], "one length"),
        (STEP * np.nan, STEP, "finite"),
    ],
    ids=range(5),
)
def test_data_that_show_nothing_are_refused(u, y, problem):
    with pytest.raises(InputError, match=problem):
        identify(u, y, H)


def test_a_long_log_is_fitted_whole():
    u = steps(100_000, 25)
    model = identify(u, noisy(response([2], [0.1, 1], u, 0.03), 0.05), H)
    assert (model.gain, *model.time_constants, model.delay) == pytest.approx((2, 0.1, 0.03), 3e-3)
    assert len(model.predicted) == 100_000


def test_the_plant_file_gives_the_same_model_and_serves_at_another_period(cli, tmp_path):
    u = steps(500, 30)
    rows = np.column_stack([H * np.arange(500), u, response([2.5], [0.08, 1], u, 0.02)])
    np.savetxt(tmp_path / "log.csv", rows, delimiter=",", header="t,u,y", comments="")
    found = cli("identify", "log.csv", "-o", "motor.toml", "--json").json
    plant = Plant.load(tmp_path / "motor.toml")
    assert (list(plant.sampled(H).b), list(plant.sampled(H).a)) == (found["b"], found["a"])
    assert list(plant.sampled(0.004).a) == pytest.approx([1, -math.exp(-0.05), 0, 0, 0, 0, 0])
    assert tomllib.loads((tmp_path / "motor.toml").read_text())["uncertainty"]["gain"][1] > 1
    assert (tmp_path / "motor.fit.png").read_bytes().startswith(b"\x89PNG")
    assert "is also an input" in cli("identify", "log.csv", "-o", "log.csv", status=2).stderr


def test_logs_from_real_motors_match_their_baselines(cases):
    folder = cases / "logs" / "measured"
    for case in json.loads((folder / "index.json").read_text()):
        pairs = zip(case["flags"][::2], case["flags"][1::2], strict=True)
        flags = {k[2:].replace("-", "_"): float(v) if k == "--period" else v for k, v in pairs}
        with warnings.catch_warnings(action="ignore"):
            model = identify_log(folder / case["file"], **flags)
        assert model.fit_percent > case["fit_percent"] - 2, case["file"]
        assert model.gain == pytest.approx(case["gain"], rel=0.1), case["file"]
        assert model.period == pytest.approx(case["period"], rel=1e-3), case["file"]
        assert model.integrating == case["integrating"]


def test_one_record_saved_in_six_ways_gives_one_model(cases):
    models = [identify_log(path) for path in sorted((cases / "logs" / "typed").iterdir())]
    assert len(models) == 6
    assert len({(model.plant, model.period) for model in models}) == 1
    assert (models[0].gain, *models[0].time_constants) == pytest.approx((2.5, 0.08), rel=0.01)
