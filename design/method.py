"""What every `[design]` table has in common: its domain, and the way from a law to a `Design`."""

from dataclasses import replace
from typing import Annotated, Any, Literal

import msgspec

from rstloop.design.approximation import tustin
from rstloop.design.interchange import as_plant
from rstloop.design.process import Law, Process
from rstloop.design.result import ContinuousRST, Design
from rstloop.errors import InputError, warn
from rstloop.plant import Plant, SampledPlant
from rstloop.rst import RST
from rstloop.schema import IoDelay, Period, Positive, Table, convert

_EXECUTOR_ROUNDING = 1e-32


class Method(Table, frozen=True, kw_only=True):
    """A designer. Its fields are the keys of a design file's `[design]` table."""

    domain: Literal["discrete", "continuous"] = "discrete"
    pade: Annotated[int, msgspec.Meta(ge=0, le=10)] = 2
    prewarp: Positive | None = None

    def design(self, plant: Any, period: float | None = None, *, io_delay: int = 0) -> Design:
        """The controller for a `Plant`, or for a model of python-control or scipy."""
        plant = as_plant(plant)
        io_delay = convert(io_delay, IoDelay, key="io_delay")
        if period is None and isinstance(plant, SampledPlant):
            period = plant.period
        if period is not None:
            period = convert(float(period), Period, key="period")
        designer = self._continuous if self.domain == "continuous" else self._discrete
        design = designer(plant, period, io_delay)
        if design.rst:
            _warn_of_crowding(design.rst)
        return design

    def law(self, process: Process) -> Law:
        """The design itself, which each method supplies."""
        raise NotImplementedError

    def default_period(self, plant: Plant, io_delay: int) -> float | None:
        """The period of a discrete design that was given none, if the wishes suggest one."""
        return None

    def _discrete(self, plant: Plant, period: float | None, io_delay: int) -> Design:
        if self.prewarp:
            raise InputError("only a continuous design has a prewarp.", "Leave it out.")
        notes: tuple[str, ...] = ()
        if period is None and (period := self.default_period(plant, io_delay)):
            notes = (f"No period was given, so this design has the suggested period = {period:g}.",)
        if period is None:
            raise InputError(
                'the key "period" is missing.',
                'Add it at the top, in seconds, or design in s with domain = "continuous".',
            )
        law = self.law(Process.discrete(plant, period, io_delay))
        rst = law.to_rst(plant, period, io_delay)
        return Design("", rst, plant=plant, notes=notes + law.notes)

    def _continuous(self, plant: Plant, period: float | None, io_delay: int) -> Design:
        law = self.law(Process.continuous(plant, self.pade))
        controller = ContinuousRST(*(p / law.r.lead for p in (law.r, law.s, law.t)))
        design = Design("", None, controller, plant, notes=law.notes)
        if period is None:
            return design
        rst = tustin(
            controller, period, io_delay=io_delay, prewarp=self.prewarp, plant=plant, ao=law.ao
        )
        return replace(design, rst=rst)


def _warn_of_crowding(rst: RST) -> None:
    """With many roots near 1, T(1) is a tiny difference of large coefficients."""
    rounding = _EXECUTOR_ROUNDING * max(abs(c) for c in (*rst.S.coeffs, *rst.T.coeffs))
    if 0 < abs(rst.T(1)) < 1e4 * rounding:
        warn(
            f"a controller of order {rst.order} needs more than the executor's 32 digits at so "
            "short a period: the loop that runs may differ from this one.",
            "Lengthen the period, or use fewer slow poles.",
        )
