"""`rstloop report`: one HTML page about controllers or logs."""

import click

from rstloop.cli.check import against_option, rig_option, show_verdicts
from rstloop.cli.output import examples, say
from rstloop.errors import InputError


@click.command(
    epilog=examples(
        "rstloop report uncertain-motor -o motor.html",
        "rstloop report speed pi --against speed -o both.html",
        "rstloop report run.csv -o run.html",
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
def command(files: tuple[str, ...], output: str, against: str | None, rig: str | None) -> None:
    """Draw a controller, several side by side, or a log, on a page that opens offline.

    FILE is a design, a controller or a log. The page is written whatever the verdict, and the exit
    status is 1 if a controller is unstable or not robust.
    """
    from rstloop.workbench.report import write_report

    if output.lower().endswith((".png", ".svg", ".pdf", ".csv", ".toml")):
        raise InputError(f"{output}: a report is a web page.", "End its name in .html.")
    checks = write_report(files, output, against=against, rig=rig)
    if checks:
        show_verdicts(*checks)
    say(f"Wrote {output}.")
    if not all(check.passed for check in checks):
        raise click.exceptions.Exit(1)
