"""A sequence, its limits and a fixture, checked against one another before anything is driven."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from station.config.board import Board
from station.config.fixture import Fixture
from station.config.limits import ChannelLimits, Limitable, LimitsFile
from station.config.model import (
    named_path,
    parse_toml,
    read_document,
    read_named,
    refusal,
    under_key,
    validated,
)
from station.config.sequence import SequenceFile, StepScope, parse_sequence
from station.errors import InputError, plugin_fault
from station.quantities import Quantity
from station.runs import WHOLE_BOARD, Document, Purpose
from station.sequencer.coverage import judged_channels, step_warnings, unmeasured_warnings
from station.sequencer.fixed_limits import fixed_limits
from station.sequencer.plugins import Plugins, plugins_blamed
from station.sequencer.source_limits import SourceLimits, purity_warnings
from station.sequencer.stand_ins import OUTLINE, not_run_notes, outline_of
from station.source import Source, sources_of
from station.steps.base import Criterion, Step
from station.steps.catalog import TESTS

_FIRST_WINDOW = (
    " To make a first window, test known-good boards with `station run --golden`, "
    "then use `station golden build`."
)
_FIRST_LIMITS = (
    " To make a first one, test known-good boards with `station run --golden`, "
    "then use `station limits`."
)


@dataclass(frozen=True)
class PlannedStep:
    step: Step
    board: Board
    """As the step sees it."""
    limits: ChannelLimits
    """Its keys are the step's channels in order, or the whole board."""
    criteria: tuple[Criterion, ...] = ()
    sources: Mapping[str, Source] = field(default_factory=dict)
    """The generator, as each channel sees it."""
    table_name: str = ""
    """Its name in the sequence, which the points of a sweep share."""
    record_only: bool = False

    @property
    def mode(self) -> str | None:
        """The mode that the station holds for the whole step."""
        return next((each.name for each in self.board.modes), None)

    @cached_property
    def quantities(self) -> dict[str, Quantity]:
        return self.step.limitable_quantities()

    @cached_property
    def source_limits(self) -> dict[str, SourceLimits]:
        return {
            channel: SourceLimits(source, self.quantities, self.limits[channel])
            for channel, source in self.sources.items()
        }

    @property
    def is_judged(self) -> bool:
        return bool(self.criteria or judged_channels(self.limits))


@dataclass(frozen=True)
class Plan:
    fixture: Fixture
    sequence: SequenceFile
    steps: list[PlannedStep]
    documents: dict[str, Document]
    """Every file that was read, by role."""
    stop_on_failure: bool
    purpose: Purpose
    warnings: list[str] = field(default_factory=list)
    """What the files allow but may not mean. `check` shows them, and every run stores them."""
    plugins: Plugins = field(default_factory=Plugins)
    times_each_step: bool = False
    """Whether each step's analysis ends before the next step, and so counts in its own time."""

    @property
    def bench_files(self) -> list[Document]:
        """Plans that agree in these can share one open bench."""
        return [self.documents["fixture"], *self.plugins.documents.values()]

    @property
    def key_figures(self) -> list[str]:
        """The names of the measurements that a certificate quotes, the most telling first."""
        ranks = {
            name: quantity.key_figure
            for planned in self.steps
            for name, quantity in planned.quantities.items()
            if quantity.key_figure
        }
        return sorted(ranks, key=ranks.__getitem__)


def read_plan(
    sequence: Path,
    fixture: Path,
    limits: Path | None = None,
    *,
    golden: bool = False,
    stop_on_failure: bool = False,
) -> Plan:
    """Read the files for a test of boards, and run the fixture's plug-ins."""
    documents = read_document(sequence), read_document(fixture)
    plan = load_plan(
        *documents,
        plugins=Plugins.run(documents[1]),
        limits=read_document(limits) if limits else None,
        purpose="golden" if golden else "production",
    )
    return replace(plan, stop_on_failure=True) if stop_on_failure else plan


