"""The record of one test of one board: what the sequencer makes and the store keeps."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from datetime import datetime
from enum import StrEnum
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from station.causes import DEAD, SATURATED, Cause
from station.doubts import BOUNDS, kind_of

if TYPE_CHECKING:
    from numpy.typing import NDArray

WHOLE_BOARD = "board"
"""The channel of a measurement that belongs to no one input."""
UID = "uid"
"""The measurement that holds the board's own unique ID."""
GLITCHES = "glitches"
"""The measurement, in every step that samples, of lone samples far from the rest."""
REPLY = "reply"
"""The measurement that holds the answer to a command."""
NOT_TESTED = "not tested: "
"""Starts the error of a run that the rules of its stage did not allow."""
NOT_SETTLED = "not settled: "
"""Starts the note of a doubtful measurement that has no limit, and so no verdict to say so."""

Purpose = Literal["production", "golden", "drift", "void"]
"""Only production counts towards yield. A drift run retests a golden board to check the station.

A run is void once an engineer has said that it should never have been made.
"""

Caveat = Literal["cut-short", "changed-board", "same-board", "wrong-board"]
"""What a run means for its board's standing, beyond its verdict. The last three are doubts' kinds.

A run is "cut-short" until it is finished, and so for ever if its station is killed.
"""


class Verdict(StrEnum):
    PASS = "PASS"
    FAIL = "FAIL"
    ERROR = "ERROR"
    ABORTED = "ABORTED"


class Measurement(NamedTuple):
    """A value and the limits that it was judged by.

    A measurement is a number in `value`, or else text in `text`. If it could not be made, both
    are None and `note` says why. `verdict` is None if there is no limit, and ERROR if the station
    could not settle it.
    """

    step: str
    channel: str
    name: str
    value: float | None
    unit: str
    low: float | None = None
    high: float | None = None
    verdict: Verdict | None = None
    marginal: bool = False
    note: str = ""
    text: str | None = None

    @property
    def margin(self) -> float | None:
        """The distance to the nearer limit, which is negative outside the limits."""
        return None if self.value is None else room_to_limit(self.value, self.low, self.high)

    @property
    def is_unsettled(self) -> bool:
        """Whether it proves neither a pass nor a failure, with a limit or without."""
        return self.verdict == Verdict.ERROR or kind_of(self.note) == "unproven"

    @property
    def is_close_call(self) -> bool:
        """Whether it is sound, and unsettled only for lying too near its limit."""
        return kind_of(self.note) in ("close-call", *BOUNDS)

    @property
    def reason(self) -> str:
        """Its note, as the step gave it."""
        is_prefixed = kind_of(self.note) == "unproven"
        return self.note.removeprefix(NOT_SETTLED) if is_prefixed else self.note


@dataclass(frozen=True)
class Trace:
    """A curve to draw again later: an aligned pulse, a spectrum, a histogram or a response."""

    kind: str
    values: NDArray[Any]
    facts: Mapping[str, Any]
    """What else it takes to read the values, as JSON."""


Traces = dict[tuple[str, str], Trace]
"""By step and channel."""


@dataclass(frozen=True)
class Document:
    """A configuration file as it was read."""

    name: str
    text: str

    @cached_property
    def sha256(self) -> str:
        return hashlib.sha256(self.text.encode()).hexdigest()


@dataclass(frozen=True)
class Note:
    """What was added to a finished run: a repair, or a correction with its reason.

    A correction of the serial number to itself confirms it.
    """

    written_at: datetime
    author: str | None
    text: str
    corrects: Literal["serial", "lot", "purpose"] | None = None
    old_value: str | None = None
    new_value: str | None = None

    def as_json(self) -> dict[str, Any]:
        return vars(self) | {"written_at": iso_time(self.written_at)}


