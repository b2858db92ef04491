"""Give a board's run its captures, commands and prompts."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from drivers import Waveform
from drivers.commands import Command, CommandPort, Reply
from drivers.roles import Codes
from station.bench.actions import ActionRunner, for_site
from station.bench.analysis_queue import AnalysisQueue
from station.bench.capture_flaws import CaptureFlaws
from station.bench.generator_error import GeneratorCorrection, measure_generator
from station.bench.handlers import Prompter, nobody_answers
from station.bench.inspection import Inspector, LateSignalError, check_codes, check_rate
from station.bench.lockstep import Turn
from station.bench.rack import Connection, Rack, Site
from station.bench.recovery import LinkRecovery, SharedState
from station.bench.step_bench import StepBench
from station.bench.stimulus import StimulusControl
from station.bench.stop import Stop
from station.bench.transcript import Transcript
from station.config.board import Board
from station.config.fixture import Fixture
from station.errors import StationError, suggest
from station.steps.dc import idle_codes
from station.steps.prompt import as_asked, is_question

# After a capture with no signal, a second one this much later tells a slow bench from a bad board.
_LATE_SIGNAL_WAIT_S = 0.5
_METER_SETTLE_S = 0.15
_BASELINE_SAMPLES, _FEWEST_BASELINE_SAMPLES, _LONGEST_BASELINE_S = 2048, 64, 0.5
_BURSTS = 16
_NUMBER = re.compile(r"^\s*[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.MULTILINE)
_READ_METER = Command("MEAS:VOLT:DC?", re.compile(r"\S"))


class RawCapture(NamedTuple):
    """Every channel's codes as the DAQ sent them, before any inspection."""

    codes: Codes
    waveform: Waveform
    driven_alone: int | None


