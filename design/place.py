"""`method = "place"`: from the wishes of a `[design]` table to the polynomials that are placed."""

from collections.abc import Sequence

from rstloop.design.bandwidth import NoiseFilter, nearest_law, suggest_period
from rstloop.design.diophantine import polynomial
from rstloop.design.factors import Cancel, Factors, cancellable, sinusoids
from rstloop.design.following import Model, attainable, follow, reference_model
from rstloop.design.method import Method
from rstloop.design.placement import place_listed
from rstloop.design.poles import from_wishes
from rstloop.design.process import Law, Process
from rstloop.design.stabilising import with_parameter
from rstloop.errors import InputError, warn
from rstloop.plant import Plant
from rstloop.poly import Number, Poly
from rstloop.schema import Positive


class Place(Method, frozen=True, kw_only=True):
    """Put the closed-loop poles where they are wished."""

    poles: Sequence[Number] | None = None
    observer_poles: Sequence[Number] | None = None
    ac: Sequence[Number] | None = None
    ao: Sequence[Number] | None = None
    bandwidth: Positive | None = None
    noise_filter: NoiseFilter | None = None
    deadbeat: bool = False
    integral: bool = False
    strictly_proper: bool = False
    r_fixed: Sequence[Number] = (1,)
    s_fixed: Sequence[Number] = (1,)
    reject: float | tuple[float, ...] = ()
    notch: float | tuple[float, ...] = ()
    nyquist_zero: bool = False
    cancel_zeros: Cancel = False
    cancel_poles: Cancel = False
    rr: Model | None = None
    gr: Model | None = None
    d: Model | None = None

    def check(self) -> None:
        listed = self.poles is not None or self.ac is not None
        if [listed, self.deadbeat, self.bandwidth is not None].count(True) != 1:
            raise InputError(
                "needs exactly one of poles, ac, bandwidth and deadbeat = true.",
                "If in doubt, give the bandwidth in rad/s.",
            )
        if self.domain == "continuous" and (self.deadbeat or self.nyquist_zero):
            raise InputError("deadbeat and nyquist_zero are only for a discrete design.")
        if self.gr and not self.rr:
            raise InputError("gr filters a reference model, and there is none.", "Add rr.")
        if self.noise_filter and not self.bandwidth:
            raise InputError("noise_filter goes with bandwidth.", "List slower observer_poles.")
        for key in ("observer_poles", "ao", "rr", "d"):
            if self.bandwidth and getattr(self, key) is not None:
                raise InputError(f"bandwidth picks all of the poles, so {key} has no place.")

    def default_period(self, plant: Plant, io_delay: int) -> float | None:
        return suggest_period(plant, self.bandwidth, io_delay) if self.bandwidth else None

    def law(self, process: Process) -> Law:
        process.require_static_gain()
        fixed = self._factors(process)
        if self.bandwidth:
            return nearest_law(process, self.bandwidth, fixed, self.noise_filter)
        ac, ao = from_wishes(process.domain, self.poles, self.observer_poles, self.ac, self.ao)
        law, ac = place_listed(process, ac, ao, fixed, may_keep=not self.deadbeat)
        closed = ac * ao * fixed.poles
        if self.d:
            num, den = self.d.ratio("d", process.domain)
            law = with_parameter(law, process.a, process.b, num * fixed.r * fixed.s, den)
            closed *= den
            if not law.is_proper:
                raise InputError(
                    "the controller for this d is not realisable: S has a higher degree than R.",
                    "Give the denominator of d a higher degree.",
                )
        if not law.s:
            warn("S came out as zero, so there is no feedback.", "Set integral = true.")
        if self.rr:
            num, den = reference_model(self.rr, self.gr, process.domain)
            law = follow(law, closed, *attainable("rr", num, den, process, fixed.zeros))
        return law

    def _factors(self, process: Process) -> Factors:
        domain = process.domain
        r = polynomial("r_fixed", self.r_fixed) * sinusoids("reject", self.reject, domain)
        s = polynomial("s_fixed", self.s_fixed) * sinusoids("notch", self.notch, domain)
        return Factors(
            r=r.monic() * domain.integrator**self.integral,
            s=s.monic() * Poly([1, 1]) ** self.nyquist_zero,
            zeros=cancellable(process.b, self.cancel_zeros, "zero", domain),
            poles=cancellable(process.a, self.cancel_poles, "pole", domain),
            roll_off=int(self.strictly_proper),
        )
