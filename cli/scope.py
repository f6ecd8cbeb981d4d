"""`rstloop scope`."""

import click

from rstloop.cli.options import socket_option
from rstloop.cli.output import examples, say


@click.command("scope", epilog=examples("rstloop scope", "rstloop scope --host 0.0.0.0"))
@socket_option
@click.option("--host", default="127.0.0.1", show_default=True, help="The address to listen on.")
@click.option(
    "--http-port",
    metavar="N",
    type=click.IntRange(0, 65535),
    help="By default 8737, or a free one if that is taken.",
)
def command(socket: str | None, host: str, http_port: int | None) -> None:
    """Watch and steer the running loop in a browser.

    It prints a link, which has a secret token in it. If no loop is running, it waits for one. From
    another computer, forward the port with `ssh -L 8737:localhost:8737 YOUR-PI`.
    """
    from rstloop.workbench.scope.serve import serve_scope

    def announce(link: str) -> None:
        click.echo(link)
        say("Open that link in a browser. Ctrl-C closes the scope, and leaves the loop running.")

    serve_scope(socket, host, http_port, announce)
