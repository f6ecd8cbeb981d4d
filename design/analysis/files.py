"""Checking controllers by the names of their files, as the commands do."""

from collections.abc import Sequence

from rstloop.catalog import locate
from rstloop.design.analysis.check import Check, check
from rstloop.design.analysis.uncertainty import Uncertainty
from rstloop.design.design_file import load_design
from rstloop.design.saved import read_uncertainty
from rstloop.errors import InputError, located
from rstloop.files import PathLike
from rstloop.plant import Plant
from rstloop.rig import Rig
from rstloop.toml_files import read_toml


def check_files(
    names: Sequence[PathLike],
    *,
    against: PathLike | None = None,
    rig: PathLike | None = None,
    omega: Sequence[float] = (),
) -> list[Check]:
    plant, uncertainty = (None, None) if against is None else _family_in(against)
    machine = None if rig is None else Rig.load(rig)
    return [check(load_design(x), plant, uncertainty, rig=machine, omega=omega) for x in names]


def _family_in(name: PathLike) -> tuple[Plant, Uncertainty | None]:
    """The plant of any file that has one, and its uncertainty. A design is not carried out."""
    path = locate(name, "design", "controller", "rig")
    raw = read_toml(path)
    if "r" not in raw and "continuous" not in raw:
        with located(path):
            return Plant.load(path), read_uncertainty(raw, path.parent)
    design = load_design(path)
    if design.plant is None:
        raise InputError(f"{path}: has no plant.", "Name a file with a [plant] table.")
    return design.plant, design.uncertainty
