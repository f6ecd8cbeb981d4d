"""`rstloop swap`."""

import click

from rstloop.axis_values import axis_values
from rstloop.cli.options import axis_option, socket_option
from rstloop.cli.output import examples, json_option, print_json
from rstloop.workbench.remote.client import RemoteRun, axes_in


@click.command("swap", epilog=examples("rstloop swap gentle.controller.toml"))
@click.argument("controller")
@click.option(
    "--reference", metavar="X", help="Its first one, if it changes between position and speed."
)
@axis_option
@socket_option
@json_option
def command(
    controller: str, reference: str | None, axis: str | None, socket: str | None, as_json: bool
) -> None:
    """Change the running loop's controller, without a bump.

    It needs the same period and io_delay. Only a rig with [motion] can change between position and
    speed. If it is refused, the old one goes on. AXIS=CONTROLLER is for that axis.
    """
    run = RemoteRun(socket)
    named = axis_values([controller], axes_in(run.status())) if "=" in controller else {}
    if len(named) == 1 and not axis:
        ((axis, controller),) = named.items()
    status = run.swap(controller, axis, reference)
    if as_json:
        print_json(status)
    else:
        running = axes_in(status).get(axis or "", status)
        click.echo(f"{controller} is taking over from {running['controller']}.")
