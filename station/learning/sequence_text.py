"""The chosen steps as a commented sequence file."""

import tomlkit
from tomlkit.items import Item, Table

from station.learning.progress import LIMITS
from station.learning.step_choice import Choice

_COMMENT_COLUMN = 30
_HEADING = (
    "Written by `station learn`. learning.html says what was measured, and what was left out.",
    "Steps run in order. Volts are the generator's.",
)


def sequence_text(choice: Choice, product: str) -> str:
    document = tomlkit.document()
    for line in _HEADING:
        document.add(tomlkit.comment(line))
    document.add("product", product)
    document.add("limits", f"../{LIMITS.as_posix()}")
    if choice.facts:
        board = tomlkit.table()
        for key, value, reason in choice.facts:
            _add(board, key, value, reason)
        document.add("board", board)
    steps = tomlkit.aot()
    for step in choice.steps:
        table, notes = tomlkit.table(), {"test": step.purpose, **step.notes}
        for key, setting in step.table.items():
            _add(table, key, setting, notes.get(key, ""))
        steps.append(table)
    document.add("steps", steps)
    return tomlkit.dumps(document)


def _add(table: Table, key: str, value: object, note: str) -> None:
    item: Item = tomlkit.item(value)
    # A pattern is easier to read with its backslashes not doubled.
    if isinstance(value, str) and "\\" in value and "'" not in value and value.isprintable():
        item = tomlkit.string(value, literal=True)
    if note:
        item.comment(note)
        item.trivia.comment_ws = " " * max(_COMMENT_COLUMN - len(f"{key} = {item.as_string()}"), 2)
    table.add(key, item)
