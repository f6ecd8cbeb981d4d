"""One burst of a multisine, and what the machine did under it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rstloop.algebra.curves import Complexes
from rstloop.algebra.poly import Floats
from rstloop.files.log import Rows
from rstloop.rst import RST
from rstloop.workbench.measure.multisine import Multisine, rms
from rstloop.workbench.signals import by_sensor


class Spectra(NamedTuple):
    excitation: Complexes
    u: Complexes  # as the plant got it, and so after io_delay
    position: Complexes


@dataclass(frozen=True, eq=False)
class Burst:
    multisine: Multisine
    rows: Rows
    rst: RST

    @cached_property
    def second(self) -> "Burst":
        """As the second sensor saw it."""
        return replace(self, rows=by_sensor(self.rows, self.rst)[1])

    @cached_property
    def spectra(self) -> Spectra:
        return self.spectra_of(settled=True)

    def spectra_of(self, *, settled: bool) -> Spectra:
        """The position goes by way of its steps, which are periodic even if the shaft runs on."""
        steps = np.diff(self.rows.position, prepend=self.rows.position[0])
        excitation, u, moved = (
            self.multisine.spectrum(signal, settled=settled)
            for signal in (self.rows.excitation, self._input, steps)
        )
        return Spectra(excitation, u, moved / self.multisine.difference)

    @cached_property
    def _input(self) -> Floats:
        """The u that the device held over each period, less the set's allowance for a dead zone."""
        rows, delay = self.rows, self.rst.io_delay
        u = np.array(rows.u_applied if delay else np.append(rows.u_applied[1:], rows.u[-1]))
        # A lost sample took a report with it. The command came, if its own sample did.
        for tick in np.flatnonzero(rows.lost[0 if delay else 1 :]).tolist():
            sent = tick - delay
            u[tick] = rows.u[sent] if sent >= 0 and not rows.lost[sent] else u[max(tick - 1, 0)]
        return np.asarray(np.sign(u) * np.maximum(np.abs(u) - self.rst.friction.dead_zone, 0))

    @property
    def level(self) -> float:
        """The rms of the part of u that the excitation caused."""
        return rms(self.spectra.u)

    @property
    def motion(self) -> float:
        """The same of the position."""
        return rms(self.spectra.position)

    def saturation(self, limits: tuple[float, float]) -> float:
        """The share of the ticks with u at a limit."""
        near = 1e-9 * (limits[1] - limits[0])
        return float(np.mean((self.rows.u < limits[0] + near) | (self.rows.u > limits[1] - near)))

    def longest_rest(self, band: float) -> float:
        """The longest time for which the sensor kept within that band."""
        longest, start, lowest, highest = 0, 0, np.inf, -np.inf
        for tick, position in enumerate(self.rows.position.tolist()):
            lowest, highest = min(lowest, position), max(highest, position)
            if highest - lowest > 1.001 * band:
                start, lowest, highest = tick, position, position
            longest = max(longest, tick - start + 1)
        return longest * self.rst.period
