"""All that a program can rely on, one promise a line. `python -m tests.interface` prints it."""

import inspect
import re
from dataclasses import fields, is_dataclass
from importlib import import_module
from typing import get_args

from pydantic import BaseModel
from typer.main import get_command

from drivers.catalog import DAQS, GENERATORS
from station import Station
from station.cli.app import app
from station.config.fixture import Fixture
from station.config.sequence import SequenceFile, StepScope
from station.runs import Measurement, Run, Trace
from station.steps import Quantity
from station.steps.catalog import TESTS
from station.store import Store

MODULES = ("drivers", "station.analysis", "station.captures", "station.steps")


def commands(group=None, path=()):
    for name, command in (group or get_command(app)).commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, (*path, name))
        else:
            yield (*path, name), command


def _function(name, function):
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        position = "" if each.kind == each.KEYWORD_ONLY else f"{place}: "
        yield f"{name}({position}{each.name}{'=' * (each.default is not each.empty)})"


def _thing(name, thing):
    yield name
    if inspect.isfunction(thing):
        yield from _function(name, thing)
        return
    attributes = [each.name for each in fields(thing)] if is_dataclass(thing) else []
    if thing is Quantity:
        attributes = attributes[: attributes.index("repeatability") + 1]
    yield from (f"{name}.{each}" for each in getattr(thing, "_fields", attributes))
    for key in sorted(getattr(thing, "__abstractmethods__", ())):
        if not key.startswith("_"):
            yield from _function(f"{name}.{key}", getattr(thing, key))


def _keys(table, model):
    """Yield a TOML table's keys, and those of the tables inside it."""
    for key, field in model.model_fields.items():
        yield f"{table}.{key}"
        for inner in _models_in(field.annotation):
            yield from _keys(f"{table}.{key}", inner)


def _models_in(annotation):
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        yield annotation
    for each in get_args(annotation):
        yield from _models_in(each)


def promises():
    for path, command in commands():
        name = " ".join(("station", *path))
        yield name
        flags = (flag for each in command.params for flag in each.opts + each.secondary_opts)
        yield from (f"{name} {flag}" for flag in flags if re.match("--", flag))
    things = {"run": Run, "measurement": Measurement, "trace": Trace}
    things |= {f"Store.{name}": getattr(Store, name) for name in ("runs", "traces", "document")}
    things |= {
        f"Station.{name}": getattr(Station, name) for name in ("__init__", "test", "test_sites")
    }
    things["Selection"] = import_module("station.store").Selection
    for module in map(import_module, MODULES):
        things |= {f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__}
    for name, thing in things.items():
        yield from _thing(name, thing)
    tables = {"fixture": Fixture, "sequence": SequenceFile, "step": StepScope}
    tables |= {f"step {name}": TESTS[name] for name in TESTS}
    for role, drivers in (("generator", GENERATORS), ("daq", DAQS)):
        yield from (f"{role} driver {name}" for name in drivers)
        tables |= {f"{role} {name}.options": drivers[name].options_model for name in drivers}
    for table, model in tables.items():
        yield from _keys(table, model)


if __name__ == "__main__":
    print("\n".join(promises()))
