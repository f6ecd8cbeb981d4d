"""`rstloop measure`: the machine's frequency response, in open loop or under a controller."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from rstloop.cli import options
from rstloop.cli.experiment import folder_beside, may_move, yes_option
from rstloop.cli.output import examples, json_option, print_json, print_table, say

if TYPE_CHECKING:
    from rstloop.rig import Rig
    from rstloop.rst import RST
    from rstloop.units import Measure
    from rstloop.workbench.measure.result import Measurement


@click.command(
    short_help="Measure a machine's frequency response.",
    epilog=examples(
        "rstloop measure --rig my.rig.toml -o belt.csv",
        'rstloop measure --rig sim --controller speed --speed "900 rpm" --lockstep -o loop.csv',
    ),
)
@options.rig_option
@options.port_option
@options.axis_option
@click.option("--controller", metavar="CONTROLLER", help="Measure inside this controller's loop.")
@click.option(
    "--measure",
    type=click.Choice(["speed", "position"]),
    help="The response's output. By default the controller's, or else the position.",
)
@click.option("--period", type=float, metavar="S", help="In open loop. By default, 0.002.")
@click.option(
    "--speed",
    metavar="X",
    help='Keep near this speed, as in "300 rpm" or "50 mm/s", to get past friction. 0 stays put.',
)
@click.option(
    "--cycle",
    type=float,
    metavar="S",
    help="The lowest frequency's period, by default 4. Measuring takes 11 of them and 12 s.",
)
@options.lockstep_option
@options.accept_new_zero_option
@yes_option
@click.option(
    "-o",
    "--output",
    metavar="CSV",
    required=True,
    type=click.Path(dir_okay=False, path_type=Path),
    callback=options.writes("response"),
    help="Write the response here. The log and the plot go into a folder beside it.",
)
@json_option
def command(
    rig: str,
    port: str | None,
    axis: str | None,
    controller: str | None,
    measure: "Measure | None",
    period: float | None,
    speed: str | None,
    cycle: float | None,
    lockstep: bool,
    accept_new_zero: bool,
    yes: bool,
    output: Path,
    as_json: bool,
) -> None:
    """Shake the motor with sums of sines, and find its response, with a radius at each frequency.

    It keeps to the rig's u_limits, and to the travel and max_speed under its [guards]. With a
    controller, it also measures that loop's sensitivity and margins. The exit status is 1 if a
    guard trips, or the shaft does not answer well enough to be measured.
    """
    from rstloop.design.files.loading import load_controller
    from rstloop.workbench.measure import procedure

    loaded = options.load_rig(rig, port, axis).axis()
    rst = load_controller(controller) if controller else None
    procedure.refuse_unmeasurable(loaded, rst, measure, period, speed, cycle)
    folder = folder_beside(output, loaded, "measuring")
    if not may_move(loaded, _plan(loaded, rst, speed, cycle or procedure.CYCLE), yes=yes):
        raise click.Abort
    found = procedure.measure(
        loaded,
        rst,
        folder,
        measure=measure,
        period=period,
        speed=speed,
        cycle=cycle,
        lockstep=lockstep,
        accept_new_zero=accept_new_zero,
        progress=say,
    )
    found.plant.save(output)
    if as_json:
        print_json(found.to_json() | {"name": str(output)})
    else:
        _show(found)
    say(
        f"Wrote {output}, after {found.motor_time:.0f} s of motor time.\n"
        f"The plot and the log are in {found.folder}."
    )


def _plan(rig: "Rig", rst: "RST | None", speed: str | None, cycle: float) -> str:
    low, high = rig.limits
    may_turn = speed is None and not rig.has_travel
    return (
        f"The motor on {rig.port} will shake for about {11 * cycle + 12:.0f} s, "
        f"{'under the controller' if rst else 'with no controller'}, with u within {low:g} and "
        f"{high:g}. At the end its output goes off, and nothing holds a load."
        + (f"\nIt will turn at a speed of {speed}." if speed not in (None, "0") else "")
        + ("\nIt may turn steadily, at up to half of its full speed." if may_turn else "")
    )


def _show(found: "Measurement") -> None:
    plant = found.plant
    good = plant.omega[plant.radius < 0.05 * abs(plant.response)]
    band = f"{len(plant.omega)}, from {plant.omega[0]:.3g} to {plant.omega[-1]:.4g} rad/s"
    rows = [
        ("response", f"from u to the {plant.measure}, at a period of {plant.period:g} s"),
        ("frequencies", band),
        (
            "known to 5%",
            f"{len(good)} of them, up to {good[-1]:.4g} rad/s" if len(good) else "none",
        ),
    ]
    print_table(("", ""), rows + (found.loop.rows() if found.loop else []))
