"""Where the control sockets are: in a folder that only their owner can enter."""

import contextlib
import os
import socket
import stat
import tempfile
from pathlib import Path

from rstloop.errors import InputError

_SERVICE_FOLDER = Path("/run/rstloop")  # the systemd unit's RuntimeDirectory


def own_folder() -> Path:
    """This user's folder for sockets, made if need be."""
    folder = _folders()[0]
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.geteuid():
        raise InputError(f"{folder} belongs to someone else.", "Remove it, or give --socket.")
    return folder


def live_sockets() -> list[Path]:
    found = []
    for folder in dict.fromkeys([*_folders(), _SERVICE_FOLDER]):
        with contextlib.suppress(OSError):
            found += sorted(path for path in folder.glob("*.sock") if is_live(path))
    return found


def is_live(path: Path) -> bool:
    with socket.socket(socket.AF_UNIX) as probe:
        probe.settimeout(1)
        return probe.connect_ex(str(path)) == 0


def is_trusted(connection: socket.socket) -> bool:
    """Whether the other end is this user, or root."""
    credentials = memoryview(connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))
    return credentials.cast("I")[1] in (0, os.geteuid())


def _folders() -> list[Path]:
    service, session = os.environ.get("RUNTIME_DIRECTORY"), os.environ.get("XDG_RUNTIME_DIR")
    return [
        *([Path(service)] if service and Path(service).name == "rstloop" else []),
        *([Path(session) / "rstloop"] if session and os.access(session, os.W_OK) else []),
        Path(tempfile.gettempdir()) / f"rstloop-{os.geteuid()}",
    ]
