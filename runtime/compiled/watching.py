"""What the guards on the machine are given: each tick, and what the running set expects of it.

They work in ticks and counts. A speed loop is seen as the position that it follows.
"""

import numpy as np

from rstloop.runtime.compiled.executor import EXECUTOR
from rstloop.runtime.compiled.jit import layout

TICK = layout(
    u=float,
    limit=float,  # the one that u is at, or else 0
    y=float,
    position=float,
    wanted=float,  # the reference, or in a speed loop its integral
)
EXPECTATION = layout(
    most_forwards=float,  # the size of each limit
    most_backwards=float,
    span=float,  # from one limit to the other
    friction=float,  # the most u that the set's own [friction] lets the shaft withstand
    polarity=float,  # the sign of the motion that a positive u makes
    static_gain=float,  # |y/u| once settled; infinite if unknown, or if y never settles
    least_motion=float,  # counts: no more than a flicker, a hum or the play of a blocked shaft
    brisk=float,  # counts a tick: too fast to stop within a count or two
    dead_ticks=int,
    stall_ticks=int,  # 0 turns the stall and reversal guards off
    block_ticks=int,
    oscillation_ticks=int,  # 0 turns that guard off
    load_cycle_ticks=float,  # a slower swing of u may be the answer to a load that comes and goes
    following_error=float,  # in y's units
    period=float,
    measures_speed=np.bool_,
    has_model=np.bool_,
    model=EXECUTOR,  # the plant as a law, from u to counts
)
