"""A planned axis at one tick: from its target, through the planner, to what each set must follow.

The plan is one motion of the shaft, in the output's units from the sensor's own zero. A position
loop follows its position and a speed loop its speed, so a swap between the two changes only how
the target is read. A target speed is a move towards the end of the travel, with that speed limit.
"""

import numpy as np

from rstloop.limits import MAX_AVERAGE_TICKS
from rstloop.runtime.compiled.control.executor import rest
from rstloop.runtime.compiled.control.sets import active_bank, bank_of, newest_bank
from rstloop.runtime.compiled.jit import Record, compiled, layout
from rstloop.runtime.compiled.jit.intrinsics import call_at, store_release
from rstloop.runtime.compiled.plan.feedforward import (
    HISTORY,
    SMOOTHED,
    SMOOTHING,
    feed_forward,
    has_smoothing,
    motor_speed,
    set_smoothing,
    smooth,
)
from rstloop.runtime.compiled.plan.homing import IDLE, SEEKING
from rstloop.runtime.compiled.plan.load import feed_load
from rstloop.runtime.compiled.plan.orders import ALIGNED, LOCKED
from rstloop.runtime.compiled.plan.pace import PACE, step_paced, wait_for_shaft
from rstloop.runtime.compiled.plan.planner import LIMITS, PLAN
from rstloop.runtime.compiled.plan.standoff import note_error, note_slip
from rstloop.runtime.compiled.plan.targets import GOAL, TARGET, aim_at_target
from rstloop.runtime.compiled.plan.track import TRACK
from rstloop.runtime.compiled.sense.datum import place_pose
from rstloop.runtime.compiled.sense.sensor import QUANTUM

ARRIVAL = layout(
    tolerance=float,
    margin=float,  # that the plan keeps from the ends of the travel
    dwell_ticks=int,
    ticks=int,  # for which the shaft has kept within the tolerance
    drift=float,  # of a speed loop in that time
    there=int,  # the number of the order, while the shaft is at its target; else 0
    barred=int,  # the same, while the plan has come to a limit short of its target
)
MOTION = layout(
    entry=int,  # the address of `step_motion`; 0 on a rig without [motion]
    limits=LIMITS,
    modulo=float,  # 0 for none
    sees_a_moving_start=np.bool_,  # noise on an analog sensor would look like one
    target=TARGET,
    goal=GOAL,
    plan=PLAN,
    pace=PACE,
    track=TRACK,
    position=float,  # where the shaft should be
    is_anchored=np.bool_,  # the plan is at a speed, and its position is taken from the sensor
    has_settled=np.bool_,  # in rest or at one speed, all the way to y_d, and not for waiting
    has_stopped_short=np.bool_,  # of the plan, which must begin again from the shaft
    arrival=ARRIVAL,
    smoothing=SMOOTHING,  # that it is to take, once it has settled
    smoothed=SMOOTHED,
)

_LEAST_RUN = 4.0  # tolerances that a speed loop must turn by, or a shaft that stands would pass


