"""Whether a coefficient set may run. `RST` itself has refused one that is not finite or causal."""

import numpy as np

from rstloop.algebra.poly import Poly, mp
from rstloop.algebra.stability import is_stable, spectral_radius
from rstloop.errors import Refused, located, warn
from rstloop.plant import ContinuousPlant, Plant, ResponsePlant
from rstloop.plant_algebra import DIFFERENCE
from rstloop.rig import Rig
from rstloop.rst import RST
from rstloop.typed_sets import convention_hint, warn_of_rounding

_FREQUENCIES = 4096
_UNLIKE, _FASTEST = 10, 10.0  # times the speed of the rig's plant; and with none, m/s


def vet(rst: RST, rig: Rig, running: Plant | None = None) -> Plant | None:
    """Refuse a set that is unstable or does not fit the rig, and warn of a doubtful one.

    A simulated rig's plant is not consulted: what happens on it is what the run is to find out. A
    set with no plant that is to be swapped in takes the `running` one. The plant is returned.
    """
    plants = {
        "the plant in this file": rst.plant,
        "the rig's plant": rig.real_plant,
        "the running set's plant": None if rst.plant else running,
    }
    responses = [whose for whose, plant in plants.items() if plant and not plant.has_model]
    plants = {whose: plant for whose, plant in plants.items() if whose not in responses}
    with located(rst.name):
        _refuse_misfit(rst, rig)
        for whose, plant in plants.items():
            if plant is not None:
                _refuse_unstable(rst, plant, whose)
        known = next(filter(None, plants.values()), None)
        refuse_chatter(rst, known, rig)
    if responses:
        warn(
            f"{rst.name or 'the controller'} was not vetted with {responses[0]}, which is only a "
            "frequency response.",
            "Judge it with `rstloop check`, or fit a model with `rstloop identify`.",
        )
    elif known is None and rst.S:
        warn(
            f"{rst.name or 'the controller'} has no plant, so its stability was not vetted.",
            "Add a [plant] to its file, or to the file of a real rig.",
        )
    warn_of_rounding(rst, known)
    _warn_of_forgotten_gear(rig)
    _warn_of_forgotten_measure(rst, rig)
    return known


def _warn_of_forgotten_measure(rst: RST, rig: Rig) -> None:
    plant = rig.plant
    has_no_speed = (
        isinstance(plant, ContinuousPlant) and plant.measure == "position" and plant.den(0)
    )
    if has_no_speed and rst.measure == "speed" and rst.S:
        warn(
            "the controller is for a speed, but the rig's plant gives a position that settles.",
            'If its num and den give the speed, add measure = "speed" to its [plant].',
        )


def _warn_of_forgotten_gear(rig: Rig) -> None:
    motor = rig.plant.motor if isinstance(rig.plant, ContinuousPlant) else None
    if motor and motor.gear_ratio == 1 != rig.gear_ratio:
        warn(
            f"the rig has a gear_ratio of {rig.gear_ratio:g} and its motor table has none, "
            "so the motor's constants are taken to be those of the output shaft.",
            "If they are the bare motor's, put the gear_ratio under [plant.motor] too.",
        )


def _refuse_misfit(rst: RST, rig: Rig) -> None:
    if rig.watchdog_at(rst.period) < rst.period:
        raise Refused(
            f"does not fit the rig: its watchdog of {rig.watchdog:g} s would run out within "
            f"one period of {rst.period:g} s.",
            "Lengthen the rig's watchdog, or leave it out.",
            reason="misfit",
        )
    refuse_missing_sensor(rst, rig)
    refuse_wide_dead_zone(rst, rig)
    refuse_radians(rst, rig)


def refuse_missing_sensor(rst: RST, rig: Rig) -> None:
    if rst.S2 and not rig.second_sensor:
        raise Refused(
            "does not fit the rig: it has s2, and the rig has no second sensor.",
            "Add [second_sensor] to the rig, or design for one sensor.",
            reason="misfit",
        )


