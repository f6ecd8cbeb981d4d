"""What a designer gives back, and what a design file or a controller file comes to."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from rstloop.algebra.poly import Poly
from rstloop.files.text import PathLike
from rstloop.files.toml import Raw, write_toml
from rstloop.plant import Plant, ResponsePlant
from rstloop.rst import RST

if TYPE_CHECKING:
    from rstloop.design.problem.rig_dynamics import RigDynamics
    from rstloop.design.problem.uncertainty import Uncertainty

_HEADING = """\
A continuous rstloop controller: R(s)·u = T(s)·uc − S(s)·y, in descending powers of s.
It can be checked. To run it, give its design a period."""


@dataclass(frozen=True)
class ContinuousRST:
    """R(s)·u = T(s)·uc − S(s)·y, with R monic."""

    R: Poly
    S: Poly
    T: Poly


@dataclass(frozen=True)
class Design:
    """A controller with what is known of its plant. At least one of its two forms is there."""

    name: str
    rst: RST | None  # what runs; None for a continuous design with no period
    continuous: ContinuousRST | None = None
    plant: Plant | None = None  # the nominal plant as its user gave it, a motor's constants and all
    uncertainty: Uncertainty | None = None
    notes: tuple[str, ...] = ()  # what the designer chose, and which bound stopped it
    wishes: Mapping[str, Any] | None = None  # the [design] table that made it
    meta: Mapping[str, Any] | None = None
    rig_dynamics: RigDynamics | None = None  # of the rig file that its plant was taken from
    pid: Mapping[str, float] | None = None  # the keys of `method = "pid"`, if gains were sought

    def save(self, path: PathLike) -> None:
        """Write a controller file with all of the digits, replacing any that is there."""
        if self.rst:
            self.rst.replace(extras={**self.rst.extras, **extras(self)}).save(path)
        else:
            write_toml(
                path, {"plant": self.plant and self.plant.to_raw(), **extras(self)}, _HEADING
            )


def extras(design: Design) -> Raw:
    """The tables of a controller file that only the design half reads."""
    law = design.continuous
    model = design.plant if design.rst and not isinstance(design.plant, ResponsePlant) else None
    source = {
        "plant": model and _given(model.to_raw()),
        "rig": design.rig_dynamics and design.rig_dynamics.to_raw(),
        "design": design.wishes and dict(design.wishes),
    }
    tables = {
        "continuous": law and {"r": law.R, "s": law.S, "t": law.T},
        "uncertainty": design.uncertainty and design.uncertainty.to_raw(),
        "source": {key: table for key, table in source.items() if table},
        "meta": design.meta,
    }
    return {key: table for key, table in tables.items() if table}


def _given(table: Raw) -> Raw:
    return {key: value for key, value in table.items() if value is not None}
