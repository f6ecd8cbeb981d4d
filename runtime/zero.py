"""A zero is trusted only while it is known to be right.

An encoder counts from where its shaft stood when the board started. So the board keeps each zero,
in a memo that a restart wipes out with the count, and every program finds the same one there.

A wiped board looks like a new one. What tells them apart is a note on disk, of the marks of the
zeros that this user has relied on. No position comes from the note.
"""

import secrets
import struct
import zlib
from collections.abc import Iterable
from typing import NamedTuple

import msgspec

from rstloop.errors import DeviceError
from rstloop.firmware_bridge.link import Link
from rstloop.firmware_bridge.protocol import Trait
from rstloop.rig import Rig
from rstloop.rst import RST
from rstloop.runtime.compiled.jit import Record
from rstloop.runtime.compiled.link.memo import DOUBTED, GIVEN, GIVEN_UP, NOWHERE, SENSOR
from rstloop.runtime.zero_note import Note

_LAYOUT = struct.Struct("<BdIII")

_RESTARTED = "the board has restarted"
_UNCOUNTED = "the board has restarted, or has lost count of the AS5600's turns"
_EDITED = "the rig's sensor or [homing] has changed since the zero was set"
_UNFINISHED = "the shaft may have turned unseen since the zero was set, or a homing did not finish"
_UNSEEN = "the shaft may have turned unseen before the last run ended"
_HOW_TO_GET_ONE = (
    "Find it again with `rstloop run --home`, or say where the shaft is with --position.\n"
    "Or turn the shaft to its zero, reset the board, and add --accept-new-zero.\n"
    "If that zero was never set, and the shaft was only blocked or had no power, just add that.\n"
    "In a program, those are home=True, position=… and start(accept_new_zero=True)."
)
_OF_A_PENDULUM = (
    "The pendulum's encoder has lost its zero too, and no option restores that.\n"
    "Let it hang still, with the arm at its zero, reset the board, and add --accept-new-zero.\n"
    "In a program, that is start(accept_new_zero=True)."
)


class _Memo(NamedTuple):
    origin: int = NOWHERE
    zero: float = 0.0  # in counts
    mark: int = 0  # at random, so that no two zeros have the same
    counting: int = 0  # these two are checksums of the rig's keys that a given zero depends on
    homing: int = 0  # 0 for a rig with no [homing], which goes with any


