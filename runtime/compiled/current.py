"""The current limit. No current is measured: the winding draws (u − back-EMF)/resistance.

So u stays within a `drop` of the back-EMF, which is known from the speed. That speed is some ticks
old by the time that the command acts, so it is taken for anything up to what the recent drive may
have made of it. Inductance only slows the current, and is left out.
"""

from rstloop.runtime.compiled.jit import Record, compiled, layout

CURRENT = layout(
    entry=int,  # the address of `limit_current`; 0 with no limit
    drop=float,  # across the winding, at the limit
    emf_per_count=float,  # at one count a tick
    share=float,  # of each new speed in the mean, which is there since one count looks fast
    pace=float,  # the share of the drop that the back-EMF gains in a tick
    staleness=float,  # ticks
    emf=float,
    gained=float,  # in that time, if nothing held the shaft back
)


@compiled
def limit_current(current: Record, sets: Record, moved: float, is_first: bool) -> int:
    """Narrow this tick's limits on u."""
    current.gained += current.pace * (sets.u - current.emf) - current.gained / current.staleness
    current.emf += current.share * (moved * current.emf_per_count - current.emf)
    if is_first:
        current.emf, current.gained = moved * current.emf_per_count, 0.0
    gained = min(max(current.gained, -current.drop), current.drop)
    low = current.emf + max(gained, 0.0) - current.drop
    high = current.emf + min(gained, 0.0) + current.drop
    sets.low, sets.high = min(max(low, sets.low), sets.high), max(min(high, sets.high), sets.low)
    return 0
