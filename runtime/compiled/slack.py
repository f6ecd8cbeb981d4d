"""The room that the plan leaves before the ends of the travel, for what the model gets wrong.

A shaft that strayed from its plan as it sped up will stray as far when it brakes. So the plan stops
short of an end by more than the worst that was seen. A position loop then creeps the rest of the
way, since a slow move has a small error. A shaft that keeps to its plan gets no slack.
"""

from rstloop.runtime.compiled.jit import Record, compiled, layout
from rstloop.runtime.compiled.planner import braking_distance

SLACK = layout(
    time=float,  # ticks: the time constant of the creep, and the most that a speed loop trails
    size=float,
    slip=float,  # how far a speed loop's shaft has run ahead of its plan
)

_SAFETY = 1.5  # times the error


@compiled
def ends_within(slack: Record, plan: Record, low: float, high: float) -> tuple[float, float]:
    """The ends that the plan may aim at. It never turns back for them."""
    if not slack.size:
        return low, high
    stop = plan.position + braking_distance(plan.limits, plan.speed, plan.acceleration)
    return min(low + slack.size, max(stop, low)), max(high - slack.size, min(stop, high))


@compiled
def note_error(slack: Record, speed: float, error: float, allowed: float) -> None:
    """One tick of a position loop. The slack is taken up once the plan has slowed to a creep."""
    creep = (slack.size + allowed) / slack.time
    if abs(speed) < 2 * creep:
        slack.size -= creep
    slack.size, slack.slip = max(slack.size, _SAFETY * (abs(error) - allowed), 0.0), 0.0


@compiled
def note_slip(slack: Record, speed: float, slip: float, allowed: float, is_free: bool) -> None:
    """One tick of a speed loop. It makes up its slip as it stops, so at an end it stays short."""
    most = abs(speed) * slack.time
    slack.slip = min(max(slack.slip + slip, -most), most)
    if is_free:
        slack.size = min(slack.size, _SAFETY * most)
    slack.size = max(slack.size, _SAFETY * (abs(slack.slip) - allowed))
