"""The line that tells why a first start takes so long."""

import logging
import sys
import time

from rstloop.cli.output import overwrite_line, say

_WORDS = "Compiling the loop for this computer. Only the first start needs that"


class CompilingLine(logging.Handler):
    """On a terminal it counts the seconds, and anywhere else it is said once."""

    def __init__(self) -> None:
        super().__init__()
        self._began: float | None = None

    def emit(self, record: logging.LogRecord) -> None:
        is_first, self._began = self._began is None, self._began or time.monotonic()
        if sys.stderr.isatty():
            line = f"{_WORDS}: {time.monotonic() - self._began:.0f} s"
            overwrite_line(line if getattr(record, "goes_on", False) else "")
        elif is_first:
            say(f"{_WORDS}.")


def tell_of_compiling() -> None:
    logger = logging.getLogger("rstloop.compiling")
    logger.setLevel(logging.DEBUG)
    logger.handlers[:] = [CompilingLine()]