class Zero:
    """That of one axis, on the board at the end of a link."""

    def __init__(self, rig: Rig, link: Link) -> None:
        self._rig, self._link = rig, link
        self._channel = rig.channel_number
        self._note = Note(rig, link, self._channel)
        self._counting, self._homing = _checksums(rig)
        self._memo, self._loss = _Memo(), ""
        self._knows_of_the_trip = False  # that left the sensor's own zero in doubt

    @property
    def is_given(self) -> bool:
        return self._memo.origin == GIVEN

    @property
    def is_lost(self) -> bool:
        return bool(self._loss)

    @property
    def _has_a_place(self) -> bool:
        return bool(self._link.identity.traits & Trait.MEMOS)

    def recall(self) -> None:
        """Ask the board. In place of a zero that is lost, the sensor counts, under a new mark."""
        memo = _Memo()
        if self._has_a_place:
            memo = _Memo(*_LAYOUT.unpack(self._link.recall(self._channel)))
        self._loss = self._loss_in(memo)
        is_new = self._loss or memo.origin == NOWHERE
        self._memo = _Memo(mark=secrets.randbits(32)) if is_new else memo

    def _loss_in(self, memo: _Memo) -> str:
        if memo.origin == GIVEN:
            is_same_home = not (memo.homing and self._homing) or memo.homing == self._homing
            return "" if memo.counting == self._counting and is_same_home else _EDITED
        if memo.origin == GIVEN_UP:
            return _UNFINISHED
        if memo.origin == DOUBTED:  # a program that arms again after its trip takes it for a jam
            return "" if self._knows_of_the_trip and not self._rig.guards.travel else _UNSEEN
        wiped = _UNCOUNTED if self._rig.sensor.is_on_i2c else _RESTARTED
        if memo.origin == SENSOR:  # another user may have taken a restarted board for a new one
            return wiped if self._note.marks and memo.mark not in self._note.marks else ""
        return "" if self._note.marks is None else wiped

    def rely(
        self, *, accepted: bool = False, will_be_given: bool = False, hung: bool = False
    ) -> bool:
        """Refuse, unless the zero is known. True if the sensor's own has just become the zero.

        If a pendulum's encoder counts from where it `hung`, no new zero for y mends a restart.
        """
        is_absolute = self._rig.sensor.is_absolute and not (self.is_given or will_be_given)
        if is_absolute and not self._loss:
            return False
        if not self._has_a_place:
            raise self._error("the board's firmware cannot keep a zero.", "Run `rstloop flash`.")
        if self._loss and not accepted:
            if hung and self._loss in (_RESTARTED, _UNCOUNTED):
                raise self._error(
                    f"{self._loss}, so positions have lost their zero.", _OF_A_PENDULUM
                )
            if will_be_given:
                return False
            problem = f"{self._loss}, so positions and the travel have lost their zero."
            raise self._error(problem, _HOW_TO_GET_ONE)
        is_first = self._memo.origin == NOWHERE
        if is_absolute:
            self._note.forget()
        elif not self._note.add(self._memo.mark) and is_first and not accepted:
            self._loss = f"{self._note.path} cannot be written, and the board may have restarted"
            return self.rely(will_be_given=will_be_given)
        if is_first:
            self._memo, self._loss = self._memo._replace(origin=SENSOR), ""
        return is_first

    def _error(self, problem: str, remedy: str) -> DeviceError:
        where = ", axis ".join(filter(None, [self._link.path, self._rig.axis_name]))
        return DeviceError(f"{where}: {problem}", remedy)

    def keep(self) -> None:
        """Give it to the board, which must have been configured and not be running."""
        if self._has_a_place:
            self._link.remember(self._channel, _LAYOUT.pack(*self._memo))

    def doubt(self) -> None:
        """Between two runs: the shaft was driven, and may have turned unseen."""
        if self._memo.origin in (SENSOR, GIVEN) and self._rig.sensor.is_incremental:
            self._memo = self._memo._replace(origin=GIVEN_UP if self.is_given else DOUBTED)
            self.keep()

    def tell(self, datum: Record, memo: Record) -> None:
        """Fill the loop's `DATUM` and `MEMO`. Any zero that the loop gives has this rig's keys."""
        for record in (datum, memo):
            record["zero"], record["is_homed"] = self._memo.zero, self.is_given
        datum["is_doubted"] = False
        own = self._memo._replace(counting=self._counting, homing=self._homing)
        memo["data"] = list(_LAYOUT.pack(*own))
        memo["is_new"], memo["age"], memo["has_no_place"] = False, 0, not self._has_a_place

    def learn(self, memo: Record) -> None:
        """Take over what the loop has made of it."""
        if memo["is_new"]:
            self._memo = _Memo(*_LAYOUT.unpack(memo["data"].tobytes()))
            self._knows_of_the_trip |= self._memo.origin == DOUBTED
            self._loss = self._loss_in(self._memo)
            self._note.add(self._memo.mark)


def rests_on_zero(rig: Rig, sets: Iterable[RST]) -> bool:
    """A travel does, and so does the reference of a position loop."""
    return bool(rig.guards.travel) or any(rst.measure == "position" and rst.S for rst in sets)


def _checksums(rig: Rig) -> tuple[int, int]:
    """Of how counts become positions, and of the place that homing finds and its position."""
    sensor, home = rig.sensor, rig.homing
    counting = sensor.kind, sensor.is_inverted, sensor.zero_count, f"{sensor.count_size:.12g}"
    if home is None:
        return _checksum(counting), 0
    place = home.to, home.search_speed > 0, home.normally_closed, f"{home.home_position:.12g}"
    return _checksum(counting), _checksum(place)


def _checksum(keys: object) -> int:
    return zlib.crc32(msgspec.json.encode(keys))
