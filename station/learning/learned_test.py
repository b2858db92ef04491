"""The limits and windows from one set of good boards, as `learn` and `relearn` both make them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from station.golden import Window
from station.history.rejudge import judged_again
from station.learning.limits import ProposedLimits, propose_limits, screen_runs
from station.learning.limits.choice import Wanted
from station.learning.limits.filters import filters_of
from station.learning.progress import LIMITS, SEQUENCE, window_file
from station.learning.windows.learned import learn_window
from station.runs import Document, Run, Verdict
from station.sequencer.plan import Plan, PlannedStep, load_plan
from station.store import Store
from station.survey.facts import Survey
from station.text import first_few

# Of the board's false-reject rate. The limits are many, and get the rest.
_WINDOWS_SHARE = 1 / 3


@dataclass(kw_only=True)
class LearnedTest:
    """Call `screen`, `add_windows` and `make_files`, in that order."""

    store: Store
    tested_with: Plan
    survey: Survey
    false_reject_rate: float
    runs: list[Run]
    """Of the boards that the limits and the windows come from."""
    apart: dict[str, str] = field(default_factory=dict)
    """By serial number, why each of the other boards was not used."""
    warnings: list[str] = field(default_factory=list)
    windows: dict[str, Window] = field(default_factory=dict)
    """By the step's name."""
    proposal: ProposedLimits = field(init=False)
    files: dict[Path, str] = field(init=False)
    """By their places in the folder."""
    plan: Plan = field(init=False)
    """Those files, as `run` would read them."""
    judged: list[Run] = field(init=False)
    """The good boards, as that plan judges them."""

    def __post_init__(self) -> None:
        self._filters = filters_of(self.store, self.tested_with, self.runs)

    def set_apart(self, apart: dict[str, str]) -> None:
        if apart:
            self.apart |= apart
            self.runs = [each for each in self.runs if each.serial not in apart]
            self._filters = filters_of(self.store, self.tested_with, self.runs)

    def screen(self, wanted: Wanted) -> None:
        self.set_apart(screen_runs(self.tested_with, self.runs, wanted, self._filters).apart)

    def add_windows(self, pulses: Sequence[PlannedStep]) -> list[str]:
        """Return the steps that can have none, since their edges alias."""
        for planned in pulses:
            rate = self.false_reject_rate * _WINDOWS_SHARE / len(pulses)
            window, warnings = learn_window(self.store, self.runs, planned, self.survey, rate)
            self.warnings += warnings
            if window:
                self.windows[planned.step.name] = window
                why = {each.board: f"{each.channel}: {each.reason}" for each in window.excluded}
                self.set_apart(why)
        return [each.step.name for each in pulses if each.step.name not in self.windows]

    def make_files(self, sequence: str, wanted: Wanted) -> None:
        """Set the limits for a sequence that has the steps in `wanted`, and judge the boards."""
        old = self.tested_with
        self.proposal = propose_limits(
            replace(old, steps=[each for each in old.steps if each.step.name in wanted]),
            self.runs,
            false_reject_rate=self.false_reject_rate * (1 - _WINDOWS_SHARE * bool(self.windows)),
            wanted=wanted,
            ac_coupled=[each.name for each in self.survey.channels if each.high_pass_hz],
            windows={name: window_file(name).name for name in self.windows},
            filters=self._filters,
        )
        self.files = {window_file(name): each.to_text() for name, each in self.windows.items()}
        self.files |= {LIMITS: self.proposal.text, SEQUENCE: sequence}
        documents = {path: Document(str(path), text) for path, text in self.files.items()}
        windows = {name: documents[window_file(name)] for name in self.windows}
        self.plan = load_plan(
            documents[SEQUENCE],
            old.documents["fixture"],
            limits=documents[LIMITS],
            window_of=lambda step: windows.get(step.name),
            plugins=old.plugins,
        )
        self.judged = [
            judged_again(each, self.plan, self.store.traces(each.run_id)) for each in self.runs
        ]

    def add_warnings(self) -> None:
        """Add those of the final limits."""
        self.warnings += self.proposal.warnings
        if others := [each.serial for each in self.judged if each.verdict != Verdict.PASS]:
            self.warnings.append(f"{first_few(others)} would not pass the test learned from them")
