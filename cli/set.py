"""`rstloop set`."""

import click

from rstloop.cli.options import axis_option, socket_option
from rstloop.cli.output import examples, json_option, print_json


@click.command(
    "set",
    epilog=examples(
        "rstloop set '60 rpm'",
        "rstloop set -1.5",
        "rstloop set sine:2,period=4",
        "rstloop set left=60rpm right=-30rpm",
    ),
    # So that -1.5 is not taken for an option.
    context_settings={"ignore_unknown_options": True},
)
@click.argument("references", metavar="REFERENCE...", nargs=-1, required=True)
@axis_option
@socket_option
@json_option
def command(
    references: tuple[str, ...], axis: str | None, socket: str | None, as_json: bool
) -> None:
    """Give the running loop a new reference.

    REFERENCE is anything that `rstloop run --reference` takes. Those of several axes take effect
    on the same tick, and an axis that is not named keeps its own.
    """
    from rstloop.workbench.by_axis import by_axis
    from rstloop.workbench.remote.client import RemoteRun

    run = RemoteRun(socket)
    axes = [axis] if axis else list(run.status().get("axes", ()))
    chosen = by_axis(references, axes)
    status = run.set(chosen if axes else chosen[""])
    if as_json:
        print_json(status)
