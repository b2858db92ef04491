"""Taking good boards at a terminal, and showing what is learned, for `learn` and `demo`."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path

from station import Station
from station.advice import only_advice
from station.cli.output import (
    activity,
    badge,
    finish,
    show,
    show_json,
    show_sections,
    show_table,
    tell,
)
from station.cli.terminal import Terminal
from station.cli.verdicts import show_verdict
from station.learning import summary
from station.learning.conclusion import ENOUGH_BOARDS, Conclusion, conclude
from station.learning.coverage.recordings import Recorder
from station.learning.learner import Events, Learner
from station.learning.page import write_files
from station.learning.probing.disagreements import remarks
from station.learning.step_choice import Choice
from station.population.prediction import FEWEST_BOARDS
from station.runs import Run, Verdict
from station.survey import supplies
from station.survey.facts import Survey
from station.text import first_few


def learn_on(
    station: Station,
    learner: Learner,
    batch: Sequence[str],
    rate: float,
    *,
    json: bool = False,
    hands_off: bool = False,
) -> None:
    """Take the boards, write the files and show the summary, or end the program if stopped.

    If `hands_off`, nobody loads the boards, so they fill every site and only move a progress bar.
    """
    try:
        learner.resume(station)
        _take_boards(station, learner, batch, json, hands_off)
        with station.stop.interruptible(), activity() as say:
            say("setting the limits, and trying faults against them")
            found = conclude(learner, station.plan, station.store, rate)
    except KeyboardInterrupt:
        tell(f"Paused with {len(learner.runs)} boards tested. Run the same command to go on.")
        finish(["ABORTED"])
    written = write_files(found, learner.fixture, learner.folder)
    (_show_json if json else _show_summary)(found, written)


def _take_boards(
    station: Station, learner: Learner, batch: Sequence[str], json: bool, hands_off: bool
) -> None:
    terminal, is_resumed = Terminal(station), bool(learner.runs)
    if is_resumed:
        tell(f"Going on, with {len(learner.runs)} boards already tested.")
    for serial in batch:
        learner.count_again(serial)
    if learner.held:
        tell(f"Since the refusal, these count only if given again: {first_few(learner.held)}.")
    for serial, why in learner.unused.items():
        tell(f"{serial} does not count: {why.rstrip('.')}.")
    serials: Iterable[str] = batch or terminal.scans()
    if batch and terminal.changes_boards:
        untested = [each for each in batch if each not in learner.runs]
        serials = terminal.loaded(untested, first_is_in=not is_resumed)
    attended = terminal.changes_boards if batch else terminal.is_interactive
    recorder = Recorder(learner.folder, learner.runs.values())
    test_each: Callable[..., Iterator[Run]] = partial(terminal.test_each, attended=attended)
    if hands_off:
        test_each = partial(station.test_each, sites=len(learner.fixture.site_numbers))
    with activity() as say:
        total = len(set(batch) | set(learner.runs)) if batch else 0
        view = (_BarView if hands_off else _View)(learner, total, json, say)
        events = Events(say, view.probed, view.passed_over, view.already_tested, view.chosen_again)
        for run in learner.test_each(
            station,
            serials,
            events,
            lambda boards, lot: test_each(boards, lot=lot, keeper=recorder),
        ):
            with only_advice("keeping the captures", tell):
                recorder.save(run)
            view.tested(run)
    station.stop.check()
    is_early = not batch and attended and FEWEST_BOARDS <= len(learner.runs) < ENOUGH_BOARDS
    if is_early:
        with station.stop.interruptible():
            question = f"{ENOUGH_BOARDS} boards give tight limits. Finish with {len(learner.runs)}?"
            if not terminal.ask(question):
                raise KeyboardInterrupt


class _View:
    """Each board's line, as text or as one JSON object."""

    def __init__(self, learner: Learner, total: int, json: bool, say: Callable[[str], None]):
        self._learner, self._total, self._json, self._say = learner, total, json, say
        self._has_forecast = False

    def probed(self, survey: Survey, choice: Choice) -> None:
        self._say("")
        board = self._learner.fixture.board
        if not self._json:
            show(f"Probed {survey.serial}:")
            for line in summary.board_lines(survey, board.sample_rate_hz):
                show(f"  {line}")
            # The summary says so too, but by then every board has been tested without it.
            if names := ", ".join(supplies.passed_over(self._learner.fixture)):
                show(f'  no current was asked of {names}: that takes measures = "current"')
            rows = (summary.channel_cells(each, survey) for each in survey.channels)
            show_table(summary.CHANNEL_HEADINGS, rows, indent="  ")
            show(f"  {_steps_line(choice)}")
        for remark in remarks(survey, board):
            (tell if self._json else show)(f"  warning: {remark}")

    def chosen_again(self, trial: Run, choice: Choice) -> None:
        (tell if self._json else show)(
            f"A trial took {trial.duration_s:.3g} s, so leave {trial.serial} in for another.\n"
            f"  {_steps_line(choice)}"
        )

    def passed_over(self, serial: str, verdict: Verdict, why: str) -> None:
        self._say("")
        if self._json:
            show_json({"serial": serial, "verdict": verdict, "error": why})
        else:
            show(f"{badge(verdict)}  {serial} could not be probed, so the next is: {why}.")

    def already_tested(self, run: Run) -> None:
        if self._json:
            show_json(run.as_json())
        else:
            show(f"{self._count()}  {run.serial} is already tested")

    def tested(self, run: Run) -> None:
        if self._json:
            show_json(run.as_json())
        elif run.verdict != "PASS":
            show_verdict(run, already_said=run.warnings)
        elif why := self._learner.unused.get(run.serial):
            show(
                f"{self._count()}  {run.serial} is not counted: {why}. Put it in and scan it again"
            )
        else:
            show(f"{self._count()}  {run.serial}  ({run.duration_s:.1f} s)")
        left = (self._total or ENOUGH_BOARDS) - len(self._learner.runs)
        if run.serial in self._learner.runs and left > 0 and not self._has_forecast:
            self._has_forecast, taken = True, summary.duration(left * run.duration_s)
            words = f"The other {left} will take about {taken}, and the time to change boards."
            (tell if self._json else show)(words)

    def _count(self) -> str:
        return f"{len(self._learner.runs):3}" + (f" of {self._total}" if self._total else "")


