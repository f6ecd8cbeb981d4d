"""`rstloop status`."""

from typing import Any

import click

from rstloop.cli.options import socket_option
from rstloop.cli.output import examples, json_option, print_json
from rstloop.units import Measure, Units
from rstloop.workbench.remote.client import RemoteRun, axes_in


@click.command("status", epilog=examples("rstloop status --json"))
@socket_option
@json_option
def command(socket: str | None, as_json: bool) -> None:
    """Show how the running loop is doing."""
    show_status(RemoteRun(socket).status(), as_json)


def show_status(status: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print_json(status)
        return
    for name, axis in axes_in(status).items():
        click.echo(f"{name}: " * bool(name) + f"{_state(status, axis)} {axis['controller']}")
        if now := axis["latest"]:
            is_speed = now.get("measures_speed", axis["measure"] == "speed")  # ahead, in a swap
            units = Units(axis.get("unit"))
            kind: Measure = "speed" if is_speed else "position"
            shown = {key: units.show(now.get(key, 0), kind, 6) for key in ("target", "uc", "y")}
            if "y2" in now:
                shown["y"] += f"   y2 {Units(axis.get('unit2')).show(now['y2'], kind, 6)}"
            if "move" in axis and status["running"]:
                click.echo(f"target {shown['target']}: " * ("target" in now) + axis["move"])
            u = f"{now['u']:.3g}" if status["running"] else "off"
            click.echo(
                f"t {now['t']:.3f} s   uc {shown['uc']}   y {shown['y']}   u {u}   "
                f"late {status['late']} of {status['samples']}"
            )
    line = max((x["latest"] or {}).get("path_line", 0) for x in axes_in(status).values())
    if line or status["pace"] != 1:
        click.echo(f"pace {status['pace']:g}" + f", at line {line:.0f} of the path" * bool(line))
    if status["trip_message"]:
        click.echo(status["trip_message"])


def _state(status: dict[str, Any], axis: dict[str, Any]) -> str:
    if not status["running"]:
        return "stopped" if status["samples"] or status["trip"] else "not yet running"
    if status["samples"] and not status["is_sampling"]:
        return "NO SAMPLES FROM THE BOARD, while running"
    return "swapping from" if axis["swapping"] else "running"
