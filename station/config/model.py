"""Reading TOML into models, with errors that name the file and the key."""

import os
import re
import tomllib
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, Field, ValidationError
from pydantic_core import ErrorDetails

from drivers.options import Options
from station.config.patterns import UserPattern
from station.errors import InputError, suggest
from station.runs import Document
from station.text import read_text


def _one_ascii_line(command: str) -> str:
    if not (command.isascii() and command.isprintable() and command.strip()):
        raise ValueError(f"{command!r} must be one line of plain ASCII")
    return command


def _one_printable_line(text: str) -> str:
    if not (text.isprintable() and text.strip()):
        raise ValueError(f"{text!r} must be one line of text")
    return text.strip()


def _compiles(pattern: str) -> str:
    return UserPattern(pattern).pattern


def as_list(value: Any) -> Any:
    """Let a key that takes a list take a single value too."""
    return value if isinstance(value, list) else [value]


CommandText = Annotated[str, AfterValidator(_one_ascii_line)]
Label = Annotated[str, AfterValidator(_one_printable_line)]
Pattern = Annotated[str, AfterValidator(_compiles)]
Positive = Annotated[float, Field(gt=0)]
Seconds = Annotated[float, Field(ge=0, le=600)]
Timeout = Annotated[float, Field(ge=0.05, le=600)]
Name = Annotated[str, Field(pattern=r"^[\w.+-]{1,40}$")]

_PLAINER = {
    "missing": "this key is missing. Add it",
    "finite_number": "must be a finite number. To leave a side open, leave its key out",
    "model_type": "must be a table, such as { key = value }",
    "dict_type": "must be a table, such as { key = value }",
    "string_pattern_mismatch": "a name is up to 40 letters, digits and _ . + -",
}


class Model(Options):
    """A table of a sequence, limits or fixture file."""


M = TypeVar("M", bound=BaseModel)


def read_document(path: Path) -> Document:
    return Document(str(path), read_text(path))


def named_path(owner: Document, file: str) -> Path:
    """Return the path of a file that another names, from that one's folder."""
    return Path(os.path.normpath(Path(owner.name).parent / file.replace("\\", "/")))


def read_named(owner: Document, place: Sequence[str], file: str, hint: str = "") -> Document:
    try:
        return read_document(named_path(owner, file))
    except InputError as error:
        raise refusal(owner, place, f"{error}{hint}") from None


def parse_toml(document: Document) -> dict[str, Any]:
    try:
        return tomllib.loads(document.text)
    except (ValueError, RecursionError) as error:
        hint = ""
        if not set("“”‘’").isdisjoint(document.text):  # noqa: RUF001
            hint = " Use straight quotes, not curly ones."
        elif "\xa0" in document.text:
            hint = " It holds a no-break space: type that line's spaces again."
        elif re.search(r"""^[^#'\n]*"[^"\n]*\\[^nr"]""", document.text, re.MULTILINE):
            hint = " Write a regular expression or a Windows path in 'single quotes'."
        raise InputError(f"{document.name} is not valid TOML: {error}.{hint}") from None


def validated(
    model: type[M], table: object, document: Document, *place: str, context: object = None
) -> M:
    """Return `table` as a `model`. `place` is where in the document the table stands."""
    try:
        return model.model_validate(table, context=context)
    except ValidationError as error:
        problems = (
            str(refusal(document, [*place, *map(_key, detail["loc"])], _explain(detail)))
            for detail in error.errors()
        )
        raise InputError("\n".join(dict.fromkeys(problems))) from None


def refusal(document: Document, place: Iterable[str], problem: str) -> InputError:
    key = ".".join(place).replace(".[", "[")
    ending = "" if problem.endswith((".", "?")) else "."
    return InputError(": ".join(filter(None, (document.name, key, problem))) + ending)


def one_of(word: str, choices: Collection[str], kind: str) -> str:
    """Return `word`, or raise the ValueError that a validator reports."""
    if word not in choices:
        raise ValueError(f"there is no {kind} '{word}'. {suggest(word, choices)}")
    return word


@contextmanager
def under_key(key: str) -> Iterator[None]:
    """Put the key that is being checked in front of any ValueError."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{key}: {error}") from None


def _key(part: int | str) -> str:
    return f"[{part + 1}]" if isinstance(part, int) else part


def _explain(detail: ErrorDetails) -> str:
    if detail["type"] == "value_error":
        return str(detail["ctx"]["error"])
    if plain := _PLAINER.get(detail["type"]):
        return plain
    wish = detail["msg"].replace("Input should", "must").replace("a valid ", "a ")
    wish = wish.replace("a integer", "a whole number")
    return f"{wish}, not {str(detail['input'])[:60]!r}"
