"""`Loop`: the compiled loop on a serial port, on a thread of its own."""

import atexit
import contextlib
import math
import os
import threading
import time
from collections.abc import Iterator, Mapping
from numbers import Real
from types import MappingProxyType
from typing import Self

import numpy as np

from rstloop import realtime
from rstloop.errors import DeviceError, InputError, Refused, Tripped, require, warn
from rstloop.files.text import PathLike
from rstloop.firmware_bridge.link import DeviceInfo, Link, check_port, stand_ins
from rstloop.rig import Rig
from rstloop.rst import RST
from rstloop.runtime.attributes import CheckedAttributes
from rstloop.runtime.axis_state import AxisState
from rstloop.runtime.clocks import Clock, SteppedClock
from rstloop.runtime.compiled.endings import Ending
from rstloop.runtime.compiled.jit import entry_point
from rstloop.runtime.compiled.link.memo import SENSOR
from rstloop.runtime.compiled.pump import PORT, pump
from rstloop.runtime.controls import Axis, Controls
from rstloop.runtime.engine import Engine, Positions, Sets
from rstloop.runtime.loading import NEVER
from rstloop.runtime.recorder import Recorder
from rstloop.runtime.reference import References
from rstloop.runtime.run import Run, Summary
from rstloop.runtime.switch import Switch, spawn
from rstloop.runtime.zero import Zero, rests_on_zero

__all__ = ["DeviceInfo", "Loop"]

_LOG_INTERVAL = 0.1
_SIMULATED_SILENCE = 2.0  # seconds: a busy computer can hold a simulated device up


