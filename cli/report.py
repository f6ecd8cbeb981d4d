"""`rstloop report`: one HTML page about controllers or logs."""

import click

from rstloop.cli.check import against_option, rig_option, show_verdicts
from rstloop.cli.options import axis_option
from rstloop.cli.output import examples, say
from rstloop.errors import InputError


@click.command(
    epilog=examples(
        "rstloop report uncertain-motor -o motor.html",
        "rstloop report speed pi -o both.html",
        "rstloop report run.csv -o run.html",
        "rstloop report before.csv after.csv -o both.html",
    )
)
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@click.option(
    "-o",
    "--output",
    metavar="PAGE.html",
    default="report.html",
    show_default=True,
    help="Write the page to this file.",
)
@against_option
@rig_option
@axis_option
def command(
    files: tuple[str, ...], output: str, against: str | None, rig: str | None, axis: str | None
) -> None:
    """Draw controllers side by side, or logs over each other, on a page that opens offline.

    FILE is a design, a controller or a log. The page is written whatever the verdict, and the exit
    status is 1 if a controller is unstable or not robust.
    """
    from rstloop.workbench.report import write_report

    if output.lower().endswith((".png", ".svg", ".pdf", ".csv", ".toml")):
        raise InputError(f"{output}: a report is a web page.", "End its name in .html.")
    checks = write_report(files, output, against=against, rig=rig, axis=axis)
    if checks:
        show_verdicts(*checks)
    say(f"Wrote {output}.")
    if not all(check.passed for check in checks):
        raise click.exceptions.Exit(1)
