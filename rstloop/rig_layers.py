"""A rig is built in layers: a file lies over the one that it extends, and an axis over the top."""

import re
from pathlib import Path
from typing import Any

from rstloop.errors import InputError, located
from rstloop.files.catalog import locate
from rstloop.files.kinds import refuse_other_kind
from rstloop.files.schema import convert
from rstloop.files.toml import Raw, read_toml
from rstloop.limits import AXIS_NAME, MAX_AXES
from rstloop.plant import Plant

# What all the axes of a board have in common, by the table that it stands in.
SHARED = {
    "": ("port", "baud", "watchdog"),
    "board": ("model", "pwm_frequency", "stop_switch"),
    "guards": ("late_share", "link_timeout", "device_reset"),
    "simulation": ("latency", "jitter", "burst"),
}

_RIVALS = {"counts_per_rev": "counts_per_unit", "counts_per_unit": "counts_per_rev"}
_MOST_LAYERS = 8


def overlay(under: Raw, over: Raw) -> Raw:
    """Tables are merged key by key. Anything else, a plant or a list too, is replaced whole."""
    dropped = {_RIVALS[key] for key in over if key in _RIVALS and over[key] is not None}
    merged = {key: value for key, value in under.items() if key not in dropped}
    for key, value in over.items():
        both = isinstance(value, dict) and isinstance(merged.get(key), dict) and key != "plant"
        merged[key] = overlay(merged[key], value) if both else value
    return merged


def read_rig(path: Path, kind: type, above: tuple[Path, ...] = ()) -> Raw:
    """A rig file's table, over those that it extends. No name in it depends on a folder."""
    raw = read_toml(path)
    with located(path):
        refuse_other_kind(raw, "rig")
        raw = _anchored(raw, path.parent, kind)
        if "extends" not in raw:
            return raw
        base = locate(convert(raw.pop("extends"), str, key="extends"), "rig", folder=path.parent)
        above = (*above, path.resolve())
        if base.resolve() in above or len(above) == _MOST_LAYERS:
            raise InputError(
                f"extends {base}, and the files go on in a circle or past {_MOST_LAYERS} of them.",
                "A file that has the name of a shipped rig hides that rig. If so, rename the file.",
            )
        return overlay(read_rig(base, kind, above), raw)


def _anchored(table: Raw, folder: Path, kind: type, key: str = "") -> Raw:
    table = dict(table)
    if isinstance(port := table.get("port"), str) and "/" in port:
        table["port"] = str(folder / port)
    if isinstance(name := table.get("controller"), str) and name:
        table["controller"] = str(locate(name, "controller", "design", folder=folder).absolute())
    if "plant" in table:
        table["plant"] = convert(table["plant"], Plant, folder, f"{key}plant", top=kind)
    simulation = table.get("simulation")
    if isinstance(simulation, dict) and isinstance(model := simulation.get("model"), str) and model:
        table["simulation"] = simulation | {"model": str((folder / model).absolute())}
    if not key and isinstance(axes := table.get("axes"), dict):
        check_names(axes)
        table["axes"] = {
            name: _anchored(axis, folder, kind, f"axes.{name}.") if isinstance(axis, dict) else axis
            for name, axis in axes.items()
        }
    return table


def check_names(axes: dict[Any, Any]) -> None:
    if not 0 < len(axes) <= MAX_AXES:
        raise InputError(f"has {len(axes)} axes, and a board can have 1 to {MAX_AXES}.")
    for name in axes:
        if not isinstance(name, str) or not re.fullmatch(AXIS_NAME, name):
            raise InputError(
                f"an axis cannot be named {name!r:.40}.",
                "Use up to 32 letters, digits, - and _, with a letter first, as in [axes.left].",
            )


def split(raw: Raw) -> tuple[Raw, Raw]:
    """The keys that a board's axes share, and the rest."""
    shared = {key: value for key, value in raw.items() if key in SHARED[""]}
    own = {key: value for key, value in raw.items() if key not in shared}
    for table, keys in SHARED.items():
        if isinstance(entries := own.get(table), dict):
            shared[table] = {key: value for key, value in entries.items() if key in keys}
            own[table] = {key: value for key, value in entries.items() if key not in keys}
    return _without_empty_tables(shared), _without_empty_tables(own)


def _without_empty_tables(raw: Raw) -> Raw:
    return {key: value for key, value in raw.items() if key not in SHARED or value != {}}
