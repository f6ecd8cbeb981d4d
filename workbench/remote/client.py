"""The asking end of the control socket."""

import json
import math
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from rstloop import system
from rstloop.errors import DeviceError, InputError, RstloopError
from rstloop.workbench.remote import address

Status: TypeAlias = dict[str, Any]

_PATIENCE = 30.0  # vetting a set of the highest order takes seconds on a Pi
_STOP_PATIENCE = 5.0  # a stop takes milliseconds, unless the run is suspended
_FOR_EVER = 2e6  # seconds, which a socket on Windows can still count


class NoRun(DeviceError):
    """None is running yet."""


class Unanswered(DeviceError):
    """The run has the request, and has not answered it in time."""


class RemoteRun:
    """The run behind a socket; or, with none given, the only run that this user has."""

    def __init__(self, path: str | Path | None = None, patience: float = _PATIENCE) -> None:
        self.path, self._patience = Path(path) if path else _only_run(), patience

    def status(self) -> Status:
        return self._ask(self._patience, do="status")

    def set(
        self,
        references: Mapping[str, str],
        *,
        home: bool = False,
        wait: bool = False,
        timeout: float | None = None,
        **more: object,
    ) -> Status:
        """With the fields of `requests.Set`. The answer comes once any homing or wait has ended."""
        texts = {name: anchored(text) for name, text in references.items()}
        request = {"references": texts, "home": home, "wait": wait, "timeout": timeout, **more}
        seconds = math.inf if home or (wait and timeout is None) else timeout or 0
        return self._ask(min(seconds + self._patience, _FOR_EVER), do="set", **request)

    def swap(
        self, controller: str | Path, axis: str | None = None, reference: str | None = None
    ) -> Status:
        """Any designing is done here, not in the process that has the loop."""
        from rstloop.design.files.loading import load_controller
        from rstloop.files.toml import format_toml
        from rstloop.typed_sets import warn_of_rounding

        rst = load_controller(controller)
        warn_of_rounding(rst, rst.plant)
        text = format_toml(rst.to_raw())
        return self._ask(
            self._patience,
            do="swap",
            name=str(Path(rst.name).absolute()),
            controller=text,
            axis=axis or "",
            reference=reference and anchored(reference),
        )

    def press(self, **fields: object) -> Status:
        """With the fields of `requests.Press`."""
        try:
            return self._ask(self._patience, do="press", **fields)
        except Unanswered:
            raise Unanswered(
                "the run has not answered, and may be suspended.", "It will not act on this later."
            ) from None

    def stop(self) -> Status:
        try:
            return self._ask(min(self._patience, _STOP_PATIENCE), do="stop")
        except Unanswered:
            raise Unanswered(
                "the stop is not confirmed: the run does not answer, and may be suspended.",
                "It will stop as soon as it goes on. If the motor still turns, cut its power.",
            ) from None

    def watch(self) -> Iterator[Status]:
        """Messages for `Update.read`, until the run ends. It waits through any silence."""
        return self._replies({"do": "watch"}, None)

    def _ask(self, patience: float, **request: object) -> Status:
        for reply in self._replies(request, patience):
            return reply
        raise DeviceError(f"{self.path}: the run gave no answer.", "Is it another user's?")

    def _replies(self, request: Mapping[str, object], patience: float | None) -> Iterator[Status]:
        try:
            with system.connect(self.path, patience) as connection:
                connection.sendall(json.dumps(request).encode() + b"\n")
                with connection.makefile("rb") as lines:
                    yield from map(_parse, lines)
        except TimeoutError:
            raise Unanswered(
                f"{self.path}: the run has not answered in {patience:g} s.",
                "It may be suspended, as by Ctrl-Z. It will still act on this once it goes on.",
            ) from None
        except (OSError, json.JSONDecodeError) as error:
            raise DeviceError(
                f"{self.path}: no run answers here: {getattr(error, 'strerror', None) or error}.",
                "Start `rstloop run`, as the same user.",
            ) from None


def axes_in(status: Status) -> dict[str, Status]:
    """The part of a status that is of each axis, under its name."""
    return status.get("axes") or {status.get("axis", ""): status}


def anchored(reference: str) -> str:
    """A reference that means the same in another folder."""
    return os.path.realpath(reference) if os.path.isfile(reference) else reference  # noqa: PTH113


def _parse(line: bytes) -> Status:
    reply: Status = json.loads(line)
    if "error" in reply:
        error = RstloopError(reply["error"], reply["remedy"])
        error.exit_status = reply["exit_status"]
        raise error
    return reply


def _only_run() -> Path:
    found = address.live_sockets()
    if not found:
        raise NoRun(
            "no run was found.", "Start `rstloop run`. For a service, ask as the service's user."
        )
    if len(found) > 1:
        raise InputError(
            f"there are {len(found)} runs.",
            "\n".join(["Choose one with --socket:", *map(str, found)]),
        )
    return found[0]
