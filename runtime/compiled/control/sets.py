"""The running coefficient set, and the swap to the next.

A new set first runs in shadow, fed the real u, until its observer has settled. Then the output
fades from the old set to the new. Merely keeping the histories shows no jump in u, yet can throw a
resting shaft by many turns.
"""

import numpy as np

from rstloop.runtime.compiled.control.executor import advance, correct, rest, take_y2
from rstloop.runtime.compiled.control.friction import perceived, to_drive, to_linear
from rstloop.runtime.compiled.jit import Record, compiled, layout
from rstloop.runtime.compiled.jit.intrinsics import load_acquire, store_release

BANKS = 64

SWAP = layout(
    due_row=int,
    began_row=int,  # −1 until then
    shadow_ticks=int,
    fade_ticks=int,
)
INPUTS = layout(  # of this tick
    uc=float,
    y=float,
    y2=float,
    y2_at_rest=float,  # that a law which begins now takes it to have been
    added=float,
)


def queue_of(bank: np.dtype[np.void]) -> np.dtype[np.void]:
    """Python fills the bank after the last offered one, and then raises `offered`."""
    return layout(
        offered=int,
        active=int,
        is_swapping=np.bool_,
        swap_age=int,
        share=float,  # that the next set has of the output
        low=float,  # the limits of this tick
        high=float,
        u=float,
        first_u=float,  # of the loop that held the shaft a moment before this one was armed; or 0
        banks=(bank, BANKS),
    )


@compiled
def active_bank(sets: Record) -> Record:
    return sets.banks[sets.active % BANKS]


@compiled
def next_bank(sets: Record) -> Record:
    return sets.banks[(sets.active + 1) % BANKS]


@compiled
def bank_of(sets: Record, is_next: int) -> Record:
    return next_bank(sets) if is_next else active_bank(sets)


@compiled
def newest_bank(sets: Record) -> Record:
    """Of those that run."""
    return bank_of(sets, int(sets.is_swapping))


@compiled
def choose_sets(sets: Record, row: int, is_first: bool) -> Record:
    """Settle which sets run at this tick, and give the newer one's bank.

    The device arms with its output off, so at the first tick a swap needs no shadow.
    """
    while True:
        swap, is_waiting = next_bank(sets).swap, load_acquire(sets, "offered") > sets.active
        sets.is_swapping = is_waiting and row >= swap.due_row
        if sets.is_swapping and swap.began_row < 0:
            swap.began_row = row
        if not (is_first and sets.is_swapping):
            break
        store_release(sets, "active", sets.active + 1)
    if is_first:
        sets.u, sets.swap_age = 0.0, 0
    if not sets.is_swapping:
        return active_bank(sets)
    sets.share = max(sets.swap_age + 1 - swap.shadow_ticks, 0) / swap.fade_ticks
    return next_bank(sets)


@compiled
def command(sets: Record, is_first: bool, excitation: float) -> float:
    """What the sets ask for. Each one's `added` goes on top of what its law does."""
    old, new = active_bank(sets), next_bank(sets)
    if is_first:
        held = to_linear(old.friction, sets.first_u) - old.inputs.added
        _rest(old, held if sets.first_u else 0.0)
    u = _command(sets, old, excitation)
    if not sets.is_swapping:
        return u
    if sets.swap_age == 0:
        _rest(new, to_linear(new.friction, sets.u) - new.inputs.added)
    return float(u + sets.share * (_command(sets, new, excitation) - u))


@compiled
def commit(sets: Record, asked: float, excitation: float) -> float:
    """The command, within limits that a guard may have narrowed since. Each law is told of it."""
    u = limited(sets, asked)
    for is_new in range(2 if sets.is_swapping else int(u != asked)):
        bank = bank_of(sets, is_new)
        correct(bank.law, to_linear(bank.friction, u) - (bank.inputs.added + excitation))
    sets.swap_age += sets.is_swapping
    if sets.is_swapping and sets.share >= 1:
        sets.swap_age = 0
        store_release(sets, "active", sets.active + 1)
    return u


@compiled
def _command(sets: Record, bank: Record, excitation: float) -> float:
    """The law gets what is left of the limits, so that its anti-windup allows for what is added."""
    law, friction, inputs = bank.law, bank.friction, bank.inputs
    added = inputs.added + excitation
    law.low, law.high = (
        to_linear(friction, sets.low) - added,
        to_linear(friction, sets.high) - added,
    )
    if law.has_s2:
        take_y2(law, inputs.y2)
    u = advance(law, inputs.uc, perceived(friction, inputs.uc, inputs.y)) + added
    return limited(sets, to_drive(friction, u))


@compiled
def limited(sets: Record, u: float) -> float:
    low: float = sets.low
    high: float = sets.high
    return min(max(u, low), high)


@compiled
def _rest(bank: Record, u: float) -> None:
    bank.friction.forgiven = 0.0
    rest(bank.law, bank.inputs.y, bank.inputs.y2_at_rest, u)
