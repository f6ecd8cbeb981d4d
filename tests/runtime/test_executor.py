import math

import mpmath
import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from rstloop import RST, ContinuousPlant, InputError, Poly, SampledPlant
from rstloop.design import load_controller
from rstloop.runtime import Controller, applied, respond, step

POSITION = load_controller("position")
coefficient = st.floats(-2, 2).map(lambda c: round(c, 6))


@st.composite
def sets(draw):
    order = draw(st.integers(0, 5))
    r, s, t = (
        draw(st.lists(coefficient, min_size=n, max_size=n)) for n in (order, order + 1, order + 1)
    )
    ao = Poly.from_roots(draw(st.lists(st.floats(-0.9, 0.9), min_size=order, max_size=order)))
    return RST([1, *r], s, t, 0.01, ao=ao)


def by_the_book(rst, uc, y, limit=math.inf, forced=None):
    """Ao·v = T·uc − S·y + (Ao − R)·u and u = limit(v), term by term, to 80 digits."""
    with mpmath.workdps(80):
        r, s, t, ao = (
            [*map(mpmath.mpf, p.padded(rst.order + 1))] for p in (rst.R, rst.S, rst.T, rst.Ao)
        )
        u, v, outputs = [], [], []
        for k in range(len(uc)):
            past = range(min(k, rst.order) + 1)
            total = sum(t[i] * float(uc[k - i]) - s[i] * float(y[k - i]) for i in past)
            v.append(total + sum((ao[i] - r[i]) * u[k - i] - ao[i] * v[k - i] for i in past[1:]))
            outputs.append(max(-limit, min(v[k], limit)))
            u.append(outputs[k] if forced is None else float(forced[k]))
        return np.array(outputs, float)


@given(sets(), st.sampled_from([0.5, 3, math.inf]), st.integers(0, 99))
def test_it_is_the_observer_form_to_the_last_bit_or_so(rst, limit, seed):
    uc, y = np.random.default_rng(seed).normal(size=(2, 25))
    controller = Controller(rst, (-limit, limit))
    u = [controller.step(*inputs) for inputs in zip(uc, y, strict=True)]
    assert u == pytest.approx(by_the_book(rst, uc, y, limit), rel=1e-15, abs=1e-18)


@given(sets(), st.integers(0, 99))
def test_the_command_really_applied_replaces_the_computed_one_in_the_history(rst, seed):
    uc, y, forced = np.random.default_rng(seed).normal(size=(3, 25))
    controller, u = Controller(rst, (-1, 1)), []
    for k in range(25):
        u.append(controller.step(uc[k], y[k]))
        controller.applied(forced[k])
    assert u == pytest.approx(by_the_book(rst, uc, y, 1, forced), rel=1e-15, abs=1e-18)


def test_roots_crowded_near_one_need_the_second_word():
    lag = Poly([1, -0.9999]) ** 4
    rst = RST(lag, [0], Poly(lag(1)), 1e-4)
    controller, ones = Controller(rst), np.ones(3000)
    exact = by_the_book(rst, ones, ones)
    assert [controller.step(1, 1) for _ in ones] == pytest.approx(exact, rel=1e-14)
    assert signal.lfilter(rst.t, rst.r, ones)[-1] != pytest.approx(exact[-1], rel=1e-7)


def test_it_starts_from_rest_anywhere():
    controller = Controller(POSITION, (-12, 12))
    controller.reset(y=1e4, u=2.5)
    assert [controller.step(1e4, 1e4) for _ in range(50)] == pytest.approx([2.5] * 50, abs=1e-12)


@pytest.mark.parametrize("bad", [math.nan, math.inf, -math.inf, 1e308])
def test_what_is_not_finite_never_reaches_the_output_or_the_state(bad):
    clean, disturbed = Controller(POSITION, (-12, 12)), Controller(POSITION, (-12, 12))
    for inputs in [(1, 0.5), (bad, 0.5), (1, bad), (bad, bad), (1, 0.5)]:
        assert disturbed.step(*inputs) == clean.step(1, 0.5)
        disturbed.applied(bad)


def test_an_unstable_law_with_no_limits_stays_finite():
    controller = Controller(RST([1, -1e9], [0], [1], 1))
    assert all(math.isfinite(controller.step(1, 0)) for _ in range(200))


def test_users_compiled_code_can_step_it():
    @numba.njit
    def integrate(state, ticks):
        for _ in range(ticks):
            u = step(state, 1.0, 0.0)
            applied(state, min(u, 3.0))
        return u

    controller = Controller(RST([1, -1], [1, 0], [1, 0], 1))
    assert integrate(controller.state, 2) == 2
    assert integrate(controller.state, 10) == 4
    assert controller.step(0, 0) == 3


@pytest.mark.parametrize("io_delay", [0, 1, 3])
def test_the_closed_loop_over_arrays_is_the_transfer_function(io_delay):
    b, a = [0, 0.1, 0.05], [1, -1.2, 0.35]
    rst = RST([1, -1], [0.3, -0.25], [0.05, 0], 1, io_delay=io_delay, plant=SampledPlant(b, a))
    uc, load = np.random.default_rng(1).normal(size=(2, 200))
    delayed = np.r_[np.zeros(io_delay), b]
    poles = np.r_[np.convolve(a, rst.r), np.zeros(io_delay)] + np.convolve(delayed, rst.s)
    expected = signal.lfilter(np.convolve(delayed, rst.t), poles, uc)
    expected += signal.lfilter(np.convolve(b, rst.r), poles, load)
    assert respond(rst, uc, load=load).y == pytest.approx(expected, abs=1e-12)


def test_an_algebraic_loop_and_crossed_limits_are_refused():
    with pytest.raises(InputError, match="straight"):
        respond(RST([1], [1], [1], 1), [1], ContinuousPlant([1, 0], [1, 1]))
    with pytest.raises(InputError, match="u_limits"):
        Controller(POSITION, (1, -1))
    with pytest.raises(InputError, match="u_limits"):
        Controller(POSITION, 12)
    with pytest.raises(InputError, match=r"RST\.load"):
        Controller("position.toml")