class _BarView(_View):
    def already_tested(self, run: Run) -> None:
        done = len(self._learner.runs)
        self._say(f"[{'#' * done:{self._total}}] {done} of {self._total} good boards")

    def tested(self, run: Run) -> None:
        if run.verdict != "PASS" or run.serial in self._learner.unused:
            self._say("")
            super().tested(run)
        self.already_tested(run)


def _steps_line(choice: Choice) -> str:
    seconds = summary.duration(sum(each.signal_s for each in choice.steps))
    return f"steps: {', '.join(each.name for each in choice.steps)}, with up to {seconds} of signal"


def _show_summary(found: Conclusion, written: list[Path]) -> None:
    show(
        f"\nLearned from {len(found.runs)} boards: {len(found.proposal.limits)} limits, for a "
        f"false-reject rate of {100 * found.false_reject_rate:g} % a board."
    )
    rows = []
    for step in found.choice.steps:
        purpose = step.purpose
        if step.name in found.windows:
            purpose = f"the front end, with {summary.window_line(found, step.name)}"
        rows.append((step.name, f"{found.step_time_s(step.name):5.2f} s", purpose))
    rows.append(("in all", f"{found.board_time_s:5.2f} s", ""))
    show_table(("step", "   time", "measures"), rows, indent="  ")
    by_step = summary.data_sheet_limits(found).items()
    show_sections(
        {
            "Set apart": found.apart.items(),
            "Left out": summary.left_out(found),
            "With more --seconds": summary.longer_test(found.choice),
            "Smallest faults that fail": summary.coverage_rows(found),
            "Replace from the data sheet": [(step, ", ".join(names)) for step, names in by_step],
        }
    )
    for warning in found.warnings:
        show(f"warning: {warning}")
    show("Wrote:")
    show("\n".join(f"  {path}" for path in written))


def _show_json(found: Conclusion, written: list[Path]) -> None:
    show_json(
        {
            "files": list(map(str, written)),
            "boards": [each.serial for each in found.runs],
            "set_apart": found.apart,
            "channels": [
                {key: value for key, value in asdict(each).items() if key != "gains"}
                for each in found.survey.channels
            ],
            "step_durations_s": {
                each.name: found.step_time_s(each.name) for each in found.choice.steps
            },
            "left_out": [{"what": what, "why": why} for what, why in summary.left_out(found)],
            "with_more_seconds": [
                {"step": full.name, "added_s": full.seconds - (kept.seconds if kept else 0)}
                for kept, full in found.choice.shortened
            ],
            "smallest_faults": found.coverage and found.coverage.as_json(),
            "warnings": found.warnings,
        }
    )
