"""Ctrl-C, SIGTERM and SIGHUP, passed on without waiting for Python."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def stop_signals_write_to(fd: int) -> Iterator[None]:
    """Beside a busy thread, Python runs a handler a second late. It writes to `fd` at once."""
    numbers = [signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT]
    if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:  # under nohup
        numbers.remove(signal.SIGHUP)
    earlier_fd = signal.set_wakeup_fd(fd, warn_on_full_buffer=False)
    earlier = {number: signal.signal(number, lambda *_: None) for number in numbers}
    try:
        yield
    finally:
        signal.set_wakeup_fd(earlier_fd)
        for number, handler in earlier.items():
            signal.signal(number, handler)
