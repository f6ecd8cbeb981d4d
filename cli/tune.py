"""`rstloop tune`: from an unknown motor to a verified controller."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from rstloop.cli import options
from rstloop.cli.experiment import folder_beside, may_move, yes_option
from rstloop.cli.output import command_line, examples, json_option, print_json, say
from rstloop.errors import InputError

if TYPE_CHECKING:
    from rstloop.rig import Rig
    from rstloop.units import Measure
    from rstloop.workbench.tune.result import Tuned


@click.command(
    short_help="Measure a motor, design its controller, and prove it.",
    epilog=examples(
        "rstloop tune --rig my.rig.toml --measure speed -o speed.controller.toml",
        "rstloop tune --rig sim --measure position --lockstep --yes -o arm.controller.toml",
        "rstloop tune --rig robot --measure speed --lockstep --yes -o wheels",
    ),
)
@options.rig_option
@options.port_option
@options.axis_option
@click.option(
    "--measure", type=click.Choice(["speed", "position"]), required=True, help="What to control."
)
@click.option(
    "--period", type=float, metavar="S", help="By default, the shortest that the link keeps."
)
@click.option(
    "--ripple",
    default=0.05,
    show_default=True,
    metavar="SHARE",
    help="How much of u's range one count may move it. Less is quieter, and slower.",
)
@options.lockstep_option
@options.accept_new_zero_option
@yes_option
@click.option(
    "-o",
    "--output",
    metavar="CONTROLLER",
    required=True,
    type=click.Path(path_type=Path),
    help="Write the controller here; for several axes, AXIS.toml into this folder. The logs and "
    "the report go into a folder beside each.",
)
@json_option
def command(
    rig: str,
    port: str | None,
    axis: str | None,
    measure: "Measure",
    period: float | None,
    ripple: float,
    lockstep: bool,
    accept_new_zero: bool,
    yes: bool,
    output: Path,
    as_json: bool,
) -> None:
    """Move the motor, model it, design the fastest robust controller, and learn its load.

    It keeps to the rig's u_limits, and to the travel and max_speed under its [guards]. The exit
    status is 1 if the motor does not move, no model explains it, or no controller passes its trial.
    """
    from rstloop.workbench.tune.procedure import Tuning

    is_whole = len(options.load_rig(rig, port, axis).by_axis) > 1
    if not is_whole:
        options.reserve(output, "controller")
    loaded = options.load_rig(rig, port, axis)
    loaded = loaded if is_whole else loaded.axis()
    tuning = Tuning(measure, period, ripple, lockstep, accept_new_zero, True, say)
    tuning.refuse(loaded)
    files = _files_in(output, loaded) if is_whole else {loaded.axis_name: output}
    folders = {
        name: folder_beside(file, loaded.axis(name), "tuning") for name, file in files.items()
    }
    plan = (
        f"{'Each' if is_whole else 'The'} motor on {loaded.port} will start, stop and reverse "
        "sharply, with all the drive that the rig allows. That takes about a minute, unless it is "
        "very slow. Its output goes off between the steps, and nothing then holds a load."
    )
    if not may_move(loaded, plan, yes=yes):
        raise click.Abort
    tuned = tuning.run(loaded, lambda axis: folders[axis.axis_name])
    for name, file in files.items():
        tuned[name].design.save(file)
    if as_json:
        each = {name: _as_json(tuned[name], file) for name, file in files.items()}
        print_json({"axes": each} if is_whole else each[loaded.axis_name])
    for name, file in files.items():
        say("\n" + f"{name}: " * is_whole + "\n".join(tuned[name].summary))
        seconds, report = tuned[name].motor_time, tuned[name].folder / "report.html"
        say(f"Wrote {file}, after {seconds:.0f} s of motor time. The rest is in {report}.")
    for name in files:
        (say if as_json else click.echo)(_motion_advice(tuned[name], loaded.axis(name)))
    words = [f"{name}={file}" if is_whole else str(file) for name, file in files.items()]
    words += [
        "--rig",
        rig,
        *["--port", str(port)] * bool(port),
        *["--axis", str(axis)] * bool(axis),
    ]
    words += ["--home"] * any(each.homing for each in loaded.by_axis.values())
    say(f"\nThen run it, and steer it with `rstloop scope`:\n  rstloop run {command_line(*words)}")


def _files_in(folder: Path, rig: "Rig") -> dict[str, Path]:
    """They are not kept from being read, since an axis's old controller may hold it meanwhile."""
    from rstloop.files.outputs import reserved
    from rstloop.files.text import cannot_write

    if folder.suffix.lower() == ".toml":
        raise InputError(
            f"the rig has {', '.join(rig.by_axis)}, so -o must name a folder for their files.",
            f"Give one, or tune one axis with --axis {next(iter(rig.by_axis))}.",
        )
    try:
        folder.mkdir(exist_ok=True)
    except (OSError, ValueError) as error:
        raise cannot_write(folder, error) from None
    files = {name: folder / f"{name}.toml" for name in rig.by_axis}
    for file in files.values():
        with reserved(file, "controller"):
            pass
    return files


def _as_json(tuned: "Tuned", file: Path) -> dict[str, Any]:
    return tuned.check.to_json() | {
        "name": str(file),
        "folder": str(tuned.folder),
        "io_delay": tuned.rst.io_delay,
        "motor_time_s": tuned.motor_time,
        "measured_modulus_margin": tuned.measured_margin,
        "measured_modulus_margin_radius": tuned.measured_margin_radius,
        "motion": tuned.motion.to_raw(),
        "following_error": tuned.following_error,
    }


def _motion_advice(tuned: "Tuned", rig: "Rig") -> str:
    heading = f"[axes.{rig.axis_name}.motion]" if rig.axis_name else "[motion]"
    quote, limits = '"' * bool(rig.units.base), tuned.motion.shown(rig.units)
    if rig.motion and rig.motion.limits == tuned.motion.limits:
        return f"\n# Keep the rig's {heading} as it is. Moves within its limits were tried."
    advice = "Add this to the rig's file"
    if rig.motion:
        advice = "Set these keys in the motion that the rig already has"
        heading = f"# {heading}"
    keys = (f"{key} = {quote}{x}{quote}" for key, x in limits.items())
    return "\n".join([f"\n# {advice}. Moves within these limits were tried.", heading, *keys])