class Loop(Controls, CheckedAttributes):
    """Runs a vetted set against a rig, in the background, from `start()` until `close()`.

    As a context manager it does both. The loop never waits for Python, so a busy or hung program
    does not disturb it: give it a `reference_timeout` if it must not outlive one.

    On a rig with axes, `rst` is one set for all of them, or has one under each name. With `home`,
    the first arming finds the zero before it follows the reference. `position` says instead where
    the shaft is then.

    With `stepped`, a simulated rig's time passes only while the program waits for this loop.
    """

    _is_an_experiment = False  # which moves about where it finds the shaft, and sets its own pace

    def __init__(
        self,
        rst: Sets,
        rig: Rig,
        *,
        reference: References = None,
        duration: float | None = None,
        log: PathLike | None = None,
        keep: bool = False,
        lockstep: bool = False,
        stepped: bool = False,
        reference_timeout: float | None = None,
        excited: bool | str = False,
        home: bool = False,
        position: Positions | None = None,
    ) -> None:
        require(rig, Rig, "Load a file with Rig.load.")
        check_port(rig)
        super().__init__(Engine(rst, rig, reference_timeout), self)
        self._axes = {name: Axis(self._engine, self, name) for name in self._engine.axes}
        for axis in self._engine.select():
            if excited is True or (excited and excited == axis.rig.axis_name):
                axis.take_excitation()
        self._engine.prepare(duration)
        self._recorder = Recorder(self._engine, log, keep)
        stepped = stepped or bool(stand_ins and not (excited and self._is_an_experiment))
        self._duration, self._lockstep, self._is_stepped = duration, lockstep or stepped, stepped
        self._port = np.zeros(1, PORT)
        self._link: Link | None = None
        self._cleanup = contextlib.ExitStack()
        self._switch, self._pid = Switch(), os.getpid()
        self._clock = (SteppedClock if stepped else Clock)(self._engine, self._switch, self._port)
        self._lifecycle = threading.RLock()  # one thread at a time connects, arms or closes
        self._busy = self._closed = self._released = False
        self._ticket: object = None  # the switch's, from when this turn was asked for
        self._armed_at_row: int | None = None
        self._trip_seen = self._in_real_time = False
        self._engine.open_with(reference, home, position)

    def start(self, *, accept_new_zero: bool = False) -> Self:
        """Connect, arm the device, and return once the first sample is in."""
        with self._turn(self._switch.ticket), self._closing_on_error():
            self.connect()
            try:
                self.arm(self._duration, accept_new_zero=accept_new_zero)
            except (DeviceError, Refused):
                self._recorder.discard_if_unused()
                raise
        return self

    def connect(self) -> None:
        """Compile, open the port and start the log, with the output still off."""
        with self._turn(self._switch.ticket), self._closing_on_error():
            if self._is_still_open() and self._link is None:
                self._connect()

    def _is_still_open(self) -> bool:
        """A call that `close()` overtakes just ends. One that comes after it is a mistake."""
        if self._closed and self._ticket is self._switch.ticket:
            raise InputError("this Loop is closed.", "Make another.")
        return not self._closed

    @contextlib.contextmanager
    def _closing_on_error(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            self.close()
            raise

    @contextlib.contextmanager
    def _turn(self, ticket: object = None) -> Iterator[None]:
        """Use the port or the log. A signal handler's `close()` leaves them until this ends."""
        self._refuse_child()
        with self._lifecycle:
            was_busy = self._busy
            try:
                self._busy = True
                if not was_busy:
                    self._ticket = ticket
                yield
            finally:
                self._busy = was_busy
                if self._closed and not was_busy:
                    self._release()

    def _refuse_child(self) -> None:
        if os.getpid() != self._pid:
            raise InputError(
                "this Loop belongs to the process that made it.", "Ask that process to do this."
            )

    def _open_link(self) -> contextlib.AbstractContextManager[Link]:
        return Link(
            self.rig, lockstep=self._lockstep and (self.rig.is_simulated or not self._is_stepped)
        )

    def _connect(self) -> None:
        self._pump = entry_point(pump, *self._engine.state, self._port)
        self._port["wake"] = self._cleanup.enter_context(self._switch.wired())
        self._link = self._cleanup.enter_context(self._open_link())
        if self._is_stepped and not self._link.in_lockstep:
            raise InputError(
                f"{self._link.path} follows the wall clock, so it cannot be stepped.",
                'Use port = "sim", or start `rstloop device` with --lockstep.',
            )
        if self._is_stepped:
            self._link.step()
        self._zeros = {axis: Zero(axis.rig, self._link) for axis in self._engine.select()}
        self._engine.configure(self._link.configure)  # so that a refusal leaves no empty log
        silence = self._engine.link_timeout
        if silence and self._link.device_is_simulated and self.rig.guards.link_timeout is True:
            silence = max(silence, _SIMULATED_SILENCE)
        self._port["silence_ns"] = min(silence * 1e9, NEVER) if silence else NEVER
        self._port["serial"], self._port["is_socket"] = self._link.fd, self._link.is_socket
        self._port["lockstep"] = self._link.in_lockstep
        self._port["awaits_excitation"] = not self._is_stepped
        self._in_real_time = not self._link.in_lockstep
        self._recorder.open()
        self._cleanup.callback(self._recorder.close)
        log_ends = threading.Event()
        self._cleanup.callback(spawn(lambda: self._keep_log(log_ends)).join)
        self._cleanup.callback(log_ends.set)
        self._cleanup.callback(self._confirm_zeros)
        atexit.register(self.close)

    def arm(
        self, duration: float | None = None, *, accept_new_zero: bool = False, home: bool = False
    ) -> None:
        """Arm again, for that long or else until stopped. The reference starts over, unless
        it is a path that has begun. Homing does not, unless it is asked for with `home`.

        If a position or a travel rests on a zero that is lost, this is refused. With
        `accept_new_zero`, they count from where the shaft stood when the board started.
        """
        with self._turn(self._switch.ticket):
            if self._is_still_open():
                self._make_ready(self._connected(), duration, accept_new_zero, home)
                self._switch_on()

    def _switch_on(self) -> None:
        denied: list[str] = []
        written = self._armed_at_row = self._engine.written
        try:
            thread = self._switch.on(self._ticket, lambda: self._run(denied))
            while self._engine.written == written and thread.is_alive():
                thread.join(0.001)
        except BaseException:
            self._switch.off()
            raise
        if denied:
            warn(
                f"running without {' or '.join(denied)}, so under load, commands can be late.",
                realtime.HOW_TO_GET_RIGHTS,
            )

    def _make_ready(
        self, link: Link, duration: float | None, accept_new_zero: bool, home: bool
    ) -> None:
        # A byte at `wake_fd` stops a first run before it begins, unless `disarm()` came since.
        if self._armed_at_row is not None or self._ticket is not None:
            self._switch.clear()
        if self._armed_at_row is not None and self._engine.written > self._armed_at_row:
            self._confirm_zeros()
            link.greet_again()
            self._armed_at_row = self._engine.written
        if self._engine.written:
            self._engine.give_up_homing()
        if home:
            self._engine.home()
        self._engine.configure(link.configure)
        for axis, zero in self._zeros.items():
            zero.recall()
            if self._rely_on_zero(axis, axis.sets.coming, accept_new_zero):
                zero.keep()
            zero.tell(axis.datum, axis.record["memo"])
        self._engine.prepare(duration)
        self._engine.meet_device(link.identity)
        self._trip_seen = False

    def _rely_on_zero(self, axis: AxisState, sets: list[RST], accepted: bool = False) -> bool:
        zero, will_be_given = self._zeros[axis], axis.finds_its_zero
        is_needed = rests_on_zero(axis.rig, [] if self._is_an_experiment else sets)
        if is_needed or (accepted and zero.is_lost):
            return zero.rely(
                accepted=accepted, will_be_given=will_be_given, hung=axis.counts_from_hanging
            )
        return False

    def _vet_swap(self, axis: AxisState, rst: RST) -> None:
        """A position loop may be the first to need the zero. Arming vets any earlier swap."""
        if self.running:
            self._zeros[axis].learn(memo := axis.record["memo"])
            if self._rely_on_zero(axis, [rst]):
                memo["data"][0], memo["is_new"] = SENSOR, True

    def _confirm_zeros(self) -> None:
        """The line may have lost each memo of the run. A board that has restarted ignores them."""
        can_hear = self._engine.ending != Ending.DEVICE_RESET
        for axis, zero in self._zeros.items():
            zero.learn(memo := axis.record["memo"])
            is_due, memo["is_new"] = can_hear and memo["is_new"], False
            try:
                if is_due:
                    zero.keep()
            except DeviceError:  # it has restarted, or it will when its port is next opened
                can_hear = False

    def _run(self, denied: list[str]) -> None:
        if self._in_real_time:
            denied += realtime.ask_for_rights()
        with self._recorder.arming():
            self._clock.run(lambda: self._pump(*self._engine.state, self._port))
        for axis in self._engine.select():
            axis.excitation.drop()

    def _keep_log(self, ends: threading.Event) -> None:
        if self._in_real_time:
            realtime.give_way()
        while not ends.wait(_LOG_INTERVAL):
            self._recorder.drain()
            if self._lifecycle.acquire(blocking=False):  # for a program that is killed
                try:
                    for axis, zero in self._zeros.items():
                        zero.learn(axis.record["memo"])
                finally:
                    self._lifecycle.release()

    def disarm(self) -> None:
        """Switch the output off, from any thread or signal handler. `arm()` can go on later.

        A `start()` or an `arm()` that is under way returns without driving.
        """
        self._refuse_child()
        self._switch.off()

    def close(self) -> None:
        """Disarm, finish the log and let go of the port. In a forked child it does nothing."""
        if os.getpid() == self._pid:
            self._closed = True
            self.disarm()
            with self._turn():
                pass

    def _release(self) -> None:
        if self._released:
            return
        self._released = True
        self._switch.off()
        atexit.unregister(self.close)
        self._cleanup.close()
        self._warn_of_unseen_trip()
        self._warn_of_latency()
        self._warn_of_miscounts()
        self._engine.warn_of_straying()

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_exception: object) -> None:
        self.close()

    def wait(self, timeout: float | None = None) -> bool:
        """Wait for the duration's end, a trip or `disarm()`. False if `timeout` came first."""
        return self._clock.wait_for_end(timeout)

    def sleep(self, seconds: float) -> None:
        """Wait that long by the device's clock, to within a tick. A trip is raised.

        It returns early if the run ends, and is refused once it has.
        """
        _refuse_no_time(seconds)
        was_running = self.running
        self._clock.sleep(seconds)
        if trip := self.trip:
            raise trip
        if not was_running:
            raise InputError(
                "the loop is not running, so its clock stands.", "Arm it, or wait with idle()."
            )

    def idle(self, seconds: float) -> None:
        """Switch the output off, and wait that long. A trip is not raised, so `arm` may follow."""
        _refuse_no_time(seconds)
        self.disarm()
        self._clock.idle(seconds, self._connected())

    def as_run(self) -> Run:
        """Everything so far. It needs `keep=True`."""
        with contextlib.nullcontext() if self._released else self._turn():
            return self._recorder.run()

    @property
    def running(self) -> bool:
        return self._switch.is_on

    @property
    def trip(self) -> Tripped | None:
        """Why a guard switched the output off, if one has since the last arming."""
        trip = self._engine.trip
        self._trip_seen |= trip is not None
        return trip

    @property
    def pace(self) -> float:
        """The override of every plan's speed, from 0 to 1. At 0, the axes stop on their path."""
        return self._engine.pace

    @pace.setter
    def pace(self, pace: float) -> None:
        self._engine.pace = pace
        self._warn_of_unseen_trip()

    @property
    def summary(self) -> Summary:
        return self._engine.summary()

    @property
    def axes(self) -> Mapping[str, Axis]:
        """What belongs to each axis, by its name. It is empty if the rig has no `[axes]`."""
        return MappingProxyType({name: axis for name, axis in self._axes.items() if name})

    @property
    def by_axis(self) -> Mapping[str, Axis]:
        """The same under the names of `Rig.by_axis`, so it is never empty."""
        return MappingProxyType(self._axes)

    @property
    def device(self) -> DeviceInfo:
        """What is at the other end of the port."""
        return self._connected().device

    def _connected(self) -> Link:
        if self._link is None or self._released:
            raise InputError("the loop is not connected.", "Use it inside `with`, or call start().")
        return self._link

    @property
    def wake_fd(self) -> int:
        """Any byte written here disarms the connected loop. It suits `signal.set_wakeup_fd`."""
        return self._switch.wake_fd

    @property
    def seconds_since_a_sample(self) -> float:
        """Of a loop that is running."""
        return (time.perf_counter_ns() - int(self._port["heard_at"][0])) / 1e9

    def _warn_of_unseen_trip(self) -> None:
        if not self._trip_seen and (trip := self.trip):
            warn(trip.problem, trip.remedy)

    def _warn_of_miscounts(self) -> None:
        if count := self.summary.miscounts:
            warn(
                f"the encoder skipped a state in {count} samples, so counts were lost.",
                "It turns too fast for the board, or its wires pick up noise.",
            )

    def _warn_of_latency(self) -> None:
        share = self.summary.latency_us["p50"] * 1e-6 / self._engine.period
        if self._engine.io_delay == 0 and share > 0.1 and self._in_real_time:
            warn(
                f"commands took {share:.0%} of a period to arrive, but io_delay = 0 assumes none.",
                "Design with io_delay = 1 or more, and the run will equal its prediction.",
            )


def _refuse_no_time(seconds: float) -> None:
    if not (isinstance(seconds, Real) and 0 <= seconds < math.inf):
        raise InputError(f"a wait takes a time in seconds, and not {seconds!r:.40}.")
