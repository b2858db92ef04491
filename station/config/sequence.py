"""The sequence file: what to do to a board."""

from collections.abc import Mapping
from pathlib import PureWindowsPath
from typing import Annotated, Any, ClassVar, TypeVar

from pydantic import BeforeValidator, Field

from station.config.board import Board
from station.config.model import (
    Label,
    Model,
    Name,
    Positive,
    as_list,
    one_of,
    parse_toml,
    refusal,
    under_key,
    validated,
)
from station.errors import suggest
from station.runs import Document


class BoardFacts(Model):
    """The sequence's `[board]` table: facts of the product, which stand in for the fixture's."""

    inverting: bool | None = None
    ac_coupled: bool | None = None
    usable_codes: list[int] | None = None
    max_samples: int | None = None


class SequenceFile(Model):
    limits: str = ""
    """The limits file, from the sequence's folder. Known-good boards are tested without one."""
    product: Label | None = None
    revision: Label | None = None
    stage: Label
    requires: Annotated[list[Label], BeforeValidator(as_list)] = Field(default_factory=list)
    """The stages that a board must have passed."""
    max_retests: Annotated[int, Field(ge=0)] | None = None
    """How often a board that has failed may be tested again without a repair."""
    stop_on_failure: bool = False
    board: BoardFacts = Field(default_factory=BoardFacts)
    steps: Annotated[list[dict[str, Any]], Field(min_length=1)]


class StepTable(Model):
    """A `[[steps]]` table."""

    measures_board: ClassVar[bool] = False
    """Whether it gives one finding for the whole board, and not one for each channel."""

    test: str
    name: Name


class StepScope(Model):
    """The keys that the station applies for a step. One with no samples takes only the first."""

    record_only: bool = False
    """The step is meant to judge less than it measures, so that needs no warning."""
    channels: Annotated[list[Name], Field(min_length=1)] | None = None
    board_gain: Positive = 1.0
    mode: Name | None = None

    def applied_to(self, board: Board) -> Board:
        """Return the board as the step sees it outside its mode, or raise ValueError."""
        for name in self.channels or ():
            with under_key("channels"):
                one_of(name, board.channels, "channel")
        return board.during_step(self.channels, self.board_gain)


S = TypeVar("S", bound=StepTable)


def parse_settings(document: Document) -> SequenceFile:
    # A stored sequence may have the path of another system.
    defaults = {"stage": PureWindowsPath(document.name).stem}
    return validated(SequenceFile, defaults | parse_toml(document), document)


def parse_sequence(
    document: Document, tests: Mapping[str, type[S]]
) -> tuple[SequenceFile, list[tuple[S, StepScope]]]:
    """Return the file's settings, and each step as the model of the test that it names."""
    sequence = parse_settings(document)
    if sequence.stage in sequence.requires:
        raise refusal(document, ["requires"], "no board could start this stage. Name earlier ones")
    steps, names = [], set()
    for number, table in enumerate(sequence.steps, 1):
        place, test = f"steps[{number}]", str(table.get("test", ""))
        if test not in tests:
            problem = f"there is no test '{test}'" if test else "this key is missing"
            raise refusal(document, [place, "test"], f"{problem}. {suggest(test, tests)}")
        try:
            step, scope = _parse_step(tests[test], {"name": test, **table}, document, place)
        except ValueError as error:
            raise refusal(document, [place, "test"], str(error)) from None
        if step.name in names:
            raise refusal(
                document,
                [place, "name"],
                f"an earlier step is also called '{step.name}'. Give this one its own name",
            )
        names.add(step.name)
        steps.append((step, scope))
    return sequence, steps


def _parse_step(
    model: type[S], table: dict[str, Any], document: Document, place: str
) -> tuple[S, StepScope]:
    scope = {}
    for key in ("record_only",) if model.measures_board else StepScope.model_fields:
        # A step of another package may have a key of its own by the same name.
        if key in table and key not in model.model_fields:
            scope[key] = table.pop(key)
    return validated(model, table, document, place), validated(StepScope, scope, document, place)
