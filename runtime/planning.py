"""Turns a rig's `[motion]` into the loop's records, and compiles the planner for it."""

import math

import numpy as np

from rstloop.algebra.poly import mp
from rstloop.algebra.transfer import Transfer
from rstloop.errors import InputError, warn
from rstloop.feedforward import Feedforward
from rstloop.motion_settings import MotionSettings
from rstloop.plant import Plant
from rstloop.rig import Rig
from rstloop.rst import RST
from rstloop.runtime.compiled.axis import CLOCK
from rstloop.runtime.compiled.jit import Record, code_address
from rstloop.runtime.compiled.plan.motion import step_motion
from rstloop.runtime.compiled.plan.orders import ORDER
from rstloop.runtime.compiled.sense.sensor import QUANTUM
from rstloop.runtime.current_limit import motor_of
from rstloop.runtime.homing import load_homing
from rstloop.runtime.machine_load import load_terms
from rstloop.runtime.reference import LONGEST_INTERVAL

_LIVE_SPACING = 0.07  # seconds. It hides the jitter of a program's timing.
_DWELL, _FEWEST_DWELL_TICKS = 0.05, 5  # seconds near the target, before the shaft is there
_STANDOFF_TIME, _FEWEST_STANDOFF_TICKS = 0.2, 20  # seconds: slower than a usual loop
_LEASH = 0.125  # of the speed limit: what it takes to make up a lag that long
_USUAL_FRICTION = 0.15  # of the drive
_SLOWEST_ANSWER = 1.0  # seconds
_PATH_ENDS = 0.02  # counts from its last value
_HANDING_OVER = 0.5  # seconds in which the load that is fed forward follows a new zero
# A ripple in the motor's speed dithers its friction. With an r.m.s. of σ, the mean of sign(v) rises
# from v = 0 as a ramp that reaches 1 at this many times σ.
_DITHERED = math.sqrt(math.pi / 2)


def tick_limits(motion: MotionSettings, period: float) -> tuple[float, float, float]:
    """A `LIMITS`. No change of acceleration can be more than twice its limit."""
    speed, acceleration, jerk = (x * period ** (n + 1) for n, x in enumerate(motion.limits))
    acceleration = min(acceleration, 2 * speed)
    return speed, acceleration, min(jerk, 2 * acceleration)


def load_motion(axis: Record, rig: Rig, settings: MotionSettings, period: float) -> None:
    """Fill the `MOTION` of an `AXIS`."""
    motion, count = axis["motion"], rig.count_size
    motion["smoothed"]["averages"]["values"].fill(0)  # so that the loop meets no page fault
    motion["limits"] = tick_limits(settings, period)
    motion["sees_a_moving_start"] = rig.sensor.is_incremental and not rig.simulation.noise_size
    motion["modulo"] = settings.turn
    motion["target"]["standoff"]["time"] = _usual_ticks(period)
    motion["target"]["live_spacing"] = _LIVE_SPACING / period
    stream, arrival = motion["target"]["stream"], motion["arrival"]
    stream["longest_interval"] = max(LONGEST_INTERVAL / period, 1.5)
    stream["near"] = _PATH_ENDS * min(count, motion["limits"]["acceleration"])
    arrival["tolerance"], arrival["margin"] = arrival_tolerance(rig), margin_of(rig)
    arrival["dwell_ticks"] = max(round(_DWELL / period), _FEWEST_DWELL_TICKS)
    order, clock = np.zeros(1, ORDER)[0], np.zeros(1, CLOCK)[0]
    motion["entry"] = code_address(step_motion, axis, order, clock, axis["rows"][0])
    if rig.homing:
        load_homing(axis, rig, rig.homing, period)


def arrival_tolerance(rig: Rig) -> float:
    return (rig.motion and rig.motion.position_tolerance) or QUANTUM * rig.count_size


def margin_of(rig: Rig) -> float:
    """From the ends of the travel, so that a shaft which hunts by a count does not leave it."""
    width = min(high - low for low, high in (rig.guards.travel_limits, rig.sensor.range))
    return min(max(QUANTUM * rig.count_size, arrival_tolerance(rig) / 2), width / 2)


def drive_of(rst: RST, rig: Rig) -> float:
    """The most |u| that is left for a plan."""
    spent = rst.friction.coulomb + rst.friction.dead_zone + rst.machine.weight
    return min(abs(u) for u in rig.limits if u) - spent


