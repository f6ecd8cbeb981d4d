"""The rig file: the port, the drive, the sensor, the guards, and what to simulate."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, wraps
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar

import msgspec
from msgspec.structs import force_setattr

from rstloop.axis_values import axis_values
from rstloop.errors import InputError, located, suggest
from rstloop.files.catalog import locate
from rstloop.files.schema import Positive, Table, convert, table_fields
from rstloop.files.text import PathLike
from rstloop.files.toml import Raw, write_toml
from rstloop.limits import MAX_AXES, MAX_SILENT_TICKS
from rstloop.motion_settings import HomingSettings, MotionSettings, PathSettings
from rstloop.plant import Plant
from rstloop.rig_axes import axes_alone, changes_with_axes, table_around, table_with_axes
from rstloop.rig_checks import check_across_axes, check_axis, texts_in
from rstloop.rig_layers import load_layers, rivals_of
from rstloop.rig_settings import BoardSettings, GuardSettings
from rstloop.sensor import Sensor
from rstloop.simulation_settings import Fault, SimulationSettings
from rstloop.units import ROTARY, UNKNOWN, Units, base_of, length

T = TypeVar("T")


def _common(figure: Callable[[Rig], T]) -> Callable[[Rig], T]:
    """A figure of one axis is also that of a rig whose axes agree in it, as a robot's wheels do."""

    @wraps(figure)
    def of_all(rig: Rig) -> T:
        figures = set(map(figure, rig.by_axis.values()))
        return figures.pop() if len(figures) == 1 else figure(rig.axis())  # which refuses

    return of_all


class SecondSensor(Table, frozen=True, kw_only=True):
    """`[second_sensor]`: what measures y2, in a unit of its own. Its keys are as for the first."""

    sensor: str = "encoder"
    invert_sensor: bool = False
    counts_per_rev: Positive | None = None
    counts_per_unit: Positive | None = None
    distance_per_rev: float | str | None = None
    distance_per_count: float | str | None = None
    zero_count: int | None = None
    gear_ratio: Positive = 1.0
    catch: float | str | bool = True
    swing: float | str | bool = True

    def check(self) -> None:
        _ = self.as_rig()
        with located("catch"):
            if not 0 < self.catch_limit <= math.pi / 2:
                raise InputError('must be above 0, and at most "90 deg".')
        with located("swing"):
            if self.swing is not True and not self.swing_limit > 0:
                raise InputError("must be above 0.", "It holds in both directions.")

    @property
    def swing_limit(self) -> float:
        """How far y2 may go each way. 0 leaves that to the plant."""
        if isinstance(self.swing, bool):
            return 0.0 if self.swing else math.inf
        return self.units.read(self.swing)

    @property
    def catch_limit(self) -> float:
        """How near upright a pendulum must be for the loop to take it."""
        return ROTARY.read("22 deg" if isinstance(self.catch, bool) else self.catch)

    def as_rig(self) -> Rig:
        """Its channel of the board, on which no motor is driven."""
        keys = {key: value for key, value in self.to_raw().items() if key not in ("catch", "swing")}
        wired = {key: keys.pop(key) for key in ("sensor", "invert_sensor") if key in keys}
        return Rig(supply_voltage=1.0, board=convert(wired, BoardSettings), **keys)

    @property
    def count_size(self) -> float:
        return self.as_rig().count_size

    @property
    def units(self) -> Units:
        return self.as_rig().units


