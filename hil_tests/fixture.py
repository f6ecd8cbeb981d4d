"""`SimulatedRig`: a rig to write tests against, with short names for everything."""

import contextlib
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, Self, TypeAlias, cast

import numpy as np

from rstloop.design.files.loading import load_controller, load_controllers
from rstloop.errors import InputError, Tripped, warn
from rstloop.files.text import PathLike
from rstloop.firmware_bridge.link import stand_ins
from rstloop.firmware_bridge.protocol import DISARMING
from rstloop.firmware_bridge.simulator.device import SimulatedDevice
from rstloop.firmware_bridge.simulator.dynamics import PlantModel
from rstloop.firmware_bridge.simulator.server import serve_device, served_in_thread
from rstloop.hil_tests.in_process import Swap, simulate, truth_table
from rstloop.rig import Rig
from rstloop.rst import RST, SetLike, as_set
from rstloop.runtime.attributes import CheckedAttributes
from rstloop.runtime.engine import Positions
from rstloop.runtime.loop import Loop
from rstloop.runtime.reference import Reference, References
from rstloop.runtime.run import Run

Named: TypeAlias = SetLike | PathLike  # a set, a design, or the name of its file
NamedSwap: TypeAlias = (
    tuple[float, Named]
    | tuple[float, Named, str | None]
    | tuple[float, Named, str | None, Reference]
)

_HOW_TO_WAIT = "A program must wait with loop.sleep, since time.sleep lets no simulated time pass."


class SimulatedRig(CheckedAttributes):
    """A rig, its file or its shipped name, with any of its keys changed: `counts_per_rev=48`.

    `model` is a plant class of your own, of which each run gets a new instance.
    """

    def __init__(
        self, rig: Rig | PathLike = "sim", *, model: type[PlantModel] | None = None, **keys: Any
    ) -> None:
        self._rig = (rig if isinstance(rig, Rig) else Rig.load(rig)).replace(**keys)
        self._model = model
        self._truth: list[list[float]] = []
        self._never_waited = self._is_plugged_in = False
        self._own_faults = len(self._rig.faults)  # the rest were added

    @property
    def rig(self) -> Rig:
        return self._rig

    def fault(self, kind: str, at: float, **settings: float | str) -> Self:
        """Add a `[[fault]]` to the runs that follow."""
        if self._is_plugged_in:
            raise InputError(
                "the rig is in use, so it takes no fault.", "Add it before the `with`."
            )
        added = {"kind": kind, "at": at, **settings}
        self._rig = self.rig.replace(faults=[*self.rig.faults, added])
        return self

    def run(
        self,
        controller: Named | Mapping[str, Named] | None,
        reference: References,
        duration: float | None = None,
        swaps: Sequence[NamedSwap] = (),
        *,
        home: bool = False,
        position: Positions | None = None,
    ) -> Run:
        """Run in lock-step, from the start. An exception in the model is raised here.

        With axes, `controller` and `reference` may each have one under every name. If
        `controller` is None, it is the rig's own. The other arguments are those of `simulate`.
        """
        self._truth, self._never_waited = [], False
        if unstruck := self._unstruck(duration or math.inf):
            warn(unstruck, "Let it strike sooner.")
        return simulate(
            self._sets(controller),
            self.rig,
            reference,
            duration,
            swaps=[cast(Swap, (at, _loaded(rst), *more)) for at, rst, *more in swaps],
            model=self._model() if self._model else None,
            on_row=self._truth.append,
            home=home,
            position=position,
        )

    @contextlib.contextmanager
    def plugged_in(self) -> Iterator[Self]:
        """Inside this, the rig is at the end of every port, and each `Loop` is stepped.

        So a program runs as it is, whatever port its own rig names.
        """
        self._truth, self._never_waited = [], False
        model = self._model() if self._model else None
        device = SimulatedDevice(
            self.rig.simulated(), stepped=True, model=model, on_row=self._truth.append
        )
        self._is_plugged_in = True
        try:
            with device, _standing_in(device):
                yield self
        except (Tripped, SystemExit):  # which a test may expect
            self._vouch_for(device)
            raise
        finally:
            self._is_plugged_in = False
        self._vouch_for(device)

    def _vouch_for(self, device: SimulatedDevice) -> None:
        """A test must not pass for want of its fault, or of any motion."""
        self._never_waited = device.has_started and device.ended_at < 1.5 * device.period
        if unstruck := self._unstruck(device.ended_at):
            raise InputError(unstruck, f"Let it strike sooner. {_HOW_TO_WAIT}")

    def _unstruck(self, end: float) -> str:
        """Of the faults that were added."""
        for fault in self.rig.faults[self._own_faults :]:
            if fault.at > end + 1e-9:
                return f'the "{fault.kind}" fault at {fault.at:g} s never struck, in {end:g} s.'
        return ""

    @contextlib.contextmanager
    def loop(
        self, controller: Named | Mapping[str, Named] | None = None, **options: Any
    ) -> Iterator[Loop]:
        """A stepped `Loop` that is running on this rig. The `options` are those of `Loop`."""
        rig = self.rig.replace(port="sim")
        with self.plugged_in(), Loop(self._sets(controller), rig, **options) as loop:
            yield loop

    def _sets(self, controller: Named | Mapping[str, Named] | None) -> dict[str, RST]:
        if controller is None:
            return dict(load_controllers(self.rig))
        named: dict[str, Named] = self.rig.per_axis(controller)
        return {name: _loaded(x) for name, x in named.items()}

    @property
    def truth(self) -> np.recarray[Any, Any]:
        """The device's own log of the last run: the true `t`, `y`, `u` and `position`.

        After `plugged_in` or `loop`, it goes on until the machine has come to rest.
        """
        if self._never_waited:
            raise InputError(
                "the program never waited, so there is no motion to judge.", _HOW_TO_WAIT
            )
        return truth_table(self.rig, self._truth[:])


@contextlib.contextmanager
def _standing_in(device: SimulatedDevice) -> Iterator[None]:
    try:
        with served_in_thread(partial(serve_device, device)) as port:
            stand_ins.append(port)
            try:
                yield
            finally:
                stand_ins.remove(port)
    finally:
        if device.is_in_a_run:  # its thread ended before it had read that
            device.hear(DISARMING)
        if device.has_started:
            device.run_out(to_rest=True)


def _loaded(given: Named) -> RST:
    return load_controller(given) if isinstance(given, str | os.PathLike) else as_set(given)