def refuse_radians(rst: RST, rig: Rig) -> None:
    """A set that states no unit is taken to be in metres, unless its plant is far too fast."""
    if not (rig.is_linear and rst.S and rst.plant) or rst.units.base:
        return

    omega = rst.plant.omega[0] if isinstance(rst.plant, ResponsePlant) else 1.0

    def speed(plant: Plant) -> float:
        """With a slow sine of u, at full drive."""
        timed = plant if plant.period else plant.timed(rst.period)
        return float(
            abs(timed.measuring("position").frequency_response(omega)) * omega * rig.supply
        )

    if speed(rst.plant) > (_UNLIKE * speed(rig.plant) if rig.plant else _FASTEST):
        raise Refused(
            f"states no unit, and in metres its plant would reach {speed(rst.plant):.3g} m/s.",
            'If it is for radians, add unit = "rad" at the top of its file, and it is converted. '
            'If not, add unit = "m".',
            reason="misfit",
        )


def refuse_wide_dead_zone(rst: RST, rig: Rig) -> None:
    if rst.friction.dead_zone >= max(map(abs, rig.limits)):
        raise Refused(
            f"does not fit the rig: a dead zone of {rst.friction.dead_zone:g} fills its u_limits.",
            "Tune again on this rig, or remove [friction].",
            reason="misfit",
        )


def refuse_chatter(rst: RST, plant: Plant | None, rig: Rig) -> None:
    if (swing := chatter(rst, plant, rig)) > 1:
        raise Refused(
            f"does not fit the rig: one count of its sensor can swing u by {swing:.0%} of its "
            "range, so the drive would chatter from limit to limit.",
            'Design again with a lower bandwidth, or for "optimal" and "max" with this rig as '
            "rig under [design]. A longer period or a finer sensor helps too.",
            reason="misfit",
        )


@np.errstate(all="ignore")
def chatter(rst: RST, plant: Plant | None, rig: Rig) -> float:
    """The share of u's range that u sweeps while the sensor flickers between two counts.

    A shaft at rest on a count's edge flickers at the rate that the loop answers most. So this is
    the peak of |A·S/(A·R + B·S)|, which may be forty times the kick from a single count. With no
    model, it is that of |S/R| in the top octave, where the loop is as good as open.
    With two sensors, it is the larger of theirs.
    """
    sensors = zip(rst.feedbacks, (rig, rig.second_sensor), strict=False)
    return max(_gain(rst, s, plant) * x.count_size for s, x in sensors if x) / float(
        np.ptp(rig.limits)
    )


def _gain(rst: RST, s: Poly, plant: Plant | None) -> float:
    angles = np.linspace(0, np.pi, _FREQUENCIES + 1)
    if plant is None or not plant.has_model:
        num, den, lowest = s, rst.R, np.pi / 2
    else:
        num, den, lowest = rst.sample(plant).a * s, rst.characteristic(plant), 0
    above, below = (
        np.abs(np.fft.rfft([float(c) for c in p.coeffs] or [0], 2 * _FREQUENCIES))
        for p in (num, den)
    )
    gain = above / (below + 1e-12 * below.max())  # float64 is blind among roots that crowd at 1
    if rst.measure == "speed":
        gain *= 2 * np.sin(angles / 2) / rst.period
    return float(gain[angles >= lowest].max())


def _refuse_unstable(rst: RST, plant: Plant, whose: str) -> None:
    """An open loop may leave a free shaft where it is."""
    characteristic = rst.characteristic(plant)
    if not rst.S and characteristic.vanishes_at(1):
        characteristic //= DIFFERENCE
    if not is_stable(characteristic):
        radius = spectral_radius(characteristic)
        digits = 2 if radius > 1.01 else min(2 - int(mp.log10(radius - 1)), 9)
        raise Refused(
            f"the loop is unstable with {whose} (pole at |z| = {radius:.{digits}f}).",
            convention_hint(rst, plant)
            or "Check the coefficients, the period and io_delay, or design again for this plant.",
            reason="unstable",
        )
