"""The files that tuning leaves beside its logs."""

from dataclasses import replace
from pathlib import Path

from rstloop.design.analysis.check import Check
from rstloop.plotting import save_figure
from rstloop.runtime.run import Run
from rstloop.units import Measure
from rstloop.workbench.report.writing import write_report
from rstloop.workbench.tune.modelling import MotorModel


def save_model(motor: MotorModel, measure: Measure, folder: Path) -> None:
    linear = motor.linear
    replace(linear, plant=linear.plant.measuring(measure), y_name=measure).save(
        folder / "plant.toml"
    )
    save_figure(linear.plot(), folder / "fit.png")


def save_report(checked: Check, run: Run, folder: Path) -> None:
    write_report([checked, run], folder / "report.html", title=f"Tuning for {run.rst.measure}")


def describe(motor: MotorModel) -> str:
    linear, losses = motor.linear, motor.losses
    sizes = {
        "dead zone": losses.dead_zone,
        "loss in the bridge": losses.bridge,
        "Coulomb friction": losses.friction,
        "stiction": motor.stiction,
        "weight" if losses.has_gravity else "load": motor.heaviest_load,
    }
    found = ", ".join(f"{name} {size:.3g}" for name, size in sizes.items() if size)
    return (
        f"  Speed over u {linear.gain:.4g}, time constant {motor.time_constant:.3g} s, "
        + (f"resonance {motor.resonance:.3g} rad/s, " if motor.resonance else "")
        + f"delay {linear.delay:.2g} s; the model fits {motor.speed_fit_percent:.0f}% of the speed."
        + f"\n  In units of u: {found}." * bool(found)
    )
