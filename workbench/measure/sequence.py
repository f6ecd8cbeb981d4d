"""The bursts of one measurement, all in one arming, so that an arm never drops between them."""

import math

import numpy as np

from rstloop.errors import Tripped
from rstloop.files.log import Rows
from rstloop.runtime.loop import Loop
from rstloop.workbench.experiment import Bench, Progress
from rstloop.workbench.measure.burst import Burst
from rstloop.workbench.measure.dead_zone import dead_zone_in
from rstloop.workbench.measure.estimation import depends_on_level, rings
from rstloop.workbench.measure.levels import Allowance, refined, shaped
from rstloop.workbench.measure.multisine import Multisine
from rstloop.workbench.measure.result import NotMeasured
from rstloop.workbench.measure.turning import free_speed, start_turning, turning_limit
from rstloop.workbench.signals import by_sensor, mean_speed, sensor_noise

_BURSTS = 6
_APART = 1.7  # the least ratio of the full level to the gentle one
# The seconds of a cycle, the spacing of its frequencies, and its fewest ticks.
_PROBE, _PILOT = (0.25, 0.1, 16), (1.0, 0.03, 32)
_SPACING, _FEWEST_TICKS = 0.04, 64
_FIRST_LEVEL = 0.003  # the rms of the first burst, as a share of u's allowance
_MOST_PROBES, _FIRST_SEED = 24, 12
_GROWTH, _BLIND_GROWTH = 3.0, 1.3  # from burst to burst; the second while a tight rig shows nothing
_STROKE, _STROKE_COUNTS = 0.3, 100  # the swing of a position loop with no travel: rad, or counts
_FREE_STROKES = 10  # as many, if its plant is a shaft that turns freely
_FEW_COUNTS, _MANY_COUNTS = 3.0, 8.0  # an rms motion that the sensor shows poorly, and well
_BREAKAWAY = 0.15  # of the reach: the u that stiction may let go of, with a margin
_LEAST_DEAD_ZONE = 0.03  # of the reach
_LAST_BURSTS, _LEAST_LEFT = 4, 0.02  # that show a dead zone; the share of u that passes it
_REST_MARGIN = 4.0
_CATCH = 3.0  # seconds, in which a pendulum that was just caught comes to rest
_NOISE_BAND = (
    15.0  # standard deviations, within which the monitor may take a noisy sensor for still
)


