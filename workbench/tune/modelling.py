"""A motor's linear model, its friction and its load, from the excitation's rows."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from rstloop.algebra.poly import Floats, Poly
from rstloop.design.identification import neighbours
from rstloop.design.identification.candidate import Candidate
from rstloop.design.identification.confidence import SIGMAS, spread_of
from rstloop.design.identification.data import Data
from rstloop.design.identification.diagnostics import speed_percent
from rstloop.design.identification.estimation import model_of
from rstloop.design.identification.joint import jointly
from rstloop.design.identification.losses import Losses
from rstloop.design.identification.model import Identified
from rstloop.design.identification.search import Selection, choose
from rstloop.design.problem.uncertainty import Uncertainty
from rstloop.files.log import Rows
from rstloop.machine import Machine
from rstloop.plant import ContinuousPlant
from rstloop.recordings.record import Recording
from rstloop.rig import Rig, SecondSensor
from rstloop.rig_settings import GuardSettings
from rstloop.simulation_settings import Coupling, SimulationSettings
from rstloop.units import significant
from rstloop.workbench.experiment import Bench
from rstloop.workbench.signals import u_and_position
from rstloop.workbench.tune.probing import Probe
from rstloop.workbench.tune.result import NotTuned
from rstloop.workbench.tune.transmission import Tie, Transmission, in_own_units

_POOREST = 60.0  # percent, of the speed
# Stricter than for a stranger's log: this one is rich at every frequency, and the optimal loop has
# little margin for an error at any of them, such as a belt's seen from the motor's side.
_TOLERANCE = 0.07
_NEGLIGIBLE = 0.004  # a loss, as a share of the drive's reach
_WARMING = 0.1, 0.05  # by which a motor's gain and its time scale move in use
_UNSEEN_LOSS = 0.5  # of the gain, where u had one level only
_USUAL_STICTION = 1.6  # times the Coulomb friction, where it cannot be measured
_RINGS = 0.4  # a damping
_VAGUEST = math.log(3)  # of the gain


@dataclass(frozen=True, eq=False)
class MotorModel:
    linear: Identified  # from u to the position
    noise: float  # this and the next in the position's units
    resolution: float  # one count, or the sensor's noise if that is more
    speed_fit_percent: float
    transmission: Transmission | None = None  # between two sensors

    @property
    def machine(self) -> Machine:
        return self.linear.machine

    @property
    def opposition(self) -> float:
        """The most u that the losses and the weight take from a moving shaft."""
        return self.machine.sliding_loss + self.machine.weight

    def with_stiction(self, stiction: float) -> Self:
        coulomb = self.machine.coulomb_friction or significant(stiction / _USUAL_STICTION, 3)
        machine = self.machine.replace(coulomb_friction=coulomb, stiction=significant(stiction, 3))
        return replace(self, linear=replace(self.linear, machine=machine))

    def top_speed(self, reach: float) -> float:
        return abs(self.linear.gain) * max(abs(reach) - self.opposition, abs(reach) / 10)

    @property
    def time_constant(self) -> float:
        """The time scale of the speed's response, whatever its shape."""
        den = np.asarray(self.linear.plant.den)[-2::-1]
        return max([self.linear.period, *(c ** (1 / n) for n, c in enumerate(den) if n)])

    @property
    def resonance(self) -> float | None:
        """The frequency of the slowest poles that ring, in rad/s."""
        pole = _ringing_pole(self.linear.plant)
        return None if pole is None else abs(pole)

    def hanging_and_upright(self) -> tuple[ContinuousPlant, ...]:
        """An arm's linear plants at the two poses where its weight is the stiffest spring."""
        plant, gravity = self.linear.plant, self.machine.gravity
        springs = (gravity, -gravity) if gravity else ()
        return tuple(replace(plant, den=plant.den + plant.num * spring) for spring in springs)

    def lighter(self, times: float) -> ContinuousPlant:
        """The same motor with that much less inertia, and nothing else of its load."""
        linear = self.linear
        den, num2 = (
            [self.time_constant / times, 1, 0],
            linear.plant.num2(0) / linear.plant.num(0) * linear.gain,
        )
        return ContinuousPlant(linear.gain, den, linear.delay, num2=num2)

    def net_input(self, rows: Rows, period: float) -> Floats:
        """What was left of the applied u to drive the linear model."""
        window = min(max(round(self.time_constant / period / 4), 1), len(rows) - 1)
        speed = (rows.position[window] - rows.position[0]) / (window * period) / self.linear.gain
        lag = self.time_constant / period
        return Losses.of(self.machine).net_input(
            np.array(rows.u_applied), rows.position, lag, speed
        )

    def twin(self, rig: Rig, start: float = 0.0) -> Rig:
        """A simulated rig with the same drive and sensor, and this model in place of the motor."""
        plant, coupling = self._apart()
        flaws = self.machine.to_raw()
        if self.transmission and not self.transmission.tie.motor:
            flaws.pop("backlash", None)  # it is not between the motor and y
        return Rig(
            port="sim",
            supply_voltage=rig.supply,
            u_limits=rig.limits,
            counts_per_unit=1 / rig.count_size,
            second_sensor=plain_second_sensor(rig),
            guards=GuardSettings(oscillation=False, slip=False),
            plant=plant,
            simulation=SimulationSettings(
                **flaws, noise=self.noise, initial_position=start, coupling=coupling
            ),
        )

    def _apart(self) -> tuple[ContinuousPlant, Coupling | None]:
        """With y behind a belt, friction holds the motor and leaves the load free to ring."""
        plant, between = self.linear.plant, self.transmission
        if between is None:
            return _apart(plant)
        if not between.tie.motor:
            return plant, None
        spring = between.spring and Coupling(frequency=between.spring[0], damping=between.spring[1])
        return replace(plant, num=plant.num2 / between.tie.ratio), spring


