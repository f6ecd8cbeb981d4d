"""Finding and opening a serial port, with a remedy for each way in which that fails."""

import contextlib
import errno
import os
import sys

import serial

from rstloop.errors import DeviceError

# USB vendor, and product where the vendor makes much else.
_ARDUINO_IDS = (
    (0x2341, None),  # Arduino
    (0x2A03, None),  # Arduino.org
    (0x1A86, 0x7523),  # CH340
    (0x1A86, 0x5523),  # CH341
    (0x1A86, 0x55D4),  # CH9102
    (0x0403, 0x6001),  # FT232R
    (0x0403, 0x6015),  # FT231X
    (0x10C4, 0xEA60),  # CP210x
)


def arduino_ports() -> list[str]:
    """The ports whose USB identity is that of an Arduino or a clone."""
    from serial.tools.list_ports import comports

    return sorted(
        port.device
        for port in comports()
        if (port.vid, port.pid) in _ARDUINO_IDS or (port.vid, None) in _ARDUINO_IDS
    )


def require_linux() -> None:
    if not sys.platform.startswith("linux"):
        raise DeviceError("only Linux can run a loop on a port.", "Use `rstloop simulate` here.")


def open_port(path: str, baud: int) -> serial.Serial:
    """Open it for this process alone, and ask its USB bridge not to hold bytes back."""
    try:
        port = serial.Serial(path, baud, timeout=0, write_timeout=1, exclusive=True)
    except (OSError, ValueError) as error:
        raise _explain(path, error) from None
    with contextlib.suppress(OSError, ValueError):  # only some drivers have this
        port.set_low_latency_mode(True)  # an FTDI bridge waits 16 ms without it
    if not os.path.realpath(path).startswith("/dev/pts/"):  # there, it would outlive this process
        import fcntl
        import termios

        with contextlib.suppress(OSError):
            fcntl.ioctl(port.fileno(), termios.TIOCEXCL)  # also keeps out those who take no lock
    return port


def _explain(path: str, error: Exception) -> DeviceError:
    code = getattr(error, "errno", None)
    if code == errno.ENOENT:
        found = arduino_ports()
        return DeviceError(
            f"{path}: there is no such port.",
            f"An Arduino seems to be at {', '.join(found)}."
            if found
            else 'Plug the board in and use port = "auto", or simulate one with port = "sim".',
        )
    if code in (errno.EACCES, errno.EPERM):
        return DeviceError(
            f"{path}: you have no permission to open this port.",
            "Run `sudo usermod -aG dialout $USER`, and log in again.",
        )
    if code in (errno.EBUSY, errno.EAGAIN):
        return DeviceError(
            f"{path}: another program is using this port.",
            "Close the other rstloop or serial monitor, or stop its service.",
        )
    return DeviceError(
        f"{path}: cannot be opened as a serial port: {error}.", "Check the rig's port and baud."
    )