def bare_plan(fixture: Document) -> Plan:
    """Return what opens the bench before there are any steps. It runs the fixture's plug-ins."""
    no_sequence = SequenceFile.model_construct(limits="", stage="", steps=[])
    plugins = Plugins.run(fixture)
    setup, documents = plugins.parse_fixture(fixture), {"fixture": fixture, **plugins.documents}
    return Plan(setup, no_sequence, [], documents, False, "golden", plugins=plugins)


@plugins_blamed()
def load_plan(
    sequence: Document,
    fixture: Document,
    *,
    limits: Document | None = None,
    window_of: Callable[[Step], Document | None] = lambda _step: None,
    purpose: Purpose = "production",
    plugins: Plugins | None = None,
) -> Plan:
    """Check the files, or raise `InputError`. A golden capture leaves the windows unread.

    `limits` stands in for the file that the sequence names, and `window_of` for those that the
    limits name. If the sequence's file does not exist yet, a golden capture has the fixed limits.
    This runs no plug-in, so the fixture may be a stored one.
    """
    plugins = plugins or Plugins.not_run(fixture)
    settings, tables = parse_sequence(sequence, plugins.tests)
    setup = plugins.parse_fixture(fixture)
    if facts := settings.board.model_dump(exclude_none=True):
        board = validated(Board, parse_toml(fixture)["board"] | facts, sequence, "board")
        setup = setup.model_copy(update={"board": setup.within_record(board)})
    boards = [
        (table, scope, check_step(table, scope, setup, sequence, f"steps[{number}]"))
        for number, (table, scope) in enumerate(tables, 1)
    ]
    is_there = settings.limits and os.path.lexists(named_path(sequence, settings.limits))
    has_no_file = not (limits or is_there)
    if is_first_capture := has_no_file and purpose == "golden":
        fixed = fixed_limits([(table, board) for table, _, board in boards])
        limits = Document("the fixed limits", fixed)
    if not (limits or settings.limits):
        raise refusal(
            sequence, ["limits"], f"name the limits file here.{_FIRST_LIMITS}".rstrip(".")
        )
    limits = limits or read_named(
        sequence, ["limits"], settings.limits, _FIRST_LIMITS if has_no_file else ""
    )
    limits_file = LimitsFile(
        limits,
        {
            step.name: _limitable(step, board)
            for table, _, board in boards
            for step in (table, *table.points())
        },
    )

    documents = {"sequence": sequence, "fixture": fixture, "limits": limits, **plugins.documents}
    if added := [table for table, _ in tables if plugins.tests.is_added(table.test)]:
        documents[OUTLINE] = outline_of(added)
    steps, warnings = [], not_run_notes(table for table, _ in tables)
    if is_first_capture:
        warnings.append(
            f"{settings.limits or 'a limits file'} does not exist yet, so a PASS rules out only "
            "such faults as glitches and missing codes. `station limits` proposes the file from "
            "these runs"
        )
    for table, scope, board in boards:
        for step in table.points():
            criteria, place = [], [table.name, "window"]
            file = limits_file.window_file([table.name, step.name])
            window = window_of(step)
            if file and not window and purpose != "golden":
                window = read_named(limits, place, file, _FIRST_WINDOW)
            if window:
                documents[f"window {step.name}"] = window
                try:
                    criteria.append(step.window_criterion(window, board))
                except InputError as error:
                    raise refusal(limits, place, str(error)) from None
            own_limits = limits_file.limits([table.name, step.name])
            if window or purpose != "golden":
                _check_window_limits(step, own_limits, criteria, limits, table.name)
            pure = {"thd_dbc": None} if step.has_pure_source else {}
            sources = sources_of(
                setup.generator.model_copy(update=pure), step.stimuli(board), board
            )
            planned = PlannedStep(
                step, board, own_limits, tuple(criteria), sources, table.name, scope.record_only
            )
            steps.append(planned)
            warnings += purity_warnings(step.name, planned.source_limits)
            if not (scope.record_only or is_first_capture):
                # Known-good boards are captured to make a window, so they are not missing one.
                expected = None if purpose == "golden" and not file else file
                warnings += step_warnings(step, own_limits, expected)
    sampling = [(scope, board) for table, scope, board in boards if not table.measures_board]
    if not all(scope.record_only for scope, _ in sampling):
        measured = {channel for _, board in sampling for channel in board.channels}
        warnings += unmeasured_warnings(setup.board.channels, measured)
    # A reply or an answer is judged by the sequence itself, but samples only by limits.
    # Known-good boards may have no more than the limit on glitches, since the rest come from them.
    has_limits = any(own for planned in steps for own in planned.limits.values())
    is_judged = any(planned.is_judged for planned in steps) or (purpose == "golden" and has_limits)
    if sampling and not is_judged:
        raise InputError(
            f"{limits.name} sets no limit that applies, so no board could be judged. "
            "Add at least one."
        )
    return Plan(
        setup, settings, steps, documents, settings.stop_on_failure, purpose, warnings, plugins
    )


