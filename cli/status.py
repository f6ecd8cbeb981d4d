"""`rstloop status`."""

from typing import Any

import click

from rstloop.cli.options import socket_option
from rstloop.cli.output import examples, json_option, print_json


@click.command("status", epilog=examples("rstloop status --json"))
@socket_option
@json_option
def command(socket: str | None, as_json: bool) -> None:
    """Show how the running loop is doing."""
    from rstloop.workbench.remote.client import RemoteRun

    show_status(RemoteRun(socket).status(), as_json)


def show_status(status: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print_json(status)
        return
    for name, axis in status.get("axes", {"": status}).items():
        state = "swapping from" if axis["swapping"] else "running"
        whose = f"{name}: " * bool(name)
        click.echo(f"{whose}{state if status['running'] else 'stopped'} {axis['controller']}")
        if now := axis["latest"]:
            if "target" in now and status["running"]:
                doing = (
                    "homing" if axis["is_homing"] else "there" if axis["is_there"] else "on its way"
                )
                click.echo(f"target {now['target']:.6g}: {doing}")
            click.echo(
                f"t {now['t']:.3f} s   uc {now['uc']:.6g}   y {now['y']:.6g}   u {now['u']:.3g}   "
                f"late {status['late']} of {status['samples']}"
            )
