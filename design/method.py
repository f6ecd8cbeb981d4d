"""What every `[design]` table has in common: its domain, and the way from a law to a `Design`."""

from dataclasses import replace
from typing import Annotated, Any, Literal

import msgspec

from rstloop.design.approximation import tustin
from rstloop.design.interchange import as_plant
from rstloop.design.process import Law, Process
from rstloop.design.result import ContinuousRST, Design
from rstloop.errors import InputError
from rstloop.plant import Plant, SampledPlant
from rstloop.schema import IoDelay, Period, Positive, Table, convert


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
        if self.domain == "continuous":
            law = self.law(Process.continuous(plant, self.pade))
            return self._continuous(law, plant, period, io_delay)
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

    def law(self, process: Process) -> Law:
        """The design itself, which each method supplies."""
        raise NotImplementedError

    def default_period(self, plant: Plant, io_delay: int) -> float | None:
        """The period of a discrete design that was given none, if the wishes suggest one."""
        return None

    def _continuous(self, law: Law, plant: Plant, period: float | None, io_delay: int) -> Design:
        controller = ContinuousRST(*(p / law.r.lead for p in (law.r, law.s, law.t)))
        design = Design("", None, controller, plant, notes=law.notes)
        if period is None:
            return design
        rst = tustin(
            controller, period, io_delay=io_delay, prewarp=self.prewarp, plant=plant, ao=law.ao
        )
        return replace(design, rst=rst)
