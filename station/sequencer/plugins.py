"""The drivers and steps of a fixture's `plugins`. Only `Plugins.run` ever runs those files."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import count
from types import ModuleType
from typing import Self

from drivers import Daq, Generator
from drivers.catalog import DAQS, GENERATORS
from drivers.plugins import Catalog
from station.config.fixture import Fixture
from station.config.model import as_list, parse_toml, read_named, refusal, validated
from station.errors import PLUGIN_MODULE, InputError, plugin_fault
from station.runs import Document
from station.sequencer.stand_ins import StandInDaq, StandInGenerator, StandInStep, steps_of
from station.steps.base import Step
from station.steps.catalog import TESTS

# Each reading of a file is a module of its own, so that no two fixtures share a class.
_module_numbers = count(1)


@dataclass(frozen=True)
class Plugins:
    """The classes that one fixture and its sequences can name, with those that are installed."""

    tests: Catalog[Step] = field(default_factory=lambda: TESTS)
    daqs: Catalog[Daq] = field(default_factory=lambda: DAQS)
    generators: Catalog[Generator] = field(default_factory=lambda: GENERATORS)
    documents: dict[str, Document] = field(default_factory=dict)
    """The files that were run, by role."""

    @classmethod
    def run(cls, fixture: Document) -> Self:
        """Run the files of a fixture that the user has named for a test, and never a stored one."""
        documents, classes = {}, dict[str, type]()
        for file in dict.fromkeys(_files(fixture)):
            documents[f"plugin {file}"] = document = read_named(fixture, ["plugins"], file)
            for each in _classes_in(document):
                name = each.__name__
                if name in classes or any(c.is_built_in(name) for c in (TESTS, DAQS, GENERATORS)):
                    raise InputError(
                        f"{document.name}: the name {name} is taken. Rename that class."
                    )
                classes[name] = each
        if not documents:
            return cls()
        return cls(TESTS.plus(classes), DAQS.plus(classes), GENERATORS.plus(classes), documents)

    @classmethod
    def not_run(cls, fixture: Document, outline: Document | None = None) -> Self:
        """Give stand-ins for whatever is not installed. Its steps measure what `outline` says."""
        if not _files(fixture):
            return cls()
        return cls(
            TESTS.plus(steps_of(outline) if outline else {}, StandInStep),
            DAQS.plus({}, StandInDaq),
            GENERATORS.plus({}, StandInGenerator),
        )

    def parse_fixture(self, fixture: Document) -> Fixture:
        drivers = {Daq: self.daqs, Generator: self.generators}
        with plugins_blamed():
            return validated(Fixture, parse_toml(fixture), fixture, context=drivers)


@contextmanager
def plugins_blamed() -> Iterator[None]:
    """Make a fault in a plug-in's code an error of that file."""
    try:
        yield
    except (Exception, SystemExit) as error:
        if fault := plugin_fault(error):
            raise InputError(f"{fault}.") from None
        raise


def _files(fixture: Document) -> list[str]:
    files = as_list(parse_toml(fixture).get("plugins", []))
    if not all(isinstance(each, str) and each.endswith(".py") for each in files):
        raise refusal(fixture, ["plugins"], 'name Python files, as in ["my_steps.py"]')
    return list(files)


def _classes_in(document: Document) -> list[type]:
    """Run the very text that will be stored, and return the drivers and steps that it defines."""
    try:
        code = compile(document.text, document.name, "exec")
    except (SyntaxError, ValueError) as error:
        line, problem = getattr(error, "lineno", None) or 1, getattr(error, "msg", error)
        raise InputError(f"{document.name}, line {line}: {problem}. Correct that file.") from None
    module = ModuleType(f"{PLUGIN_MODULE}{next(_module_numbers)}")
    # Dataclasses and pydantic look for a class's module there.
    module.__file__, sys.modules[module.__name__] = document.name, module
    with plugins_blamed():
        exec(code, vars(module))
    return [
        each
        for name, each in vars(module).items()
        if isinstance(each, type) and issubclass(each, Step | Daq | Generator)
        if (each.__module__, each.__name__) == (module.__name__, name) and not name.startswith("_")
    ]
