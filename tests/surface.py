"""What a program can lean on: names, arguments, flags, routes and JSON keys.

At each release, `python tests/surface.py` records them in tests/released/, under the new version.
"""

import importlib
import inspect
import json
import re
import subprocess
import tempfile
import tomllib
from pathlib import Path
from urllib.request import Request, urlopen

import click
from helpers import RSTLOOP, background, until
from scoped import patient

from rstloop.cli.main import rstloop

ROOT = Path(__file__).parents[1]
PACKAGES = ["", ".design", ".design.analysis", ".design.identification", ".runtime", ".hil_tests"]
PACKAGES += [".workbench.measure", ".workbench.report", ".workbench.tune"]
# These pass between a designer and its base class, and are in no manual.
HOOKS = ("law", "default_period", "posed", "solve")
JSON_COMMANDS = [
    "list",
    "demo --lockstep",
    "design uncertain-motor",
    "design position --rig sim",
    "check gearmotor-position --rig gearmotor --omega 1",
    "check speed pi --against speed",
    "simulate speed --rig sim --reference square:100,period=0.6 --log steps.csv",
    "identify steps.csv",
    "test load",
    "doctor --rig sim --lockstep",
    "tune --rig gearmotor --measure speed --period 0.02 --lockstep --yes -o tuned.toml",
    "check absent",
    "measure --rig sim --controller speed --speed 100 --cycle 1 --lockstep --yes -o loop.csv",
    "simulate --rig robot --reference left=3 --reference right=-3 --duration 0.5",
    "export position --rig sim -o position.h",
]


def arguments(function):
    """Each one's name and default. A number in front is its place, if it can be given by place."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        f"{place} " * (each.kind < each.KEYWORD_ONLY)
        + "*" * (each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD))
        + each.name
        + _default(each.default)
        for place, each in enumerate(parameters)
    ]


def _default(value):
    if value is inspect.Parameter.empty:
        return ""
    return f"={value!r}" if isinstance(value, int | float | str | None) else "=…"


def names():
    found = {}
    for package in PACKAGES:
        module = importlib.import_module("rstloop" + package)
        for name in module.__all__:
            thing, path = getattr(module, name), f"rstloop{package}.{name}"
            found[path] = arguments(getattr(thing, "py_func", thing))
            if inspect.isclass(thing):
                found |= {f"{path}.{member}": given for member, given in _members(thing)}
    return found


def _members(cls):
    fields = getattr(cls, "__dataclass_fields__", ())
    ours = [base for base in cls.__mro__ if base.__module__.startswith("rstloop")]
    for name in sorted({*fields, *(name for base in ours for name in vars(base))}):
        if not name.startswith("_") and name not in HOOKS:
            member = getattr(cls, name, None)
            yield name, arguments(member) if inspect.isroutine(member) else []


def promised(found):
    """Those names that the manual mentions, or that an earlier release had."""
    pages = [page for page in ROOT.glob("docs/*.md") if page.stem != "architecture"]
    code = re.findall(r"```.*?```|`[^`]+`", "".join(map(Path.read_text, pages)), re.DOTALL)
    words = set(re.findall(r"\w+", " ".join(code)))
    earlier = {name for release in releases() for name in release["names"]}
    return {
        name: given
        for name, given in found.items()
        if name in earlier or name.rpartition(".")[2] in words
    }


def releases():
    return [json.loads(file.read_text()) for file in ROOT.glob("tests/released/*.json")]


def flags():
    context = click.Context(rstloop)
    return {
        name: [
            flag + " VALUE" * (not each.is_flag) + " required" * each.required
            for each in rstloop.get_command(context, name).params
            if isinstance(each, click.Option) and not each.hidden
            for flag in each.opts
        ]
        for name in rstloop.list_commands(context)
    }


def keys(value, path=""):
    if isinstance(value, list):
        return sorted({key for entry in value for key in keys(entry, path + "[]")})
    if isinstance(value, dict):
        return [
            key
            for name in value
            for key in [f"{path}.{name}", *keys(value[name], f"{path}.{name}")]
        ]
    return []


def _answer(command, folder):
    words = [*RSTLOOP, *command.split(), "--json"]
    return json.loads(subprocess.run(words, cwd=folder, capture_output=True).stdout)


def printed_keys(folder):
    return {command: keys(_answer(command, folder)) for command in JSON_COMMANDS}


def live_keys(folder):
    """Of a run, of the commands that steer it, and of the scope's routes."""
    socket, found = ["--socket", folder / "run.sock"], {}
    patient("sim").save(folder / "rig.toml")
    command = "run", "speed", "--rig", "rig.toml", *socket, "--json"
    with background(*RSTLOOP, *command, cwd=folder) as run:
        until(lambda: _answer("status --socket run.sock", folder).get("samples"))
        for command in ("status", "set 50", "swap speed"):
            found[command] = keys(_answer(f"{command} --socket run.sock", folder))
        with background(*RSTLOOP, "scope", *socket, "--http-port", "0", cwd=folder) as scope:
            link = until(
                lambda: re.search(r"(http://[^/]+)/(\?token=\S+)", scope.stdout.readline())
            )

            def ask(route, body=None):
                data = None if body is None else json.dumps(body).encode()
                headers = {"Content-Type": "application/json"}
                with urlopen(Request(link[1] + route + link[2], data, headers)) as reply:
                    return json.load(reply)

            until(lambda: ask("/api/state")["is_sampling"])
            found["GET /api/state"] = keys(ask("/api/state"))
            found["GET /api/controllers"] = keys(offered := ask("/api/controllers"))
            found["POST /api/set"] = keys(ask("/api/set", {"reference": "60"}))
            found["POST /api/swap"] = keys(ask("/api/swap", {"controller": offered[0]}))
            found["POST /api/stop"] = keys(ask("/api/stop", {}))
        found["run"] = keys(json.loads(run.stdout.read()))
    return found


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        parts = {"names": promised(names()), "flags": flags()}
        parts |= {"printed": printed_keys(Path(scratch)), "live": live_keys(Path(scratch))}
    tables = (
        f'"{part}": {{\n'
        + ",\n".join(
            f"  {json.dumps(key)}: {json.dumps(each, ensure_ascii=False)}"
            for key, each in table.items()
        )
        + "\n}"
        for part, table in parts.items()
    )
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    with (ROOT / f"tests/released/{version}.json").open("x") as file:
        print("{" + ",\n".join(tables) + "}", file=file)
