"""Asking Linux for real-time scheduling and locked memory."""

import ctypes
import os

PRIORITY = 49  # just below the kernel's interrupt threads, which deliver the samples
HOW_TO_GET_RIGHTS = (
    'Put the lines "@dialout - rtprio 49" and "@dialout - memlock unlimited" in '
    "/etc/security/limits.d/rstloop.conf, and log in again as a member of dialout."
)

# Without ONFAULT, locking triples the memory. With FUTURE, a low limit breaks later threads.
_MCL_CURRENT, _MCL_ONFAULT = 1, 4


def schedule_this_thread() -> bool:
    """Whether the calling thread got SCHED_FIFO."""
    try:
        os.sched_setscheduler(0, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(PRIORITY))
    except OSError:
        return False
    return True


def lock_memory() -> bool:
    """Whether the pages that the process has touched will now stay in memory."""
    return bool(ctypes.CDLL(None).mlockall(_MCL_CURRENT | _MCL_ONFAULT) == 0)
