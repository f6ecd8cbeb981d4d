"""From designs, controllers, runs and their files to one page."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TypeAlias, TypeGuard

import numpy as np

from rstloop.design.analysis.check import Check
from rstloop.design.analysis.summary import short_names
from rstloop.design.files.checking import check_files
from rstloop.design.problem.design import Design
from rstloop.errors import InputError
from rstloop.files.catalog import locate
from rstloop.files.columns import Columns
from rstloop.files.kinds import log_meant_by
from rstloop.files.log import Log
from rstloop.files.outputs import reserved
from rstloop.files.side_file import has_side_file
from rstloop.files.text import PathLike, write_atomically
from rstloop.log_analysis.contour import Contour
from rstloop.log_analysis.traces import Traces
from rstloop.recordings.reading import read_columns
from rstloop.rst import RST
from rstloop.runtime.run import Run
from rstloop.workbench.report.comparison import comparisons
from rstloop.workbench.report.drawing import as_check
from rstloop.workbench.report.log_sections import log_sections
from rstloop.workbench.report.loop_sections import loop_sections, verdicts
from rstloop.workbench.report.markup import Html, banner, heading, page
from rstloop.workbench.report.run_verdict import verdict_on

Source: TypeAlias = Check | Design | RST | Run | PathLike

MAX_SOURCES = 16


@np.errstate(all="ignore")
def write_report(
    sources: Source | Sequence[Source],
    path: PathLike,
    *,
    title: str = "",
    against: PathLike | None = None,
    rig: PathLike | None = None,
    axis: str | None = None,
    findings: Iterable[Html] = (),
) -> list[Check]:
    """Write one HTML file that opens offline, and return the checks of its controllers.

    A source is a `Design`, an `RST`, a `Check`, a `Run`, or the name of a design, a controller or
    a log. Controllers are shown side by side, and runs are laid over each other. `against`, `rig`
    and `axis` are those of `rstloop check`, for the controllers that are given by name. `axis`
    also chooses one axis of a log that has several. `findings` stand right after the verdicts.
    """
    listed = (
        list(sources)
        if isinstance(sources, Sequence) and not isinstance(sources, str)
        else [sources]
    )
    if not 0 < len(listed) <= MAX_SOURCES:
        raise InputError(f"a report takes from 1 to {MAX_SOURCES} sources, not {len(listed)}.")
    with reserved(path, "web page"):
        checks, logs = _read_sources(listed, against, rig, axis)
    names = short_names([check.name or "controller" for check in checks])
    names += logs
    write_atomically(path, page(title or ", ".join(names), _sections(checks, logs, findings)))
    return checks


def _read_sources(
    sources: list[Source], against: PathLike | None, rig: PathLike | None, axis: str | None
) -> tuple[list[Check], dict[str, Run | Columns]]:
    loops: list[Check | PathLike] = []
    logs: list[tuple[str, Run | Columns]] = []
    for source in sources:
        if isinstance(source, Check | Design | RST):
            loops.append(as_check(source))
        elif isinstance(source, Run):
            logs.append(("the run", source))
        elif log := log_meant_by(locate(source, "controller", "design")):
            logs.append((str(log), Run.load(log) if has_side_file(log) else read_columns(log)))
        else:
            loops.append(source)
    files = [loop for loop in loops if not isinstance(loop, Check)]
    checked = iter(check_files(files, against=against, rig=rig, axis=axis) if files else ())
    checks = [loop if isinstance(loop, Check) else next(checked) for loop in loops]
    names = short_names([name for name, _ in logs])
    return checks, {name: _axis_of(log, axis) for name, (_, log) in zip(names, logs, strict=True)}


def _axis_of(log: Run | Columns, axis: str | None) -> Run | Columns:
    if axis is None or not _is_ours(log) or not log.axes:
        return log
    return log.of_axis(axis) if isinstance(log, Log) else log.axis(axis)


def _sections(
    checks: list[Check], logs: dict[str, Run | Columns], findings: Iterable[Html]
) -> Iterator[Html]:
    """Every verdict comes first, so that a good one never stands alone over a bad one."""
    axes = {name: Traces.of_each_axis(log) for name, log in logs.items() if _is_ours(log)}
    contours = {name: Contour.of_run(log) for name, log in logs.items() if isinstance(log, Run)}
    is_alone = not checks and len(logs) == 1
    if checks:
        yield from verdicts(checks)
    for name, log in logs.items():
        grade, headline, details = verdict_on(log, axes.get(name, []), contours.get(name))
        yield banner(grade, headline if is_alone else f"{name}: {headline}", details)
    yield from findings
    if checks:
        yield from loop_sections(checks)
    yield from comparisons(axes)
    for name, log in logs.items():
        if not is_alone:
            yield heading(f"What happened in {name}")
        yield from log_sections(log, axes.get(name, []), contours.get(name))


def _is_ours(log: Run | Columns) -> TypeGuard[Run | Log]:
    return isinstance(log, Run | Log)