def plain_second_sensor(rig: Rig) -> SecondSensor | None:
    """With only the size of its count."""
    return rig.second_sensor and SecondSensor(counts_per_unit=1 / rig.second_sensor.count_size)


def _ringing_pole(plant: ContinuousPlant) -> complex | None:
    poles = np.roots(np.asarray(plant.den)).astype(complex).tolist()
    return min((pole for pole in poles if -pole.real < _RINGS * abs(pole)), key=abs, default=None)


def _apart(plant: ContinuousPlant) -> tuple[ContinuousPlant, Coupling | None]:
    """A lone sensor's plant shows the load's side by having no zeros."""
    pole = _ringing_pole(plant)
    if pole is None or plant.num.degree or plant.den.degree < 4:
        return plant, None
    frequency, damping = abs(pole), -pole.real / abs(pole)
    rigid = plant.den.shifted(-1) // Poly([frequency**-2, 2 * damping / frequency, 1])
    rigid_plant = ContinuousPlant(
        plant.num / plant.den.shifted(-1)(0) * rigid(0), rigid.shifted(1), plant.delay
    )
    return rigid_plant, Coupling(frequency=frequency, damping=damping)


def model_motor(bench: Bench, rows: Rows, period: float, found: Probe) -> MotorModel:
    """By the search of `identify`, which may here also find a bridge's loss and an arm's weight."""
    u, position = u_and_position(rows)
    form, extra = Candidate(integrating=True), [neighbours.with_bridge, neighbours.without_bridge]
    if found.way:
        form = replace(form, losses=Losses(load=-float(u.mean())), has_offset=False)
    if bench.rig.is_rotary and bench.is_two_way:
        extra = [neighbours.with_gravity, neighbours.without_gravity, *extra]

    def chosen(y: Floats) -> Selection:
        return choose(replace(Data.of(u, y), tolerance=_TOLERANCE), [form], extra)

    choice, tie = chosen(position), None
    if bench.rig.second_sensor:
        tie = Tie.of(u * found.gain, rows.position, rows.y2, period, bench.rig)
        apart = rows.y2 / tie.ratio - rows.position
        choice = jointly(choice, chosen(position + apart - apart.mean()))
    linear = model_of(choice, Recording(u, position, period, y_name="position"), [])
    losses = choice.best.candidate.losses
    # On a drive that goes one way, only coasting tells the losses from a load.
    least = _NEGLIGIBLE * abs(bench.reach) if bench.is_two_way or losses.bridge_loss else math.inf
    uncertainty = _for_control(choice, linear, bool(found.way) or len(found.pulses) > 1)
    linear = replace(
        linear, uncertainty=uncertainty, machine=losses.machine(least), units=bench.rig.units
    )
    motor = MotorModel(
        linear, found.noise, found.resolution, min(map(speed_percent, choice.outputs))
    )
    for contradiction in _contradictions(motor, found, float(np.abs(u).max())):
        bench.doubts_zero = True
        raise NotTuned(
            f"no model explains the motion: the best one {contradiction}.",
            "Look for a loose encoder or coupling, missed counts, a spring, a load that changes, "
            f"a stop within the travel, or a very short one.\n"
            f"The log is {bench.folder / 'excitation.csv'}.",
        )
    if tie:
        motor = _with_transmission(
            motor, Transmission.of(tie, linear.plant, bench.reach, linear.coulomb_friction)
        )
    return motor.with_stiction(_USUAL_STICTION * motor.machine.coulomb_friction)


def _with_transmission(motor: MotorModel, between: Transmission) -> MotorModel:
    """A linear fit makes poles and zeros of play that no machine has, so two masses stand in."""
    linear, tie = motor.linear, between.tie
    plant = (
        between.plant(*between.usual)
        if tie.play and not between.is_belt
        else in_own_units(linear.plant, tie)
    )
    linear = replace(linear, plant=plant, machine=linear.machine.replace(backlash=tie.play))
    return replace(motor, linear=linear, transmission=between)


def _contradictions(motor: MotorModel, found: Probe, strongest: float) -> Iterator[str]:
    """Where the model is at odds with what the shaft was seen to do."""
    if motor.speed_fit_percent < _POOREST:
        yield f"fits only {motor.speed_fit_percent:.0f}% of the speed"
    if motor.linear.gain * found.gain < 0:
        yield "turns the other way than the first pulses did"
    if motor.machine.sliding_loss >= strongest:
        yield "has more friction than the u that moved the shaft"
    if (most := motor.linear.uncertainty.bounds["gain"][1]) > math.exp(_VAGUEST):
        yield f"leaves the gain open by a factor of {most:.2g}"


def _for_control(choice: Selection, linear: Identified, has_two_levels: bool) -> Uncertainty:
    """A fast loop feels the gain over the time constant, which shows even when neither does.

    Short travel leaves the two uncertain together. Ranges on each would count that twice.
    """
    least = _WARMING[0] if has_two_levels else _UNSEEN_LOSS
    gain = min(math.hypot(SIGMAS * spread_of(choice).acceleration, least), 2 * _VAGUEST)
    ranges = {"gain": gain, "time_scale": _WARMING[1]}
    bounds = {key: (round(math.exp(-x), 3), round(math.exp(x), 3)) for key, x in ranges.items()}
    return Uncertainty.from_raw({**bounds, "delay": linear.uncertainty.bounds["delay"]})