class SiteBench:
    """One site's access to the instruments, for one run of one board."""

    def __init__(
        self,
        fixture: Fixture,
        rack: Rack,
        site: Site,
        stop: Stop,
        prompter: Prompter = nobody_answers,
        shared: SharedState | None = None,
    ) -> None:
        self.fixture, self._rack, self._site = fixture, rack, site
        self._stop, self._prompter, self._shared = stop, prompter, shared or SharedState()
        self.together = self._shared.lockstep.together
        self.serials_by_uid = self._shared.serials_by_uid
        self.links = LinkRecovery(self._shared, stop, rack, site)
        self.actions = ActionRunner(fixture, rack, site, self.links, self.wait)
        self.analysis = AnalysisQueue(self._shared.lockstep, self._shared.workers)
        self.inspector = Inspector(site.seen)
        self.stimulus = StimulusControl(rack, site.number, self._shared, self.links, stop)
        self._has_clock = fixture.has_sample_clock
        self.signal_s = 0.0
        self._is_patient = False
        self._sampled_input: tuple[int, int] | None = None
        """The counts of stimuli and actions at the last capture, which show any change since."""
        self.may_have_changed_board = False
        self.sampled_at_s = 0.0
        """When the latest capture was asked for, by `perf_counter`."""
        self.raw_captures: list[RawCapture] | None = None
        """Each capture is added to this list, if there is one."""
        self.transcript: Transcript | None = None
        """What the step in hand takes is noted in this, if there is one."""

    @property
    def delays_samples(self) -> tuple[float, ...]:
        self.connect(self._site.daq)
        return self._site.daq.started().delays_samples

    def begin(self) -> None:
        """Run the fixture's actions. The board is left alone, since a step may yet power it."""
        self.connect(self._rack.generator)
        self.actions.begin_board()

    def end(self) -> list[str]:
        """Make the bench safe, and return what could not be made so."""
        problems = self.actions.make_safe()
        # The next board is another device.
        with self._shared.lockstep.waiting():
            self._site.daq.release()
        return problems

    def connect(self, connection: Connection[Any]) -> None:
        def attempt() -> None:
            with self.links.using(connection):
                return

        self.links.retrying(lambda: self.links.in_turn(connection, Turn.COMMAND, "open", attempt))

    def capture(
        self, waveform: Waveform, samples: int, settle_s: float, board: Board, expect_signal: bool
    ) -> CaptureFlaws:
        """Return a capture of every channel, once inspected. `board` has the ranges at present."""
        take = partial(self.capture_unsettled, waveform, samples, settle_s, board)
        capture = take()
        if expect_signal and not self.inspector.shows_stimulus(capture, board):
            # A bad board shows the same again, and is left to the step to judge.
            self.wait(_LATE_SIGNAL_WAIT_S)
            if self.inspector.shows_stimulus(take(), board):
                raise LateSignalError(
                    "the signal reached the samples too late. Raise the step's settle_s, which "
                    "`station check` measures, or check that the firmware does not send old samples"
                )
        self.inspector.accept(capture, board, expect_signal)
        return capture

    def capture_unsettled(
        self,
        waveform: Waveform,
        samples: int,
        settle_s: float,
        board: Board,
        *,
        may_be_early: bool = False,
    ) -> CaptureFlaws:
        """Return a capture that may not have settled. It is checked for repeats and overdrive."""
        self._refuse_unsafe(waveform, samples)
        # No output is switched on for a board that does not answer.
        self.connect(self._site.daq)
        self.actions.reset_board()
        self._correct_generator(board)
        codes = self._sample(waveform, samples, settle_s)
        self.analysis.make_room(codes.size)
        capture = CaptureFlaws(codes, waveform, board.sample_rate_hz, self._has_clock)
        self.analysis.search_apart(capture)
        self.inspector.receive(capture)
        self.inspector.refuse_overdrive(capture, board, may_be_early)
        return capture

    @property
    def generator_error(self) -> GeneratorCorrection | None:
        return self.stimulus.correction

    def can_make(self, waveform: Waveform) -> bool:
        return self._rack.can_make(waveform)

    def output_off(self) -> None:
        self.stimulus.output_off()

    @contextmanager
    def in_mode(self, name: str, keep_output: bool = False) -> Iterator[None]:
        """Hold a mode for the block. After a fault, `end_step` or `end` undoes it."""
        if any(each.is_for_board for each in self.fixture.actions if each.mode == name):
            self.connect(self._site.daq)
            self.actions.reset_board()
        # A stimulus that is safe on one side of a mode's relays may not be on the other.
        before_change = self.stimulus.read_back if keep_output else self._switch_off
        before_change()
        with self.actions.in_mode(name):
            yield
            before_change()

    def end_step(self) -> None:
        """Undo the mode and the channel that a step left when it ended early."""
        if self.actions.is_in_mode:
            self._switch_off()
        self.actions.end_step()

    def become_patient(self) -> None:
        """Forget the captures that wait, and let every later one begin long after its stimulus."""
        self._is_patient, self._shared.settled = True, None
        self.analysis.clear()

    def _switch_off(self) -> None:
        self.together(Turn.NEW_STIMULUS, "off", self.output_off)

    def _correct_generator(self, board: Board) -> None:
        """Measure the generator's errors, if the fixture has a meter and they are not known."""
        if self.generator_error or not self.fixture.generator.meter:
            return
        error, is_new = self.together(Turn.COMMAND, "meter", self._current_error)
        self.stimulus.correction = error
        if not is_new:
            return
        # An AC-coupled board takes a while to forget those levels. The fixture need not say that
        # it is one, so any board is watched if that is quick.
        samples = min(_BASELINE_SAMPLES, board.max_samples or _BASELINE_SAMPLES)
        quick_samples = int(_LONGEST_BASELINE_S * board.sample_rate_hz) if self._has_clock else 0
        if samples > quick_samples:
            if not any(each.ac_coupled for each in board.ranges):
                return
            samples = max(quick_samples, _FEWEST_BASELINE_SAMPLES)
        low_v, high_v = self.fixture.safe_voltage_v
        idle = Waveform("dc", offset_v=min(max(board.mid_scale_v, low_v), high_v))
        idle_codes(StepBench(self, board), idle, samples, _METER_SETTLE_S)

    def _current_error(self) -> tuple[GeneratorCorrection, bool]:
        """Return the generator's errors, and whether they had to be measured."""
        if (known := self._rack.generator_error) and known.is_current:
            return known, False
        self._rack.generator_error = measure_generator(self.fixture, self._apply_and_meter)
        return self._rack.generator_error, True

    def send(self, command: Command, to: str, repeatable: bool) -> Reply:
        connections: dict[str, Connection[Any]] = {
            **self._site.instruments,
            "generator": self._rack.generator,
            "board": self._site.daq,
        }
        if to not in connections:
            raise StationError(f"there is no instrument called '{to}'. {suggest(to, connections)}")
        self._stop.check()
        # Nothing may be written to a board from a capture that is yet to be refused.
        self.accept_captures()
        # A new gain or relay needs the same settling as a new stimulus.
        if to == "generator":
            self.together(Turn.COMMAND, "prepare_change", self.stimulus.prepare_change)
        self._shared.settled = None
        self.connect(connections[to])
        if to == "board":
            self.actions.reset_board()
        command = replace(command, text=for_site(command.text, self._site))
        driver = connections[to].started()
        # An instrument may be a programmer, or a second port of the board.
        if isinstance(driver, CommandPort) and not driver.only_reads(command.text):
            self.may_have_changed_board = True
        return self.links.send(connections[to], command, repeatable=repeatable)

    def prompt(self, text: str) -> bool:
        """Ask a question of each site's board, but give an instruction once for all of them."""
        self.accept_captures()
        # An instruction may be to turn a trimmer.
        self.may_have_changed_board |= not is_question(text)
        text = as_asked(text, self._site.number, len(self.fixture.site_numbers))

        def ask() -> bool:
            # The operator may be about to move a cable or a jumper.
            self.output_off()
            with self._stop.interruptible():
                return self._prompter(text)

        return self.together(Turn.COMMAND, text, ask)

    def wait(self, duration_s: float) -> None:
        with self._shared.lockstep.waiting():
            self._stop.wait(duration_s)
        self.signal_s += duration_s

    def accept_captures(self) -> None:
        """Finish every check of the captures so far, before something that cannot be undone."""
        self.stimulus.read_back()
        self.stimulus.batch_readback = False
        self.analysis.finish()

    def _sample(self, waveform: Waveform, samples: int, settle_s: float) -> Codes:
        def attempt() -> Codes:
            try:
                self.signal_s += self.stimulus.settle(waveform, settle_s)
                self.actions.wait_until_settled()
                if waveform.shape == "dc" or self._has_clock:
                    codes = self._settled_codes(samples)
                else:
                    codes = self._codes_of_all_phases(samples, 1 / waveform.frequency_hz)
                self.links.note_board()
                if self.raw_captures is not None:
                    raw = RawCapture(np.array(codes), waveform, self.actions.driven_alone)
                    self.raw_captures.append(raw)
                self.stimulus.note_capture(self.sampled_at_s)
            except BaseException:
                self._shared.settled = None
                raise
            return codes

        self.links.count_capture()
        with self._shared.lockstep.waiting():
            return self.links.retrying(attempt)

    def _settled_codes(self, samples: int) -> Codes:
        """Take samples, after the board's `settle_samples` if its input has changed."""
        board, present = self.fixture.board, (self._shared.stimuli_applied, self.actions.changes)
        stale = 0
        if present != self._sampled_input:
            stale = board.settle_samples
            if self._is_patient:
                stale += samples
                self._stop.wait(_LATE_SIGNAL_WAIT_S)
        self.sampled_at_s, self._sampled_input = perf_counter(), present
        while stale and stale + samples > (most := board.max_samples or stale + samples):
            stale -= self._take(min(stale, most)).shape[1]
        return self._take(stale + samples)[:, stale:]

    def _codes_of_all_phases(self, samples: int, period_s: float) -> Codes:
        """Polls that kept step with a wave would miss its peaks, so growing pauses part them."""
        bursts = []
        for number, burst in enumerate(np.array_split(range(samples), min(samples, _BURSTS))):
            self._stop.wait(period_s * number / _BURSTS)
            bursts.append(self._settled_codes(len(burst)))
        return np.hstack(bursts)

    def _take(self, samples: int) -> Codes:
        sampled_s = samples / self.fixture.board.sample_rate_hz
        with (
            self.links.using(self._site.daq) as daq,
            self.analysis.working_during(sampled_s),
            self._stop.interruptible(),
        ):
            codes = daq.capture(samples)
        check_codes(codes, self.fixture.board, samples)
        check_rate(daq.arrival_rate, self.fixture.board)
        self.signal_s += sampled_s
        return codes

    def _apply_and_meter(self, level: Waveform) -> float:
        self.links.retrying(lambda: self.stimulus.apply(level, _METER_SETTLE_S))
        self.signal_s += _METER_SETTLE_S
        return self.metered_v()

    def metered_v(self) -> float:
        meter = self.fixture.generator.meter or ""
        reply = self.send(_READ_METER, meter, repeatable=True)
        if reply.problem(_READ_METER) or not (found := _NUMBER.search(reply.text)):
            raise StationError(
                f"the {meter} answered {_READ_METER.text} with {reply.error or reply.text!r}. "
                "Check that generator.meter in the fixture names a voltmeter"
            )
        return float(found[0])

    def _refuse_unsafe(self, waveform: Waveform, samples: int) -> None:
        low_v, high_v = waveform.extremes_v
        safe_low_v, safe_high_v = self.fixture.safe_voltage_v
        if not safe_low_v <= low_v <= high_v <= safe_high_v:
            raise StationError(
                f"a step asked for {low_v:g} to {high_v:g} V, past the fixture's safe_voltage_v. "
                "Correct the step"
            )
        if samples > (self.fixture.board.max_samples or samples):
            raise StationError(
                f"a step asked for {samples} samples, past the board's max_samples. "
                "Correct the step"
            )
