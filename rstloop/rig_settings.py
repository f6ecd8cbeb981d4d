"""The tables of a rig file that say how the board is wired, and what is guarded."""

import math
from functools import cached_property
from typing import Annotated, Literal

import msgspec

from rstloop.boards import BoardName
from rstloop.drivers import DRIVERS, DriverType, driver_named
from rstloop.errors import InputError, located
from rstloop.files.schema import Positive, Share, Table
from rstloop.sensor import SensorKind
from rstloop.units import Measure, quantities, quantity


class BoardSettings(Table, frozen=True, kw_only=True):
    """`[board]`: what is wired to the microcontroller. The host sends it at each start."""

    model: BoardName | None = None  # a simulated rig that names none has no board's limits
    driver: str | None = None  # only a simulated board may do without
    sensor: SensorKind = "encoder"
    invert_motor: bool = False
    invert_sensor: bool = False
    on_stop: Literal["brake", "coast"] = "brake"
    stop_switch: bool = False
    pwm_frequency: Annotated[int, msgspec.Meta(ge=250, le=62_500)] = 20_000

    def check(self) -> None:
        if self.driver is not None:
            msgspec.structs.force_setattr(self, "driver", driver_named(self.driver))
        if self.pwm_frequency > (most := self.driver_type.most_pwm_hz):
            raise InputError(
                f"a {self.driver} cannot switch at {self.pwm_frequency} Hz.",
                f"Set pwm_frequency to {most:g} or less.",
            )

    @property
    def driver_type(self) -> DriverType:
        return DRIVERS[self.driver or "pwm_dir"]

    @property
    def firmware(self) -> str:
        """The model to build for."""
        return self.model or "uno"


class GuardSettings(Table, frozen=True, kw_only=True, dict=True):
    """`[guards]`: each is a setting, `true` for its default, or `false` for off."""

    stall_time: Positive | bool = True
    oscillation: Positive | bool = True
    late_share: Share | bool = True
    link_timeout: Positive | bool = True
    device_reset: bool = True
    max_speed: float | str | bool = False
    travel: tuple[float | str, float | str] | bool = False
    following_error: float | str | tuple[str, str] | bool = False
    slip: float | str | bool = True
    skew: float | str | bool = True  # of an axis that follows another

    def check(self) -> None:
        if not isinstance(self.skew, bool) and quantity(self.skew, "position") <= 0:
            raise InputError("skew must be above 0.", "It holds in both directions.")
        if self.following_error is True:
            raise InputError("following_error has no default.", "Give a value, or false.")
        if min(self.following_limits.values()) <= 0:
            raise InputError("following_error must be above 0.", "It holds in both directions.")
        if self.max_speed is True or self.travel is True:
            raise InputError("max_speed and travel have no default.", "Give a value, or false.")
        if self.speed_limit <= 0:
            raise InputError("max_speed must be above 0.", "It holds in both directions.")
        if not isinstance(self.slip, bool) and self.slip_limit <= 0:
            raise InputError("slip must be above 0.", "It holds in both directions.")
        if self.travel_limits[0] >= self.travel_limits[1]:
            raise InputError("travel must be [lowest, highest].")

    @property
    def stall_limit(self) -> float:
        """Even with the guard off, homing goes by it."""
        return 0.5 if isinstance(self.stall_time, bool) else self.stall_time

    @property
    def oscillation_limit(self) -> float:
        return 0.4 if self.oscillation is True else float(self.oscillation)

    @property
    def late_limit(self) -> float:
        if isinstance(self.late_share, bool):
            return 0.5 if self.late_share else 1.0
        return self.late_share

    @property
    def speed_limit(self) -> float:
        with located("max_speed"):
            return math.inf if self.max_speed is False else quantity(self.max_speed, "speed")

    @property
    def slip_limit(self) -> float:
        """0 leaves it to the plant."""
        with located("slip"):
            return 0.0 if isinstance(self.slip, bool) else quantity(self.slip, "position")

    @property
    def following_limits(self) -> dict[Measure, float]:
        """By what a loop measures. A number holds for both, and one with a unit for its kind."""
        given = self.following_error
        if given is False:
            return {"position": math.inf, "speed": math.inf}
        limits: dict[Measure, float] = {}
        with located("following_error"):
            for value in given if isinstance(given, tuple | list) else [given]:
                limits |= quantities(value)
        return limits

    @cached_property
    def travel_limits(self) -> tuple[float, float]:
        if isinstance(self.travel, bool):
            return -math.inf, math.inf
        with located("travel"):
            return quantity(self.travel[0], "position"), quantity(self.travel[1], "position")
