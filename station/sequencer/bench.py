"""The bench as one board's run sees it, and the part of that which each step is given."""

from contextlib import AbstractContextManager
from typing import Any

from drivers import Waveform
from drivers.commands import Command, Reply
from drivers.roles import Codes
from station.config.board import Board
from station.config.fixture import Fixture
from station.errors import StationError, suggest
from station.sequencer.actions import ActionRunner
from station.sequencer.analysis_queue import AnalysisQueue
from station.sequencer.handlers import Prompter, nobody_answers
from station.sequencer.inspection import inspect_capture
from station.sequencer.rack import Connection, Rack, Site
from station.sequencer.recovery import LinkRecovery
from station.sequencer.stop import Stop
from station.steps import Finding


class SiteBench:
    """Lasts for one run of one board."""

    def __init__(
        self,
        fixture: Fixture,
        rack: Rack,
        site: Site,
        stop: Stop,
        prompter: Prompter = nobody_answers,
    ) -> None:
        self.fixture, self._rack, self._site = fixture, rack, site
        self._stop, self._prompter = stop, prompter
        self.links = LinkRecovery()
        self.actions = ActionRunner(fixture, rack, self.links, self.wait)
        self.analysis = AnalysisQueue()
        self.signal_s = 0.0
        self._settled: Waveform | None = None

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
        self._site.daq.close()
        return problems

    def connect(self, connection: Connection[Any]) -> None:
        def attempt() -> None:
            with self.links.using(connection):
                return

        self.links.retrying(attempt)

    def capture(
        self, waveform: Waveform, samples: int, settle_s: float, board: Board, expect_signal: bool
    ) -> Codes:
        """Return every channel's codes, once inspected. `board` has the ranges at present."""
        self._refuse_unsafe(waveform, samples)
        sampled_s = samples / board.sample_rate_hz
        settling_s = 0 if waveform == self._settled else settle_s

        def attempt() -> Codes:
            self._stop.check()
            is_settled, self._settled = waveform == self._settled, None
            if not is_settled:
                with self.links.using(self._rack.generator) as generator:
                    generator.apply(waveform)
                self._stop.wait(settle_s)
            with (
                self.links.using(self._site.daq) as daq,
                self.analysis.worked_off_during(sampled_s),
                self._stop.interruptible(),
            ):
                codes = daq.capture(samples)
            # Only now is it known that the stimulus held throughout the capture.
            with self.links.using(self._rack.generator) as generator:
                generator.verify()
            return codes

        # No output is switched on for a board that does not answer.
        self.connect(self._site.daq)
        codes = self.links.retrying(attempt)
        self._settled = waveform
        self.signal_s += settling_s + sampled_s
        inspect_capture(codes, board, waveform, samples, expect_signal=expect_signal)
        return codes

    def send(self, command: Command, to: str, repeatable: bool) -> Reply:
        connections: dict[str, Connection[Any]] = {
            **self._rack.instruments,
            "generator": self._rack.generator,
            "board": self._site.daq,
        }
        if to not in connections:
            raise StationError(f"there is no instrument called '{to}'. {suggest(to, connections)}")
        self._stop.check()
        # A new gain or relay needs the same settling as a new stimulus.
        self._settled = None
        self.connect(connections[to])
        return self.links.send(connections[to], command, repeatable=repeatable)

    def prompt(self, text: str) -> bool:
        self._settled = None
        # The operator may be about to move a cable or a jumper.
        self._rack.output_off()
        with self._stop.interruptible():
            return self._prompter(text)

    def wait(self, duration_s: float) -> None:
        self._stop.wait(duration_s)
        self.signal_s += duration_s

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


class StepBench:
    """The `Bench` of one step, which shows it only the channels in `board`."""

    def __init__(self, site: SiteBench, board: Board) -> None:
        whole = site.fixture.board
        self.fixture = site.fixture.model_copy(update={"board": board})
        self.channel_indexes = [whole.channels.index(name) for name in board.channels]
        self.kept: list[Finding] | None = None
        self._site = site
        # The other channels tell a dead one from a loose cable, even if the step leaves them out.
        self._whole_board = whole.during_step(None, board.gain)

    @property
    def delays_samples(self) -> tuple[float, ...]:
        delays = self._site.delays_samples
        return tuple(delays[index] for index in self.channel_indexes)

    def acquire(
        self, waveform: Waveform, samples: int, settle_s: float, *, expect_signal: bool = True
    ) -> Codes:
        codes = self._site.capture(waveform, samples, settle_s, self._whole_board, expect_signal)
        return codes if len(codes) == len(self.channel_indexes) else codes[self.channel_indexes]

    def driving_only(self, channel: int) -> AbstractContextManager[None]:
        return self._site.actions.driving_only(self.channel_indexes[channel])

    def send(self, command: Command, to: str = "board", *, repeatable: bool = False) -> Reply:
        return self._site.send(command, to, repeatable)

    def prompt(self, text: str) -> bool:
        return self._site.prompt(text)

    def wait(self, duration_s: float) -> None:
        self._site.wait(duration_s)

    def keep(self, findings: list[Finding]) -> None:
        self.kept = findings
