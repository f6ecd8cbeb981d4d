"""The board hears of a new zero at once, so the zero outlives a killed program.

A running loop asks for no reply, so it repeats the memo. It sends at most one a tick, which leaves
a busy board time for its commands.
"""

import numpy as np

from rstloop.firmware_bridge.protocol import MAX_CHANNELS, MEMO_SIZE
from rstloop.runtime.compiled.jit import Record, Records, compiled, layout
from rstloop.runtime.compiled.link.codec import put_memo

# Where a zero comes from: nowhere yet, the sensor's own, homing or `set_position`. Or one of the
# last two, after a homing that failed or an ending at which the sensor may have missed motion.
NOWHERE, SENSOR, GIVEN, GIVEN_UP, DOUBTED = range(5)

MEMO = layout(
    data=(np.uint8, MEMO_SIZE),  # the origin, the zero as a float64, and what runtime/zero.py adds
    zero=float,  # these two are the datum that it tells of
    is_homed=np.bool_,
    is_new=np.bool_,  # and the board has not confirmed it
    age=int,
    has_no_place=np.bool_,  # in this firmware
)

_INTERVAL = 8  # ticks between the repeats of two axes
_ROUND = _INTERVAL * MAX_CHANNELS
_REPEATS = 4


@compiled
def send_memos(axes: Records, sender: Record) -> None:
    has_sent = False
    for axis in axes:
        memo, channel = axis.memo, axis.channel
        follow_datum(memo, axis.datum)
        if memo.is_new and memo.age <= _REPEATS * _ROUND and not memo.has_no_place:
            is_due = memo.age == 0 or memo.age % _ROUND == _INTERVAL * channel
            if is_due and has_sent:
                continue
            if is_due:
                put_memo(sender, channel, memo.data)
            has_sent, memo.age = has_sent or is_due, memo.age + 1


@compiled
def follow_datum(memo: Record, datum: Record) -> None:
    if datum.zero != memo.zero or datum.is_homed != memo.is_homed:
        memo.zero, memo.is_homed, memo.is_new, memo.age = datum.zero, datum.is_homed, True, 0
        memo.data[0] = GIVEN if datum.is_homed else GIVEN_UP
        bits, datum.miscounts = np.float64(datum.zero).view(np.int64), 0
        for i in range(8):
            memo.data[1 + i] = (bits >> (8 * i)) & 0xFF
    datum.miscounts *= not datum.is_doubted
    if datum.is_doubted and memo.data[0] in (SENSOR, GIVEN):
        memo.data[0] = GIVEN_UP if datum.is_homed else DOUBTED
        memo.is_new, memo.age, memo.is_homed, datum.is_homed = True, 0, False, False
