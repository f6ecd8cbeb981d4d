"""An encoder counts from where its shaft stood when the board started. A restart moves that zero.

The link tells whether the board has restarted. A note on disk carries that, and where the shaft
was last seen, from one program to the next. It also carries a zero that was found by homing, or
set, for as long as the board has not restarted.
"""

import contextlib
import hashlib
import os
from pathlib import Path

import msgspec

from rstloop.errors import DeviceError, InputError, warn
from rstloop.files.text import write_atomically
from rstloop.firmware_bridge import ports
from rstloop.firmware_bridge.link import Link
from rstloop.limits import MAX_AXES
from rstloop.rig import Rig
from rstloop.rst import RST
from rstloop.runtime.compiled.jit import Record
from rstloop.runtime.engine import Engine

_HOW_TO_ACCEPT = (
    "To count from the new zero, add --accept-new-zero to `rstloop run`, "
    "or call arm(accept_new_zero=True)."
)


class _Note(msgspec.Struct):
    made: int  # tells this pseudo-terminal from an earlier one of the same name
    position: float | None = 0.0  # as last seen, from the zero that the user knows; None in a run
    moved: bool = False  # the zero has, and no run that depends on it has said so
    home: float | None = None  # the zero that homing or set_position gave, in counts
    is_homed: bool = False  # not after a homing that failed
    counting: tuple[bool, int] = (False, 0)  # invert_sensor and zero_count, which `home` depends on


class Zeros:
    """What is known of the zero of each channel of the board on a link, driven or not."""

    def __init__(self, rig: Rig, link: Link) -> None:
        self._rig, self._link = rig, link
        self.channels = [Zero(axis, link, number) for number, axis in enumerate(rig.channels)]
        known = (*self.channels, *self._noted_by_others())
        if link.device_is_simulated and not any(zero.was_noted for zero in known):
            link.has_restarted = False  # a simulation starts from its true zero

    def before_arming(self, engine: Engine, *, accepted: bool) -> None:
        """If a zero has moved and this run depends on it, warn or refuse."""
        if self._link.has_restarted:
            for zero in self.channels:
                zero.lose()
            self._tell_other_rigs()
        self._link.has_restarted = False
        driven = [(self.channels[axis.channel], axis) for axis in engine.axes]
        accepts = {axis: accepted or engine.finds_its_zero(axis) for axis in engine.axes}
        for zero, axis in driven:
            zero.tell(axis.datum)
            if not accepts[axis]:
                zero.refuse_if_moved(axis.rst)
        for zero, axis in driven:
            zero.arm(axis.rst, accepted=accepts[axis])
        self.save()

    def _tell_other_rigs(self) -> None:
        """Arming wipes out the sign of a restart, also for encoders that only another rig has."""
        for zero in self._noted_by_others():
            zero.lose()
            zero.save()

    def _noted_by_others(self) -> list["Zero"]:
        own = [n for n, axis in enumerate(self._rig.channels) if axis.board.sensor == "encoder"]
        encoder = self._rig.channels[0].replace(board={"sensor": "encoder"})
        zeros = (
            Zero(encoder, self._link, number) for number in range(MAX_AXES) if number not in own
        )
        return [zero for zero in zeros if zero.was_noted]

    def learn(self, engine: Engine) -> None:
        """Keep any zero that the loop has found or been given."""
        for axis in engine.axes:
            self.channels[axis.channel].learn(axis.datum)

    def save(self) -> None:
        for zero in self.channels:
            zero.save()


class Zero:
    def __init__(self, rig: Rig, link: Link, channel: int) -> None:
        self._rig, self._link = rig, link
        self._has_encoder = rig.board.sensor == "encoder"
        self._has_run = self._moved_under_us = False
        self._counting: tuple[bool, int] | None = None  # until the loop has been told the zero
        name, made = ports.lasting_name(link.path)
        self._file = (
            _file_for(name, channel) if self._has_encoder and not rig.is_simulated else None
        )
        note = self._load(made)
        self.was_noted = note is not None
        self._note, self._saved = note or _Note(made), b""

    def lose(self) -> None:
        if self._has_encoder:
            self._note.moved, self._moved_under_us = True, self._has_run
            self._note.home, self._note.is_homed = None, False

    def tell(self, datum: Record) -> None:
        """Fill a `DATUM`. A zero that was counted in another way is no zero."""
        note, counting = self._note, (self._rig.board.invert_sensor, self._rig.zero_count)
        if note.home is not None and note.counting != counting:
            note.home, note.is_homed, note.moved = None, False, True
        datum["zero"], datum["is_homed"] = note.home or 0.0, note.is_homed
        self._counting = counting

    def learn(self, datum: Record) -> None:
        note, found = self._note, (float(datum["zero"]), bool(datum["is_homed"]))
        if self._counting and found != (note.home or 0.0, note.is_homed):
            (note.home, note.is_homed), note.counting = found, self._counting
            self.save()

    def arm(self, rst: RST, *, accepted: bool) -> None:
        note, travel = self._note, self._rig.guards.travel
        if note.moved and (accepted or travel or (rst.measure == "position" and rst.s.any())):
            if not accepted and (travel or note.position != 0):
                warn(
                    self._what_happened(),
                    "If the shaft was not at its zero then, put it there and reset the board.",
                )
            note.moved = False
        self._has_run, self._moved_under_us = True, False
        self.see(None)

    def refuse_if_moved(self, rst: RST) -> None:
        if self._moved_under_us and (rst.measure == "position" or self._rig.guards.travel):
            raise DeviceError(
                "the device restarted, so the reference and the travel have lost their zero.",
                "To count from where the shaft is now, call arm(accept_new_zero=True).",
            )
        low, high = self._rig.guards.travel_limits
        last = self._note.position
        if self._note.moved and last and not low <= last <= high:
            raise DeviceError(
                self._what_happened(),
                "That is outside the travel, so from there it could go as far again.\n"
                f"Put the shaft at its zero, and reset the board. {_HOW_TO_ACCEPT}",
            )

    def _what_happened(self) -> str:
        last, unit = self._note.position, " rad" if self._rig.counts_per_rev else ""
        where = ", axis ".join(filter(None, [self._link.path, self._rig.axis_name]))
        return (
            f"{where}: the board seems to have restarted, so positions and the travel "
            "count from a new zero: where the shaft stood then."
        ) + (f" It was last seen at {last:.4g}{unit} from the old one." if last else "")

    def see(self, position: float | None) -> None:
        """Note where the shaft is, or None if it is about to move."""
        if not self._note.moved:
            self._note.position = position

    def save(self) -> None:
        if self._file and (content := msgspec.json.encode(self._note)) != self._saved:
            with contextlib.suppress(OSError, InputError):  # the link still tells of a restart
                self._file.parent.mkdir(parents=True, exist_ok=True)
                write_atomically(self._file, content)
                self._saved = content

    def _load(self, made: int) -> _Note | None:
        with contextlib.suppress(OSError, msgspec.DecodeError):
            note = self._file and msgspec.json.decode(self._file.read_bytes(), type=_Note)
            if note and note.made == made:
                return note
        return None


def _file_for(board: str, channel: int) -> Path:
    home = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")  # noqa: PTH111
    name = hashlib.sha256(os.fsencode(board)).hexdigest()[:16] + (f"-{channel}" if channel else "")
    return Path(home, "rstloop", f"zero-{name}.json")
