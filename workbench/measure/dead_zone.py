"""The drive's dead zone, for a shaft that cannot turn fast enough to stay clear of it."""

from dataclasses import replace

from rstloop.design.identification import neighbours
from rstloop.design.identification.candidate import Candidate
from rstloop.design.identification.criterion import PENALTY
from rstloop.design.identification.data import Data
from rstloop.design.identification.losses import Losses
from rstloop.design.identification.output_error import Fit
from rstloop.design.identification.search import first_order
from rstloop.files.log import Rows
from rstloop.workbench.signals import u_and_position

_STARTS = (1.0, 1.2, 1.4, 1.6)  # times the u that moved nothing
_GOOD_FIT = 85.0  # percent
_CLEARLY = 3 * PENALTY


def dead_zone_in(rows: Rows, still: float) -> float:
    """0 unless it explains the motion better than friction. No u up to `still` moved the shaft."""
    data = Data.of(*u_and_position(rows))
    linear = first_order(data, Candidate(integrating=True))

    def best(starts: neighbours.Starts) -> Fit:
        return min(map(linear.like, starts), key=lambda fit: fit.bound).refined()

    form = Candidate(linear.dynamics, integrating=True, has_offset=False)
    dead = best(replace(form, losses=Losses(dead_zone=x * still)) for x in _STARTS)
    both = best(neighbours.with_friction(dead))
    if (both.candidate.losses.dead_zone or 0.0) > still / 2:  # stiction looks like a narrow one
        dead = min(dead, both, key=lambda fit: fit.bound)
    rival = min(linear.bound, best(neighbours.with_friction(linear)).bound)
    is_clear = dead.percent > _GOOD_FIT and dead.bound < rival - _CLEARLY
    return (dead.candidate.losses.dead_zone or 0.0) * is_clear
