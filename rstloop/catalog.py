"""Finding a file from its path, or from the name under which it ships."""

import os
from pathlib import Path
from typing import Literal, TypeAlias

from rstloop import configs
from rstloop.errors import InputError, suggest
from rstloop.files import PathLike, read_text
from rstloop.limits import MAX_TOML_BYTES

Kind: TypeAlias = Literal["controller", "design", "rig", "scenario"]


def named_files(*kinds: Kind, folder: Path = configs.FOLDER) -> dict[str, Path]:
    """The files NAME.KIND.toml in `folder`, by name. Of two namesakes, the earlier kind wins."""
    found = {
        path.name.removesuffix(f".{kind}.toml"): path
        for kind in reversed(kinds)
        for path in folder.glob(f"*.{kind}.toml")
    }
    return dict(sorted(found.items()))


def available(*kinds: Kind, folder: Path = Path()) -> dict[str, Path]:
    """The shipped files by name, and over them those in `folder`."""
    return named_files(*kinds) | named_files(*kinds, folder=folder)


def describe(path: Path) -> str:
    """The comment that a file starts with."""
    try:
        line = read_text(path, MAX_TOML_BYTES).partition("\n")[0]
    except InputError:
        return "(cannot be read)"
    return "".join(filter(str.isprintable, line[1:])).strip() if line.startswith("#") else ""


def locate(name: PathLike, *kinds: Kind, folder: Path = Path()) -> Path:
    """A path, relative to `folder`; else a NAME.KIND.toml there; else a shipped one.

    Only a bare name is looked up, so a mistyped path never runs a shipped file instead.
    """
    path, text = folder / name, os.fspath(name)
    is_bare = text.replace("-", "").replace("_", "").isalnum()
    if not is_bare or os.path.isfile(path):  # noqa: PTH113, which never raises
        return path
    known = available(*kinds, folder=folder)
    if text not in known:
        raise InputError(
            f'"{text}" is neither a file nor a shipped {kinds[0]}.', suggest(text, known)
        )
    return known[text]
