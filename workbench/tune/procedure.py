"""The steps of tuning, in order."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from rstloop.design.analysis.check import Check
from rstloop.design.problem.design import Design
from rstloop.errors import InputError, Refused, Tripped, located, require, warn
from rstloop.files.schema import convert
from rstloop.files.text import PathLike
from rstloop.firmware_bridge.simulator.child import simulated_port
from rstloop.rig import Rig
from rstloop.rst import RST
from rstloop.units import Measure
from rstloop.vetting import vet
from rstloop.workbench.experiment import (
    Bench,
    Progress,
    must_home,
    new_folder,
    refuse_unfit,
)
from rstloop.workbench.link_survey import LinkSurvey, survey_link
from rstloop.workbench.tie import is_in_doubt, refuse_untied
from rstloop.workbench.tune.designing import is_wheel
from rstloop.workbench.tune.excitation import excite, set_aside
from rstloop.workbench.tune.following import Following, follow_moves
from rstloop.workbench.tune.homing import home, is_homed, travel_with_rest
from rstloop.workbench.tune.modelling import MotorModel, model_motor
from rstloop.workbench.tune.motion_limits import suggested_motion
from rstloop.workbench.tune.moves import Mover
from rstloop.workbench.tune.probing import PROBE_PERIOD, Probe, probe
from rstloop.workbench.tune.report import save_model, save_report
from rstloop.workbench.tune.result import NotTuned, Tuned
from rstloop.workbench.tune.stiction import with_stiction
from rstloop.workbench.tune.summary import summary
from rstloop.workbench.tune.trials import Trials
from rstloop.workbench.tune.verification import LEAST_MARGIN, Verification

_SAMPLES_A_TIME_CONSTANT = 20  # at least, in the excitation
_SURVEY_SECONDS = 1.5
# Times an axis's inertia. A joint is measured with the next one limp, and then carries it stiff.
_COUPLED = 3.0
_WHEEL_PACES = 0.5, 0.2  # of the usual sweeps. The second is for a wheel that slipped at the first.
_GRIPPING = 90.0  # percent: the least fit of the speed of a wheel that did not slip


def tune(
    rig: Rig,
    measure: Measure,
    folder: PathLike = "tuning",
    *,
    period: float | None = None,
    ripple: float = 0.05,
    lockstep: bool = False,
    accept_new_zero: bool = False,
    report: bool = True,
    progress: Progress = lambda _line: None,
) -> Tuned:
    """Move the motor, model it, design for it, and prove the design on it. It asks nobody first.

    The logs, the plant file and the report go into a new `folder`, which gets a number if that
    name is taken. One count of the sensor moves u by at most the share `ripple` of its range.
    Without `report`, nothing is drawn, which saves a third of the time.
    `progress` is given a sentence for each step.
    """
    require(rig, Rig, "Load a file with Rig.load.")
    tuning = Tuning(measure, period, ripple, lockstep, accept_new_zero, report, progress)
    (tuned,) = tuning.run(rig.axis(), lambda _axis: Path(folder)).values()
    return tuned


class _Feedback(NamedTuple):
    """An axis whose controller has passed its trial with steps."""

    design: Design
    check: Check
    trial: Verification
    motor: MotorModel
    mover: Mover
    folder: Path


@dataclass(frozen=True)
class Tuning:
    """The options of `tune`, for any number of axes."""

    measure: Measure
    period: float | None
    ripple: float
    lockstep: bool
    accept_new_zero: bool
    report: bool
    say: Progress

    def refuse(self, rig: Rig) -> None:
        """All that can be refused before anything moves."""
        refuse_unfit(rig, self.period)
        convert(self.measure, Measure, key="measure")
        if not 1e-4 <= self.ripple <= 1:
            raise InputError(
                f"ripple must be from 0.0001 to 1, not {self.ripple:g}.", "0.05 is usual."
            )
        for name, axis in rig.by_axis.items():
            low, high = axis.limits
            with located(name):
                refuse_untied(axis)
                if not low < 0 < high and (self.measure == "position" or axis.has_travel):
                    raise InputError(
                        "a drive that only goes one way cannot hold a position, or keep within a "
                        "travel.",
                        "Let u_limits reach both sides of 0; or tune for speed, with no travel.",
                    )

    def run(self, rig: Rig, folder_of: Callable[[Rig], Path]) -> dict[str, Tuned]:
        """One axis after another, while those before it are held. Then all move together."""
        self.refuse(rig)
        spent = {axis.axis_name: 0.0 for axis in rig.by_axis.values()}
        with self._keeping_its_zeros(rig) as served:
            try:
                return self._round(served, folder_of, spent, 1.0)
            except Tripped as trip:
                if trip.reason != "oscillation" or len(rig.by_axis) == 1:
                    raise
            self.say("The axes swing together. Starting again, for loops that bear more inertia.")
            return self._round(served, folder_of, spent, _COUPLED)

    def _round(
        self, rig: Rig, folder_of: Callable[[Rig], Path], spent: dict[str, float], heavier: float
    ) -> dict[str, Tuned]:
        """It adds each axis's motor time to what is `spent`."""
        done: dict[str, _Feedback] = {}
        roomy = rig
        for key, axis in rig.by_axis.items():
            if key:
                self.say(f"The axis {key}:")
            held = {name: each.mover.rst for name, each in done.items()}
            with self._homed_bench(roomy.by_axis[key], held, folder_of(axis)) as (bench, link):
                if must_home(axis) and (travel := travel_with_rest(axis, link)):
                    roomy = roomy.replace_axis(key, guards={"travel": travel})
                    bench.rig = bench.rig.replace(guards={"travel": travel})
                bench.to_retune = held if heavier == 1 else ()
                done[axis.axis_name] = self._feedback(axis, bench, link, heavier)
                spent[axis.axis_name] += (alone := bench.motor_time)
                if len(done) < len(rig.by_axis):
                    continue
                try:
                    following = follow_moves(bench, {n: x.mover for n, x in done.items()}, self.say)
                finally:
                    spent |= {name: spent[name] + bench.motor_time - alone for name in done}
        return {name: self._tuned(x, following[name], spent[name]) for name, x in done.items()}

    @contextlib.contextmanager
    def _keeping_its_zeros(self, rig: Rig) -> Iterator[Rig]:
        """A "sim" port would start anew for each run, and so lose its home."""
        if rig.is_simulated and any(map(must_home, rig.by_axis.values())):
            with simulated_port(rig, self.lockstep) as port:
                yield rig.replace(port=port)
        else:
            yield rig

    @contextlib.contextmanager
    def _homed_bench(
        self, rig: Rig, held: Mapping[str, RST], folder: Path
    ) -> Iterator[tuple[Bench, LinkSurvey]]:
        def bench_for(rig: Rig) -> Bench:
            bench = Bench(rig, self.lockstep, accept_new_zero=self.accept_new_zero, tuned=held)
            bench.others.refuse_other_timing(self.period)
            bench.doubts_tie = is_in_doubt(rig)
            return bench

        def survey(bench: Bench) -> LinkSurvey:
            link = survey_link(bench, _SURVEY_SECONDS)
            link.timing_for(self.period)  # so that a refusal leaves no folder
            return link

        bench, earlier = bench_for(rig), None
        if must_home(rig) and not is_homed(rig, self.lockstep):
            with bench_for(rig.replace(homing=None).without_travel()) as earlier:
                link, earlier.folder = survey(earlier), new_folder(folder)
                self.say("Homing...")
                home(earlier, link, rig)
            bench.folder, bench.motor_time = earlier.folder, earlier.motor_time
        with bench:
            link, bench.folder = survey(bench), bench.folder if earlier else new_folder(folder)
            yield bench, link

    def _feedback(self, rig: Rig, bench: Bench, link: LinkSurvey, heavier: float) -> _Feedback:
        self.say("Measuring the motor...")
        found, motor = _measure(bench, link, self.measure)
        bench.doubts_tie = False  # from here on the slip guard knows the machine
        save_model(motor, self.measure, bench.folder, plot=self.report)
        if self.period and self.period > 2 * motor.time_constant:
            warn(
                "the period is over twice the motor's time constant.",
                "Leave it out for a faster loop.",
            )
        trials = Trials(rig, bench, link, found, motor, self.measure, self.say, heavier)
        design, checked, trial = trials.run(link.timing_for(self.period), self.ripple)
        assert design.rst
        design.save(bench.folder / "feedback.toml")  # it outlasts a later step that fails
        for problem, remedy in _caveats(trial, motor, bench):
            warn(problem, remedy)
        _warn_of_rigs_plant(design.rst, rig)
        is_confined = (found.way and not rig.has_travel) or motor.opposition > abs(bench.reach)
        motion = suggested_motion(motor, rig, bench.reach, design.rst.period)
        mover = Mover(rig, design.rst, motion, trial.span if is_confined else None)
        return _Feedback(design, checked, trial, motor, mover, bench.folder)

    def _tuned(self, feedback: _Feedback, following: Following, motor_time: float) -> Tuned:
        design, checked, trial, motor, _, folder = feedback
        assert trial.margin
        checked = replace(checked, on_motor=(trial.margin.modulus_margin, trial.margin.radius))
        lines = summary(motor, following)
        if self.report:
            save_report(checked, trial, following, lines, folder)
        return Tuned(
            following.rst,
            replace(design, rst=following.rst),
            checked,
            motor.linear,
            trial.run,
            motor_time,
            folder,
            measured_margin=trial.margin.modulus_margin,
            measured_margin_radius=trial.margin.radius,
            motion=following.motion,
            following_error=following.worst_error,
            summary=lines,
        )


