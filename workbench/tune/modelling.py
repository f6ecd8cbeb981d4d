"""A motor's linear model and its friction, from the excitation's rows.

While the shaft turns, and u is past the dead zone d, the plant's input is
u − d·sign(u) − c·sign(speed). So d and the Coulomb friction c enter the fit as two more inputs.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from rstloop.design.analysis.uncertainty import Uncertainty
from rstloop.design.identification.confidence import spread_of
from rstloop.design.identification.estimation import model_of
from rstloop.design.identification.model import Identified
from rstloop.design.identification.output_error import Data, Fit
from rstloop.design.identification.search import first_order, simplest
from rstloop.poly import Floats
from rstloop.recordings.record import Record
from rstloop.workbench.tune.bench import Bench, Rows
from rstloop.workbench.tune.probing import Probe
from rstloop.workbench.tune.result import NotTuned

_POOREST = 50.0  # percent, of the speed
_NEGLIGIBLE = 0.004  # friction, as a share of the drive's reach
_WARMING = 0.1


@dataclass(frozen=True, eq=False)
class MotorModel:
    linear: Identified  # from u to the position
    dead_zone: float  # this and the next in u's units
    coulomb_friction: float
    noise: float
    speed_fit_percent: float

    @property
    def time_constant(self) -> float:
        """The time scale of the speed's response, whatever its shape."""
        den = np.asarray(self.linear.plant.den)[-2::-1]
        return max([self.linear.period, *(c ** (1 / n) for n, c in enumerate(den) if n)])


def model_motor(bench: Bench, rows: Rows, period: float, found: Probe) -> MotorModel:
    u, position = np.array(rows.u_applied), np.where(rows.lost, np.nan, rows.position)
    window = _window(bench, rows, period, found)
    data = Data((u - u[0],), position.copy())
    if not bench.is_two_way:
        data.y[: round(found.pulses[0].width / period)] = np.nan  # until the shaft is under way
        fit = simplest(first_order(data.rate(window)))
    else:
        delay = first_order(data.rate(window)).dynamics.delay
        data = replace(data, inputs=(*data.inputs, *_friction_inputs(rows, found, window, delay)))
        fit = simplest(first_order(data.rate(window)))
    if fit.percent < _POOREST:
        raise NotTuned(
            f"no model explains how the shaft moved: the best fits {fit.percent:.0f}% of its speed.",
            "Look for a loose encoder or coupling, missed counts, or a load that changes.\n"
            f"The log is {bench.folder / 'excitation.csv'}.",
        )
    record = Record(u, position, period, y_name="position")
    linear = model_of(fit, data, record, [])
    losses = [*(-fit.weights[fit.zeros + 1 : fit.zeros + len(data.inputs)] / fit.weights[0]), 0, 0]
    coulomb, dead_zone = (
        float(f"{loss:.3g}") if loss > _NEGLIGIBLE * abs(bench.reach) else 0.0
        for loss in losses[:2]
    )
    linear = replace(linear, uncertainty=_for_control(fit, linear, len(found.pulses) > 1))
    return MotorModel(linear, dead_zone, coulomb, found.noise, fit.percent)


def _window(bench: Bench, rows: Rows, period: float, found: Probe) -> int:
    """The shortest over which one count is a small part of the speed, so fast modes still show."""
    resolution = max(bench.rig.count_size, 3 * found.noise)
    wanted = 50 * resolution / max(float(np.std(np.diff(rows.position))), 1e-3 * resolution)
    longest = min(found.time_constant, 2 * found.pulses[0].width) / period / 3
    return max(1, round(min(wanted, longest)))


def _friction_inputs(rows: Rows, found: Probe, window: int, delay: float) -> list[Floats]:
    """The sign of the motion; and that of u, if there were two levels to tell it from u by.

    Friction acts with no delay, but the model delays all of its inputs: so the first is advanced.
    """
    ticks = np.arange(len(rows), dtype=float)
    ahead = ticks + delay + 0.5
    forth, back = (np.interp(ahead + side * window / 2, ticks, rows.position) for side in (1, -1))
    motion = np.sign(forth - back) * math.copysign(1, found.gain)
    is_driven = np.abs(rows.u_applied) > 0.3 * min(abs(pulse.level) for pulse in found.pulses)
    motion[: np.argmax(is_driven)] = 0
    return [motion, np.sign(rows.u_applied) * is_driven][: len(found.pulses)]


def _for_control(fit: Fit, linear: Identified, knows_dead_zone: bool) -> Uncertainty:
    """A fast loop feels the gain over the time constant, which shows even when neither does.

    Short travel leaves the two uncertain together. Ranges on each would count that twice.
    """
    error = math.hypot(3 * spread_of(fit).acceleration, _WARMING if knows_dead_zone else 0.5)
    ranges = {"gain": min(error, 1.0), "time_scale": _WARMING}
    bounds = {key: (round(math.exp(-x), 3), round(math.exp(x), 3)) for key, x in ranges.items()}
    return Uncertainty({**bounds, "delay": linear.uncertainty.bounds["delay"]})
