"""An identified model, with the data behind it and the doubts about it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from rstloop.algebra.poly import Floats, Poly
from rstloop.design.identification.data import Output, percent_fit
from rstloop.design.problem.uncertainty import Uncertainty
from rstloop.files.text import PathLike
from rstloop.files.toml import write_toml
from rstloop.machine import Machine
from rstloop.plant import ContinuousPlant

if TYPE_CHECKING:
    from matplotlib.figure import Figure
from rstloop.units import UNKNOWN, Units


@dataclass(frozen=True, eq=False)
class Identified:
    """`plant` is in the data's own units. It never includes the `io_delay` of an rstloop log."""

    plant: ContinuousPlant
    uncertainty: Uncertainty
    period: float
    fit_percent: float  # of the free run: 100·(1 − ‖y − predicted‖/‖y − mean y‖)
    u: Floats = field(repr=False)
    y: Floats = field(repr=False)
    predicted: Floats = field(repr=False)
    u_name: str = "u"
    y_name: str = "y"
    notes: tuple[str, ...] = ()  # what was skipped, inferred or assumed
    doubts: tuple[str, ...] = ()  # the reasons not to trust it
    machine: Machine = field(default_factory=Machine)  # what `plant` leaves out
    units: Units = UNKNOWN  # of y, where our own log's rig tells them
    second: Output | None = field(default=None, repr=False)  # what the plant's num2 was fitted to

    @property
    def coulomb_friction(self) -> float:
        return self.machine.coulomb_friction

    @property
    def dead_zone(self) -> float:
        return self.machine.dead_zone

    @property
    def b(self) -> Floats:
        """B, of the model as the loop sees it at `period`."""
        return np.asarray(self.plant.sampled(self.period).b)

    @property
    def a(self) -> Floats:
        return np.asarray(self.plant.sampled(self.period).a)

    @property
    def integrating(self) -> bool:
        return self.plant.den.roots_at_zero > 0

    @property
    def gain(self) -> float:
        """y for each unit of u once it has settled; if `integrating`, y's slope a second."""
        return float(self.plant.num(0) / self._lags(0))

    @property
    def time_constants(self) -> tuple[float, ...]:
        """In seconds, longest first. A resonance has that of its decay, twice."""
        return tuple(sorted((float(-1 / pole.real) for pole in self._poles), reverse=True))

    @property
    def delay(self) -> float:
        return self.plant.delay

    @property
    def _lags(self) -> Poly:
        return self.plant.den.unshifted()

    @property
    def _poles(self) -> NDArray[np.complex128]:
        return np.roots(np.asarray(self._lags)).astype(complex)

    def to_json(self) -> dict[str, Any]:
        """What `rstloop identify --json` prints."""
        figures = ("b", "a", "period", "fit_percent", "gain", "time_constants", "delay")
        uncertainty = self.uncertainty.to_raw()
        for plant in uncertainty.get("plants", ()):
            plant.update({key: list(plant[key]) for key in ("num", "num2", "den") if key in plant})
        return {
            **{key: np.asarray(getattr(self, key)).tolist() for key in figures},
            "coulomb_friction": self.coulomb_friction,
            "dead_zone": self.dead_zone,
            "integrating": self.integrating,
            "measure": self.plant.measure,
            "num": list(self.plant.num),
            **({"num2": list(self.plant.num2)} if self.plant.num2 else {}),
            "den": list(self.plant.den),
            "uncertainty": uncertainty,
            "notes": list(self.notes),
            "warnings": list(self.doubts),
        }

    def save(self, path: PathLike) -> None:
        """Write a plant file, which a design can name with `plant = "FILE"` at any period."""
        doubts = [f"Warning: {doubt.splitlines()[0]}" for doubt in self.doubts]
        tables = {"plant": self.plant.to_raw(), "machine": self.machine.to_raw() or None}
        tables["uncertainty"] = self.uncertainty.to_raw()
        write_toml(
            path,
            self.units.to_raw() | tables,
            "\n".join([f"A plant from {self._origin()}", *doubts]),
        )

    def plot(self) -> Figure:
        """The model over the data, with the input below."""
        from rstloop.design.identification.figure import model_over_data

        lag = round(max(self.time_constants, default=0) / self.period / 4)
        window = min(max(lag, 1), len(self.y) // 10) if self.integrating else 0
        outputs = [Output(self.y_name, self.y, self.predicted), *filter(None, [self.second])]
        return model_over_data(str(self), self.period, (self.u_name, self.u), outputs, window)

    def __str__(self) -> str:
        count, u = self.plant.den.roots_at_zero, self.u_name
        verb = {0: f"follows {u}", 1: f"integrates {u}"}.get(count, f"integrates {u} {count} times")
        low, high = sorted(self.gain * factor for factor in self.uncertainty.bounds["gain"])
        losses = {"Coulomb friction": self.coulomb_friction, "A dead zone": self.dead_zone}
        lines = [
            f"{self.y_name} {verb} with a gain of {self._gain_in_words()} "
            f"(between {low:.4g} and {high:.4g}).",
            *(_roots_in_words(self._poles, "pole", "resonance") or ["No time constant shows."]),
            *_roots_in_words(np.roots(np.asarray(self.plant.num)), "zero", "antiresonance"),
            f"The delay is {_duration(self.delay)}." if self.delay else "There is no delay.",
            *(
                f"{name} takes {size:.3g} of {u}, which the linear model leaves out."
                for name, size in losses.items()
                if size
            ),
            self._fit_in_words(),
            *self._second_in_words(),
        ]
        return "\n".join(lines)

    def _second_in_words(self) -> list[str]:
        if not (num2 := self.plant.num2):
            return []
        gain = f"y2 has the same poles, and a gain of {float(num2(0) / self._lags(0)):.4g}."
        fit = f" The model fits {percent_fit(*self.second[1:]):.1f}% of it." if self.second else ""
        return [gain + fit, *_roots_in_words(np.roots(np.asarray(num2)), "zero", "antiresonance")]

    def _origin(self) -> str:
        return (
            f"{self.u_name} to {self.y_name}, identified at a period of {self.period:g} s "
            f"with a fit of {self.fit_percent:.1f}%."
        )

    def _gain_in_words(self) -> str:
        unit = f" {self.units.si(self.plant.measure)}" * bool(self.units.base)
        return f"{self.gain:.4g}{unit}" + " a second" * self.integrating

    def _fit_in_words(self) -> str:
        return (
            f"The model fits {self.fit_percent:.1f}% of {np.isfinite(self.y).sum():,} samples, "
            f"taken every {_duration(self.period)}."
        )


def _roots_in_words(roots: NDArray[Any], one: str, ringing: str) -> list[str]:
    lines = []
    for root in sorted(roots[roots.imag >= 0], key=abs):
        size, side = abs(root), ", in the right half-plane" * bool(root.real > 0)
        name, more = one, ""
        if root.imag:
            damping = abs(root.real) / size
            name = f"pair of {one}s" if damping > 0.5 else ringing
            more = f" ({size / math.tau:.3g} Hz), with a damping of {damping:.2g}"
        elif one == "pole" and not side:
            more = f" (a time constant of {_duration(1 / size)})"
        lines.append(f"It has a{'n' * (name[0] == 'a')} {name} at {size:.4g} rad/s{more}{side}.")
    return lines


def _duration(seconds: float) -> str:
    return f"{seconds:.4g} s" if seconds >= 0.9995 else f"{1000 * seconds:.3g} ms"
