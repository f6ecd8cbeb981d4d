"""One axis's part of the compiled loop's state: how it stands, and the orders that change it."""

from collections.abc import Callable

import numpy as np

from rstloop.drivers import DRIVERS
from rstloop.errors import DeviceError, InputError, Refused, warn
from rstloop.files.log import OF_PATHS, columns_with
from rstloop.firmware_bridge.protocol import Trait
from rstloop.gantry import sides_of
from rstloop.pendulum import refuse_unknown, upright_of
from rstloop.rig import Rig
from rstloop.rst import RST
from rstloop.runtime.compiled.jit import Record, Records
from rstloop.runtime.compiled.plan.homing import IDLE
from rstloop.runtime.compiled.plan.orders import ALONE, LOCKED
from rstloop.runtime.compiled.sense.sensor import QUANTUM
from rstloop.runtime.current_limit import load_current_limit
from rstloop.runtime.excitation import Excitation
from rstloop.runtime.loading import NEVER, balances, load_arming, load_axis
from rstloop.runtime.orders import Change
from rstloop.runtime.paths.tracing import Part
from rstloop.runtime.planning import load_motion
from rstloop.runtime.reference import Profile, Reference, to_profile, unwrapped
from rstloop.runtime.second_sensor import load_second_sensor
from rstloop.runtime.set_queue import Mode, SetQueue
from rstloop.runtime.travel import refuse_leaving
from rstloop.vetting import vet

_PLANNED = ("target", "feedforward", "measures_speed", "waited")  # columns of the log