@dataclass
class Run:
    """`verdict` is None until the run ends. `error` says why it ended as ERROR or ABORTED."""

    run_id: str
    serial: str
    verdict: Verdict | None
    started_at: datetime
    duration_s: float = 0.0
    signal_s: float = 0.0
    purpose: Purpose = "production"
    operator: str | None = None
    lot: str | None = None
    station: str = ""
    software: str = ""
    virtual: bool = False
    error: str | None = None
    instruments: dict[str, str] = field(default_factory=dict)
    """Identities, by role."""
    documents: dict[str, str] = field(default_factory=dict)
    """The SHA-256 of each configuration file, by role."""
    causes: dict[str, str] = field(default_factory=dict)
    """The likely fault in words, by channel."""
    warnings: list[str] = field(default_factory=list)
    retries: list[str] = field(default_factory=list)
    overrides: list[str] = field(default_factory=list)
    step_durations_s: dict[str, float] = field(default_factory=dict)
    measurements: list[Measurement] = field(default_factory=list)
    product: str | None = None
    revision: str | None = None
    stage: str = ""
    site: int = 1
    uid: str | None = None
    """The board's own unique ID, once it is accepted as belonging to this serial number."""
    diagnoses: dict[str, list[Cause]] = field(default_factory=dict, compare=False)
    """What `causes` is made from."""
    notes: list[Note] = field(default_factory=list)
    """`serial`, `lot` and `purpose` are as the latest of these has corrected them."""
    key_figures: list[str] = field(default_factory=list, compare=False)
    """The names of the measurements that a certificate quotes first."""
    standing: str | None = field(default=None, compare=False)
    """The board's, once this run is counted. It is not stored, and so None unless worked out."""

    def add_cause(self, channel: str, cause: Cause) -> None:
        known = self.diagnoses.setdefault(channel, [])
        # Whatever else a channel shows follows from its being dead, or stuck at a rail.
        if not any(each.kind in (cause.kind, DEAD.kind, SATURATED.kind) for each in known):
            known.append(cause)
            self.causes[channel] = "; ".join(map(str, known))

    @property
    def failures(self) -> list[Measurement]:
        return [each for each in self.measurements if each.verdict == Verdict.FAIL]

    @property
    def was_refused(self) -> bool:
        return kind_of(self.error) == "not-tested"

    @property
    def caveat(self) -> Caveat | None:
        """As the station found it. `Store.outcomes` takes later notes into account."""
        kinds = set(map(kind_of, (self.error, *self.warnings)))
        ranked: tuple[Caveat, ...] = ("wrong-board", "changed-board", "same-board")
        return next(
            (each for each in ranked if each in kinds), None if self.verdict else "cut-short"
        )

    @property
    def marginal(self) -> bool:
        return self.verdict == Verdict.PASS and any(each.marginal for each in self.measurements)

    def as_json(self) -> dict[str, Any]:
        return {
            **{
                each.name: getattr(self, each.name)
                for each in fields(self)
                if each.name not in ("diagnoses", "key_figures")
            },
            "started_at": iso_time(self.started_at),
            "marginal": self.marginal,
            "measurements": [each._asdict() for each in self.measurements],
            "notes": [each.as_json() for each in self.notes],
        }


class Retest(NamedTuple):
    """What a PASS under other files did about the failures of an earlier run."""

    failed_run_id: str
    unjudged: Sequence[Measurement]
    loosened: Sequence[Measurement]


class Outcome(NamedTuple):
    """As much of a run as it takes to decide its board's standing."""

    run_id: str
    serial: str
    purpose: str
    verdict: str | None
    operator: str | None
    product: str | None
    stage: str
    virtual: bool
    uid: str | None
    has_failures: bool
    """Whether a measurement failed, which it may have in a run that ended early."""
    caveat: Caveat | None
    retests: Sequence[Retest] = ()

    @classmethod
    def of(cls, run: Run) -> Outcome:
        """Return the outcome of a run that holds at least its failed measurements."""
        labels = (getattr(run, name) for name in cls._fields[:-3])
        return cls._make(
            [*labels, run.verdict == Verdict.FAIL or bool(run.failures), run.caveat, ()]
        )


def room_to_limit(value: float, low: float | None, high: float | None) -> float | None:
    """Return the distance to the nearer limit, which is negative outside the limits."""
    above = [] if low is None else [value - low]
    below = [] if high is None else [high - value]
    return min(above + below, default=None)


def iso_time(utc: datetime) -> str:
    return utc.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def strict_json(value: object) -> str:
    """Return one line of JSON in ASCII. Arrays become lists, and what is not finite null."""
    dumps = partial(json.dumps, default=lambda array: array.tolist())
    try:
        return dumps(value, allow_nan=False)
    except ValueError:
        return dumps(json.loads(dumps(value), parse_constant=lambda _name: None))