@compiled
def step_motion(axis: Record, order: Record, clock: Record, row: Record) -> int:
    """Fill in the row's plan, and each running set's inputs. It is 1 if homing has failed."""
    motion, homing, sets, plan = axis.motion, axis.homing, axis.sets, axis.motion.plan
    size = axis.sensor.count_size
    position, moved = axis.sensor.position * size, axis.sensor.moved * size
    bank, newest, has_failed = active_bank(sets), newest_bank(sets), 0
    _choose_smoothing(motion, newest.feedforward, order, clock)
    is_moving = motion.sees_a_moving_start and abs(moved) > QUANTUM * size
    shows_speed = clock.tick == clock.speed_tick
    if clock.tick == axis.armed.start or (shows_speed and (is_moving or axis.measures_speed)):
        _start(axis, position, moved if is_moving else 0.0)
    elif motion.has_settled and (motion.is_anchored or not plan.speed):
        _take_smoothing(motion)

    if order.homing != homing.begun or homing.is_asked:
        homing.begun, homing.is_asked, homing.age = order.homing, False, 0
        homing.phase = homing.following = homing.agreed = SEEKING
        homing.origin, axis.datum.is_homed, axis.datum.must_home = position, False, True
    row.homing = homing.phase != IDLE
    if row.homing:
        has_failed = call_at(homing.entry, (axis, position, clock.to_go == 0, clock.pace))
        if motion.has_stopped_short:
            _start(axis, position, 0.0)
            rest(bank.law, bank.inputs.y, bank.inputs.y2_at_rest, 0.0)
        motion.target.is_stale, motion.target.is_final = True, False
        search = homing.way * homing.speed / axis.period
        row.target = search if axis.measures_speed else homing.position
        plan.limits = motion.limits
    elif motion.track.is_on:
        motion.target.is_stale, axis.reference.number = True, order.number
        row.target = motion.track.drawn - axis.datum.zero * size
    else:
        target = motion.target
        target.awaits_others = clock.is_homing and (target.awaits_others or target.is_stale)
        row.homing = target.awaits_others
        aim_at_target(axis, order, row, clock.pace)

    goal, smoothed = motion.goal, motion.smoothed
    motion.target.is_final &= not motion.track.is_due
    slowing, short = clock.slowing if order.bond == LOCKED else motion.pace.slowing, 0.0
    if not motion.track.is_on:
        goal.slowest, goal.fastest = clock.pace * goal.slowest, clock.pace * goal.fastest
        short = step_paced(motion.pace, plan, goal, slowing)
    is_free = short * goal.heading > size  # of the end of the travel
    is_loose = is_free or motion.target.standoff.size > 0  # a creep must go by the sensor
    motion.is_anchored = axis.measures_speed and homing.phase == IDLE and is_loose
    smooth(smoothed, plan)
    model = bank.feedforward
    taps = max(model.trail_taps, model.inertia_taps)
    motion.has_settled = smoothed.steady > smoothed.span + taps and not slowing

    step = _feed_sets(axis, clock, row, position, moved)
    row.waited = back = wait_for_shaft(axis, newest, position, moved, step)
    if back:
        step -= back
        _take_back(axis, row, back)
    _leave_standoff(axis, moved - step - back, is_free)
    _judge_arrival(axis, position, moved - step, clock.pace)
    return int(has_failed)


@compiled
def _choose_smoothing(motion: Record, model: Record, order: Record, clock: Record) -> None:
    """That which its own plant needs, or the axes that move with it, or a path."""
    wanted, is_aligned = motion.smoothing, order.bond >= ALIGNED
    for i in range(len(wanted.averages)):
        own = max(model.averages[i], is_aligned * clock.smoothing.averages[i])
        wanted.averages[i] = order.path.averages[i] if motion.track.is_due else own
    delay = is_aligned * (clock.smoothing.delay - model.delay)
    wanted.delay = min(max(delay, 0.0), MAX_AVERAGE_TICKS - 2.0)


@compiled
def _take_smoothing(motion: Record) -> None:
    plan, smoothed = motion.plan, motion.smoothed
    if not has_smoothing(smoothed, motion.smoothing):
        smooth_position = plan.position - smoothed.position_lag
        set_smoothing(smoothed, motion.smoothing, plan.speed)
        plan.position = smooth_position + smoothed.position_lag
        smoothed.steady = smoothed.span + HISTORY


@compiled
def _start(axis: Record, position: float, speed: float) -> None:
    """Begin as if the plan had long had the shaft's own speed."""
    motion, model = axis.motion, active_bank(axis.sets).feedforward
    plan, smoothed = motion.plan, motion.smoothed
    set_smoothing(smoothed, motion.smoothing, speed)
    for i in range(HISTORY):
        smoothed.past[i].speed, smoothed.past[i].acceleration = speed, 0.0
    plan.limits = motion.limits
    plan.position, plan.speed, plan.acceleration = 0.0, speed, 0.0
    plan.position = position - speed - feed_forward(model, smoothed, plan)[0]
    model.has_begun, model.load.fed = False, np.nan
    feed_forward(model, smoothed, plan)  # so that its lags begin at the u of that motion
    smoothed.steady, motion.arrival.ticks = smoothed.span + HISTORY, 0
    motion.target.is_stale, motion.has_stopped_short = True, False
    motion.pace.lag = motion.pace.leash = motion.pace.slowing = motion.target.standoff.size = 0.0
    motion.pace.speed, motion.pace.is_under_way = speed, False
    motion.position, axis.armed.now.wanted = position, position / axis.sensor.count_size


