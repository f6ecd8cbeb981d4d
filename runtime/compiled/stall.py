"""The stall guard: while the drive is at a limit, the shaft must move its way, or be turning round.

An episode starts when u touches a limit, and is cut into blocks of ticks. The mean positions of the
last three give two speeds with little noise. Anti-windup keeps v just past the limit, so a count
that flickers pulls u off it: an episode lasts while u is high on average and touches in each block.
"""

import numpy as np

from rstloop.runtime.compiled.endings import Ending
from rstloop.runtime.compiled.guards import QUANTUM
from rstloop.runtime.compiled.jit import Record, compiled, layout

# What the running set expects of the machine.
EXPECTATION = layout(
    polarity=float,  # the sign of the motion that a positive u makes
    static_gain=float,  # |y/u| once settled; infinite if unknown, or if y never settles
    dead_ticks=int,
    block_ticks=int,  # 0 turns the guard off
)
# One tick, as the guard sees it. `position` and `error` are in counts.
PUSH = layout(u=float, limit=float, y=float, position=float, error=float)
_BLOCK = layout(
    touches=int, slack=float, y=float, position=float, error=float
)  # sums over its ticks
STALL = layout(
    now=PUSH,
    limit=float,  # the one that this episode is at; 0 between episodes
    age=int,
    origin=float,
    block=_BLOCK,
    means=(float, 3),
    earlier_y=float,  # the mean over the block before
)

_MOST_SLACK = 0.3  # how far below the limit the mean of u may be
_MOTION = 0.25  # counts a block
# Of the predicted y. A plant that rings swings to twice that, and slows down all the while.
_SETTLED = 0.75, 2.25


@compiled
def watch_stall(stall: Record, expected: Record) -> Ending:
    """Judge the tick in `stall.now`, whose `limit` is 0 unless u is at one."""
    now, block = stall.now, stall.block
    if stall.limit:
        block.slack += 1 - now.u / stall.limit
    if not stall.limit or abs(block.slack) > _MOST_SLACK * expected.block_ticks:
        stall.limit, stall.origin, stall.age = now.limit, now.position, 0
        _clear(block)
    stall.age += 1
    counted = stall.age - expected.dead_ticks
    if not stall.limit or not expected.block_ticks or counted <= 0:
        block.slack = 0.0 if now.limit == stall.limit else block.slack
        return Ending.RUNNING

    block.touches += now.limit == stall.limit
    block.position += now.position - stall.origin
    block.y += now.y
    block.error += now.error
    if counted % expected.block_ticks:
        return Ending.RUNNING
    means = stall.means
    means[0], means[1], means[2] = means[1], means[2], block.position / expected.block_ticks
    ending = _judge(stall, expected) if counted >= 3 * expected.block_ticks else Ending.RUNNING
    stall.earlier_y = block.y / expected.block_ticks
    if not block.touches:
        stall.limit = 0.0
    _clear(block)
    return ending


@compiled
def _judge(stall: Record, expected: Record) -> Ending:
    means, block, way = stall.means, stall.block, np.sign(stall.limit) * expected.polarity
    before, now = way * (means[1] - means[0]), way * (means[2] - means[1])
    moving = now > _MOTION
    turning_round = now - before > _MOTION + 0.005 * abs(before)
    predicted = expected.static_gain * abs(stall.limit)
    low, high = _SETTLED[0] * predicted, _SETTLED[1] * predicted
    settled = (
        low <= way * block.y / expected.block_ticks <= high or low <= way * stall.earlier_y <= high
    )
    # Under a heavy load, u dithers against the limit while y is where it should be.
    near = way * block.error <= QUANTUM / 2 * expected.block_ticks
    holding = block.touches == 0 or (near and block.touches < 0.9 * expected.block_ticks)
    if moving or turning_round or settled or holding:
        return Ending.RUNNING
    return Ending.REVERSED if now < -QUANTUM else Ending.STALL


@compiled
def _clear(block: Record) -> None:
    block.touches = 0
    block.slack = block.y = block.position = block.error = 0.0
