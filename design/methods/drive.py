"""The `rig` of a `[design]` table, whose sensor and drive size the ripple and the noise in u."""

import math
import os
from typing import Any

from rstloop.errors import InputError
from rstloop.rig import Rig


def check_rig(rig: Any, **shares: float | None) -> None:
    """`shares` are the keys that mean nothing without a rig."""
    for key, share in shares.items():
        if share is not None and rig is None:
            raise InputError(f"{key} needs a rig.", 'Add rig = "FILE", for its encoder and drive.')
    if not isinstance(rig, Rig | str | os.PathLike | None):
        raise InputError("rig must be the name of a rig file.")


def u_range_in_counts(rig: Any) -> float:
    """The range of u over the size of a count. With no rig, there is no limit."""
    if rig is None:
        return math.inf
    rig = rig if isinstance(rig, Rig) else Rig.load(rig)
    return float((rig.limits[1] - rig.limits[0]) / rig.count_size)
