"""The guards. Each counts ticks and encoder counts, never seconds, and returns an `Ending`."""

import numpy as np

from rstloop.runtime.compiled.endings import Ending
from rstloop.runtime.compiled.jit import Record, compiled, layout

LATE_WINDOW = 100

# What the running set expects of the machine.
EXPECTATION = layout(
    polarity=float,  # the sign of the motion that a positive u makes
    static_gain=float,  # |y/u| once settled; infinite if unknown, or if y never settles
    dead_ticks=int,
)
STALL = layout(
    block_ticks=int,  # 0 turns it off
    push=float,  # the limit that u is at; 0 if none
    age=int,
    lapses=int,
    origin=float,
    means=(float, 3),
    total=float,
)
LATENESS = layout(most=int, count=int, cursor=int, window=(np.uint8, LATE_WINDOW))
SPEED = layout(most=float, forward=float, backward=float)
TRAVEL = layout(low=float, high=float, lowest=float, highest=float)

QUANTUM = 2.0  # counts that quantisation alone can account for
_SETTLED = 0.75  # of the predicted output


@compiled
def watch_stall(stall: Record, expected: Record, push: float, position: float, y: float) -> Ending:
    """While the drive stays at a limit, the shaft must move its way, or be turning round to.

    Positions are averaged over three blocks of ticks, which gives two speeds with little noise.
    """
    if not _keeps_pushing(stall, push, position):
        return Ending.RUNNING
    stall.age += 1
    counted = stall.age - expected.dead_ticks
    if counted > 0:
        stall.total += position - stall.origin
    if counted <= 0 or counted % stall.block_ticks:
        return Ending.RUNNING

    means = stall.means
    means[0], means[1], means[2] = means[1], means[2], stall.total / stall.block_ticks
    stall.total, stall.lapses = 0.0, 0
    if counted < 3 * stall.block_ticks:
        return Ending.RUNNING
    way = np.sign(stall.push) * expected.polarity
    before, now = way * (means[1] - means[0]), way * (means[2] - means[1])
    moving = now > 0.25
    turning_round = now < 0 and now - before > 0.5 + 0.005 * abs(before)
    settled = way * y >= _SETTLED * expected.static_gain * abs(stall.push)
    if moving or turning_round or settled:
        return Ending.RUNNING
    return Ending.REVERSED if now < -QUANTUM else Ending.STALL


@compiled
def _keeps_pushing(stall: Record, push: float, position: float) -> bool:
    """Noise may take u off its limit for a tenth of a block without starting the count again."""
    if push != stall.push:
        stall.lapses += 1
        if stall.push == 0 or 10 * stall.lapses > stall.block_ticks:
            stall.push, stall.origin = push, position
            stall.age, stall.lapses, stall.total = 0, 0, 0.0
    return bool(stall.push != 0 and stall.block_ticks > 0)


@compiled
def watch_lateness(lateness: Record, late: bool) -> Ending:
    lateness.count += np.int64(late) - np.int64(lateness.window[lateness.cursor])
    lateness.window[lateness.cursor] = late
    lateness.cursor = (lateness.cursor + 1) % LATE_WINDOW
    return Ending.LATE if lateness.count > lateness.most else Ending.RUNNING


@compiled
def watch_speed(speed: Record, moved: float) -> Ending:
    """Sum the counts past the limit, since at a short period one count alone looks very fast."""
    speed.forward = max(speed.forward + moved - speed.most, 0.0)
    speed.backward = max(speed.backward - moved - speed.most, 0.0)
    return Ending.OVERSPEED if max(speed.forward, speed.backward) > QUANTUM else Ending.RUNNING


@compiled
def watch_travel(travel: Record, position: float) -> Ending:
    """A shaft that was armed outside its travel may come back, but not go further."""
    if not travel.lowest <= position <= travel.highest:
        return Ending.TRAVEL
    travel.lowest = min(travel.low, max(travel.lowest, position - QUANTUM))
    travel.highest = max(travel.high, min(travel.highest, position + QUANTUM))
    return Ending.RUNNING
