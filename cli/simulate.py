"""`rstloop simulate`."""

import click
from click.core import ParameterSource

from rstloop.cli import options
from rstloop.cli.live import conclude
from rstloop.cli.output import examples, json_option


@click.command(
    "simulate",
    epilog=examples("rstloop simulate position --rig sim --reference 30 --duration 1 --plot a.png"),
)
@click.argument("controllers", metavar="[CONTROLLER]...", nargs=-1)
@options.rig_option
@options.axis_option
@options.reference_option
@options.home_option
@options.position_option
@click.option(
    "--duration",
    metavar="S",
    type=float,
    default=2.0,
    help="Seconds. By default 2, or the whole of a path.",
)
@options.log_option
@click.option(
    "--plot",
    metavar="PNG",
    callback=options.writes("picture"),
    help="Save a plot of the run: PNG, SVG or PDF.",
)
@json_option
def command(
    controllers: tuple[str, ...],
    rig: str,
    axis: str | None,
    references: tuple[str, ...],
    home: bool,
    positions: tuple[str, ...],
    duration: float | None,
    log: str | None,
    plot: str | None,
    as_json: bool,
) -> None:
    """Run a controller on a rig's simulated plant, with no port.

    The result is that of `run --port sim --lockstep`, and comes sooner.
    """
    from rstloop.files.side_file import side_file
    from rstloop.hil_tests.in_process import simulate
    from rstloop.runtime.reference import is_path

    if log and plot:
        options.reserve(side_file(log), "log")
    loaded = options.load_rig(rig, None, axis)
    sets, reference = options.load_sets(controllers, loaded), loaded.read_per_leader(references)
    position = loaded.read_per_leader(positions) or None
    is_default = (
        click.get_current_context().get_parameter_source("duration") is ParameterSource.DEFAULT
    )
    duration = None if is_default and any(map(is_path, reference.values())) else duration
    run = simulate(sets, loaded, reference, duration, log=log, home=home, position=position)
    if plot:
        from rstloop.log_analysis.plot import save_plot

        save_plot(run, plot, "Simulated")
    conclude(run, run.rows, as_json, is_timed=True)
