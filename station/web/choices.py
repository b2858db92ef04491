"""The tests that the station was started with, and whether their files have changed since."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from station.config.model import read_document
from station.errors import InputError
from station.sequencer.plan import Plan
from station.sequencer.stand_ins import OUTLINE


@dataclass(frozen=True)
class Choice:
    read: Callable[[], Plan]
    plan: Plan

    @property
    def label(self) -> str:
        sequence = self.plan.sequence
        product = " ".join(filter(None, (sequence.product, sequence.revision)))
        return f"{product}, {sequence.stage}" if product else sequence.stage

    def changed_files(self) -> tuple[str, ...]:
        """Return the names of the files that are no longer as they were read."""
        changed = []
        for loaded in dict.fromkeys(
            each for role, each in self.plan.documents.items() if role != OUTLINE
        ):
            try:
                is_same = read_document(Path(loaded.name)) == loaded
            except InputError:
                is_same = False
            if not is_same:
                changed.append(loaded.name)
        return tuple(changed)


def refuse_lookalikes(choices: list[Choice]) -> None:
    labels = [each.label for each in choices]
    for place, choice in enumerate(choices):
        if (first := labels.index(choice.label)) != place:
            names = (each.plan.documents["sequence"].name for each in (choices[first], choice))
            raise InputError(
                f"{' and '.join(names)} are both '{choice.label}', so an operator could not tell "
                "them apart. Give each its own product or stage."
            )
