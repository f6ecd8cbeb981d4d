"""`rstloop demo`."""

import contextlib

import click

from rstloop.cli import options
from rstloop.cli.live import run_to_the_end, show_summary
from rstloop.cli.output import examples, json_option, say

PLOT = "rstloop-demo.png"


@click.command("demo", epilog=examples("rstloop demo"))
@options.lockstep_option
@json_option
def command(lockstep: bool, as_json: bool) -> None:
    """Design a controller, run it on a simulated motor, and plot the result.

    It takes a few seconds, and saves rstloop-demo.png in this folder.
    """
    from rstloop.hil_tests.plot import save_plot
    from rstloop.workbench import demo

    say("Designing a position controller for a small 12 V motor.")
    loop = demo.make_loop(lockstep)
    say("Running it for 3 s, over a serial port, against the simulated motor.")
    run_to_the_end(loop, contextlib.nullcontext())
    run = loop.record()
    save_plot(run, PLOT, demo.TITLE)
    show_summary(run.summary, as_json, plot=PLOT)
    if not as_json:
        click.echo(f"{demo.verdict(run)}\nThe plot is in {PLOT}.")
    if loop.trip:
        raise loop.trip
