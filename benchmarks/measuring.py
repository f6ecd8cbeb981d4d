"""`measure` on seeded belt drives, judged against their true responses, which scipy gives."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg, signal

from benchmarks.harness import Result, in_parallel
from rstloop import RST, ContinuousPlant, Rig
from rstloop.simulation_settings import Coupling, SimulationSettings
from rstloop.workbench.measure import Measurement, measure

DRIVES = 24


@dataclass(frozen=True)
class Belt:
    """A rig, the true plant from u to its position, and how it is to be measured."""

    rig: Rig
    num: np.ndarray
    den: np.ndarray
    resonance: float
    controller: RST | None
    options: dict[str, object]


def true_response(
    num: np.ndarray, den: np.ndarray, omega: np.ndarray, period: float, output: str
) -> np.ndarray:
    a, b, c, _ = signal.tf2ss(num, den)
    a, scale = linalg.matrix_balance(a, permute=False)
    state_space = a, np.linalg.solve(scale, b), c @ scale, np.zeros((1, 1))
    a, b, c, _, _ = signal.cont2discrete(state_space, period)
    q = np.exp(1j * omega * period)
    position = (c @ np.linalg.solve(q[:, None, None] * np.eye(len(a)) - a, b[None]))[:, 0, 0]
    return position * (1 - 1 / q) / period if output == "speed" else position


def true_margin(num: np.ndarray, den: np.ndarray, rst: RST) -> float:
    omega = np.geomspace(0.01, np.pi / rst.period, 8000)
    q = np.exp(1j * omega * rst.period)
    law = np.polyval(rst.s, q) / np.polyval(rst.r, q) / q**rst.io_delay
    return float(np.abs(1 + law * true_response(num, den, omega, rst.period, rst.measure)).min())


def _tuned(num: np.ndarray, den: np.ndarray, period: float, output: str, lag: float) -> RST:
    """A PI or a lead, with its gain raised until the true loop's modulus margin is about 0.5."""
    zero = np.exp(-period / lag)
    r = [1, -1] if output == "speed" else [1, -np.exp(-period * 5 / lag)]
    gain = 0.3 / (num[-1] / den[-2]) * (lag if output == "speed" else 5)
    while True:
        s = np.array([gain, -gain * zero])
        rst = RST(r, s, s, period, io_delay=1, measure=output)
        if true_margin(num, den, rst) < 0.6:
            return rst
        gain *= 1.1


def belt(seed: int) -> Belt:
    """By turns open and closed, for speed and position, and with the sensor on load or motor.

    A third have friction, and a fifth a coarse encoder.
    """
    dice = np.random.default_rng(seed)
    gain, lag, w, damping = np.exp(
        dice.uniform(*np.log([(10, 0.02, 50, 0.02), (40, 0.2, 300, 0.1)]))
    )
    is_closed, output = seed % 2, ("position", "speed")[seed // 2 % 2]
    has_friction, is_coarse = seed % 3 == 2, seed % 5 == 4
    rigid, mode = np.array([lag, 1, 0]), np.array([1, 2 * damping * w, w * w])
    num, den = np.array([gain * w * w]), np.polymul(rigid, mode)
    flaws = {"coulomb_friction": 0.4, "stiction": 0.6} if has_friction else {}
    if seed // 4 % 2:
        notch = w / dice.uniform(1.3, 2)
        num = num / notch**2 * np.array([1, 2 * damping * notch, notch**2])
        plant, simulation = ContinuousPlant(num, den), SimulationSettings(**flaws)
    else:
        coupling = Coupling(frequency=float(w), damping=float(damping))
        plant, simulation = (
            ContinuousPlant(gain, rigid),
            SimulationSettings(coupling=coupling, **flaws),
        )
    counts = 500 if is_coarse else 4096
    rig = Rig(
        port="sim", supply_voltage=12, counts_per_rev=counts, plant=plant, simulation=simulation
    )
    if not is_closed:
        return Belt(rig, num, den, w, None, {"measure": output})
    rst = _tuned(num, den, float(dice.choice([0.002, 0.004, 0.005])), output, lag)
    turns = {"speed": 5 * gain} if has_friction and output == "position" else {}
    return Belt(rig, num, den, w, rst, turns)


@dataclass(frozen=True)
class Score:
    error: float  # the worst, as a share, up to 1.2 times the resonance
    covered: float  # the share of the frequencies with the truth within the radius
    margin_error: float
    seconds: float


def score(drive: Belt, found: Measurement) -> Score:
    plant = found.plant
    truth = true_response(drive.num, drive.den, plant.omega, plant.period, plant.measure)
    error = np.abs(plant.response - truth)
    margin = 1.0
    if found.loop:
        margin = found.loop.margins.modulus_margin / true_margin(
            drive.num, drive.den, found.loop.rst
        )
    worst = (error / np.abs(truth))[plant.omega <= 1.2 * drive.resonance].max()
    return Score(worst, np.mean(error <= plant.radius), abs(margin - 1), found.motor_time)


def attempt(seed: int) -> Score:
    drive = belt(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return score(drive, measure(drive.rig, drive.controller, lockstep=True, **drive.options))


def run() -> Iterator[Result]:
    scores = list(in_parallel(attempt, range(DRIVES)))
    for what, name, worst in (
        ("The worst error through the resonance", "error", max),
        ("The error of the modulus margin", "margin_error", max),
        ("Frequencies with the truth within the radius", "covered", min),
    ):
        figures = [getattr(s, name) for s in scores if getattr(s, name)]
        yield Result(what, f"{worst(figures):.1%} at worst", f"median {np.median(figures):.1%}")
    longest = max(s.seconds for s in scores)
    yield Result("Motor time", f"{longest:.0f} s at most")