def load_feedforward(
    bank: Record, rst: RST, rig: Rig, settings: MotionSettings, plant: Plant | None
) -> Feedforward | None:
    """Fill a loaded `BANK`'s `FEEDFORWARD`. The law then acts on y_d − y, so its T is its S."""
    record, drive = bank["feedforward"], drive_of(rst, rig)
    record["averages"] = record["delay"] = record["spring"] = record["drag"] = 0
    record["motor"][0], record["motor_taps"] = 0.5, 1  # a rigid machine's
    record["inertia_taps"] = record["trail_taps"] = record["lag_count"] = record["has_begun"] = 0
    _load_load(record["load"], rst, rig, settings, bank["expectation"]["polarity"])
    try:
        found = _feedforward(rst, settings, plant, drive)
    except InputError as error:
        warn(
            f"{rst.name or 'the controller'} gets no feedforward, so y will trail the plan: "
            f"{error.problem}",
            error.remedy,
        )
        return None
    record["averages"][: len(found.averages)] = found.averages
    record["spring"], record["drag"], record["delay"] = found.spring, found.drag, found.delay
    loop = Transfer(rst.sample(plant).b * rst.S, rst.characteristic(plant), period=1)
    record["load"]["dithered"] = _DITHERED * found.ripple(loop) * rig.count_size / rst.period
    record["load"]["inertia"] = found.mass(rst.period)
    record["lags"]["pole"][: len(found.lags)], record["lag_count"] = found.lags, len(found.lags)
    for name in ("inertia", "trail", "motor"):
        taps = getattr(found, name)
        record[name][: len(taps)], record[f"{name}_taps"] = taps, len(taps)
    taps = bank["law"]["taps"][: rst.order + 1]
    taps["t"] = taps["s"]
    _warn_of_weak_drive(found, rst, rig, settings, drive)
    return found


def _load_load(load: Record, rst: RST, rig: Rig, settings: MotionSettings, polarity: float) -> None:
    names, learned = [axis.axis_name for axis in rig.channels], rst.machine.learned
    gain = tick_limits(settings, rst.period)[1] / rst.period
    load_terms(load, rst.machine.terms(polarity * rst.friction.coulomb), names, rig.axis_name, gain)
    load["speed"] = learned.speed if learned else math.inf
    load["acceleration"] = learned.acceleration if learned else math.inf
    load["inertia"], load["settling"] = 0.0, min(rst.period / _HANDING_OVER, 0.02)


def _feedforward(
    rst: RST, settings: MotionSettings, plant: Plant | None, drive: float
) -> Feedforward:
    if (plant := plant or rst.plant) is None:
        raise InputError("it has no plant.", "Add a [plant] to its file.")
    found = Feedforward.of(
        rst.sample(plant), rst.period, settings.limits, io_delay=rst.io_delay, drive=drive
    )
    if found.spring and rst.measure == "speed":
        raise InputError("its plant cannot keep up a steady speed.")
    return found


def _warn_of_weak_drive(
    found: Feedforward, rst: RST, rig: Rig, settings: MotionSettings, drive: float
) -> None:
    remedy = "Moves will take longer, and may overshoot. Lower the speed or the acceleration."
    who = f"{rig.axis_name}: " if rig.axis_name else ""
    if found.peak > drive:
        warn(
            f"{who}[motion] asks for u = {found.peak:.3g}, and the drive has only {drive:.3g}.",
            remedy,
        )
    elif rig.current_limit:
        motor, (speed, acceleration, _) = motor_of(rst, rig), settings.limits
        torque = (motor.inertia * acceleration + motor.friction * speed) * motor.reduction
        if (current := torque / motor.km) > rig.current_limit:
            limit = f"the current_limit is {rig.current_limit:.3g} A"
            warn(f"{who}[motion] asks for {current:.3g} A, and {limit}.", remedy)


def load_patience(
    bank: Record, rst: RST, rig: Rig, settings: MotionSettings, plant: Plant | None
) -> None:
    """Fill a `BANK`'s `PATIENCE`, after its feedforward."""
    patience, has_model = bank["patience"], bank["feedforward"]["trail_taps"] > 0
    time = _answer_ticks(rst, plant) if has_model else _usual_ticks(rst.period)
    unseen = QUANTUM * rig.count_size
    drive = max(map(abs, rig.limits))

    def lag_for(u: float, q: complex) -> float:
        """At which the law asks for that u."""
        error = u * float(abs(rst.R(q)) / (abs(rst.S(q)) or mp.eps))
        return error * time * rst.period if rst.measure == "speed" else error

    leash = _LEASH * tick_limits(settings, rst.period)[0] * time
    leash = max(leash, 2 * (unseen + rst.friction.hold_band))
    patience["time"], patience["still"] = time, max(unseen, leash / 8)
    patience["held"] = leash = max(leash, lag_for(drive, 1))  # which binds if it has no integrator
    # A speed loop makes up no distance, so it has only to be kept from winding up.
    patience["free"] = 2 * leash if has_model and rst.measure == "position" else math.inf
    patience["starting"] = max(lag_for(_USUAL_FRICTION * drive, mp.expj(1 / time)) / leash, 1.0)


def _usual_ticks(period: float) -> float:
    return max(_STANDOFF_TIME / period, _FEWEST_STANDOFF_TICKS)


def _answer_ticks(rst: RST, plant: Plant | None) -> float:
    """1/ω, where ω is the lowest frequency at which feedback no longer halves an error's power."""
    sampled = rst.sample(plant)
    ticks = max(_SLOWEST_ANSWER / rst.period, 2.0)
    while ticks > 2:
        q = mp.expj(1 / ticks)
        open_loop = sampled.a(q) * rst.R(q) + sampled.b2(q) * rst.S2(q)
        if 2 * abs(open_loop) ** 2 > abs(open_loop + sampled.b(q) * rst.S(q)) ** 2:
            break
        ticks /= 1.2
    return ticks