def _measure(bench: Bench, link: LinkSurvey, measure: Measure) -> tuple[Probe, MotorModel]:
    found = probe(bench, link, "probe", slips=is_wheel(bench.rig, measure))
    wish = min(found.time_constant / _SAMPLES_A_TIME_CONSTANT, PROBE_PERIOD)
    prompt = link.timing_near(wish)  # spare delay would soften a holding loop
    timing = link.with_spare_delay(prompt)

    def modelled(pace: float = 1.0) -> MotorModel:
        rows = excite(bench, found, prompt if found.way else timing, pace)
        return model_motor(bench, rows, timing.period, found)

    if not found.slips:
        return found, with_stiction(bench, modelled(), found, timing)
    with contextlib.suppress(NotTuned):
        if (motor := modelled(_WHEEL_PACES[0])).speed_fit_percent >= _GRIPPING:
            return replace(found, way=0), motor
    set_aside(bench, "slipping")
    return replace(found, way=0), modelled(_WHEEL_PACES[1])


def _caveats(trial: Verification, motor: MotorModel, bench: Bench) -> Iterator[tuple[str, str]]:
    """What a trial that was passed still leaves open, each with its remedy."""
    assert trial.margin
    if trial.margin.modulus_margin < max(trial.margin.radius, LEAST_MARGIN):
        yield (
            "the trial could not confirm the modulus margin, so that figure rests on the model.",
            "The sensor is too coarse for so brief a measurement, the motor coasts, or a gear "
            "rattles.\n"
            "`rstloop measure --controller` measures for longer.",
        )
    if trial.wander:
        yield (
            "the shaft did not come to rest in the trial, but went on moving by "
            f"{bench.rig.units.show(trial.wander, digits=2)} about its reference.",
            "A heavy load behind a belt or a gear can keep a sticky motor breaking loose.\n"
            "Lower --ripple, or add a sensor on the motor.",
        )
    if trial.creeps:
        yield (
            "the travel allowed only speeds at which friction jerks the shaft, so the trial's "
            "steps prove little.",
            "Widen the travel if you can.",
        )
    if motor.machine.gravity and motor.opposition > abs(bench.reach):
        yield (
            f"the drive cannot lift the arm to the level, which would take a u of "
            f"{motor.opposition:.3g}.",
            "Keep the arm near where it was tuned, lighten it, or widen u_limits.",
        )


def _warn_of_rigs_plant(rst: RST, rig: Rig) -> None:
    """On a real port, the rig's plant vets every controller: so it could bar this one."""
    try:
        vet(rst, rig)
    except Refused:
        warn(
            "the [plant] in the rig file is unlike the motor that was measured, and "
            "`rstloop run` will refuse this controller as unstable with it.",
            "Remove that table, or replace it with the plant file that tuning wrote.",
        )
