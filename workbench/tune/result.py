"""How tuning ends: with a controller, or with a diagnosis."""

from dataclasses import dataclass
from pathlib import Path

from rstloop.design.analysis.check import Check
from rstloop.design.identification.model import Identified
from rstloop.design.problem.design import Design
from rstloop.errors import RstloopError
from rstloop.motion_settings import MotionSettings
from rstloop.rst import RST
from rstloop.runtime.run import Run


class NotTuned(RstloopError):
    """The motor did not move, or did not behave as any model of it predicts."""

    exit_status = 1


@dataclass(frozen=True, eq=False)
class Tuned:
    """A controller that has passed its trial on the motor."""

    rst: RST
    design: Design  # `rst` with its plant and uncertainty; `design.save(path)` writes them
    check: Check
    model: Identified  # from u to the position
    verification: Run
    motor_time: float  # seconds for which the output was armed
    folder: Path  # of the logs, the plant file and the report
    measured_margin: float  # the modulus margin, as the trial found it
    measured_margin_radius: float  # by which that may be off
    motion: MotionSettings  # limits for the rig's [motion], which it has followed
    following_error: float  # the worst at those limits, in y's units
    summary: tuple[str, ...]  # what the machine is and how well it follows, in plain words
