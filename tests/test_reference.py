"""docs/reference.md has exactly the commands, flags, keys, defaults and columns of the code."""

import math
import re
import tomllib
from pathlib import Path
from typing import Literal, get_args, get_origin

import click
import msgspec
import pytest

from rstloop import Friction, Machine, Motor, Rig
from rstloop.cli.main import rstloop
from rstloop.design.files.design_file import _DesignFile
from rstloop.design.methods.registry import METHODS
from rstloop.design.problem.bounds import RIPPLE
from rstloop.design.problem.uncertainty import Uncertainty
from rstloop.files.controller import _ControllerFile
from rstloop.files.schema import Table, _unfold
from rstloop.hil_tests.scenario import _ScenarioFile
from rstloop.plant import _PlantTable
from rstloop.runtime.compiled.ring import ROW
from rstloop.workbench.ros.parameters import Parameters

PAGE = (Path(__file__).parents[1] / "docs/reference.md").read_text()
SECTIONS = dict(re.findall(r"^#+ ([^\n]*)\n(.*?)(?=^#|\Z)", PAGE, re.MULTILINE | re.DOTALL))


def inside(table, key):
    """The table that stands under a key of another."""
    (field,) = (each for each in msgspec.structs.fields(table) if each.encode_name == key)
    return next(k for k in _unfold(field.type) if isinstance(k, type) and issubclass(k, Table))


TABLES = {
    "ROS parameters": Parameters,
    "`[plant]`": _PlantTable,
    "`[plant.motor]`": Motor,
    "`[uncertainty]`": Uncertainty,
    "`[machine]`": Machine,
    "`[machine.learned]`": inside(Machine, "learned"),
    "`[friction]`": Friction,
    "A rig": Rig,
    **{f"`[{key}]`": inside(Rig, key) for key in ("board", "guards", "motion", "path", "homing")},
    "`[second_sensor]`": inside(Rig, "second_sensor"),
    "`[simulation]`": inside(Rig, "simulation"),
    "`[[fault]]`": inside(Rig, "fault"),
    "A controller": _ControllerFile,
    "A design": _DesignFile,
    "`[[design.bound]]`": inside(METHODS["optimal"], "bound"),
    "A scenario": _ScenarioFile,
    "`[[swap]]`": inside(_ScenarioFile, "swap"),
    "`[sweep]`": inside(_ScenarioFile, "sweep"),
    "`[[expect]]`": inside(_ScenarioFile, "expect"),
}
# The page says these in words: any file may have `meta`, and `extends` is read before the rig is.
IN_WORDS = {"meta"}
BEFORE_THE_TABLE = {"A rig": {"extends": None}}


def code(text):
    return re.findall(r"`([^`]+)`", text)


def rows(heading):
    return [line.split("|")[1:-1] for line in SECTIONS[heading].splitlines() if line[:3] == "| `"]


def documented(*headings):
    """Each key's default: "required", the value that its cell starts with, or else None."""
    keys = [
        (key, row[1].strip()) for each in headings for row in rows(each) for key in code(row[0])
    ]
    assert len(keys) == len(dict(keys)), "a key is listed twice"
    return {key: value_in(cell) for key, cell in keys}


def value_in(cell):
    if cell.startswith("`"):
        return tomllib.loads(f"default = {code(cell)[0]}")["default"]
    return cell if cell == "required" else None


def declared(table):
    """The same from the code. Only a finite number, a flag or text can be written as a default."""
    return {
        field.encode_name: "required" if field.required else plain(field.default)
        for field in msgspec.structs.fields(table)
        if field.encode_name not in IN_WORDS
    }


def plain(value):
    return value if isinstance(value, int | float | str) and value not in ("", math.inf) else None


@pytest.mark.parametrize("heading", TABLES)
def test_a_table_has_the_keys_and_defaults_of_the_code(heading):
    headings = [heading, "`[machine]`"] if heading == "`[simulation]`" else [heading]
    keys = documented(*headings)
    if heading == "`[simulation]`":
        del keys["learned"]
    assert keys == declared(TABLES[heading]) | BEFORE_THE_TABLE.get(heading, {})


@pytest.mark.parametrize("method", METHODS)
def test_a_method_has_the_keys_under_the_headings_that_name_it(method):
    headings = [heading for heading in SECTIONS if f'`"{method}"`' in heading]
    assert documented("Every method", *headings) == declared(METHODS[method])


def test_the_figures_that_stand_for_true_or_for_no_value_are_those_of_the_code():
    rig = Rig.load("gearmotor")
    figures = {
        "stall_time": rig.guards.stall_limit,
        "oscillation": rig.guards.oscillation_limit,
        "late_share": rig.guards.late_limit,
        "watchdog": rig.watchdog_at(0.001),
        "ripple": RIPPLE,
    }
    for key, figure in figures.items():
        assert re.search(rf"^\| `{key}` \| (`true`, )?{figure:g}\b", PAGE, re.MULTILINE), key


def test_no_table_of_keys_goes_unchecked():
    with_keys = {heading for heading, text in SECTIONS.items() if "| key |" in text}
    of_methods = {h for h in with_keys if set(re.findall(r'"(\w+)"', h)) & set(METHODS)}
    assert with_keys - of_methods == {*TABLES, "Every method"}


def test_every_choice_of_a_key_is_named():
    choices = {
        choice
        for table in [*TABLES.values(), *METHODS.values()]
        for field in msgspec.structs.fields(table)
        for kind in _unfold(field.type)
        if get_origin(kind) is Literal
        for choice in get_args(kind)
        if isinstance(choice, str)
    }
    assert choices and [choice for choice in choices if f'"{choice}"' not in PAGE] == []


def test_the_commands_have_the_flags_and_defaults_of_the_code():
    context = click.Context(rstloop)
    shown = {code(row[0])[0].split()[1]: "".join(code(row[2])).split() for row in rows("Commands")}
    assert {name: sorted(flags) for name, flags in shown.items()} == {
        name: sorted(flags_of(rstloop.get_command(context, name)))
        for name in rstloop.list_commands(context)
    }


def flags_of(command):
    for option in command.params:
        if isinstance(option, click.Option) and not option.hidden:
            name = "-o" if "-o" in option.opts else option.opts[-1]
            default = None if option.is_flag else plain(option.default)
            yield name if default is None else f"{name}={default}".removesuffix(".0")
            yield from option.secondary_opts


def test_the_log_has_the_columns_that_the_loop_records():
    assert sorted(name for row in rows("A log") for name in code(row[0])) == sorted(
        ["t", *ROW.names]
    )