class BurstSequence:
    """Each burst is sized by what the last one did, and is at most a few times as strong."""

    def __init__(self, bench: Bench, loop: Loop, progress: Progress) -> None:
        self._bench, self._loop, self._say = bench, loop, progress
        self._rig, self._rst = bench.rig, loop.rst
        self._holds = bool(loop.rst.S) and loop.rst.measure == "position"
        self._free_speed = free_speed(loop.rst, bench.rig) if self._holds else None
        self._played: list[Burst] = []
        self._still = 0.0  # the most u that has moved nothing
        self.dead_zone = 0.0  # of the drive, which the excitation makes up for
        self.is_turning = self._moves_well = False
        if loop.rst.S2:
            bench.idle(loop, _CATCH)
        self._stand(bench.idle(loop, max(0.4, 16 * loop.rst.period)))
        scatter, count = sensor_noise(self._steady.position), self._rig.count_size
        self.noise, self._still_band = (
            max(scatter, count / math.sqrt(12)),
            max(_NOISE_BAND * scatter, count),
        )
        sensors = zip(by_sensor(self._steady, loop.rst), self._rig.count_sizes, strict=True)
        self.noises = [max(sensor_noise(x.position), size / math.sqrt(12)) for x, size in sensors]

    def run(self, speed: float | None, cycle: float) -> tuple[list[Burst], Burst]:
        """The bursts at the full level, and one that is gentler."""
        try:
            return self._run(speed, cycle)
        except Tripped as trip:
            if trip.reason == "stall":
                self._refuse_stillness(self._loop.as_run().rows)
            raise

    def _run(self, speed: float | None, cycle: float) -> tuple[list[Burst], Burst]:
        rst, may_turn = self._rst, speed is None and math.isinf(self._bench.room)
        wants_to = not self._bench.is_two_way or (bool(rst.S) and rst.measure == "speed")
        if speed or (may_turn and wants_to):
            self._turn(speed)
        self._say("Finding the level...")
        pilot = self._pilot(self._probe())
        may_turn &= not self.is_turning and (not self._holds or self._free_speed is not None)
        if may_turn and self._is_held_back(pilot) and not self._would_race(pilot):
            self._say("  At rest, friction or the sensor's counts get in the way.")
            self._turn(self._free_speed)
            pilot = self._pilot(pilot) if self.is_turning else pilot
        self._refuse_stillness(pilot.rows)
        self._moves_well = pilot.motion > _MANY_COUNTS * max(self._rig.count_size, 3 * self.noise)
        sines = Multisine.spanning(cycle, rst.period, _SPACING, _FEWEST_TICKS)
        return self._measure(self._shaped(refined(sines, pilot, self.noise), pilot))

    @property
    def speed(self) -> float:
        return mean_speed(self._steady) if self.is_turning else 0.0

    @property
    def _sticks(self) -> bool:
        return self._still > _LEAST_DEAD_ZONE * abs(self._bench.reach)

    def _stand(self, rows: Rows) -> None:
        self._steady = rows[len(rows) // 2 :].view(np.recarray)

    def _turn(self, speed: float | None) -> None:
        self._stand(rows := start_turning(self._bench, self._loop, speed))
        steps = np.diff(rows.position[:: max(len(rows) // 4, 1)])
        self.is_turning = bool((steps > 0).all() or (steps < 0).all())
        if self.is_turning:
            self._played.clear()
            self._say(f"Turning at {self._shown_speed}, with u at {rows.u.mean():.3g}.")
        elif self._bench.is_two_way:
            self._loop.reference = None if self._rst.S else 0.0
            self._stand(self._bench.idle(self._loop, 0.5))

    @property
    def _shown_speed(self) -> str:
        return self._rig.units.show(self.speed, "speed", 3)

    def _allowed(self) -> Allowance:
        stroke, count = math.inf, self._rig.count_size
        if self._holds and not self._rig.has_travel:
            stroke = _STROKE * self._rig.per_radian or 10 * _STROKE_COUNTS * count
            stroke = max(stroke, _STROKE_COUNTS * count)
            stroke *= _FREE_STROKES if self._free_speed else 1
        u, resolution = float(self._steady.u.mean()), 5 * self.noise
        free = self._moves_well and not self._rst.S
        allowed = Allowance.on(self._bench, u, self.speed, stroke, resolution, free=free)
        if self._rst.S:
            allowed = allowed.beside(self.dead_zone)
        if allowed.position < 2 * resolution:
            place = self._rig.units.show(self._bench.position, digits=4)
            raise NotMeasured(
                f"the shaft is at {place}, with no room to move both ways within the rig's travel.",
                "Put it near the middle. If a load pulls it away, measure with a controller.",
            )
        if min(allowed.u, allowed.speed) <= 1e-3 * min(
            abs(self._bench.reach), abs(self.speed) or self._rig.per_radian or 1
        ):
            raise NotMeasured(
                f"with u at {u:.3g} and a speed of {self._shown_speed}, the rig's limits leave no "
                "room for an excitation.",
                "Ask for a lower speed, or lighten the load.",
            )
        return allowed

    def _shaped(self, sines: Multisine, known: Burst) -> Multisine:
        if self._rig.has_travel and not self._rst.S and self._sticks:
            sines = sines.odd()  # since nothing would bring back a shaft that drifts
        return shaped(sines, known, self._allowed(), self.noise)

    def _play(self, sines: Multisine, seed: int) -> tuple[Burst, float]:
        """The burst, and by how much the next may be stronger."""
        allowed = self._allowed()
        values = sines.burst(seed, returning=not self._rst.S and not self.is_turning)
        added = values + self.dead_zone * np.sign(values)
        rows = self._bench.excite(self._loop, added, self._longest_rest(sines))
        rows.excitation = values
        self._played.append(burst := Burst(sines, rows, self._rst))
        self._steady = rows
        return burst, 1 / max(allowed.usage(burst), self._allowed().usage(burst), 1e-9)

    def _longest_rest(self, sines: Multisine) -> float | None:
        """For how long a live sensor may show nothing, going by a burst that was no stronger."""
        if self._rst.S2:  # the two guard each other, and the first may only dither
            return None
        for burst in reversed(self._played):
            if self.is_turning or burst.multisine.size <= 1.2 * sines.size:
                rest = burst.longest_rest(self._still_band)
                if rest < len(burst.rows) * self._rst.period / _REST_MARGIN:
                    return max(_REST_MARGIN * rest, self._rig.guards.stall_limit)
                break
        return None

    def _probe(self) -> Burst:
        """Short bursts, too quick to take the shaft far, grow from very little."""
        sines = Multisine.spanning(_PROBE[0], self._rst.period, *_PROBE[1:])
        sines = sines.times(_FIRST_LEVEL * self._allowed().u / sines.size)
        is_tight = self._rig.has_travel or self._rig.guards.max_speed
        for seed in range(_MOST_PROBES):
            burst, room = self._play(sines, seed)
            if self._allows_for_dead_zone(burst):
                sines = sines.times(max(self._played[-1].level / burst.level, _LEAST_LEFT))
                continue
            if room < 2:
                break
            # Just past the u that moved nothing, the motion grows much faster than the level.
            is_near = self._sticks and not self.dead_zone
            is_blind = is_tight and (is_near or (burst.motion < self.noise and room < 30))
            sines = sines.times(min(room, _BLIND_GROWTH if is_blind else _GROWTH))
        return burst

    def _allows_for_dead_zone(self, burst: Burst) -> bool:
        """Whether a dead zone has just been found. Each later probe makes its size more exact.

        Within a travel it would distort the bursts, and make the shaft drift.
        """
        count, own = 5 * self.noise, self._loop.rst
        if np.ptp(burst.rows.position) < count and not self.dead_zone:
            self._still = float(np.abs(burst.rows.u).max())
        elif burst.rows.nudge.any() and not self.dead_zone:  # it was still until it was tapped
            unheeded = (burst.rows.u - burst.rows.nudge)[burst.rows.nudge != 0]
            self._still = max(self._still, float(np.abs(unheeded).max()))
        if (
            not self._rig.has_travel
            or own.friction.dead_zone
            or not self._sticks
            or np.ptp(burst.rows.position) < _MANY_COUNTS * count
        ):
            return False
        rows = self._loop.as_run().rows[-_LAST_BURSTS * len(burst.rows) :].view(np.recarray)
        if not (size := dead_zone_in(rows, self.dead_zone or self._still)):
            return False
        is_new, self.dead_zone = not self.dead_zone, size
        self._rst = own.replace(friction={"dead_zone": size})
        self._played = [Burst(burst.multisine, burst.rows, self._rst)]
        return is_new

    def _pilot(self, known: Burst) -> Burst:
        """A first look at the response: at half of the level, and then the same at all of it."""
        sines = self._shaped(Multisine.spanning(_PILOT[0], self._rst.period, *_PILOT[1:]), known)
        burst, room = self._play(sines.times(0.5), 0)
        return burst if self.is_turning else self._play(burst.multisine.times(min(room, 2.5)), 0)[0]

    def _is_held_back(self, pilot: Burst) -> bool:
        """Whether the two pilots differ by more than their levels, or moved the shaft little."""
        if pilot.motion < _FEW_COUNTS * self._rig.count_size:
            return True
        return depends_on_level(self._played[-2], pilot, self.noise)

    def _would_race(self, pilot: Burst) -> bool:
        """Whether a shaft with no controller could pass max_speed just by breaking loose."""
        (_, u, position), sines = pilot.spectra, pilot.multisine
        gain = abs(position[0] * sines.difference[0] / u[0]) / sines.period
        jump = gain * _BREAKAWAY * abs(turning_limit(self._rig))
        return not self._rst.S and jump > self._rig.guards.speed_limit

    def _refuse_stillness(self, rows: Rows) -> None:
        if np.ptp(rows.position) < self._still_band + 1.5 * self._rig.count_size:
            self._bench.doubts_zero = True
            raise NotMeasured(
                "the sensor showed next to no motion, with u swinging from "
                f"{rows.u.min():.3g} to {rows.u.max():.3g}.",
                "Friction holds the shaft, the sensor is too coarse or dead, or the motor has no "
                "power.\nTry `rstloop doctor --pulse`. If the shaft can turn freely, give --speed.",
            )

    def _measure(self, sines: Multisine) -> tuple[list[Burst], Burst]:
        """The first burst is the gentle one, unless it leaves too little room. Then the last is."""
        self._say(f"Measuring at {len(sines.omega)} frequencies...\n  A gentle burst")
        first, room = self._play(sines.times(0.5), _FIRST_SEED)
        sines, count = first.multisine.times(min(room, _GROWTH)), _BURSTS - 1
        if rings(first, self.noise):
            sines, count = sines.patient(), count - 1
        bursts: list[Burst] = []
        for number in range(1, count + 1):
            self._say(f"  Burst {number} of {count}")
            weakest = min(sines.size, *(burst.multisine.size for burst in bursts), math.inf)
            if number == count and weakest < _APART * first.multisine.size:
                return bursts, self._play(sines.times(0.5 * weakest / sines.size), 0)[0]
            burst, room = self._play(sines, _FIRST_SEED + number)
            bursts.append(burst)
            sines = sines.times(min(max(room, 0.5), 1))
        return bursts, first
