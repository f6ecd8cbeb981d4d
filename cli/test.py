"""`rstloop test`."""

import os
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from rstloop.cli import options
from rstloop.cli.output import examples, json_option, print_json, print_table
from rstloop.errors import InputError

if TYPE_CHECKING:
    from rstloop.hil_tests.runner import Outcome


@click.command(
    "test",
    epilog=examples(
        "rstloop test load",
        "rstloop test scenarios/ --controller a.toml --controller b.toml --junit results.xml",
    ),
)
@click.argument("scenarios", metavar="SCENARIO...", nargs=-1, required=True)
@click.option(
    "--controller",
    "controllers",
    multiple=True,
    help="Try this one instead, or with AXIS=CONTROLLER on one axis. Each gets its own runs.",
)
@click.option("--rig", metavar="RIG", help="Run on this rig instead, which may be a real one.")
@options.port_option
@options.axis_option
@click.option(
    "--junit",
    metavar="XML",
    callback=options.writes("JUnit"),
    help="Write the results as JUnit XML.",
)
@click.option(
    "--failures",
    metavar="FOLDER",
    type=Path,
    default="rstloop-failures",
    show_default=True,
    help="Where a failure's log and plot go.",
)
@json_option
def command(
    scenarios: tuple[str, ...],
    controllers: tuple[str, ...],
    rig: str | None,
    port: str | None,
    axis: str | None,
    junit: str | None,
    failures: Path,
    as_json: bool,
) -> None:
    """Run scenarios, and check what they expect.

    A SCENARIO is a file, a shipped name, or a folder with *.scenario.toml files in it.
    """
    from rstloop.hil_tests.junit import write_junit
    from rstloop.hil_tests.runner import run_trial
    from rstloop.hil_tests.scenario import load_trials, scenario_files
    from rstloop.rig import Rig

    files = [file for name in scenarios for file in scenario_files(name)]
    other_rig = Rig.load(rig) if rig else None
    loaded = [
        (trial, str(file) + f" with {controller}" * bool(controller))
        for file in files
        for controller in controllers or [None]
        for trial in load_trials(file, controller, other_rig, port, axis)
    ]
    # A CI system may show only one of two results that have the same name.
    uses = Counter(trial.name for trial, _ in loaded)
    trials = [
        replace(trial, name=f"{trial.name} ({source})") if uses[trial.name] > 1 else trial
        for trial, source in loaded
    ]
    if all(trial.skip for trial in trials):
        remedy = "Leave out --axis." if axis else "Leave out --rig and --port."
        raise InputError(f"nothing can run: {trials[0].skip}.", remedy)
    if os.path.lexists(failures) and not failures.is_dir():
        raise InputError(f"{failures}: is not a folder.", "Name another with --failures.")
    outcomes = [replace(run_trial(trial, failures), run=None) for trial in trials]
    if junit:
        write_junit(junit, outcomes)
    (_show_json if as_json else _show)(outcomes)
    if any(outcome.failures for outcome in outcomes):
        raise click.exceptions.Exit(1)


def _verdict(outcome: "Outcome") -> str:
    return "skipped" if outcome.skipped else "passed" if outcome.passed else "failed"


def _show(outcomes: "list[Outcome]") -> None:
    rows = []
    for outcome in outcomes:
        lines = [
            (found.what, found.measured, found.wanted, "pass" if found.passed else "FAIL")
            for found in outcome.findings
        ] or [("", "", "", "skip" if outcome.skipped else "FAIL")]
        rows += [(outcome.name * (not index), *line) for index, line in enumerate(lines)]
    print_table(("scenario", "check", "measured", "expected", ""), rows)
    for outcome in outcomes:
        if note := outcome.error or outcome.skipped:
            click.echo(f"\n{outcome.name}: {note}")
        if outcome.evidence:
            click.echo(f"\n{outcome.name}: see {' and '.join(map(str, outcome.evidence))}")
    verdicts = [_verdict(outcome) for outcome in outcomes]
    counts = (f"{verdicts.count(word)} {word}" for word in ("passed", "failed", "skipped"))
    click.echo("\n" + ", ".join(counts))


def _show_json(outcomes: "list[Outcome]") -> None:
    results = [{"name": o.name, "verdict": _verdict(o), "failures": o.failures} for o in outcomes]
    print_json({"passed": not any(outcome.failures for outcome in outcomes), "results": results})