@compiled
def _feed_sets(axis: Record, clock: Record, row: Record, position: float, moved: float) -> float:
    """Each set follows its own plant's y_d. In a swap, the log's fades over as the output does."""
    motion, sets, period = axis.motion, axis.sets, axis.period
    now, size = motion.smoothed.past[motion.smoothed.newest], axis.sensor.count_size
    middle = motion.plan.position - motion.smoothed.position_lag - now.speed
    pose = clock.poses[axis.channel]
    pose.a = now.acceleration / period**2
    place_pose(pose, axis.datum, middle / size, size)
    wanted = step = 0.0
    for is_new in range(1 + sets.is_swapping):
        bank = bank_of(sets, is_new)
        inputs, of_speed = bank.inputs, bank.expectation.measures_speed
        there, its_step, inputs.added = feed_forward(bank.feedforward, motion.smoothed, motion.plan)
        pose.v = motor_speed(bank.feedforward, motion.smoothed) / period
        inputs.added += feed_load(bank.feedforward.load, clock.poses, motion.track.is_on)
        inputs.uc, inputs.y = (its_step / period, moved / period) if of_speed else (there, position)
        share = sets.share if is_new else 1.0
        wanted, step = wanted + share * (there - wanted), step + share * (its_step - step)
        row.feedforward += share * (inputs.added - row.feedforward)
        motion.is_anchored &= of_speed
    if motion.is_anchored:
        motion.plan.position += position - wanted
    motion.position, zero = wanted, axis.datum.zero * axis.sensor.count_size
    row.uc = step / period if axis.measures_speed else wanted - zero
    return step


@compiled
def _take_back(axis: Record, row: Record, back: float) -> None:
    """That much of the step which the sets have just been fed."""
    sets, period = axis.sets, axis.period
    for is_new in range(1 + sets.is_swapping):
        bank = bank_of(sets, is_new)
        bank.inputs.uc -= back / period if bank.expectation.measures_speed else back
    row.uc -= back / period if axis.measures_speed else back
    axis.motion.position -= back


@compiled
def _leave_standoff(axis: Record, slip: float, is_free: bool) -> None:
    """A position loop without feedforward only trails, and homing pushes against its stop."""
    motion, bank, standoff = axis.motion, active_bank(axis.sets), axis.motion.target.standoff
    allowed, is_homing = motion.arrival.margin + bank.friction.hold_band, axis.homing.phase != IDLE
    if axis.measures_speed and not is_homing:
        note_slip(standoff, motion.plan.speed, slip, allowed, is_free)
    elif bank.feedforward.trail_taps and not is_homing:
        standoff.kept = 0.0
        note_error(standoff, motion.plan.speed, motion.pace.lag, allowed)
    else:
        standoff.size = standoff.kept = 0.0


@compiled
def _judge_arrival(axis: Record, position: float, slip: float, pace: float) -> None:
    """The shaft is there once the plan has ended, and it has kept near that for a while."""
    motion, arrival, target = axis.motion, axis.motion.arrival, axis.motion.target
    of_speed = axis.measures_speed
    reached = motion.plan.speed if of_speed else motion.plan.position
    has_ended = motion.has_settled and target.is_final and (of_speed or not motion.plan.speed)
    margin = 0.0 if of_speed else arrival.margin
    value = pace * target.value if of_speed and pace else target.value
    is_reached = abs(reached - value) <= margin + 1e-9 * (margin + abs(value))
    is_reached &= not motion.track.is_cut_short
    arrival.drift = arrival.drift + slip if of_speed and arrival.ticks else 0.0
    band, least_run = active_bank(axis.sets).friction.hold_band, 0.0
    if of_speed:
        is_near = abs(arrival.drift) <= arrival.tolerance + band
        least_run = _LEAST_RUN * (arrival.tolerance + band) if target.value else 0.0
    else:  # at an end of the travel, the plan itself is short of the target
        is_near = abs(position - motion.position) <= arrival.tolerance + band
        is_near &= abs(position - target.value) <= max(arrival.tolerance, 2 * margin) + band
    arrival.ticks = arrival.ticks + 1 if has_ended and is_reached and is_near else 0
    number = axis.reference.number
    has_stayed = arrival.ticks >= arrival.dwell_ticks and arrival.ticks * abs(reached) >= least_run
    store_release(arrival, "there", number if has_stayed else 0)
    store_release(arrival, "barred", number if has_ended and pace and not is_reached else 0)
