"""Where the control sockets are: in a folder that only their owner can enter."""

import contextlib
import os
import socket
import stat
import tempfile
from collections.abc import Iterator
from pathlib import Path

from rstloop.errors import InputError

_SERVICE_FOLDER = Path("/run/rstloop")  # the systemd unit's RuntimeDirectory


def own_folder() -> Path:
    """This user's folder for sockets, made if need be."""
    return _made(_folders()[0])


def _made(folder: Path) -> Path:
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


@contextlib.contextmanager
def looking_for_runs() -> Iterator[None]:
    """Let this user's runs know, for the length of the block, that a scope is open."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, InputError):  # the scope then only misses a brief run
            stack.enter_context(_locked(_made(_folders()[-1]), shared=True))
        yield


def is_looked_for() -> bool:
    try:
        with _locked(_folders()[-1], shared=False):
            return False
    except OSError as error:
        return isinstance(error, BlockingIOError)


@contextlib.contextmanager
def _locked(folder: Path, *, shared: bool) -> Iterator[None]:
    """A lock ends with its process, where a file would be left behind."""
    import fcntl  # which Windows lacks

    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_SH if shared else fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield
    finally:
        os.close(descriptor)


def _folders() -> list[Path]:
    """The last is the one that a service and a login have in common."""
    service, session = os.environ.get("RUNTIME_DIRECTORY"), os.environ.get("XDG_RUNTIME_DIR")
    return [
        *([Path(service)] if service and Path(service).name == "rstloop" else []),
        *([Path(session) / "rstloop"] if session and os.access(session, os.W_OK) else []),
        Path(tempfile.gettempdir()) / f"rstloop-{os.geteuid()}",
    ]