class Rig(Table, frozen=True, kw_only=True, dict=True):
    """One machine, real or simulated. Its fields are the keys of its file.

    Each of its `axes`, if it has any, is a complete rig for one axis of the board.
    """

    port: str | None = None
    baud: Annotated[int, msgspec.Meta(ge=300, le=12_000_000)] = 500_000
    supply_voltage: Positive | None = None
    u_limits: tuple[float, float] | None = None
    current_limit: Positive | None = None
    counts_per_rev: Positive | None = None
    counts_per_unit: Positive | None = None
    distance_per_rev: float | str | None = None
    distance_per_count: float | str | None = None
    zero_count: Annotated[int, msgspec.Meta(ge=-(2**31), lt=2**31)] = 0
    centre_count: Annotated[int, msgspec.Meta(ge=-(2**31), lt=2**31)] | None = None
    gear_ratio: Positive = 1.0
    watchdog: Annotated[float, msgspec.Meta(gt=0, le=36_000)] | None = None
    controller: str | None = None
    follows: str | None = None
    board: BoardSettings = BoardSettings()
    second_sensor: SecondSensor | None = None
    guards: GuardSettings = GuardSettings()
    motion: MotionSettings | None = None
    homing: HomingSettings | None = None
    path: PathSettings | None = None
    plant: Plant | None = None
    simulation: SimulationSettings = SimulationSettings()
    faults: tuple[Fault, ...] = msgspec.field(default=(), name="fault")
    meta: Raw | None = None
    axes: dict[str, Any] | None = None

    @classmethod
    def load(cls, path: PathLike) -> Rig:
        """Read a rig file, from its path or its shipped name."""
        return load_layers(locate(path, "rig"), cls)

    def save(self, path: PathLike) -> None:
        write_toml(path, self.to_raw(), "An rstloop rig.")

    def to_raw(self) -> Raw:
        raw = super().to_raw()
        return raw if self.axes is None else table_with_axes(self, raw)

    def replace(self, **changes: Any) -> Self:
        """A checked copy. A table may be given as in a file, with just the keys that change.

        A change holds for every axis. `axes={"left": {...}}` changes one alone.
        """
        if self.axes is not None:
            changes = changes_with_axes(self, changes)
        changes = dict.fromkeys(rivals_of(changes)) | changes
        for key, value in changes.items():
            if isinstance(value, dict) and isinstance(table := getattr(self, key, None), Table):
                changes[key] = table.to_raw() | dict.fromkeys(rivals_of(value)) | value
        return super().replace(**changes)

    def __post_init__(self) -> None:
        for key in table_fields(Rig):
            if isinstance(table := getattr(self, key.name), dict):
                force_setattr(self, key.name, convert(table, key.type, key=key.name))
        if self.faults != ():
            force_setattr(self, "faults", convert(self.faults, tuple[Fault, ...], key="fault"))
        if isinstance(self.plant, dict | str):
            force_setattr(self, "plant", Plant.from_raw(self.plant, Path()))
        super().__post_init__()
        if self.axes is not None:
            self._make_axes(self.axes)
        elif self.plant and (self.is_linear or self.is_rotary):
            force_setattr(self, "plant", self.plant.driving(self.units))
        check_across_axes(self)
        if self.axis_name:
            force_setattr(self, "faults", tuple(fault.on(None) for fault in self.faults))

    def _make_axes(self, given: dict[str, Any]) -> None:
        alone, faults = axes_alone(self, given, Rig)
        axes = {
            name: AxisRig(
                **msgspec.structs.asdict(axis), channel=Channel(name, alone, self.simulation)
            )
            for name, axis in alone.items()
        }
        force_setattr(self, "faults", faults)
        force_setattr(self, "axes", axes)
        if (needed := len(self.wiring)) > MAX_AXES:
            raise InputError(
                f"its axes and second sensors take {needed} channels, and a board has {MAX_AXES}.",
                "A [second_sensor] at the top is for every axis. Give it under an axis instead.",
            )

    def check(self) -> None:
        if self.axes is None:
            check_axis(self)

    def unplanned(self) -> Self:
        """The same rig with no planner, for an experiment that needs its steps as they are."""
        return self.replace(motion=None, homing=None, guards={"following_error": False})

    def without_travel(self) -> Self:
        """The same axis with no travel to guard, and an AS5600 in the turn that the travel gave."""
        centre = self.sensor.centre if self.sensor.is_on_i2c else None
        return self.replace(guards={"travel": False}, centre_count=centre)

    @property
    def by_axis(self) -> dict[str, Rig]:
        """The axes that this rig drives, under their names in logs and JSON: "" for a lone one."""
        return self.axes or {"": self}

    @property
    def leaders(self) -> dict[str, Rig]:
        """Those of `by_axis` that follow no other."""
        return {name: axis for name, axis in self.by_axis.items() if not axis.follows}

    def key_of(self, name: str | None = None) -> str:
        """Where `by_axis` has the axis of that name. If there is only one, it needs no name."""
        if not name and len(self.by_axis) > 1:
            raise InputError(
                f"this is for one axis, and the rig has {', '.join(self.by_axis)}.",
                f"Choose one: --axis {next(iter(self.by_axis))}, or in Python rig.axis(name) "
                "or loop.axes[name].",
            )
        for key, axis in self.by_axis.items():
            if not name or name == axis.axis_name:
                return key
        missing = f'there is no axis "{name!s:.40}"'
        if self.axes:
            raise InputError(f"{missing}.", suggest(str(name), self.axes))
        if self.axis_name:
            raise InputError(f"{missing} here: {self.axis_name} runs alone.")
        raise InputError(f"{missing}: the rig has no [axes].")

    def axis(self, name: str | None = None) -> Rig:
        """The rig of one axis. On a port, it leaves the board's other axes undriven."""
        return self.by_axis[self.key_of(name)]

    def per_axis(self, given: T | Mapping[str, T]) -> dict[str, T]:
        """A value for all the axes, or a table of some, under the keys of `by_axis`."""
        if isinstance(given, Mapping):
            return {self.key_of(name): value for name, value in given.items()}
        return dict.fromkeys(self.by_axis, given)

    def read_per_axis(self, texts: Sequence[str]) -> dict[str, str]:
        """The same from a command line, where each is `X` or `AXIS=X`."""
        return self.per_axis(axis_values(texts, [x.axis_name for x in self.by_axis.values()]))

    def read_per_leader(self, texts: Sequence[str]) -> dict[str, str]:
        """For references and positions, which an axis that follows another takes from that."""
        axes = {axis.axis_name: axis for axis in self.by_axis.values()}
        return self.per_axis(axis_values(texts, axes, [n for n, x in axes.items() if x.follows]))

    def replace_axis(self, name: str, **changes: Any) -> Self:
        key = self.key_of(name)
        return self.replace(axes={key: changes}) if key else self.replace(**changes)

    @property
    def axis_name(self) -> str:
        """Its name on its board. A rig with no `[axes]` has none, and nor has a whole board."""
        return ""

    @property
    def whole(self) -> Rig:
        """The rig with all the axes of its board."""
        return self

    @property
    def channels(self) -> tuple[Rig, ...]:
        """A rig for each axis of the board, in the order of their pins."""
        return tuple(self.whole.by_axis.values())

    @property
    def channel_number(self) -> int:
        """Of this axis's motor."""
        return [axis.axis_name for axis in self.channels].index(self.axis_name)

    @property
    def wiring(self) -> tuple[Rig, ...]:
        """A rig for each channel in use. Second sensors come last, so one moves no motor's pins."""
        axes = self.channels
        return axes + tuple(axis.second_sensor.as_rig() for axis in axes if axis.second_sensor)

    @property
    def firmware(self) -> str:
        """The board to build for."""
        return "pico" if self.port == "sim:pico" and not self.board.model else self.board.firmware

    @property
    def is_simulated(self) -> bool:
        return self.port == "sim" or self.is_emulated

    @property
    def is_emulated(self) -> bool:
        """Its simulated board runs the real firmware."""
        return self.port in ("sim:uno", "sim:pico")

    def simulated(self) -> Self:
        """The same rig on a simulated port, which is its own if it has one."""
        return self if self.is_simulated else self.replace(port="sim")

    @property
    def real_plant(self) -> Plant | None:
        """The plant as a model of a real machine. On a simulated port it is the machine itself."""
        return None if self.is_simulated else self.plant

    @property
    @_common
    def supply(self) -> float:
        """u at full duty."""
        return float(self.supply_voltage or max(map(abs, self.limits)))

    @property
    @_common
    def limits(self) -> tuple[float, float]:
        """The lowest and the highest u."""
        low, high = (-self.supply, self.supply) if self.u_limits is None else self.u_limits
        return float(low), float(high)

    @property
    @_common
    def count_sizes(self) -> tuple[float, ...]:
        """`count_size` for each of its sensors."""
        second = self.second_sensor
        return (self.count_size, second.count_size) if second else (self.count_size,)

    @cached_property
    @_common
    def count_size(self) -> float:
        """How far y moves for one count, in SI units."""
        if self.distance_per_count is not None:
            return length(self.distance_per_count, "distance_per_count")
        per_rev = self.units.distance_per_rev if self.is_linear else None
        per_unit = self.counts_per_unit or (self.counts_per_rev or 0) / (per_rev or math.tau)
        return 1 / (per_unit * self.gear_ratio)

    @property
    @_common
    def is_linear(self) -> bool:
        """y is in metres."""
        return self.distance_per_rev is not None or self.distance_per_count is not None

    @property
    @_common
    def is_rotary(self) -> bool:
        """y is the angle of a shaft with an encoder. With `counts_per_unit`, an axis is neither."""
        return bool(self.counts_per_rev) and not self.is_linear

    @cached_property
    @_common
    def units(self) -> Units:
        """They read and show its values. `counts_per_unit` is per radian if a key has an angle."""
        if self.is_linear:
            return Units.of("m", self.distance_per_rev)
        turns = self.is_rotary or any(base_of(text) == "rad" for _, text in texts_in(self))
        return ROTARY if turns else UNKNOWN

    @property
    def per_radian(self) -> float:
        """How far y moves for a radian of the output shaft, or 0 if none is known to turn."""
        return 0.0 if self.counts_per_unit else self.units.per_radian or 0.0

    @cached_property
    def sensor(self) -> Sensor:
        counting = self.count_size, self.zero_count, self.board.invert_sensor
        return Sensor(self.board.sensor, *counting, self.guards.travel_limits, self.centre_count)

    @property
    def travel(self) -> tuple[float, float]:
        """The lowest and the highest position: within the guard's travel and the sensor's range."""
        return self.travel_from(0.0)

    @property
    def has_travel(self) -> bool:
        return math.isfinite(self.travel[0])

    def travel_from(self, zero: float) -> tuple[float, float]:
        """The travel once homing or `set_position` has moved the zero by that much."""
        (low, high), (least, most) = self.guards.travel_limits, self.sensor.range
        return max(low, least - zero), min(high, most - zero)

    @cached_property
    def modulo(self) -> float:
        """Targets that differ by this are the same. It is 0 if there is none."""
        return self.motion.turn if self.motion else 0.0

    @property
    def skew_limit(self) -> float:
        """By default 2 mm or 8°, and for a coarse sensor 8 counts."""
        if not isinstance(skew := self.guards.skew, bool):
            return self.units.read(skew)
        usual = 2e-3 if self.is_linear else math.radians(8)
        return max(usual, 8 * self.count_size) if skew else math.inf

    def watchdog_at(self, period: float) -> float:
        """The watchdog's time. By default, long enough to ride out a run of lost frames."""
        return min(self.watchdog or max(0.1, 10 * period), MAX_SILENT_TICKS * period)


@dataclass(frozen=True)
class Channel:
    """Where an axis is on its board."""

    name: str
    neighbours: dict[str, Rig] = field(repr=False, compare=False)  # itself too, as it was at first
    simulation: SimulationSettings = field(repr=False, compare=False)  # of the whole


class AxisRig(Rig, frozen=True, kw_only=True):
    """One axis of a rig that has `[axes]`. Saved, it is the rig of that axis alone."""

    channel: Channel

    def to_raw(self) -> Raw:
        return {key: value for key, value in super().to_raw().items() if key != "channel"}

    @property
    def axis_name(self) -> str:
        return self.channel.name

    @property
    def whole(self) -> Rig:
        """With whatever has been changed in this axis since."""
        plain = Rig(**{key: getattr(self, key) for key in Rig.__struct_fields__})
        axes = self.channel.neighbours | {self.channel.name: plain}
        return convert(table_around(self, axes, self.channel.simulation), Rig)