def _limitable(step: Step, board: Board) -> Limitable:
    channels = [WHOLE_BOARD] if step.measures_board else board.channels
    return Limitable(step.limitable_quantities(), step.text_measurements(), channels)


def _check_window_limits(
    step: Step, own: ChannelLimits, criteria: Sequence[Criterion], limits: Document, table: str
) -> None:
    """Refuse a limit on what the step's window does not measure, which would judge nothing."""
    for channel, limited in own.items():
        made = [name for each in criteria for name in each.units(channel)]
        offered = [name for name in made if name in step.window_measurements]
        for name in limited:
            if name in step.window_measurements and name not in offered:
                cure = "Remove this limit, or name a window that has poles"
                if offered:
                    cure = f"It measures {', '.join(offered)}"
                problem = f"no golden window measures {name} on {channel}. {cure}"
                raise refusal(limits, [table, name], problem)


def check_step(
    step: Step, scope: StepScope, fixture: Fixture, sequence: Document, place: str
) -> Board:
    """Refuse a step that this fixture cannot perform safely. Return the board as it sees it."""
    try:
        board = scope.applied_to(fixture.board)
        if scope.mode:
            with under_key("mode"):
                board = board.in_mode(fixture.mode(scope.mode))
        if step.needs_sample_clock and not fixture.has_sample_clock:
            raise ValueError(
                f"test: '{step.test}' needs evenly timed samples, which the polled readings of "
                f"the '{fixture.at_site(1).daq.driver}' driver are not. Use steps that apply "
                "levels, such as 'levels' and 'noise'"
            )
        stimuli = [waveform for point in step.points() for waveform in point.stimuli(board)]
        step.check_fixture(fixture.model_copy(update={"board": board}))
        step.limitable_quantities()
    except ValueError as error:
        raise refusal(sequence, [place], str(error)) from None
    except (AttributeError, TypeError) as error:
        if TESTS.is_built_in(step.test) or plugin_fault(error):
            raise
        problem = f"{step.test} needs `quantities`, and `stimuli` that return a list ({error})"
        raise refusal(sequence, [place], problem) from None
    if board.max_samples and step.longest_capture() > board.max_samples:
        raise refusal(
            sequence,
            [place, "samples"],
            f"the '{step.name}' step takes {step.longest_capture()} samples at once, and the "
            f"board's max_samples is {board.max_samples}. Give it no more than that",
        )
    safe_low_v, safe_high_v = fixture.safe_voltage_v
    for low_v, high_v in (waveform.extremes_v for waveform in stimuli):
        if low_v < safe_low_v or high_v > safe_high_v:
            keys = [key for key, value in step if key.endswith(("_v", "_vpp")) and value]
            raise refusal(
                sequence,
                [place, " or ".join(keys)],
                f"the '{step.name}' step would swing from {low_v:g} to {high_v:g} V, past the "
                f"fixture's safe_voltage_v of {safe_low_v:g} to {safe_high_v:g} V. Lower it",
            )
    if step.drives_singly and not any(action.around == "channel" for action in fixture.actions):
        raise refusal(
            sequence,
            [place, "test"],
            f"'{step.test}' drives one channel at a time, and the fixture has no [[actions]] "
            "around a channel to do that. Add them, or remove this step and its limits",
        )
    return board
