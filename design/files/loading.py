"""Loading a controller from either kind of file. Reading a controller file designs nothing."""

from dataclasses import replace
from functools import cache

from rstloop.design.problem.design import Design, extras
from rstloop.errors import InputError
from rstloop.files.catalog import locate
from rstloop.files.kinds import kind_of
from rstloop.files.text import PathLike
from rstloop.files.toml import read_toml
from rstloop.rig import Rig
from rstloop.rst import RST


def load_design(name: PathLike) -> Design:
    """What a design file or a controller file comes to, from its path or its shipped name."""
    path = locate(name, "controller", "design")
    raw = read_toml(path)
    if kind_of(raw) == "design":
        from rstloop.design.files.design_file import design_from_raw

        design = design_from_raw(raw, path)
    else:
        from rstloop.design.files.saved import saved_from_raw

        design = saved_from_raw(raw, path)
    if not isinstance(raw.get("plant"), str):
        return design
    from rstloop.design.problem.rig_dynamics import RigDynamics

    design = replace(design, rig_dynamics=RigDynamics.behind(path))
    if design.rst and design.rig_dynamics:  # so that the set alone is still checked against them
        return replace(
            design, rst=design.rst.replace(extras={**design.rst.extras, **extras(design)})
        )
    return design


def load_controller(name: PathLike) -> RST:
    """The set that runs, from the path or shipped name of a design file or a controller file."""
    path = locate(name, "controller", "design")
    raw = read_toml(path)
    if kind_of(raw) != "design":
        return RST.from_raw(raw, path)
    rst = load_design(path).rst
    if rst is None:
        raise InputError(
            f"{path}: is a continuous design with no period, so it cannot run.",
            "Add a period at the top, in seconds.",
        )
    return rst


def load_controllers(rig: Rig) -> dict[str, RST]:
    """The set that each axis of a rig names as its `controller`, as `Loop` takes them."""
    if not rig.axes:
        raise InputError("the rig has no [axes].", "Load its one set with load_controller.")
    once = cache(load_controller)
    for name, axis in rig.axes.items():
        if not axis.controller:
            raise InputError(f"{name} has no controller.", f"Name one under [axes.{name}].")
    return {name: once(axis.controller) for name, axis in rig.axes.items()}
