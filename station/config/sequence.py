"""The sequence file: what to do to a board."""

from collections.abc import Mapping
from typing import Annotated, Any, TypeVar

from pydantic import Field

from station.config.model import Model, parse_toml, refusal, validated
from station.errors import suggest
from station.runs import Document

S = TypeVar("S", bound=Model)


class SequenceFile(Model):
    limits: str
    """The limits file, from the sequence's folder."""
    stop_on_failure: bool = False
    steps: Annotated[list[dict[str, Any]], Field(min_length=1)]


def parse_sequence(
    document: Document, tests: Mapping[str, type[S]]
) -> tuple[SequenceFile, list[S]]:
    """Return the file's settings, and each step as the model of the test that it names."""
    sequence = validated(SequenceFile, parse_toml(document), document)
    steps, names = [], set()
    for number, table in enumerate(sequence.steps, 1):
        place, test = f"steps[{number}]", str(table.get("test", ""))
        if test not in tests:
            problem = f"there is no test '{test}'" if test else "this key is missing"
            raise refusal(document, [place, "test"], f"{problem}. {suggest(test, tests)}")
        table = {"name": test, **table}
        try:
            steps.append(validated(tests[test], table, document, place))
        except ValueError as error:
            raise refusal(document, [place, "test"], str(error)) from None
        if table["name"] in names:
            raise refusal(
                document,
                [place, "name"],
                f"an earlier step is also called '{table['name']}'. Give this one its own name",
            )
        names.add(table["name"])
    return sequence, steps
