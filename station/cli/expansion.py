"""Expanding `~`, variables and wildcards in the names of files, which Windows's shells leave alone.

Typer would do it in every argument, and so change a lot, a serial number or a note.
"""

import os
import re
from glob import glob
from pathlib import Path

from station.errors import InputError
from station.text import first_few

_SHELL_EXPANDS = os.name != "nt"
# Python's own rules would also take `~10k.csv` for a user's folder, and `$$` for `$`.
_HOME = re.compile(r"^~(?=$|[/\\])")
_VARIABLE = re.compile(r"%\w+%|\$\w+|\$\{\w+\}")


def expand_paths(value: object) -> object:
    """Return the value of an argument, which is expanded if it is a path or a list of them."""
    if isinstance(value, Path):
        return Path(_one_file(str(value)))
    if isinstance(value, list) and all(isinstance(each, Path) for each in value):
        return [Path(name) for each in value for name in _files(str(each), brackets=True)]
    return value


def expand_database(location: str | None) -> str | None:
    """Expand a database's file, but not its URL, which may hold a password."""
    return _one_file(location) if location and "://" not in location else location


def _one_file(name: str) -> str:
    # It may be a file to write, and `lot[7].html` must not overwrite `lot7.html`.
    found = _files(name, brackets=False)
    if len(found) > 1:
        raise InputError(f"{name} matches {first_few(found)}. Name one file.")
    return found[0]


def _files(name: str, *, brackets: bool) -> list[str]:
    if _SHELL_EXPANDS or os.path.lexists(name):
        return [name]
    name = _VARIABLE.sub(lambda variable: os.path.expandvars(variable[0]), name)
    name = _HOME.sub(lambda _: str(Path.home()), name)
    # Brackets are common in names, so they are first taken as they stand.
    for pattern in (name.replace("[", "[[]"), *([name] if brackets else [])):
        if found := glob(pattern, recursive=True):  # noqa: PTH207, since it may be absolute
            return sorted(found)
    return [name]
