"""The least error after a load step that any linear controller leaves, by linear programming.

Every stabilising controller with integral action is (S + A·Δ·Q)/(R − B·Δ·Q) for some stable Q, with
Δ = 1 − q⁻¹. The closed loop's responses are then linear in Q, and the bounds on them convex.
"""

import numpy as np
from scipy import signal, sparse
from scipy.optimize import linprog

from rstloop import RST

_TAPS, _SIDES, _FREQUENCIES = 60, 12, 120


def sampled(num: np.ndarray, den: np.ndarray, rst: RST) -> tuple[np.ndarray, np.ndarray]:
    """B and A of a position, in powers of q⁻¹ and with the io_delay."""
    b, a, _ = signal.cont2discrete((num, den), rst.period)
    return np.pad(b[0], (rst.io_delay, 0)), np.pad(a, (0, rst.io_delay))


def characteristic(b: np.ndarray, a: np.ndarray, rst: RST) -> np.ndarray:
    return np.convolve(a, rst.r) + np.convolve(b, rst.s)


def load_error(b: np.ndarray, a: np.ndarray, rst: RST) -> float:
    """∫|y|dt after a unit load step."""
    y = signal.lfilter(np.convolve(b, rst.r), characteristic(b, a, rst), np.ones(20_000))
    return float(np.abs(y).sum() * rst.period)


def least_error(b: np.ndarray, a: np.ndarray, rst: RST, margin: float, kick: float) -> float:
    """`rst` only serves as the centre. A unit step of the sensor may move u by `kick`."""
    closed, delta = characteristic(b, a, rst), np.array([1.0, -1.0])
    load = signal.lfilter(np.convolve(b, rst.r), closed, np.ones(20_000))
    length = min(np.flatnonzero(np.abs(load) > 1e-3 * np.abs(load).max())[-1] + 2 * _TAPS, 900)
    poles = np.abs(np.roots(closed))
    # Q is a sum of Laguerre filters, over the plant's own scale.
    pole = float(np.sort(poles)[-3]) ** 6
    theta = np.geomspace(2 / length, np.pi, _FREQUENCIES)

    def steps(top: np.ndarray) -> np.ndarray:
        rows = [signal.lfilter([1], [1, -pole], signal.lfilter(top, closed, np.ones(length)))]
        while len(rows) < _TAPS:
            rows.append(signal.lfilter([-pole, 1], [1, -pole], rows[-1]))
        return np.array(rows).T

    def response(top: np.ndarray) -> np.ndarray:
        return signal.freqz(top, closed, theta)[1]

    back = np.exp(-1j * theta)[:, None]
    basis = ((back - pole) / (1 - pole * back)) ** np.arange(_TAPS) / (1 - pole * back)
    in_s = -response(np.convolve(np.convolve(a, b), delta))[:, None] * basis
    size, load = np.abs(load).max(), load[:length]
    in_y = -steps(np.convolve(np.convolve(b, b), delta)) / size
    in_u = steps(np.convolve(np.convolve(a, a), delta)) / kick
    u = signal.lfilter(np.convolve(a, rst.s), closed, np.ones(length)) / kick
    turns = np.exp(2j * np.pi * np.arange(_SIDES) / _SIDES)  # a polygon around each disk
    on_q = np.vstack([in_y, -in_y, in_u, -in_u, *((turn * in_s).real for turn in turns)])
    s = response(np.convolve(a, rst.r))
    room = [-load / size, load / size, 1 - u, 1 + u, *(1 / margin - (x * s).real for x in turns)]
    on_error = sparse.vstack(
        [-sparse.eye(length)] * 2 + [sparse.csr_array((len(on_q) - 2 * length, length))]
    )
    matrix = sparse.hstack([np.linalg.qr(on_q)[0], on_error])
    cost = np.r_[np.zeros(_TAPS), np.ones(length)]
    found = linprog(cost, matrix, np.concatenate(room), bounds=(None, None), method="highs-ipm")
    return float(found.fun * size * rst.period)
