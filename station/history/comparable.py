"""Which stored runs can be compared: those in which the same was done to the board.

Limits, windows, the rules of a stage and the layout of the files change only how a run is judged,
so they make no difference here.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

from station.config.board import Board
from station.config.model import parse_toml, validated
from station.config.sequence import parse_sequence, parse_settings
from station.errors import InputError
from station.history.standing import has_verdict
from station.runs import Document, Run
from station.sequencer.plugins import Plugins
from station.store import Selection, Store
from station.text import first_few

_CAPTURE_FIRST = "test known-good boards with `station run --golden`"

STEP_LIST = "the list of steps"
Procedure = dict[str, object]
"""Every setting that can change a reading, by the words that name it in a message."""


@dataclass
class ComparableRuns:
    store: Store
    selection: Selection
    sequence: Document | None
    runs: list[Run]
    """In the order of testing."""
    others: list[tuple[Run, str]]
    """The selected runs that cannot be compared, each with what was different."""

    def set_aside(self, why_not: Callable[[Run], str | None]) -> None:
        """Move to `others` each run that `why_not` gives a reason for."""
        reasons = [(run, why_not(run)) for run in self.runs]
        self.runs = [run for run, reason in reasons if not reason]
        self.others += [(run, reason) for run, reason in reasons if reason]

    def latest_verdicts(self) -> list[Run]:
        """Return each board's latest PASS or FAIL. Raise `InputError` if those will not do."""
        name = self.store.name
        if self.others and not self.runs:
            raise InputError(
                f"The {len(self.others)} matching runs were not made as the sequence is now, so "
                f"their readings do not apply. The last {self.others[-1][1]}. Name the sequence "
                f"that they were made with, or {_CAPTURE_FIRST}."
            )
        if not self.runs:
            raise InputError(
                f"No run in {name} matches. Check the serial numbers, lot and dates against "
                f"`station results`, or first {_CAPTURE_FIRST}."
            )
        latest = {run.serial: run for run in self.runs if has_verdict(run)}
        if absent := [serial for serial in self.selection.serials if serial not in latest]:
            how = "" if self.sequence is None else " with this sequence"
            raise InputError(
                f"{name} has no PASS or FAIL{how} for {', '.join(absent)}. "
                "Check the serial numbers and the lot, or test those boards again."
            )
        if not latest:
            raise InputError(
                f"No matching run has a PASS or a FAIL. The last was {self.runs[-1].verdict}: "
                f"{(self.runs[-1].error or '').rstrip('.')}. Mend that, and test the boards again."
            )
        if 0 < (virtual := sum(run.virtual for run in latest.values())) < len(latest):
            raise InputError(
                f"{virtual} of these {len(latest)} boards are virtual and the rest are real. "
                "Choose with --lot or --serial."
            )
        return list(latest.values())


def comparable_runs(
    store: Store,
    selection: Selection,
    sequence: Document | None = None,
    fixture: Document | None = None,
) -> ComparableRuns:
    """Return the selected runs, without measurements, that were made as these files would make one.

    Without a `fixture`, each run's own stands in, and without a `sequence` any will do. A check of
    drift is never among them, since the station itself was in doubt.
    """
    runs = store.runs(selection, measurements=False)
    selected = [run for run in runs if run.purpose not in ("drift", "void")]
    found = ComparableRuns(store, selection, sequence, selected, [])
    if sequence is None:
        return found
    product = parse_settings(sequence).product

    @cache
    def changes(own_sequence: str, own_fixture: str) -> list[str]:
        stored = store.document(own_sequence), store.document(own_fixture)
        try:
            return differences([procedure(sequence, fixture or stored[1]), procedure(*stored)])
        except (InputError, ValueError):
            return ["its kinds of step or its channels"]

    def why_not(run: Run) -> str | None:
        # Two products may use one serial number. A run may be older than the product's name.
        if product and run.product not in (product, None):
            return f"was of the product {run.product}"
        changed = changes(run.documents["sequence"], run.documents["fixture"])
        return f"differed in {first_few(changed)}" if changed else None

    found.set_aside(why_not)
    return found


def procedure(sequence: Document, fixture: Document) -> Procedure:
    """Return what these files do to a board, and how they turn its codes into readings."""
    settings, steps = parse_sequence(sequence, Plugins.not_run(fixture).tests)
    facts = settings.board.model_dump(exclude_none=True)
    board = validated(Board, parse_toml(fixture)["board"] | facts, sequence, "board")
    scale = board.model_dump(include={"channels", "sample_rate_hz", "bits", "coding"})
    scale["usable_codes"] = board.code_range
    for key in ("full_scale_vpp", "mid_scale_v", "inverting", "unit", "units_per_v"):
        scale[key] = [getattr(each, key) for each in board.ranges]
    found: Procedure = {STEP_LIST: [(step.name, step.test) for step, _ in steps]}
    found |= {f"the board's {key}": value for key, value in scale.items()}
    for step, scope in steps:
        keys = step.model_dump(exclude=set(step.incidental_keys()))
        # A step of another package may have a key of its own by the same name.
        own = {"board_gain": scope.board_gain, "mode": scope.mode}
        keys = {"channels": scope.applied_to(board).channels, **own} | keys
        found |= {f"the {step.name} step's {key}": value for key, value in keys.items()}
    return found


def differences(procedures: Sequence[Procedure]) -> list[str]:
    """Return the settings that are not the same in all the procedures that have them."""
    first, *others = procedures
    return [
        key for key, value in first.items() if any(each.get(key, value) != value for each in others)
    ]
