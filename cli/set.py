"""`rstloop set`."""

import click

from rstloop.cli.options import socket_option
from rstloop.cli.output import examples, json_option, print_json


@click.command(
    "set",
    epilog=examples("rstloop set '60 rpm'", "rstloop set -1.5", "rstloop set sine:2,period=4"),
    # So that -1.5 is not taken for an option.
    context_settings={"ignore_unknown_options": True},
)
@click.argument("reference")
@socket_option
@json_option
def command(reference: str, socket: str | None, as_json: bool) -> None:
    """Give the running loop a new reference.

    REFERENCE is anything that `rstloop run --reference` takes.
    """
    from rstloop.workbench.remote.client import RemoteRun

    status = RemoteRun(socket).set(reference)
    if as_json:
        print_json(status)
