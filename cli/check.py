"""`rstloop check`: the margins, the step figures and the verdict."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING

import click

from rstloop.cli.options import axis_option
from rstloop.cli.output import examples, json_option, print_json, print_table

if TYPE_CHECKING:
    from collections.abc import Sequence

    from rstloop.design.analysis import Check

against_option = click.option(
    "--against",
    metavar="FILE",
    help="Use this file's plant and uncertainty instead. It may be a frequency response.",
)
rig_option = click.option(
    "--rig",
    metavar="RIG",
    help="Size the figures for this rig, and fail if its plant is unstable in the loop.",
)


def _frequencies(_context: click.Context, _option: click.Parameter, text: str) -> list[float]:
    try:
        return [float(word) for word in text.replace(",", " ").split()]
    except ValueError:
        raise click.BadParameter("give numbers in rad/s, such as 0.1,1,10.") from None


@click.command(
    epilog=examples(
        "rstloop check position --rig sim",
        "rstloop check speed pi",
        "rstloop check uncertain-motor --omega 0.1,1,10",
    )
)
@click.argument("controllers", nargs=-1, required=True, metavar="CONTROLLER...")
@against_option
@rig_option
@axis_option
@click.option(
    "--omega",
    default="",
    metavar="W,W,...",
    callback=_frequencies,
    help="Also list the sensitivities and radii at these frequencies, in rad/s.",
)
@json_option
def command(
    controllers: tuple[str, ...],
    against: str | None,
    rig: str | None,
    axis: str | None,
    omega: list[float],
    as_json: bool,
) -> None:
    """Tell whether a loop is stable and robust, and by how much.

    Several controllers give one table, and one without a plant takes that of the first that has
    one. The exit status is 1 if any is unstable or not robust, or if a measured response cannot
    decide that.
    """
    from rstloop.design.files.checking import check_files

    checks = check_files(controllers, against=against, rig=rig, omega=omega, axis=axis)
    passed = all(check.passed for check in checks)
    if not as_json:
        show(*checks)
    elif len(checks) == 1:
        print_json(checks[0].to_json())
    else:
        print_json({"passed": passed, "controllers": [check.to_json() for check in checks]})
    if not passed:
        raise click.exceptions.Exit(1)


def show(*checks: Check, notes: Sequence[str] = ()) -> None:
    """Print the verdicts and any notes, and then one table with a column for each check."""
    from rstloop.design.analysis.summary import column_names, frequency_table, side_by_side

    show_verdicts(*checks)
    click.echo("\n".join([*notes, ""]))
    names = column_names(checks)
    print_table(["", *names], side_by_side(checks))
    for name, check in zip(names, checks, strict=True):
        if len(check.at.omega):
            click.echo(f"\n{name}:" if name else "")
            print_table(*frequency_table(check))


def show_verdicts(*checks: Check) -> None:
    from rstloop.design.analysis.summary import headlines, premises

    click.echo("\n".join(headlines(checks)))
    for words in dict.fromkeys(words for check in checks for words in premises(check)):
        click.echo(textwrap.fill(words, 100))
