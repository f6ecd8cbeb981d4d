"""The link to a device: its port and the handshake. The compiled loop takes over from there."""

import contextlib
import select
import time
from typing import NamedTuple, Self, TypeVar

from rstloop.errors import DeviceError, InputError, warn
from rstloop.firmware_bridge import ports, protocol
from rstloop.firmware_bridge.configuration import (
    check_reply,
    configuration,
    refuse_slow_line,
    shortest_period,
)
from rstloop.firmware_bridge.protocol import Configured, Identity, Message, Trait
from rstloop.firmware_bridge.sim_process import simulated_port
from rstloop.rig import Rig
from rstloop.rst import RST

PATIENCE = 4.0  # seconds. An Uno resets when its port opens, and is silent for about two.
_REPEAT = 0.25
_QUIET = 0.05  # longer than any USB bridge holds a reply back

Reply = TypeVar("Reply", Identity, Configured)


class DeviceInfo(NamedTuple):
    board: str
    port: str
    shortest_period: float
    longest_period: float
    queue_depth: int  # the largest io_delay


def check_port(rig: Rig) -> None:
    """Refuse a rig that cannot be connected to, as far as its file shows."""
    ports.require_linux()
    if not rig.port:
        raise InputError("the rig has no port.", 'Give port = "auto", "sim" or a path, or --port.')
    if rig.port.startswith("sim:") and not rig.is_simulated:
        raise InputError(f'there is no port "{rig.port}".', 'Did you mean "sim:uno"?')
    if rig.supply_voltage is None and not rig.is_simulated:
        raise InputError(
            "the rig needs a supply_voltage on a real port.", "It is the u that full duty gives."
        )


class Link:
    """An open port, with a device on it that speaks our protocol and has its output off."""

    def __init__(self, rig: Rig, *, lockstep: bool = False) -> None:
        check_port(rig)
        self._rig = rig
        with contextlib.ExitStack() as cleanup:
            self.path = str(rig.port)
            if rig.is_simulated:
                self.path = cleanup.enter_context(simulated_port(rig, lockstep))
            elif rig.port == "auto":
                self.path = _find_board(rig)
            self._port = cleanup.enter_context(ports.open_port(self.path, rig.baud))
            self.identity = self._identify()
            self._cleanup = cleanup.pop_all()
        if lockstep and not self.in_lockstep:
            warn(f"{self.path} follows the wall clock.", "Start `rstloop device` with --lockstep.")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        self._cleanup.close()

    @property
    def fd(self) -> int:
        return self._port.fileno()

    @property
    def device(self) -> DeviceInfo:
        told = self.identity
        return DeviceInfo(
            board="".join(filter(str.isprintable, told.board.decode(errors="replace"))),
            port=self.path,
            shortest_period=max(told.min_period_us / 1e6, shortest_period(self._rig, told)),
            longest_period=told.max_period_us / 1e6,
            queue_depth=told.queue_depth,
        )

    @property
    def device_is_simulated(self) -> bool:
        return bool(self.identity.traits & Trait.SIMULATED)

    @property
    def in_lockstep(self) -> bool:
        return bool(self.identity.traits & Trait.LOCKSTEP)

    def configure(self, rst: RST) -> None:
        """Make the device ready to be armed for this set, or refuse the set."""
        refuse_slow_line(rst, self._rig, self.identity)
        check_reply(rst, self.identity, self._ask(configuration(rst, self._rig), Configured))

    def _identify(self) -> Identity:
        identity = self._ask(protocol.Hello(), Identity)
        if identity.version != protocol.VERSION:
            raise DeviceError(
                f"{self.path}: the firmware speaks protocol version {identity.version}, "
                f"and this rstloop version {protocol.VERSION}.",
                "Run `rstloop flash` to match them.",
            )
        return identity

    def _ask(self, question: Message, wanted: type[Reply]) -> Reply:
        """Repeat it until it is answered, through boot noise and the samples of an earlier run."""
        decoder, heard = protocol.Decoder(), b""
        try:
            self._read_until_quiet(0)
            for attempt in range(round(PATIENCE / _REPEAT)):
                self._port.write(b"\0" + protocol.encode(question))
                deadline = time.monotonic() + _REPEAT
                while data := self._read(deadline - time.monotonic()):
                    heard = (heard + data)[-200:]
                    for reply in decoder.feed(data):
                        if isinstance(reply, wanted) and not _announces_boot(reply):
                            if attempt:  # a second reply must not be taken for something else
                                self._read_until_quiet(_QUIET)
                            return reply
        except OSError as error:
            raise DeviceError(
                f"{self.path}: the port failed: {error}.", "Check its cable."
            ) from None
        raise self._no_answer(heard)

    def _read(self, timeout: float) -> bytes:
        ready = timeout >= 0 and select.select([self.fd], [], [], timeout)[0]
        return self._port.read(4096) if ready else b""

    def _read_until_quiet(self, quiet: float) -> None:
        deadline = time.monotonic() + _REPEAT
        while self._read(quiet) and time.monotonic() < deadline:
            pass

    def _no_answer(self, heard: bytes) -> DeviceError:
        if not heard:
            return DeviceError(
                f"{self.path}: no answer within {PATIENCE:g} s.",
                "Check that this is the board's port, and run `rstloop flash` if you have not.",
            )
        return DeviceError(
            f"{self.path}: something answers, but it is other firmware, "
            f"or not at {self._rig.baud} baud. It sent {heard[-24:]!r}.",
            "Run `rstloop flash` to put ours on the board.",
        )


def _announces_boot(reply: Message) -> bool:
    return isinstance(reply, Identity) and bool(reply.traits & Trait.JUST_BOOTED)


def _find_board(rig: Rig) -> str:
    """The one Arduino there is; of several, the one that answers the handshake."""
    candidates = ports.arduino_ports()
    if not candidates:
        raise DeviceError(
            "no Arduino was found on USB.",
            "Check the cable (some only charge), run `rstloop doctor`, or give the port's path.",
        )
    if len(candidates) == 1:
        return candidates[0]
    ours, lines = [], []
    for path in candidates:
        try:
            with Link(rig.replace(port=path)) as link:
                ours.append(path)
                lines.append(f"{path}: rstloop firmware on {link.device.board}")
        except DeviceError as error:
            lines.append(error.problem)
    if len(ours) != 1:
        raise DeviceError(
            f"{len(ours) or 'none'} of the {len(candidates)} boards on USB answer.",
            "\n".join([*lines, "Name one with --port, or in the rig file."]),
        )
    return ours[0]
