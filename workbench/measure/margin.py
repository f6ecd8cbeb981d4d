"""A brief measurement of a running loop's modulus margin, for when its plant is nearly known.

The set's own plant sizes the first burst, so none of the pilots of a full measurement are needed.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from scipy.ndimage import uniform_filter1d

from rstloop.algebra.curves import Complexes
from rstloop.algebra.poly import Floats
from rstloop.design.analysis.feedback import Feedback
from rstloop.design.analysis.margins import margins_of
from rstloop.files.controller import Friction
from rstloop.files.log import Rows
from rstloop.runtime.loop import Loop
from rstloop.workbench.experiment import Bench
from rstloop.workbench.measure.burst import Burst
from rstloop.workbench.measure.estimation import estimates
from rstloop.workbench.measure.levels import Allowance, fitted_within
from rstloop.workbench.measure.multisine import Multisine
from rstloop.workbench.measure.turning import start_turning

NetInput: TypeAlias = Callable[[Rows, float], Floats]

_BURSTS = 3  # at the full level, after a gentle one
_APART = 1.5, 2.5  # the least and the most ratio of those levels
_CYCLE = 3.0, (0.8, 1.6)  # periods of the crossover, and the least and the most seconds
_SPACING, _FEWEST_TICKS = 0.07, 48
_HIGHEST = 25.0  # times the crossover
_NEAR_THE_LEAST = 1.15
_LEAST_WEIGHT = 0.35  # of a sine, so that a resonance which the model lacks still shows
_UNDER_THE_GUARDS = 0.85  # which also see the noise that a quick loop puts on u
_POOL = 5  # neighbouring frequencies


@dataclass(frozen=True)
class MeasuredMargin:
    modulus_margin: float
    radius: float  # by which that may be off
    at_most: float  # no plant within the measurement's radius has more
    rad_s: float  # where `at_most` is


def measure_margin(
    bench: Bench,
    loop: Loop,
    model: Feedback,
    speed: float,
    noises: Sequence[float],
    net_input: NetInput,
) -> MeasuredMargin:
    """The shaft turns at `speed`, or stays where the loop holds it if that is 0.

    `net_input` takes from u what friction and a load are known to take, so that the margin is that
    of the linear loop. `noises` are the least that each sensor has. With two, the loop is cut at u
    and at each sensor, and the margin is the least of the three.
    """
    rst, crossover = loop.rst, margins_of(model).crossover_rad_s
    cycle = float(np.clip(_CYCLE[0] * math.tau / crossover, *_CYCLE[1]))
    sines = Multisine.spanning(cycle, rst.period, _SPACING, _FEWEST_TICKS)
    kept = sines.omega < max(_HIGHEST * crossover, sines.omega[_POOL * 2])
    sines = replace(sines, harmonics=sines.harmonics[kept], amplitudes=sines.amplitudes[kept])
    expected = model.gain(sines.omega)
    plants = [x.frequency_response(sines.omega) for x in rst.sample().measuring("position").outputs]

    steady = start_turning(bench, loop, speed) if speed else bench.idle(loop, cycle / 4)
    turning, standing = (
        Allowance.on(bench, float(steady.u.mean()), x, math.inf, 5 * noises[0], free=False)
        for x in (speed, 0.0)
    )
    # u may change its sign, since `net_input` allows for that. It must rise above its own noise.
    allowed = standing.beside(rst.friction.dead_zone)
    if speed:
        most = min(_UNDER_THE_GUARDS * standing.u, allowed.u)
        allowed = replace(turning, u=max(turning.u, most))
    # An error in the plant moves 1/|1 + L| by this much, so that is where the power goes.
    matters = np.abs(expected / (1 + expected) ** 2)
    sines = replace(sines, amplitudes=np.maximum(matters / matters.max(), _LEAST_WEIGHT))
    sines = fitted_within(sines, 1 / np.abs(1 + expected), np.abs(plants[0]), allowed)

    def play(sines: Multisine, seed: int) -> Burst:
        rows = bench.excite(loop, sines.burst(seed, returning=False))
        rows.u_applied = net_input(rows, rst.period)
        return Burst(sines, rows, rst.replace(friction=Friction()))

    gentle = play(sines.times(0.5), 0)
    room = 1 / max(allowed.usage(gentle), 1 / _APART[1])
    bursts = [play(sines.times(0.5 * max(room, 0.7)), seed + 1) for seed in range(_BURSTS)]
    if room < _APART[0]:
        gentle = play(bursts[0].multisine.times(0.5), 0)
    found = list(zip(estimates(bursts, gentle, noises, 0.0), plants, strict=True))
    ratios = np.array([x.response / plant for x, plant in found])
    radii = np.array([(x.scatter + x.timing) / np.abs(plant) for x, plant in found])
    if not model.at_sensors:
        return _judged(sines.omega, expected, ratios[0], radii[0])
    cuts = [_judged(sines.omega, *cut) for cut in _at_each_cut(model, sines.omega, ratios, radii)]
    least = min(cuts, key=lambda cut: cut.modulus_margin)
    surest = min(cuts, key=lambda cut: cut.at_most)
    return replace(least, at_most=surest.at_most, rad_s=surest.rad_s)


def _at_each_cut(
    model: Feedback, omega: Floats, ratios: Complexes, radii: Floats
) -> Iterator[tuple[Complexes, Complexes, Floats]]:
    """The model's loop gain, the measured one over that, and the radius of this ratio.

    The gain at u is the sum of the sensors' terms. At a sensor it is its own, over 1 + the other's.
    """
    at_u, at_sensors = model.gain(omega), [cut.gain(omega) for cut in model.at_sensors]
    terms = np.array([(1 + at_u) * gain / (1 + gain) for gain in at_sensors])
    measured, spread = terms * ratios, np.abs(terms) * radii
    yield at_u, measured.sum(axis=0) / at_u, np.hypot(*spread) / np.abs(at_u)
    for own, gain in enumerate(at_sensors):
        rest = 1 + measured[1 - own]
        ratio = measured[own] / rest / gain
        radius = np.hypot(spread[own] / np.abs(gain), np.abs(ratio) * spread[1 - own])
        yield gain, ratio, radius / np.abs(rest)


def _judged(omega: Floats, expected: Complexes, ratio: Complexes, radius: Floats) -> MeasuredMargin:
    """`ratio` is the measured response over the model's, and `radius` is that of the ratio.

    The least of many noisy distances is too low, so the margin goes by the neighbours' mean.
    """
    weight = radius**-2
    total = uniform_filter1d(weight, _POOL)
    mean = sum(
        unit * uniform_filter1d(weight * part, _POOL) / total
        for unit, part in ((1, ratio.real), (1j, ratio.imag))
    )
    distance, doubt = np.abs(1 + expected * mean), np.abs(expected) / np.sqrt(total)
    most = np.abs(1 + expected * ratio) + np.abs(expected) * radius
    # Look where the model has its least margin, and wherever the loop surely has less than that.
    planned = np.abs(1 + expected)
    matters = (planned < _NEAR_THE_LEAST * planned.min()) | (distance + doubt < planned.min())
    nearest = int(np.argmin(np.where(matters, distance + doubt / 2, np.inf)))
    surest = int(np.argmin(most))
    figures = distance[nearest], doubt[nearest], most[surest], omega[surest]
    return MeasuredMargin(*map(float, figures))
