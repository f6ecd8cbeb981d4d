"""The sensitivities that a design can bound: their curves, their peaks, and the noise in u."""

import math

import numpy as np

from rstloop.algebra.poly import Floats
from rstloop.design.analysis.feedback import Feedback
from rstloop.design.problem.bounds import Ceiling, Sensitivity
from rstloop.design.problem.grids import peak
from rstloop.design.problem.spectra import shares_of

ROUNDING_RMS = 1 / math.sqrt(12)  # of an error that is spread evenly over one count


def magnitude(loop: Feedback, of: Sensitivity, omega: Floats) -> Floats:
    if of == "input_sensitivity":
        return np.asarray(np.abs(loop.closed(1j * omega)[3]))
    return np.abs(loop.sensitivity(omega) if of == "sensitivity" else loop.complementary(omega))


def highest(loop: Feedback, ceiling: Ceiling) -> float:
    """The peak of the ceiling's sensitivity, within its band."""
    omega = np.unique(np.clip(loop.omega, ceiling.low, ceiling.high))
    return peak(lambda w: magnitude(loop, ceiling.of, w), omega)[0]


def u_rms_per_count(loop: Feedback) -> float:
    """The rms of u if the sensor's position is rounded to whole units, as white noise."""
    assert loop.period
    omega, closed = loop.spectrum
    gain = np.abs(closed[3])
    if loop.model.measure == "speed":
        gain *= 2 * np.sin(omega * loop.period / 2) / loop.period
    return ROUNDING_RMS * math.sqrt((shares_of(omega) * gain**2).sum() / omega[-1])