class AxisState:
    """`state` is an array of one `AXIS`. `order` tells all that was asked of it so far, and
    `written` how many rows the log has.
    """

    def __init__(
        self,
        name: str,
        rst: RST,
        rig: Rig,
        state: Records,
        order: Callable[[], Record],
        written: Callable[[], int],
    ) -> None:
        self.name, self.rig, self.period = name, rig, rst.period
        self._order, self._written = order, written
        self.record = record = state[0]
        self.datum = record["datum"]
        self.is_planned = bool(rig.motion and rst.S)  # an open loop's reference is a drive
        self.given: Reference = None  # the last reference
        self.part: Part | None = None  # of that, if it is a path which moves this axis
        self.traits: int | None = None  # of the device, once it and its zero are known
        self._is_a_side = bool(name and sides_of(rig))
        self.excitation = Excitation(state, rst.period, written)

        plant = vet(rst, rig)
        load_axis(record, rst, rig)
        if rig.current_limit:
            load_current_limit(record, rst, rig, rig.current_limit)
        if rig.second_sensor:
            load_second_sensor(record, rig)
        self.sets = SetQueue(state, rst, rig, plant)
        if rig.motion and self.is_planned:
            load_motion(record, rig, rig.motion, rst.period)
        planned = _PLANNED + ("homing",) * any(each.homing for each in rig.channels)
        self._extras = planned * self.is_planned + ("y2",) * bool(rig.second_sensor)
        self._extras += ("uncaught", "catching") * balances(record)
        self._extras += OF_PATHS * (self.is_planned and bool(name))

    def prepare(self) -> None:
        """Make ready for the device to be armed. The loop must not be running."""
        load_arming(self.record, self.rig)

    def rows(self, numbers: np.ndarray) -> Records:
        """A copy of those rows, of which the loop may since have written some over."""
        copied = self.record["rows"].take(numbers % len(self.record["rows"]))
        rows = np.empty(len(numbers), columns_with(*self._extras))
        rows["t"] = np.round(numbers * self.period, 12)
        for name in (rows.dtype.names or ())[1:]:
            rows[name] = copied[name]
        return rows

    @property
    def mode(self) -> Mode:
        """The one to which a reference that is set now belongs."""
        written = self._written()
        return next(mode for mode in reversed(self.sets.modes) if mode.due_row <= written)

    @property
    def reference(self) -> Reference:
        mode = self.mode
        return self.given if self._order()["mode"] == mode.number else mode.reference

    @property
    def is_homing(self) -> bool:
        homing = self.record["homing"]
        return bool(self._order()["homing"] != homing["ended"] or homing["phase"] != IDLE)

    @property
    def _homes_on_its_path(self) -> bool:
        return bool(self.part and self.part.trace.columns[self.part.name].homes_first)

    @property
    def travel(self) -> tuple[float, float]:
        """As far as it is known now."""
        if self._is_zeroing:
            return self.rig.guards.travel_limits
        return self.rig.travel_from(self.zero)

    @property
    def zero(self) -> float:
        """How far the user's zero is from the sensor's."""
        return float(self.datum["zero"]) * self.rig.count_size

    @property
    def _is_zeroing(self) -> bool:
        return self.is_homing or self.is_placing

    @property
    def is_placing(self) -> bool:
        return bool(self._order()["placing"] != self.datum["placed"])

    @property
    def finds_its_zero(self) -> bool:
        """Whether it makes no move that depends on the zero that it had."""
        return bool(self.datum["must_home"] or self._is_zeroing or self._homes_on_its_path)

    @property
    def waits_for_home(self) -> bool:
        will_know = self.datum["is_homed"] or self._is_zeroing or self._homes_on_its_path
        return bool(self.datum["must_home"] and not will_know)

    @property
    def waits_for_pendulum(self) -> bool:
        return bool(self.record["armed"]["start"] == NEVER)

    @property
    def counts_from_hanging(self) -> bool:
        """Whether a pendulum's zero is only where it was when the board started."""
        second = self.rig.second_sensor
        return bool(second and balances(self.record) and second.as_rig().sensor.is_incremental)

    @property
    def is_there(self) -> bool:
        return self._has_arrived("there")

    @property
    def is_barred(self) -> bool:
        return self._has_arrived("barred")

    def _has_arrived(self, how: str) -> bool:
        order, mode = self._order(), self.mode.number
        number = order["number"] if order["mode"] == mode else -mode
        return bool(self.record["motion"]["arrival"][how] == number) and not self.waits_for_pendulum

    def following(self, reference: Reference, limits: object = 0, bond: int = ALONE) -> Change:
        mode = self.mode
        change = {"number": 1, "profile": self.profile(reference, mode.rst), "mode": mode.number}
        return change | {"limits": limits, "bond": LOCKED if self._is_a_side else bond, "path": 0}

    def drawing(self, part: Part, *, is_running: bool) -> Change:
        """The loop itself checks a path that counts from a place which is not known yet."""
        motion = self.record["motion"]
        is_known = is_running and motion["has_settled"] and not self._is_zeroing
        start = float(motion["plan"]["position"]) - self.zero if is_known else None
        if not part.trace.columns[part.name].homes_first:
            if self.traits is not None:
                self._refuse_unhomed()
            part.trace.refuse_leaving(part.name, self.travel, start)
        return {**self.following(None, bond=LOCKED), "path": part}

    def refuse_its_beginning(self) -> None:
        """Of its path, which the loop has found cannot begin where the axis was."""
        if self.part:
            began_at = float(self.record["motion"]["track"]["began_at"])
            self.part.trace.refuse_leaving(self.part.name, self.travel, began_at)

    def warn_of_straying(self) -> None:
        """Once, and only past what the tolerance and the counts allow."""
        if self.part:
            trace, show = self.part.trace, self.rig.units.show
            track = self.record["motion"]["track"]
            strayed, track["strayed"] = float(track["strayed"]), 0.0
            allowed = trace.tolerance * trace.columns[self.part.name].scale
            if strayed > allowed + QUANTUM * self.rig.count_size:
                warn(
                    f"{trace.path.where(track['strayed_at'])}: {self.name} was "
                    f"{show(strayed, digits=2)} off its path, whose tolerance is {show(allowed)}.",
                    "Lower the feed, the pace or the rig's [motion], or run `rstloop tune`.",
                )

    def homing(self) -> Change:
        self.require_planner()
        self._refuse_missing_switch()
        return {**self._holding(), "homing": 1}

    def give_up_homing(self) -> None:
        """An order that the last run had no time to begin is given up like any."""
        homing = self.record["homing"]
        self.datum["must_home"] |= self.is_homing
        homing["begun"] = homing["ended"] = self._order()["homing"]
        homing["phase"], homing["is_asked"] = IDLE, False

    def placing(self, position: float) -> Change:
        if self.is_homing:
            raise InputError("the position cannot be set while homing.", "Wait for its end.")
        holds = self.mode.rst.measure == "position" and self.mode.rst.S
        return {**(self._holding() if holds else {}), "placing": 1, "position": position}

    def _holding(self) -> Change:
        self.given = self.part = None
        return self.following(None)

    def swap(self, rst: RST, at: float, reference: Reference) -> None:
        rst = rst.converted(self.rig.units)
        if self._is_a_side and rst.measure != self.mode.rst.measure:
            raise Refused(
                "one side of a gantry cannot change between position and speed control.",
                "Stop the loop, and start another.",
                reason="misfit",
            )
        self.sets.add(rst, at, self._written(), reference, self.profile(reference, rst))

    def profile(self, reference: Reference, rst: RST, *, has_new_zero: bool = False) -> Profile:
        """Or a refusal. `has_new_zero` vets it for after a homing, or a setting of the position."""
        profile = to_profile(
            reference, rst.measure, self.period, rig=self.rig, is_open_loop=not rst.S
        )
        if self.rig.modulo and self.is_planned and rst.measure != "speed":
            profile = unwrapped(profile, self.rig.modulo)
        if self.traits is not None and reference is not None and not has_new_zero:
            self._refuse_unhomed()
        zero = None if has_new_zero or self._is_zeroing else self.zero
        refuse_leaving(profile, rst, self.rig, zero, reference)
        return profile

    def meet_device(self, traits: int) -> None:
        """Refuse the orders given so far, if that device or the zero that it keeps cannot serve."""
        self._refuse_unknown_driver(traits)
        is_first, self.traits = self.traits is None, traits
        if self.is_homing or self._homes_on_its_path:
            self._refuse_missing_switch()
        if self.rig.second_sensor:
            self._find_upright(traits)
        references = self.given, *(mode.reference for mode in self.sets.modes)
        if is_first and any(reference is not None for reference in references):
            self._refuse_unhomed()

    def _refuse_unknown_driver(self, traits: int) -> None:
        may_drive = any(rst.S or rst.T for rst in self.sets.coming)
        if may_drive and not (self.rig.board.driver or traits & Trait.SIMULATED):
            raise Refused(
                "the rig names no motor driver, and the wrong one can run the motor flat out.",
                f"Give `driver` under its [board]. The choices are: {', '.join(DRIVERS)}.",
                reason="misfit",
            )

    def _find_upright(self, traits: int) -> None:
        upright = upright_of(self.rig, bool(traits & Trait.SIMULATED))
        self.record["second"]["upright"] = upright
        if balances(self.record):
            refuse_unknown(upright)

    def require_planner(self) -> None:
        if not self.is_planned:
            raise InputError(
                "only a closed loop on a rig with [motion] plans its moves.",
                "Add [motion] with a speed and an acceleration, or just set the reference.",
            )

    def require_position_planner(self) -> None:
        self.require_planner()
        if self.mode.rst.measure != "position":
            raise InputError(
                "a speed loop cannot move to a position.", "Swap a position controller in first."
            )

    def _refuse_unhomed(self) -> None:
        if self.waits_for_home:
            raise Refused(
                "the axis may not move until it is homed.",
                "Use `rstloop set --home` or `rstloop run --home`. "
                "In a program, call home() or set_position().",
                reason="not_homed",
            )

    def _refuse_missing_switch(self) -> None:
        needs_one = self.rig.homing and self.rig.homing.to == "switch"
        if needs_one and self.traits is not None and not self.traits & Trait.HOME_SWITCH:
            raise DeviceError(
                "the board's firmware reports no home switch.",
                'Run `rstloop flash`, or home to a hard stop with to = "stop".',
            )

    def confine(self, low: float, high: float) -> None:
        """From the next tick, the travel is the part of the rig's between these two."""
        least, most = self.rig.guards.travel_limits
        self.datum["travel"] = np.divide((max(low, least), min(high, most)), self.rig.count_size)

    def start_from(self, u: float) -> None:
        """Before the arming: the law begins as if it had long been giving this u."""
        self.record["sets"]["first_u"] = u

    def take_excitation(self) -> None:
        self.excitation.enable()
        self._extras = ("excitation", *self._extras)
