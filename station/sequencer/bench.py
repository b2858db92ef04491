"""The bench as the steps of one board see it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TypeVar

import numpy as np

from drivers import LinkError, Waveform
from drivers.roles import Codes
from drivers.scpi import Setting
from station.analysis.records import Floats, Mask
from station.config.fixture import Action, Fixture
from station.errors import StationError
from station.sequencer.analysis_queue import AnalysisQueue
from station.sequencer.rack import Rack
from station.sequencer.stop import Stop

T = TypeVar("T")

# Of the swing that was applied.
_SILENT_SHARE = 0.02


class BoardBench:
    def __init__(self, fixture: Fixture, rack: Rack, stop: Stop) -> None:
        self.fixture, self._rack, self._stop = fixture, rack, stop
        self.signal_s = 0.0
        self.retries: list[str] = []
        self.analysis = AnalysisQueue()
        self._to_undo: list[tuple[Action, int | None]] = []
        self._settled: Waveform | None = None

    @property
    def delays_samples(self) -> tuple[float, ...]:
        return self._rack.daq.delays_samples

    def connect(self) -> None:
        """Run the fixture's actions for a board, and make contact with the board."""
        self._retrying(lambda: self._rack.generator)
        self._begin_actions(None)
        # A relay that was left open, or a card that has restarted, would look like a dead channel.
        for action, channel in self._undoings():
            if channel is not None:
                self._send(action, channel, undo=True)
        self._retrying(lambda: self._rack.daq)

    def acquire(
        self, waveform: Waveform, samples: int, settle_s: float, *, expect_signal: bool = True
    ) -> Codes:
        (low_v, high_v), (safe_low_v, safe_high_v) = (
            waveform.extremes_v,
            self.fixture.safe_voltage_v,
        )
        if not safe_low_v <= low_v <= high_v <= safe_high_v:
            raise StationError(
                f"a step asked for {low_v:g} to {high_v:g} V, past the fixture's safe_voltage_v. "
                "Correct the step"
            )

        sampled_s = samples / self.fixture.board.sample_rate_hz

        def attempt() -> Codes:
            self._stop.check()
            daq, generator = self._rack.daq, self._rack.generator
            if waveform != self._settled:
                generator.apply(waveform)
                self._stop.wait(settle_s)
            with self.analysis.worked_off_during(sampled_s), self._stop.interruptible():
                codes = daq.capture(samples)
            # Only now is it known that the stimulus held throughout the capture.
            generator.verify()
            return codes

        settling_s = 0 if waveform == self._settled else settle_s
        codes = self._retrying(attempt)
        self._settled = waveform
        self.signal_s += settling_s + sampled_s
        self._check_codes(codes, samples)
        if expect_signal and self.silent_channels(codes, waveform).all():
            raise StationError(
                "no channel sees the generator's signal. Check the cable from the generator to "
                "the fixture, that the board is seated, and that it passes this frequency"
            )
        return codes

    def silent_channels(self, codes: Codes, waveform: Waveform) -> Mask:
        return self.shares_seen(codes, waveform) < _SILENT_SHARE

    def shares_seen(self, codes: Codes, waveform: Waveform) -> Floats:
        """Return how large the stimulus is on each channel, against what was sent."""
        board = self.fixture.board
        if waveform.shape == "dc":
            unplugged = np.clip(board.ideal_code(0), board.converter.min_code, None)
            seen, sent_v = np.abs(codes.mean(axis=1) - unplugged), abs(waveform.offset_v)
        else:
            seen, sent_v = np.ptp(codes, axis=1), waveform.amplitude_vpp
        return np.asarray(seen * board.lsb_v / sent_v) if sent_v else np.ones(len(codes))

    @contextmanager
    def driving_only(self, channel: int) -> Iterator[None]:
        outer = len(self._to_undo)
        self._begin_actions(channel)
        yield
        # After a fault, `make_safe` undoes them, once the output is off.
        while len(self._to_undo) > outer:
            self._send(*self._to_undo[-1], undo=True)
            self._to_undo.pop()

    def make_safe(self, *, undo_all: bool = False) -> list[str]:
        """Switch the output off and undo the actions, whatever fails. Return what did fail.

        `undo_all` is for a bench in an unknown state, as after a power cut.
        """
        if undo_all:
            self._to_undo = self._undoings()
        tasks: list[tuple[Callable[[], None], str]] = [
            (self._rack.output_off, "The generator's output may be ON: switch it off by hand")
        ]
        tasks += [
            (partial(self._send, *done, undo=True), f"Check the {done[0].switch} switch by hand")
            for done in reversed(self._to_undo)
        ]
        problems: dict[str, str] = {}
        for task, warning in tasks:
            try:
                if warning not in problems:
                    task()
            # Even a fault in another package's driver must not stop the rest.
            except Exception as error:
                problems[warning] = f"{error}. {warning}"
        self._to_undo.clear()
        # The next board is another device, and after a fault no link can be trusted.
        self._rack.disconnect(*(() if problems else ("board",)))
        return list(problems.values())

    def _undoings(self) -> list[tuple[Action, int | None]]:
        """Return what it takes to undo every action, with nothing sent twice."""
        distinct: dict[tuple[str, ...], tuple[Action, int | None]] = {}
        for action in sorted(self.fixture.actions, key=lambda action: action.around):
            for channel in range(len(action.targets)) if action.targets else [None]:
                commands = (action.command(each, channel) for each in action.after)
                distinct[action.switch, *commands] = action, channel
        return list(distinct.values())

    def _begin_actions(self, channel: int | None) -> None:
        around = "board" if channel is None else "channel"
        for action in self.fixture.actions:
            if action.around == around:
                self._to_undo.append((action, channel))
                self._send(action, channel, undo=False)
                self._stop.wait(action.settle_s)
                self.signal_s += action.settle_s

    def _send(self, action: Action, channel: int | None, *, undo: bool) -> None:
        def attempt() -> None:
            switch = self._rack.switch(action.switch)
            for command in action.after if undo else action.before:
                switch.send(action.command(command, channel))
            switch.ask("*OPC?")
            switch.check_errors()
            for template, answer in () if undo else action.confirm.items():
                query = action.command(template, channel)
                switch.compare(Setting(query, answer), switch.ask(query), "Check that switch")

        self._retrying(attempt)

    def _retrying(self, attempt: Callable[[], T]) -> T:
        """Try once more if a message was lost. No measurement has been seen at that point."""
        try:
            return attempt()
        except LinkError as error:
            self.retries.append(str(error))
            # Reconnecting resets the generator.
            self._rack.disconnect()
            self._settled = None
        return attempt()

    def _check_codes(self, codes: Codes, samples: int) -> None:
        board = self.fixture.board
        if codes.shape != (len(board.channels), samples):
            raise StationError(
                f"the DAQ's driver gave samples of shape {codes.shape}, "
                f"not {(len(board.channels), samples)}. Correct the driver"
            )
        if codes.min() < board.converter.min_code or codes.max() > board.converter.max_code:
            raise StationError(
                f"the board sent codes from {codes.min()} to {codes.max()}, which {board.bits} "
                f"{board.coding} bits cannot hold. Check its firmware, and [board] in the fixture"
            )
